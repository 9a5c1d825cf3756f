"""The dates after which a transition may start."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Integers
from tvecm_bayes.core.dates import PlainDate, extent, plain_date, within
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.errors import DataError

_TRIM = 0.05
_FEWEST_AFTER = 3

type Start = PlainDate | tuple[PlainDate, PlainDate] | None


def plain_start(start: Any) -> Start:
    if start is None:
        return None
    if not isinstance(start, list | tuple):
        return plain_date(start, "start")
    if len(start) != 2:
        raise ValueError(f"start must be a date, a (first, last) pair or None, not {start!r}.")
    return plain_date(start[0], "start"), plain_date(start[1], "start")


def candidate_starts(start: Start, table: PriceTable, seen: Booleans, delay: int) -> Integers:
    """Return consecutive positions, each with a known gap before the move and a few after it."""
    calendar, known = table.calendar, np.flatnonzero(seen)
    if len(known) < 2 * _FEWEST_AFTER + 1:
        raise DataError(
            f"{' and '.join(table.markets)}: the gap is known in {counted(len(known), 'period')}, "
            "too few for a transition. Choose markets whose quotes overlap for longer."
        )
    earliest, latest = max(known[0] - delay, 0), known[-_FEWEST_AFTER] - 1 - delay
    if start is None:
        trim = max(int(_TRIM * len(known)), _FEWEST_AFTER)
        starts = np.arange(max(known[trim - 1] - delay, 0), known[-trim] - delay)
    elif isinstance(start, tuple):
        starts = np.flatnonzero(within(start, calendar.index))
    else:
        moment = extent(start, calendar.index)[0]
        own = calendar.locate(pd.Index([moment]))
        # A year stands for its first period, and a day without trade for the last with it.
        inside = np.flatnonzero(within((start, start), calendar.index))[:1]
        before = calendar.index.searchsorted([moment]) - 1
        starts = inside if inside.size else own if own[0] >= 0 else before
    if latest < earliest:
        raise DataError(f"delay={delay} leaves no known gap after the move. Shorten it.")
    if not starts.size or starts[0] < earliest or starts[-1] > latest:
        raise DataError(
            f"start={start!r} must lie from {calendar.label(earliest)} to "
            f"{calendar.label(latest)}, so that the gap is known before the move and at least "
            f"{_FEWEST_AFTER} times after it."
        )
    return starts.astype(np.int64)
