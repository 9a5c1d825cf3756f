"""Write the saved fit that every later version must still open. Run it once a format."""

from pathlib import Path

import numpy as np
import pandas as pd

import tvecm_bayes as tb
from tests.trade_cost.cases import KNOWN, QUIET, markets
from tvecm_bayes.core.storage import FORMAT_VERSION

if __name__ == "__main__":
    prices, flows = markets(30.0, 1000.0, rows=48, mean=30.0)
    fuel = pd.Series(np.sin(np.arange(48) / 5), prices.index, name="fuel")
    told = {"importer": "Inland", "flows": flows, "cost_moves_with": fuel, "priors": KNOWN}
    found = tb.TradeCost(prices, log=False, **told).fit(20, chains=2, random_seed=1, **QUIET)
    found.save(Path(__file__).parent / "saved" / f"format_{FORMAT_VERSION}.nc")
    print(found.summary("mean_cost")["mean"].tolist(), found.trade_costs()["median"].mean())
