"""Numbers as they read in a sentence or a table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.summary import interval

# The columns that say where a quantity lies, and so share its digits.
_PLACES = ("mean", "median", "_lb", "_ub", "estimate", "quote", "observed")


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


def p_text(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def in_words(names: list[str]) -> str:
    """Join names with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def with_enough_digits(low: float, high: float, write: Any = number) -> Callable[[float], str]:
    """Return ``write``, with more digits if its own would hide the distance between two values."""
    scale = 100.0 if write is percent else 1.0
    low, high = scale * float(low), scale * float(high)
    size, width = max(abs(low), abs(high)), abs(high - low)
    if write not in (number, percent) or not 1e-10 * size < width < np.inf:
        return write
    last_digit = min(10 ** (np.floor(np.log10(size)) - 2), 1 if size < 1e9 else np.inf)
    if write is percent:
        last_digit = 0.1 if size < 9.95 else 1
    if width >= 3 * last_digit:
        return write
    decimals = max(1 - int(np.floor(np.log10(width))), 0)
    return lambda value: f"{scale * value + 0.0:,.{decimals}f}{'%' * (write is percent)}"


def with_interval(draws: Any, write: Any = number, unit: str = "") -> str:
    """Write the median and, in brackets, the interval."""
    low, median, high = interval(draws)
    write = with_enough_digits(low, high, write)
    unit = f" {unit}" if unit and np.isfinite(median) else ""
    return f"{write(median)}{unit} ({write(low)} to {write(high)})"


def with_direction(draws: Any, up: str, down: str) -> str:
    """Write a change by its size, in the words for its median's sign. Each has a {} for it."""
    is_fall = np.median(draws) < 0
    return (down if is_fall else up).format(with_interval(-draws if is_fall else draws))


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def without_empty_shares(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out a column of infinite shares that is all 0."""
    return table.loc[:, [name != "share_infinite" or bool(v.any()) for name, v in table.items()]]


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table's numbers into text. Columns go by position, as their names may repeat."""
    table = without_empty_shares(table)
    writers = {"r_hat": "{:.3f}".format, "share_infinite": lambda x: percent(x) if x else ""}

    def write(column: pd.Series) -> pd.Series:
        if column.dtype.kind != "f":
            return column
        writer = writers.get(str(column.name), number)
        return column.astype(float).map(lambda value: "" if np.isnan(value) else writer(value))

    text = table.apply(write)
    places = [k for k, name in enumerate(table) if str(name).endswith(_PLACES)]
    places = [k for k in places if table.dtypes.iloc[k].kind == "f"]
    if not places:
        return text
    values = table.iloc[:, places].to_numpy(float, na_value=np.nan)
    for row, (label, ends) in enumerate(zip(table.index, _ends(table), strict=True)):
        writer = with_enough_digits(*ends)
        if str(label).partition("[")[0] in ("start", "completion", "shift_date"):  # years
            writer = "{:.6g}".format
        if writer is not number:
            text.iloc[row, places] = [
                (writer if np.isfinite(v) else number)(v) for v in values[row]
            ]
    return text


def _ends(table: pd.DataFrame) -> np.ndarray:
    """Return each row's interval, or two standard errors each way, or NaN."""
    numbers = table.select_dtypes("number").astype(float)
    is_end = [str(name).endswith(("_lb", "_ub")) for name in numbers]
    if sum(is_end) == 2:
        return numbers.loc[:, is_end].to_numpy()
    if all(list(numbers).count(name) == 1 for name in ("estimate", "standard_error")):
        estimate, error = numbers[["estimate", "standard_error"]].to_numpy().T
        return estimate[:, None] + np.outer(np.where(np.isfinite(error), error, np.nan), [-2, 2])
    return np.full((len(table), 2), np.nan)
