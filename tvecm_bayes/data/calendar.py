"""Place dates on a regular calendar, so that an absent period is seen to be missing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Integers
from tvecm_bayes.errors import DataError

MAX_PERIODS = 1_000_000
LONGEST_HOLIDAY = 4  # trading days; a longer closure counts as missing periods
_BY_POSITION = "To treat the rows as consecutive periods, pass prices.reset_index(drop=True)."


@dataclass(frozen=True)
class _Unit:
    """A unit of time, as a numbering of dates and its inverse."""

    name: str
    number: Callable[[pd.Index], Integers]
    date: Callable[[Integers], Any]


@dataclass(frozen=True)
class Calendar:
    """Every period from the first date to the last."""

    index: pd.Index
    period: str
    numbers: Integers
    unit: _Unit

    def locate(self, dates: pd.Index) -> Integers:
        """Return the period that holds each date, or -1."""
        if isinstance(dates, pd.DatetimeIndex) != isinstance(self.index, pd.DatetimeIndex):
            raise DataError(
                "One index holds dates and the other whole numbers. Index every series as the "
                "prices are indexed."
            )
        return pd.Index(self.numbers).get_indexer(self.unit.number(dates))

    def future(self, steps: int) -> "Calendar":
        """Return this calendar with more periods at its end. Future holidays are unknown."""
        step = int(np.gcd.reduce(np.diff(self.numbers)))
        numbers = self.numbers[-1] + step * np.arange(1, 7 * steps + 1)
        if self.period == "trading day":
            counts = np.bincount(self.numbers % 7, minlength=7)
            numbers = numbers[(counts > 0.1 * counts.max())[numbers % 7]]
        numbers = numbers[:steps]
        dates = pd.Index(np.array(self.unit.date(numbers), dtype=self.index.dtype), name="time")
        if isinstance(dates, pd.DatetimeIndex) and self.unit.name in ("month", "year"):
            last = self.index[-1]  # keep the data's place within the month or year
            dates += pd.DateOffset(months=(last.month - 1) * (self.unit.name == "year"))
            dates += pd.DateOffset(day=31 if last.is_month_end else last.day)
        return Calendar(
            self.index.append(dates), self.period, np.r_[self.numbers, numbers], self.unit
        )

    def label(self, position: int) -> str:
        """Write a period as a reader would."""
        return date_label(self.index[position], self.unit.name)


def date_label(date: Any, unit: str = "day") -> str:
    """Write a date no more finely than its unit."""
    if not isinstance(date, pd.Timestamp):
        return str(date)
    return date.isoformat(sep=" ")[: {"year": 4, "month": 7, "second": 19}.get(unit, 10)]


def as_time_index(index: pd.Index, what: str = "prices") -> pd.Index:
    """Return an index as naive dates or as integers."""
    if isinstance(index, pd.MultiIndex):
        raise DataError(f"The {what} have several index levels. Keep the date as the only one.")
    if index.hasnans:
        row = int(np.flatnonzero(index.isna())[0]) + 1
        raise DataError(f"Row {row} of the {what} has no date. Give it one, or remove the row.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index.tz_localize(None), freq=None).as_unit("us").rename("time")
    numbers = pd.to_numeric(index.astype(str), errors="coerce")
    if np.isfinite(numbers).all() and (numbers % 1 == 0).all():
        return pd.Index(numbers.astype("int64"), name="time")
    dates = pd.to_datetime(index.astype(str), format="ISO8601", errors="coerce")
    if dates.hasnans or pd.api.types.is_float_dtype(index):
        raise DataError(
            f"The index of the {what} holds {str(index[dates.isna().argmax()])!r}, which is not a "
            "whole number or a date written as 2020-01-31. Convert it with "
            "pandas.to_datetime(..., format=...)."
        )
    return as_time_index(dates, what)


def infer_calendar(dates: pd.Index, quoted: Booleans) -> Calendar:
    """Find the frequency of ``dates``; ``quoted`` marks the rows that hold any price."""
    _check_order(dates)
    unit = _infer_unit(dates)
    numbers = unit.number(dates)
    clash = np.flatnonzero(np.diff(numbers) == 0)
    if clash.size:
        first, second = (date_label(date) for date in dates[clash[0] : clash[0] + 2])
        raise DataError(
            f"{first} and {second} fall in the same {unit.name}, while the other dates are a "
            f"{unit.name} apart. Keep one of them, or average them. {_BY_POSITION}"
        )
    step = int(np.gcd.reduce(np.diff(numbers)))
    _check_span(dates, numbers, step)
    every = np.arange(numbers[0], numbers[-1] + 1, step)
    period = _period_name(unit.name, step)
    if period == "day":
        every, period = _trading_days(every, numbers[quoted])
    labels = np.array(unit.date(every), dtype=dates.dtype)
    own = pd.Index(every).get_indexer(numbers)
    labels[own[own >= 0]] = dates[own >= 0]
    return Calendar(pd.Index(labels, name="time"), period, every, unit)


def _check_order(dates: pd.Index) -> None:
    if dates.has_duplicates:
        raise DataError(
            f"The date {date_label(dates[dates.duplicated()][0])} appears more than once. Keep "
            "one row a date, for example with prices.groupby(level=0).mean()."
        )
    if not dates.is_monotonic_increasing:
        late = int(np.flatnonzero(dates[1:] < dates[:-1])[0])
        raise DataError(
            f"The dates are out of order: {date_label(dates[late + 1])} follows "
            f"{date_label(dates[late])}. Sort them with prices.sort_index()."
        )


def _check_span(dates: pd.Index, numbers: Integers, step: int) -> None:
    periods = (numbers[-1] - numbers[0]) // step + 1
    if periods > min(MAX_PERIODS, 50 * len(dates)):
        jump = int(np.diff(numbers).argmax())
        raise DataError(
            f"The {len(dates):,} dates span {periods:,} periods, above the limit of 50 a row and "
            f"{MAX_PERIODS:,} in all. The longest jump is from {date_label(dates[jump])} to "
            f"{date_label(dates[jump + 1])}: check it for a mistyped date. {_BY_POSITION}"
        )


def _period_name(unit: str, step: int) -> str:
    named = {
        ("month", 3): "quarter",
        ("month", 12): "year",
        ("week", 2): "fortnight",
        ("second", 60): "minute",
        ("second", 3600): "hour",
    }
    if step == 1 or unit == "period":
        return unit
    return named.get((unit, step), f"{step}-{unit} period")


def _truncating(name: str, code: str) -> _Unit:
    return _Unit(
        name,
        lambda dates: dates.to_numpy().astype(f"datetime64[{code}]").astype(np.int64),
        lambda numbers: numbers.astype(f"datetime64[{code}]"),
    )


_YEAR, _MONTH = _truncating("year", "Y"), _truncating("month", "M")
_DAY, _SECOND = _truncating("day", "D"), _truncating("second", "s")


def _month_parts(name: str, first_days: list[int]) -> _Unit:
    parts, starts = len(first_days), np.array(first_days)
    return _Unit(
        name,
        lambda dates: _MONTH.number(dates) * parts + starts.searchsorted(dates.day, "right") - 1,
        lambda numbers: _MONTH.date(numbers // parts) + _DAY_LENGTH * (starts[numbers % parts] - 1),
    )


_DAY_LENGTH = np.timedelta64(1, "D")


def _infer_unit(dates: pd.Index) -> _Unit:
    if not isinstance(dates, pd.DatetimeIndex):
        return _integer_unit(dates)
    days = _DAY.number(dates)
    spacing = np.diff(days)
    # A low quantile, because absent periods only ever lengthen the spacing.
    usual = np.quantile(spacing, 0.2, method="lower")
    if usual == 0:
        return _SECOND
    if usual < 5:
        return _DAY
    if usual >= 330:
        return _YEAR
    if usual >= 25 and (spacing % 28).any():
        return _MONTH
    weekday = int(np.bincount(days % 7).argmax())
    if np.mean(np.abs((days - weekday + 3) % 7 - 3) <= 1) >= 0.9:
        return _Unit(
            "week",
            lambda others: (_DAY.number(others) - weekday + 3) // 7,
            lambda numbers: _DAY.date(numbers * 7 + weekday),
        )
    if np.gcd.reduce(spacing) > 1:
        return _DAY
    if 8 <= usual <= 11:
        return _month_parts("dekad", [1, 11, 21])
    if 13 <= usual <= 17:
        return _month_parts("half-month", [1, 16 if (dates.day >= 28).any() else 15])
    raise DataError(
        f"The dates, about {usual} days apart, follow no daily, weekly or monthly calendar. Put "
        f"them on one, for example with prices.resample('MS').last(). {_BY_POSITION}"
    )


def _integer_unit(numbers: pd.Index) -> _Unit:
    values = numbers.to_numpy()
    if values[0] > 100_000 and (values % 100 <= 31).all() and np.diff(values).max() >= 69:
        raise DataError(
            f"The index looks like dates written as numbers ({values[0]}). Convert it with "
            "pandas.to_datetime(prices.index, format='%Y%m') or format='%Y%m%d'."
        )
    name = "year" if values[0] >= 1000 and values[-1] <= 2200 else "period"
    return _Unit(name, lambda index: index.to_numpy(), lambda values: values)


def _trading_days(every: Integers, quoted: Integers) -> tuple[Integers, str]:
    """Leave out weekdays without trade and, in a five- or six-day week, short shared closures."""
    counts = np.bincount(quoted % 7, minlength=7)
    open_weekdays = counts > 0.1 * counts.max()
    if open_weekdays.all():
        return every, "day"
    every = every[open_weekdays[every % 7] | np.isin(every, quoted)]
    if open_weekdays.sum() >= 5:
        is_quoted = np.isin(every, quoted)
        closure = np.cumsum(is_quoted)
        length = np.bincount(closure, weights=~is_quoted)[closure]
        every = every[is_quoted | (length > LONGEST_HOLIDAY)]
    return every, "trading day"
