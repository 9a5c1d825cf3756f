"""Describe a measure over many pairs. Infinite values are counted and kept."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.summary import interval

COLUMNS = [
    *("pairs", "median", "lower_quartile", "upper_quartile", "mean", "sd", "finite_mean"),
    *("minimum", "maximum", "share_infinite"),
]


def describe(groups: dict[Any, Any], names: list[str]) -> pd.DataFrame:
    """Return a row for each group of values, under index levels with these names."""
    table = pd.DataFrame([_row(values) for values in groups.values()], columns=COLUMNS)
    return table.set_axis(pd.Index(list(groups)).set_names(names))


def _row(values: Any) -> list[float]:
    values = np.asarray(values, dtype=float)
    values = values[~np.isnan(values)]
    if not len(values):
        return [0, *[np.nan] * (len(COLUMNS) - 1)]
    low, median, high = interval(values, 0.5, "eti")
    finite = values[np.isfinite(values)]
    finite_mean, infinite = finite.mean() if len(finite) else np.nan, 1 - len(finite) / len(values)
    if infinite:
        mean, spread = np.inf, np.inf
    else:
        mean, spread = finite_mean, values.std(ddof=1) if len(values) > 1 else np.nan
    extremes = values.min(), values.max()
    return [len(values), median, low, high, mean, spread, finite_mean, *extremes, infinite]
