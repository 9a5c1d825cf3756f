"""Regressors that come from the calendar: a trend and seasonal terms."""

import calendar as names

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.errors import DataError

SEASON_KINDS = ("month", "quarter", "weekday")


def calendar_terms(
    dates: pd.Index, *, trend: bool, seasons: str | int | None, rows: Integers | None = None
) -> dict[str, Floats]:
    """Return named columns. The trend counts periods from the first date.

    Seasons that never occur in ``rows`` get no dummy, and so have the average drift.
    """
    terms = {"trend": np.arange(len(dates), dtype=float)} if trend else {}
    if seasons is None:
        return terms
    if not isinstance(dates, pd.DatetimeIndex):
        raise DataError("seasons needs dates, and the prices are indexed by numbers. Add dates.")
    return terms | (
        _dummies(dates, seasons, rows) if isinstance(seasons, str) else _waves(dates, seasons)
    )


def _dummies(dates: pd.DatetimeIndex, kind: str, rows: Integers | None) -> dict[str, Floats]:
    """Effects that sum to zero, so that the intercept stays the average drift."""
    season = getattr(dates, "day_of_week" if kind == "weekday" else kind).to_numpy()
    *others, last = np.unique(season if rows is None or not len(rows) else season[rows])
    if not others:
        raise DataError(f"Every date has the same {kind}, so seasons={kind!r} has nothing to fit.")
    label = {
        "month": lambda k: names.Month(k).name.title(),
        "quarter": lambda k: f"Q{k}",
        "weekday": lambda k: names.Day(k).name.title(),
    }[kind]
    return {label(int(k)): (season == k).astype(float) - (season == last) for k in others}


def _waves(dates: pd.DatetimeIndex, harmonics: int) -> dict[str, Floats]:
    angle = 2 * np.pi * ((dates.day_of_year - 1) / (365 + dates.is_leap_year)).to_numpy()
    return {
        f"{wave.__name__}_{k}": wave(k * angle)
        for k in range(1, harmonics + 1)
        for wave in (np.sin, np.cos)
    }
