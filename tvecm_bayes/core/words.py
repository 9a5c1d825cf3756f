"""Numbers as they read in a sentence or a table."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.summary import interval


def number(value: float) -> str:
    """Write three significant digits, and no exponent for ordinary sizes."""
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"


def percent(share: float) -> str:
    """Write a share, with a decimal where it is small."""
    return f"{share + 0.0:.1%}" if abs(share) < 0.0995 else f"{share:.0%}"


def probability(value: float) -> str:
    """Write a probability that comes from draws, and so is never quite certain."""
    return "under 0.01" if value < 0.01 else "over 0.99" if value > 0.99 else f"{value:.2f}"


def with_interval(draws: Any, write: Any = number, unit: str = "") -> str:
    """Write the median and, in brackets, the interval."""
    low, median, high = interval(draws)
    unit = f" {unit}" if unit and np.isfinite(median) else ""
    return f"{write(median)}{unit} ({write(low)} to {write(high)})"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table's numbers into text, and leave out a column of infinite shares that is all 0."""
    if "share_infinite" in table and not table["share_infinite"].any():
        table = table.drop(columns="share_infinite")
    writers = {"r_hat": "{:.3f}".format, "share_infinite": lambda x: percent(x) if x else ""}

    def write(column: pd.Series) -> pd.Series:
        if column.dtype.kind != "f":
            return column
        writer = writers.get(str(column.name), number)
        return column.map(lambda value: "" if np.isnan(value) else writer(value))

    text = table.apply(write)
    places = [name for name in table if str(name).endswith(("mean", "median", "_lb", "_ub"))]
    for row in table.index:
        if str(row).partition("[")[0] in ("start", "completion", "shift_date"):  # years
            text.loc[row, places] = [f"{value:.6g}" for value in table.loc[row, places]]
    return text
