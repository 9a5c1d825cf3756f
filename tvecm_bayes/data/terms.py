"""Regressors that come from the calendar: a trend and seasonal terms."""

import calendar as names
import warnings

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.data.calendar import Calendar
from tvecm_bayes.errors import DataError

SEASON_KINDS = ("month", "quarter", "weekday")
# By the prices' period: the lengths of a cycle that other software takes, and what to use here.
_CYCLES = {
    "day": ((5, 6, 7), "seasons='weekday'"),
    "trading day": ((5, 6, 7), "seasons='weekday'"),
    "hour": ((24, 168), "seasons='weekday', or hours of the day as exog"),
}
_YEARLY = {"month": (12, "month"), "quarter": (4, "quarter"), "week": (52, "month")}


def check_seasons(seasons: str | int | None, calendar: Calendar) -> None:
    """Catch a number of harmonics that was meant as the length of a cycle."""
    if seasons is None or isinstance(seasons, str):
        return
    meaning = f"seasons={seasons} asks for {seasons} yearly harmonics, not a cycle of that length."
    in_a_year, kind = _YEARLY.get(calendar.period, (365, "month"))
    if seasons >= in_a_year:
        raise DataError(
            f"{meaning} Prices quoted once a {calendar.period} cannot show so many. Pass "
            f"seasons={kind!r} for an effect of each {kind}, or seasons=1 for a smooth wave."
        )
    lengths, remedy = _CYCLES.get(calendar.period, ((), ""))
    if seasons in lengths:
        warnings.warn(f"{meaning} For such a cycle, pass {remedy}.", UserWarning, stacklevel=2)


def describe_seasons(seasons: str | int) -> str:
    """Say in a sentence what the seasonal terms are."""
    if isinstance(seasons, str):
        return f"The seasons are an effect for each {seasons}."
    return f"The seasons are a smooth yearly cycle, of {seasons} harmonic{'s' * (seasons > 1)}."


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
