"""A range of dates, which is dated by its start."""

import re
from collections.abc import Sequence

from tvecm_bayes.data.names import unaccented
from tvecm_bayes.data.reader.kinds import RANGE_MARK
from tvecm_bayes.data.reader.vocabulary import DATE_OPENING, MONTHS

_DAY = r"(?:\d{4}[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]\d{4})"
_MARKS = [
    re.compile(pattern)
    for pattern in (
        rf"(.+?)(?:{RANGE_MARK})(.+)",
        rf"({_DAY}.*?) ?[-/] ?({_DAY}.*)",
        r"(\d\d?\.?|\d\d?\.\d\d?\.)-(\d\d?[. /].*\d{4})",
        r"([a-z]{3,9}\.?)-([a-z]{3,9}\.?[ -]\d{4})",
        r"([a-z]{3,9}\.? \d\d?)-(\d\d?,? \d{4})",
    )
]
_HOURS_RANGE = re.compile(r"(?<=[ T]\d\d:\d\d)-(\d\d:\d\d)$")
_PART = re.compile(r"\d+|[a-z]+")


def split_range(text: str) -> tuple[str, str]:
    """Return a range's start, written in full, and its end. Any other text has no end."""
    plain = re.sub("[\u2013\u2014]", "-", unaccented(text))
    plain = re.sub(f"^{DATE_OPENING}", "", plain)
    found = next(filter(None, (mark.fullmatch(plain) for mark in _MARKS)), None)
    if found is None or re.fullmatch(r"\d{4} - \d{4}", plain):
        return text, ""
    start, end = found[1], found[2]
    if re.search(r"\d{4}", start) or not re.search(r"\d{4}$", end):
        return start, end
    return _completed(start, end), end


def with_spaced_hours(texts: Sequence[str]) -> Sequence[str]:
    """Tell 10:00-11:00 from a time with its offset, which cannot take many values."""
    ends = {found[1] for text in texts[:200] if (found := _HOURS_RANGE.search(text))}
    return [_HOURS_RANGE.sub(r" - \1", text) for text in texts] if len(ends) > 4 else texts


def _completed(start: str, end: str) -> str:
    """Take what the start leaves out from the end, as in 28 Dec - 3 Jan 2021 or 28-3 Jan 2021."""
    own, (*rest, year) = _PART.findall(start), _PART.findall(end.replace(" de ", " "))
    month, last_month = (
        next((MONTHS[p] for p in parts if p in MONTHS), 0) for parts in (own, rest)
    )
    days, last_days = ([int(p) for p in parts if p.isdecimal()] for parts in (own, rest))
    if len(days) == len(last_days) == 2:  # which of them is the month is not yet known
        passes_new_year = any(pair == (12, 1) for pair in zip(days, last_days, strict=True))
        return f"{start.rstrip('.')}{end[-5]}{int(year) - (passes_new_year and min(days) == 12)}"
    if len(last_days) == 2 and len(days) == 1:
        last_days, last_month = last_days[:1], last_days[1]
    if not (month or last_month) or len(days) != len(last_days):
        return start
    month = month or last_month - (days > last_days)
    first_year = int(year) - (month > (last_month or month) or month == 0)
    return "-".join(map(str, [first_year, month or 12, *days]))
