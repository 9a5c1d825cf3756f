"""Write the saved fit that every later version must still open. Run it once a format."""

from pathlib import Path

from tests.network.cases import QUIET, example
from tvecm_bayes.core.storage import FORMAT_VERSION

if __name__ == "__main__":
    fit = example(0, quotes="stale")[-1].fit(10, chains=2, tune=50, random_seed=1, **QUIET)
    fit.save(Path(__file__).parent / "saved" / f"format_{FORMAT_VERSION}.nc")
    print(fit.trade_costs()["eti89_ub"].round(8).tolist())
