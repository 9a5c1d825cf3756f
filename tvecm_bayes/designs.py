"""The papers' designs, as simulators."""

import numpy as np
import pandas as pd

from tvecm_bayes.threshold.process import ThresholdProcess


def _greb(rng: np.random.Generator, rows: int = 200) -> pd.DataFrame:
    return ThresholdProcess(
        [-4, 4],
        [[-0.25, 0], [0, 0], [-0.25, 0]],
        intercept=[[-1, 0], [0, 0], [1, 0]],
        lag_coefficients=np.multiply.outer([1, 0, 1], [[0.2, 0.2], [0, 0]]),
    ).simulate(rows, random_seed=rng)


# By name: the content and the source, and a function of a generator and the number of rows.
DESIGNS = {
    "greb": (
        ("Two markets with a band from -4 to 4", "Simulated from Table 1 of Greb et al."),
        _greb,
    ),
}
