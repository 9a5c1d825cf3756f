"""Known processes with unequal parameters and correlated shocks, and real prices."""

import json

import numpy as np
import pandas as pd

import tvecm_bayes as tb

COVARIANCE = np.array([[1.0, 0.55], [0.55, 1.9]])
PAIR = {
    "adjustment": [-0.22, 0.09],
    "intercept": [0.3, -0.1],
    "lag_coefficients": [[0.25, -0.1], [0.15, 0.2]],
    "covariance": COVARIANCE,
    "markets": ["A", "B"],
}
TRIO = {
    "adjustment": [[-0.3, 0.05], [0.1, -0.2], [0.08, 0.12]],
    "intercept": [0.3, -0.1, 0.05],
    "lag_coefficients": [[0.2, -0.1, 0.05], [0.1, 0.15, 0.0], [-0.05, 0.1, 0.25]],
    "covariance": [[1.0, 0.5, 0.3], [0.5, 1.9, 0.6], [0.3, 0.6, 0.8]],
    "markets": ["A", "B", "C"],
}
KUIPER = {"adjustment": [-0.15, 0.30], "covariance": [[3, 0.45], [0.45, 1]], "markets": ["y", "z"]}


def process(base=PAIR, **changes):
    return tb.LinearProcess(**base | changes)


def prices(rows=150, base=PAIR, seed=1, holes=0.0, **changes):
    months = pd.date_range("1990-01", periods=rows, freq="MS")
    table = process(base, **changes).simulate(months, random_seed=seed) + 20
    absent = np.random.default_rng(seed).random(table.shape) < holes
    absent[:3] = absent[-1] = False
    return table.mask(absent)


def fit(model, draws=1000, **settings):
    return model.fit(draws, **{"random_seed": 1, "progressbar": False} | settings)


def draws_of(found, name):
    values = found.idata["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def regression(table, lags=1, slope=1.0, constant=0.0):
    """Return the textbook regressors (gaps, intercept, lags) and the changes, by row."""
    values = np.asarray(table)
    changes = np.diff(values, axis=0)
    gaps = values[lags:-1, :-1] - slope * values[lags:-1, -1:] - constant
    lagged = [changes[lags - lag : len(changes) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([gaps, np.ones(len(gaps)), *lagged]), changes[lags:]


def real(shared, name):
    return pd.read_csv(shared / "data/tidy" / f"{name}.csv", index_col=0, parse_dates=True)


def yields(shared):
    return pd.read_csv(shared / "data/tidy/zeroyld.csv").iloc[:, -2:]


def reference(shared, package):
    return json.loads((shared / "reference/r_packages.json").read_text())[package]
