"""Prices with each kind of fault, from a process in which nothing is symmetric."""

import numpy as np

import tvecm_bayes as tb
from tests.threshold.cases import COVARIANCE, LAGS, QUIET, months

LINEAR = tb.LinearProcess(
    [-0.25, 0.1], lag_coefficients=LAGS, covariance=COVARIANCE, degrees_of_freedom=8, markets="AB"
)
# These warn of little evidence on purpose, as their series are short.
SHORT = "ignore::tvecm_bayes.SamplingWarning", "ignore::tvecm_bayes.WeakEvidenceWarning"


def prices(rows, seed=1, process=LINEAR, **parts):
    return process.simulate(months(rows), start=[100, 100], random_seed=seed, **parts)


def step(rows, at, size):
    return size * (np.arange(rows) >= at)


def fit(model, draws=300, **settings):
    return model.fit(draws, **{"random_seed": 1, "chains": 2, "thin": 1, **QUIET} | settings)


def advice(found):
    return " ".join(str(found.diagnose()).split())
