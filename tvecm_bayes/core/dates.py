"""Dates and spans as users give them, and as positions on a calendar."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.data.calendar import date_label
from tvecm_bayes.data.zones import written_span
from tvecm_bayes.errors import DataError

type PlainDate = int | str
type Spans = dict[str, tuple[PlainDate, PlainDate]]


def plain_date(date: Any, what: str) -> PlainDate:
    """Return a date as a whole number or as text, which a saved fit can hold."""
    if isinstance(date, int | float | np.number) and not isinstance(date, bool):
        if float(date) % 1 == 0:
            return int(date)
    elif isinstance(date, str | pd.Period):
        return str(date)
    elif hasattr(date, "year") or isinstance(date, np.datetime64):
        stamp = pd.Timestamp(date)
        if stamp is not pd.NaT:
            return date_label(stamp, "day" if stamp == stamp.normalize() else "second")
    raise ValueError(f"{what} must be a year such as 1847 or a date, not {date!r}.")


def plain_spans(spans: Any, what: str) -> Spans:
    """Return named (first, last) dates, from a dict or a list. A single date is its own span."""
    if not isinstance(spans, Mapping | list | tuple) or not len(spans):
        raise ValueError(
            f"{what} must be a list of (first, last) dates, or a dict of them by name, not "
            f"{spans!r}."
        )
    if isinstance(spans, tuple) and len(spans) == 2 and not any(map(_is_pair, spans)):
        raise ValueError(f"{what} must be a list of spans. For one span, pass [{spans!r}].")
    items = spans.items() if isinstance(spans, Mapping) else [(None, span) for span in spans]
    found = {}
    for name, span in items:
        ends = span if _is_pair(span) else (span, span)
        if len(ends) != 2:
            raise ValueError(f"{span!r} in {what} must be a pair: (first date, last date).")
        first, last = (plain_date(end, f"Each date in {what}") for end in ends)
        own = str(first) if first == last else f"{first} to {last}"
        found[own if name is None else str(name)] = first, last
    if len(found) < len(items):
        raise ValueError(f"{what} holds the same span twice. Keep one.")
    return found


def _is_pair(span: Any) -> bool:
    return isinstance(span, list | tuple | np.ndarray)


def extent(date: PlainDate, dates: pd.Index) -> tuple[Any, Any]:
    """Return a date's first and last moment, in the index's type: 1847 covers the whole year."""
    is_dated = isinstance(dates, pd.DatetimeIndex)
    try:
        if not is_dated:
            return int(date), int(date)
        first, after = written_span(date, dates)
        return first, after - pd.Timedelta(microseconds=1)
    except ValueError:
        kind = "dates such as '1847-06'" if is_dated else "whole numbers"
        raise DataError(f"The data are indexed by {kind}, and {date!r} is not one.") from None


def within(span: tuple[PlainDate, PlainDate], dates: pd.Index) -> Booleans:
    """Mark the dates in a span, both ends included."""
    first, last = extent(span[0], dates)[0], extent(span[1], dates)[1]
    if first > last:
        raise ValueError(f"The span {span} ends before it begins. Put the earlier date first.")
    return np.asarray((dates >= first) & (dates <= last))


def as_numbers(dates: pd.Index, positions: Any) -> Floats:
    """Return dates as numbers that ArviZ can summarise: the index's own, or decimal years.

    Positions past the end continue at the average spacing.
    """
    if isinstance(dates, pd.DatetimeIndex):
        days = dates.day_of_year - 1 + (dates - dates.normalize()) / pd.Timedelta(days=1)
        numbers = np.asarray(dates.year + days / (365 + dates.is_leap_year), dtype=float)
    else:
        numbers = dates.to_numpy(dtype=float)
    positions, last = np.asarray(positions), len(dates) - 1
    beyond = np.maximum(positions - last, 0) * (numbers[-1] - numbers[0]) / last
    return numbers[np.minimum(positions, last).astype(np.int64)] + beyond


def as_positions(dates: pd.Index, numbers: Any) -> Any:
    """Undo ``as_numbers``."""
    own = as_numbers(dates, np.arange(len(dates)))
    beyond = np.maximum(numbers - own[-1], 0) * (len(own) - 1) / (own[-1] - own[0])
    return np.rint(np.interp(numbers, own, np.arange(len(own))) + beyond).astype(np.int64)
