"""Write the saved fits that every later version must still open. Run it once a format."""

from pathlib import Path

import tvecm_bayes as tb
from tests.linear.cases import TRIO, fit, prices
from tvecm_bayes.core.storage import FORMAT_VERSION

if __name__ == "__main__":
    table = prices(60, TRIO, holes=0.03, degrees_of_freedom=5)
    models = {
        "pair": tb.VECM(prices(60), log=True, errors="normal"),
        "trio": tb.VECM(
            table,
            slope=[1.0, 0.9],
            constant="restricted",
            reference="A",
            weakly_exogenous="C",
            exog=prices(60, seed=2)["A"].diff().fillna(0).rename("rain"),
            stretches=[("1990", "1992"), ("1993", "1994")],
            priors={"degrees_of_freedom": tb.Prior("Gamma", alpha=3, beta=0.5)},
        ),
    }
    for name, model in models.items():
        found = fit(model, 20, chains=2)
        found.save(Path(__file__).parent / "saved" / f"{name}_format_{FORMAT_VERSION}.nc")
        print(name, found.summary()["median"].filter(like="half_life").tolist())
