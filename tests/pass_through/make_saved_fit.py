"""Write the saved fit that every later version must still open. Run it once a format."""

from pathlib import Path

import tvecm_bayes as tb
from tests.parts.cases import fit
from tests.pass_through.cases import with_outside_series
from tvecm_bayes.core.storage import FORMAT_VERSION

if __name__ == "__main__":
    prices, options = with_outside_series(60)
    found = fit(tb.PassThrough(prices, log=True, priors={"shrinkage": 0.5}, **options), 20)
    found.save(Path(__file__).parent / "saved" / f"format_{FORMAT_VERSION}.nc")
    print(found.pass_through(3).summary().loc[3, ["rise", "fall", "buyer_cost"]].tolist())
