"""The papers' designs, as simulators."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tvecm_bayes.arrays import Floats
from tvecm_bayes.linear.process import LinearProcess
from tvecm_bayes.threshold.process import ThresholdProcess


def _greb(rng: np.random.Generator, rows: int = 200) -> pd.DataFrame:
    return ThresholdProcess(
        [-4, 4],
        [[-0.25, 0], [0, 0], [-0.25, 0]],
        intercept=[[-1, 0], [0, 0], [1, 0]],
        lag_coefficients=np.multiply.outer([1, 0, 1], [[0.2, 0.2], [0.0, 0.0]]),
    ).simulate(rows, random_seed=rng)


def _brunt_cannon(rng: np.random.Generator, rows: int = 2600) -> pd.DataFrame:
    total, weeks = 1 - 0.5 ** (1 / 7.7), pd.date_range("1770-11-03", periods=rows, freq="7D")
    covariance = 0.02**2 * np.array([[1.0, 0.35], [0.35, 1.4]])
    process = LinearProcess([-0.6 * total, 0.4 * total], covariance=covariance, log=True)
    return process.simulate(weeks, start=[7, 7], random_seed=rng)


def _kuiper(rng: np.random.Generator, rows: int = 500) -> pd.DataFrame:
    process = LinearProcess([-0.15, 0.3], covariance=[[3, 0.45], [0.45, 1]], markets=["y", "z"])
    return process.simulate(rows, random_seed=rng)


def _froot_kim_rogoff(rng: np.random.Generator, rows: int = 719) -> pd.DataFrame:
    gap = pd.Series(_autoregression(rng, 0.784, 0.2, rows), range(1273, 1273 + rows), name="gap")
    return gap.mask(rng.random(rows) < 0.3).to_frame()


def _garcia_hiernaux_guerrero(rng: np.random.Generator, rows: int = 156) -> pd.DataFrame:
    years = np.arange(1876 - rows, 1876)
    london = lfilter([1, -0.78], [1, -0.63, 0.26], rng.normal(0, 0.166, rows)).cumsum()
    path = lfilter([0.13], [1, -0.77], years > 1847)
    vienna = london - 0.7 + path + _autoregression(rng, 0.56, 0.247, rows)
    return pd.DataFrame(np.exp(np.c_[vienna, london]), years, ["Vienna", "London"])


def _autoregression(rng: np.random.Generator, root: float, scale: float, rows: int) -> Floats:
    shocks = rng.normal(0, scale, rows)
    shocks[0] /= np.sqrt(1 - root**2)
    return lfilter([1], [1, -root], shocks)


# By name: the content and the source, and a function of a generator and the number of rows.
DESIGNS: dict[str, tuple[tuple[str, str], Callable[..., pd.DataFrame]]] = {
    "greb": (
        ("Two markets with a band from -4 to 4", "Simulated from Table 1 of Greb et al."),
        _greb,
    ),
    "brunt_cannon": (
        (
            "Two weekly prices whose log gap has a half-life of 7.7 weeks",
            "Simulated at the median of Table A8.1 of Brunt and Cannon; the shocks are our choice",
        ),
        _brunt_cannon,
    ),
    "kuiper": (
        ("Two prices that both adjust", "Simulated from Table 1 of Kuiper et al."),
        _kuiper,
    ),
    "froot_kim_rogoff": (
        (
            "A yearly log gap with a persistence of 0.784, and 30% missing",
            "Simulated at Table 4 of Froot, Kim and Rogoff (wheat), with our shocks and holes",
        ),
        _froot_kim_rogoff,
    ),
    "garcia_hiernaux_guerrero": (
        (
            "Two yearly prices whose log gap moves from -0.70 to -0.13 after 1847",
            "Simulated at Tables 2 and 4 of García-Hiernaux and Guerrero (Vienna)",
        ),
        _garcia_hiernaux_guerrero,
    ),
}
