"""Read dates as people write them. Each column is read by one rule."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.data.names import quoted, unaccented
from tvecm_bayes.data.reader.journal import Journal
from tvecm_bayes.data.reader.kinds import FLAG
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.data.reader.vocabulary import FORECAST, MONTHS
from tvecm_bayes.errors import DataError

FIRST_YEAR, LAST_YEAR = 1000, 2200
_SERIAL_ORIGIN, _LAST_SERIAL = dt.datetime(1899, 12, 30), 80_000
_ISO_DAY = re.compile(r"(?:1\d|2[01])\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?")
_FLAGGED = re.compile(rf"(.*\d) ?({FLAG})")
_CLOCK = re.compile(
    r"(?:(?<=\d)t| +)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt)?"
    r"(?:[-+]\d\d(?::?\d\d)?)?$"
)
_NOISE = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b| de\b| of\b"
    r"|^(?:x|yr?)(?=\d{4}$)| \[yr\d{4}\]$"
)
_SPANS = {"q": ("quarter", 3), "t": ("quarter", 3), "s": ("half-year", 6), "h": ("half-year", 6)}


@dataclass(frozen=True)
class _Written:
    """The parts of one date, some of which only the whole column can settle."""

    unit: str
    year: int
    month: int = 1
    day: int = 1
    seconds: int = 0
    short_year: bool = False
    mark: str = ""  # what separates a month and day that may be the other way round


def without_flag(text: str) -> tuple[str, bool]:
    """Return a date without any flag after it, and whether the flag marks a forecast."""
    if found := _FLAGGED.fullmatch(text):
        return found[1], bool(re.fullmatch(rf"(?i)[(\[]?(?:f|{FORECAST})[)\]]?", found[2]))
    return text, False


def parse_dates(
    texts: Sequence[str],
    place: Callable[[int], str],
    options: Options,
    journal: Journal,
    others: Callable[[], Sequence[str]] = list,
) -> pd.Index:
    """Return dates, or whole numbers for years and counted periods.

    ``place`` says where a text is. ``others`` gives the dates of rows that were not selected,
    which may show whether the day comes first.
    """
    if options.date_format not in (None, "serial"):
        return _by_format(texts, place, str(options.date_format))
    if (quick := _iso_days(texts)) is not None:
        return quick
    if options.date_format is None and (counted := _counted(texts, journal)) is not None:
        return counted
    read = _serial if options.date_format == "serial" else _written
    dates = []
    for k, text in enumerate(texts):
        try:
            dates.append(read(text))
        except (ValueError, OverflowError):
            raise _not_a_date(place(k)) from None
    _check_one_unit(dates, place)
    dates = _with_centuries(dates, texts, options, journal)
    if any(date.mark for date in dates):
        dayfirst = options.dayfirst
        if dayfirst is None:
            dayfirst = journal.guessed["dayfirst"] = _day_comes_first(dates, place, others)
        if dayfirst:
            dates = [replace(d, month=d.day, day=d.month) if d.mark else d for d in dates]
    moments = [_moment(date, k, place) for k, date in enumerate(dates)]
    if dates and dates[0].unit == "year":
        return pd.Index([moment.year for moment in moments])
    return pd.DatetimeIndex(np.array(moments, "datetime64[us]"))


def _not_a_date(place: str) -> DataError:
    return DataError(
        f"{place} is not a date between the years {FIRST_YEAR} and {LAST_YEAR}. Correct it, or "
        "give the form, as in date_format='%d.%m.%Y'."
    )


def _by_format(texts: Sequence[str], place: Callable[[int], str], form: str) -> pd.Index:
    moments = []
    for k, text in enumerate(texts):
        try:
            moments.append(dt.datetime.strptime(text, form).replace(tzinfo=None))
        except ValueError:
            raise DataError(f"{place(k)} does not fit date_format={form!r}.") from None
    return pd.DatetimeIndex(np.array(moments, "datetime64[us]"))


def _iso_days(texts: Sequence[str]) -> pd.Index | None:
    try:
        if all(map(_ISO_DAY.fullmatch, texts)):
            return pd.DatetimeIndex(np.array(texts, "datetime64[us]"))
    except ValueError:
        pass  # the slow way names the cell
    return None


def _counted(texts: Sequence[str], journal: Journal) -> pd.Index | None:
    """Return periods counted 1, 2, 3, or crop years such as 1999/00."""
    if all(text.isdecimal() and len(text) < 8 for text in texts):
        numbers = np.array([int(text) for text in texts])
        if numbers.min() < FIRST_YEAR and np.diff(np.sort(numbers)).max(initial=0) < 500:
            return pd.Index(numbers)
    spans = [re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", text) for text in texts]
    if len(texts) > 2 and all(s and str(int(s[1]) + 1).endswith(s[2]) for s in spans):
        journal.notes.append(f"A crop year such as {quoted(texts[0])} is dated by its first year.")
        return pd.Index([int(text[:4]) for text in texts])
    return None


def _serial(text: str) -> _Written:
    moment = _SERIAL_ORIGIN + dt.timedelta(float(text))
    seconds = round(float(text) % 1 * 86_400)
    return _Written("day", moment.year, moment.month, moment.day, seconds)


def _written(text: str) -> _Written:
    text, seconds = unaccented(text) if not text.isascii() else text.lower(), 0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        seconds = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
        text = text[: clock.start()]
    text = _NOISE.sub("", text)
    if re.fullmatch(r"\d{5}(\.\d+)?", text) and float(text) < _LAST_SERIAL:
        return _serial(text)
    parts = re.findall(r"\d+|[a-z]+", text)
    shape = "".join(_letter(part) for part in parts)
    numbers = [int(part) if part.isdecimal() else MONTHS.get(part, 0) for part in parts]
    if "c" in shape:
        return _coded(shape, parts)
    date = _by_shape(shape, numbers, text)
    return replace(date, seconds=seconds) if seconds else date


def _letter(part: str) -> str:
    """Name a part: Y a year, n a small number, M a month's name, c a code such as Q."""
    if part.isdecimal():
        return {1: "n", 2: "n", 4: "Y", 6: "6", 8: "8"}.get(len(part), "?")
    return "M" if part in MONTHS else "c" if part in ("m", "w", *_SPANS) else "?"


def _by_shape(shape: str, numbers: list[int], text: str) -> _Written:
    orders = {"Ynn": "ymd", "YMn": "ymd", "nMY": "dmy", "MnY": "mdy", "nMn": "dmy", "Mnn": "mdy"}
    orders |= {"nnY": "mdy", "nnn": "mdy", "Y": "y", "Yn": "ym", "YM": "ym", "nY": "my"}
    orders |= {"MY": "my", "Mn": "my"}
    if shape == "6":
        return _Written("month", *divmod(numbers[0], 100))
    if shape == "8":
        return _Written("day", numbers[0] // 10_000, *divmod(numbers[0] % 10_000, 100))
    # 1990.5 is the middle of a year, or May, or a spreadsheet's 1990.50.
    if shape not in orders or re.fullmatch(r"\d{4}[.,]\d", text):
        raise ValueError(text)
    found = dict(zip(orders[shape], numbers, strict=True))
    return _Written(
        {1: "year", 2: "month", 3: "day"}[len(found)],
        found["y"],
        found.get("m", 1),
        found.get("d", 1),
        short_year="Y" not in shape,
        mark=re.sub(r"\d", "", text)[0] if shape in ("nnY", "nnn") else "",
    )


def _coded(shape: str, parts: list[str]) -> _Written:
    if sorted(shape) != ["Y", "c", "n"]:
        raise ValueError(shape)
    year, number, code = (parts[shape.index(letter)] for letter in "Ync")
    if code == "m":
        return _Written("month", int(year), int(number))
    if code == "w":
        monday = dt.date.fromisocalendar(int(year), int(number), 1)
        return _Written("week", monday.year, monday.month, monday.day)
    unit, months = _SPANS[code]
    return _Written(unit, int(year), months * (int(number) - 1) + 1)


def _check_one_unit(dates: list[_Written], place: Callable[[int], str]) -> None:
    units = [date.unit for date in dates]
    if len(counts := Counter(units).most_common()) > 1:
        usual, odd = counts[0][0], counts[-1][0]
        raise DataError(
            f"{place(units.index(odd))} is a {odd}, while {place(units.index(usual))} is a "
            f"{usual}. Correct it, or keep one kind of period with where= or ignore_rows=."
        )


def _with_centuries(
    dates: list[_Written], texts: Sequence[str], options: Options, journal: Journal
) -> list[_Written]:
    """Complete two-digit years so that they lie close together, and not in the future."""
    years = np.unique([date.year for date in dates if date.short_year])
    if not years.size:
        return dates
    reversible = all(d.mark == "-" and d.short_year and d.year <= 31 and d.day <= 12 for d in dates)
    if reversible and options.dayfirst is None:
        raise DataError(
            f"{quoted(texts[0])} may start or end with its year. Pass date_format='%y-%m-%d', "
            "dayfirst=True or dayfirst=False."
        )
    first = int(years[np.diff(years, prepend=years[-1] - 100).argmax()])
    century = options.century
    if century is None:
        last = first + int(((years - first) % 100).max())
        century = journal.guessed["century"] = (dt.date.today().year + 1 - last) // 100 * 100
        journal.warn(
            f"The years have two digits, and were read as {century + first} to {century + last}. "
            f"Pass century={century} to confirm, or another century."
        )
    return [
        replace(date, year=century + first + (date.year - first) % 100) if date.short_year else date
        for date in dates
    ]


def _day_comes_first(
    dates: list[_Written], place: Callable[[int], str], others: Callable[[], Sequence[str]]
) -> bool:
    pairs = np.array([(date.month, date.day) if date.mark else (0, 0) for date in dates])
    first, second = (pairs > 12).T
    if first.any() and second.any():
        raise DataError(
            f"{place(first.argmax())} has the day first and {place(second.argmax())} the month. "
            "Write all dates one way."
        )
    # Beside dates in another form, these may be what a spreadsheet failed to convert, having
    # turned the others round.
    rest = [date.day for date in dates if not date.mark]
    if len(rest) > 5 and max(rest) <= 12 and (first | second)[pairs[:, 0] > 0].all():
        raise DataError(
            f"{place((first | second).argmax())} is text, while every date with a day up to 12 "
            "was converted, perhaps with day and month swapped. Import the dates again as text, "
            f"or pass dayfirst={first.any()} if they are right."
        )
    if first.any() or second.any():
        return bool(first.any())
    unclear = pairs[:, 0] != pairs[:, 1]
    if not unclear.any():
        return True
    elsewhere = _large_parts(others())
    if elsewhere.sum() == 1:
        return bool(elsewhere[0])
    # Points go with the day first, and here that gives one date a month.
    if all(date.mark == "." for date in dates) and len(dates) > 2 and not np.ptp(pairs[:, 0]):
        return True
    raise DataError(
        f"{place(unclear.argmax())} may have the day or the month first. Pass dayfirst=True or "
        "dayfirst=False."
    )


def _large_parts(texts: Sequence[str]) -> Any:
    found = (re.match(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]", text) for text in texts)
    pairs = np.array([(int(pair[1]), int(pair[2])) for pair in found if pair]).reshape(-1, 2)
    return (pairs > 12).any(axis=0)


def _moment(date: _Written, position: int, place: Callable[[int], str]) -> dt.datetime:
    try:
        if FIRST_YEAR <= date.year <= LAST_YEAR:
            return dt.datetime(date.year, date.month, date.day) + dt.timedelta(seconds=date.seconds)
    except ValueError:
        pass
    raise _not_a_date(place(position))
