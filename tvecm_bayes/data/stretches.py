"""Separate stretches of data, such as marketing seasons, that no lag may cross."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Integers
from tvecm_bayes.data.calendar import as_time_index
from tvecm_bayes.data.prices import PriceTable, outside_frame
from tvecm_bayes.errors import DataError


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
    """Return each stretch's consecutive periods."""
    periods = np.arange(len(prices.values))
    if codes is None:
        return [periods]
    labels = pd.Series(prices.align(codes.fillna(-1), "stretches")[:, 0])
    # A period absent from the table belongs to the stretch that lies on both sides of it.
    labels = labels.ffill().where(labels.ffill() == labels.bfill(), -1).to_numpy()
    runs = np.split(periods, np.flatnonzero(np.diff(labels)) + 1)
    return [run for run in runs if labels[run[0]] >= 0]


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
        period = pd.Period(str(end))  # pandas' own slicing by text fails before 1677
        return period.start_time, (period + 1).start_time
    number = as_time_index(pd.Index([end]), "stretches")[0]
    return number, number + 1
