"""Write the checkpoint that every later version must open and resume. Run it once a format."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

import tvecm_bayes as tb
from tvecm_bayes.markets.running.checkpoint import FORMAT_VERSION

OPTIONS = {
    "log": True,
    "errors": "normal",
    "lags": 0,
    "window": 20,
    "stride": 19,
    "draws": 200,
    "chains": 2,
    "exog": pd.Series([k % 3 for k in range(40)], pd.date_range("2001", periods=40, freq="MS")),
    "priors": {"coefficients": tb.Prior("Normal", sigma=2)},
    "adjacency": [("M1", "M3")],
}

if __name__ == "__main__":
    path = Path(__file__).parent / "saved" / f"format_{FORMAT_VERSION}.checkpoint"
    prices, places, _ = tb.markets.simulate(3, 40, random_seed=1)
    prices.iloc[:25, 2] = None
    found = tb.fit_pairs(prices, coordinates=places, random_seed=1, **OPTIONS)
    with closing(sqlite3.connect(found.save(path), autocommit=True)) as connection:
        connection.execute("DELETE FROM results WHERE first = 'M2'")  # as if it had been stopped
        connection.execute("VACUUM")
    print(found.table["half_life"].tolist())
