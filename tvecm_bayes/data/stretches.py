"""Separate stretches of data, such as marketing seasons, that no lag may cross."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Integers
from tvecm_bayes.data.calendar import as_time_index
from tvecm_bayes.data.prices import PriceTable, outside_frame
from tvecm_bayes.data.units import SECOND
from tvecm_bayes.data.zones import written_span
from tvecm_bayes.errors import DataError

_HOUR = 3600
# A break, a night and a weekend: the cycle, the least length, and how often it must be seen.
_CLOSURES = ((24 * _HOUR, _HOUR // 2, 3), (24 * _HOUR, 8 * _HOUR, 1), (168 * _HOUR, 24 * _HOUR, 2))


def stretch_codes(stretches: Any, prices: PriceTable) -> pd.DataFrame:
    """Number each date's stretch, from labels or from (first, last) spans. NaN is in none."""
    if isinstance(stretches, pd.DataFrame):
        stretches = stretches.squeeze(axis=1)
    if isinstance(stretches, list | tuple) and all(np.ndim(span) == 1 for span in stretches):
        stretches = _label_spans(stretches, prices.given.index)
    if np.ndim(stretches) != 1:
        raise DataError(
            "stretches must hold one label a date, or be a list of (first, last) dates."
        )
    labels = pd.Series(stretches)
    codes = pd.factorize(labels)[0].astype(float)
    codes[codes < 0] = np.nan
    coded = pd.Series(codes, labels.index) if isinstance(stretches, pd.Series) else codes
    return outside_frame(coded, "stretches", prices)


def split_periods(codes: pd.DataFrame | None, prices: PriceTable) -> list[Integers]:
    """Return each stretch's consecutive periods. Without codes, trading sessions are stretches."""
    periods = np.arange(len(prices.values))
    if codes is None:
        return trading_sessions(prices) or [periods]
    labels = pd.Series(prices.align(codes.fillna(-1), "stretches")[:, 0])
    # A period absent from the table belongs to the stretch that lies on both sides of it.
    labels = labels.ffill().where(labels.ffill() == labels.bfill(), -1).to_numpy()
    runs = np.split(periods, np.flatnonzero(np.diff(labels)) + 1)
    return [run for run in runs if labels[run[0]] >= 0]


def trading_sessions(prices: PriceTable) -> list[Integers]:
    """Return the periods of each session, if all markets close every night or every weekend.

    A closure is a part of the day or week in which no market is quoted. Other holes are missing
    prices.
    """
    calendar = prices.calendar
    if calendar.unit.name != "second":
        return []
    quoted = np.flatnonzero(~np.isnan(prices.values).all(axis=1))
    seconds, step = SECOND.number(calendar.index), calendar.numbers[1] - calendar.numbers[0]
    closed = np.zeros(len(seconds), dtype=bool)
    for cycle, shortest, times in _CLOSURES:
        if len(quoted) < len(seconds) and np.ptp(seconds) > cycle:
            slots = seconds % cycle // step
            closed |= _is_closed(slots, quoted, max(shortest // step, 3), times)
    shut = np.cumsum(closed)
    ends = np.flatnonzero(shut[quoted[1:] - 1] > shut[quoted[:-1]])
    sessions = np.split(quoted, ends + 1)
    return [np.arange(run[0], run[-1] + 1) for run in sessions] if len(ends) else []


def _is_closed(slots: Integers, quoted: Integers, shortest: int, times: int) -> Booleans:
    """Mark the periods whose time of day or week lies in a long run that has next to no quotes."""
    occurs = np.bincount(slots)
    counts = np.bincount(slots[quoted], minlength=len(occurs))
    is_open = np.tile((counts > 0.1 * counts.max()) | (occurs < times), 3)  # nights pass midnight
    run = np.cumsum(is_open)
    is_closed = ~is_open & (np.bincount(run, weights=~is_open)[run] >= shortest)
    return is_closed[len(occurs) + slots]


def _label_spans(spans: Any, dates: pd.Index) -> pd.Series:
    labels = pd.Series(np.nan, index=dates)
    for number, span in enumerate(spans):
        if len(span) != 2:
            raise DataError(f"The stretch {span} must be a pair: (first date, last date).")
        inside = (dates >= _bounds(span[0], dates)[0]) & (dates < _bounds(span[1], dates)[1])
        if labels.loc[inside].empty:
            raise DataError(f"The stretch {span} holds no date of the prices. Correct its ends.")
        if labels.loc[inside].notna().any():
            raise DataError(f"The stretch {span} overlaps an earlier one. Make them disjoint.")
        labels.loc[inside] = number
    return labels


def _bounds(end: Any, dates: pd.Index) -> tuple[Any, Any]:
    """Return the first moment of a date as it is written, and the first moment after it."""
    if isinstance(dates, pd.DatetimeIndex):
        return written_span(end, dates)
    number = as_time_index(pd.Index([end]), "stretches")[0]
    return number, number + 1
