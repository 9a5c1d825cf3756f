"""Time zones. Times within a day keep theirs, and daily or slower dates are local dates."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.errors import DataError

_UNDER_A_DAY = np.timedelta64(20, "h")  # a day with a clock change has 23 hours
_TICK = pd.Timedelta(microseconds=1)


def zone_of(dates: pd.Index) -> Any:
    return getattr(dates, "tz", None)


def local(dates: pd.Index) -> pd.Index:
    """Return dates as their own clock shows them, without a zone."""
    return dates if zone_of(dates) is None else dates.tz_localize(None)


def on_own_clock(value: Any) -> Any:
    """Drop the zone of a table or series, or of each in a dict. Leave all else alone."""
    if isinstance(value, dict):
        return {name: on_own_clock(each) for name, each in value.items()}
    if isinstance(value, pd.DataFrame | pd.Series) and zone_of(value.index) is not None:
        return value.tz_localize(None)
    return value


def in_zone(utc: Any, zone: Any) -> pd.DatetimeIndex:
    """Label times that are given in UTC, or leave them alone if there is no zone."""
    dates = pd.DatetimeIndex(utc)
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)


def instants(dates: pd.Index) -> Any:
    """Return an index as a NumPy array, in UTC if it has a zone."""
    return (dates if zone_of(dates) is None else dates.tz_convert(None)).values


def zone_name(dates: pd.Index) -> str:
    """Return the zone as text that pandas reads back, whichever library it came from."""
    import pyarrow as pa

    return str(pa.array(dates[:0]).type.tz)


def is_within_days(dates: pd.Index) -> bool:
    """Whether times usually lie less than a day apart. Absent ones only lengthen the spacing."""
    spacing = np.sort(np.diff(np.unique(instants(dates))))
    return bool(len(spacing) and spacing[(len(spacing) - 1) // 5] < _UNDER_A_DAY)


def settled(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Drop the zone of dates that are plainly daily or slower."""
    if dates.tz is None or len(dates) < 2 or is_within_days(dates):
        return dates
    return local(dates)


def from_mixed_offsets(texts: pd.Index, what: str) -> pd.DatetimeIndex:
    """Read ISO times whose offsets differ, as they do on the two sides of a clock change."""
    clock = texts.str.replace(r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d(?::?\d\d)?)$", r"\1", regex=True)
    utc = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if utc.hasnans:
        return utc
    if not is_within_days(utc):
        return pd.to_datetime(clock, format="ISO8601")
    if (bare := clock == texts).any():
        raise DataError(
            f"{texts[bare][0]!r} in the {what} has no time zone, and other times have one. Give "
            "every time its offset."
        )
    return utc


def written_span(date: Any, dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first moment of a date as it is written, and the first moment after it.

    A date without an offset is read on the clock of ``dates``.
    """
    period = pd.Period(str(date))  # pandas' own slicing by text fails before 1677
    first, after = period.start_time, (period + 1).start_time
    if dates.tz is None:
        return first, after
    zone = pd.Timestamp(str(date)).tz or dates.tz
    first, last = (
        moment.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
        for moment, earlier in ((first, True), (after - _TICK, False))
    )
    return first.tz_convert(dates.tz), last.tz_convert(dates.tz) + _TICK


def check_both_or_neither(dates: pd.Index, prices: pd.Index, what: str) -> None:
    """Refuse to line up times within a day when only one side says where its clock is."""
    if (zone_of(dates) is None) != (zone_of(prices) is None):
        has, lacks = (what, "the prices") if zone_of(prices) is None else ("the prices", what)
        raise DataError(
            f"The times of {has} have a time zone and those of {lacks} have none, so equal "
            f"instants cannot be lined up. Give {lacks} the zone in which the times were "
            f"recorded, as in .tz_localize('{zone_of(dates) or zone_of(prices)}')."
        )
