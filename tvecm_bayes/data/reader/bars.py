"""Open-high-low-close bars, of which the close stands for the price."""

import re
from dataclasses import dataclass

import numpy as np

from tvecm_bayes.data.names import key, listed, tidy
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.columns import is_unnamed, sample
from tvecm_bayes.data.reader.headings import carried_right
from tvecm_bayes.data.reader.table import Table
from tvecm_bayes.errors import DataError

_FIELDS = {word: field for field, words in vocabulary.BAR.items() for word in words}
_PRICES = ("close", "settlement", "last", "price")  # in order of preference
_FILLERS = {*vocabulary.PRICE[:8], "px", "plus", "kurs", "koers", "cours"}


@dataclass(frozen=True)
class _Column:
    number: int
    heading: str
    field: str | None
    owner: str  # the name in another header row
    rest: str  # what the heading says besides its field


def closing_prices(table: Table, numeric: list[int]) -> dict[int, str] | None:
    """Return each instrument's column and name, which may be empty. Other tables give None."""
    options = table.options
    wanted = {key(name) for name in options.markets}
    if options.layout == "wide" or not numeric or wanted & {key(table.names[k]) for k in numeric}:
        return None
    if not options.price_column and all(is_unnamed(table, k) for k in numeric):
        return _without_headings(table, numeric)
    for row in reversed(table.above):
        columns = _columns(table, row, numeric)
        groups: dict[tuple[str, str], dict[str, int]] = {}
        for column in columns:
            if column.field:
                fields = groups.setdefault((column.owner, column.rest), {})
                fields.setdefault(column.field, column.number)
        if bars := {name: fields for name, fields in groups.items() if _is_bar(set(fields))}:
            return _named(table, columns) if options.price_column else _chosen(table, columns, bars)
    return None


def close_among(names: list[str]) -> int | None:
    """Return the position of the close, where a few rows' names are the fields of one bar."""
    parsed = [_parsed(k, name, "") for k, name in enumerate(names[:12])]
    fields = {column.field: column.number for column in parsed if column.field and not column.rest}
    if len(names) > 12 or not _is_bar(set(fields)):
        return None
    return next((fields[name] for name in _PRICES if name in fields), None)


def _is_bar(fields: set[str]) -> bool:
    is_range = {"high", "low"} <= fields
    return (is_range and len(fields) > 2) or {"open", "close"} <= fields


def _columns(table: Table, row: int, numeric: list[int]) -> list[_Column]:
    cells = _spread(table, row, numeric)
    at, owners = table.above.index(row), dict.fromkeys(numeric, "")
    for other in table.above[max(at - 1, 0) : at + 2]:
        names = _spread(table, other, numeric)
        is_title = other < row and np.count_nonzero(table.cell_kinds[other]) < 2
        if other != row and not is_title and all(map(_is_name, names.values())):
            owners = names
    return [_parsed(k, cells[k], owners[k]) for k in numeric]


def _is_name(cell: str) -> bool:
    is_pair = bool(re.fullmatch(r"[A-Z]{3,5}/[A-Z]{3,5}", cell))  # of currencies, and not a unit
    return is_pair or not (cell[:1] in ("", "#") or vocabulary.is_unit_note(cell))


def _spread(table: Table, row: int, numeric: list[int]) -> dict[int, str]:
    cells = carried_right([tidy(cell) for cell in table.grid.row(row)[numeric[0] :]])
    return {k: cells[k - numeric[0]] for k in numeric}


def _parsed(number: int, heading: str, owner: str) -> _Column:
    bare = re.sub(r"\(.*\)|\[.*\]|^\d\w?\. ", "", heading)
    words = list(re.finditer(r"[A-ZÀ-Þ]+(?![a-zß-ÿ])|[^\W\d_][a-zß-ÿ]*", bare))
    fields, rest = [], bare
    for word in reversed(words):
        plain = "".join(vocabulary.tokens(word[0]))
        # One letter is a field only by itself: C.Close is a ticker's close.
        is_field = plain in _FIELDS and (len(plain) > 1 or len(words) == 1)
        if is_field or plain in _FILLERS:
            fields.append(_FIELDS[plain] if is_field else "price")
            rest = rest[: word.start()] + rest[word.end() :]
    field = min(fields, key=[*vocabulary.BAR, "price"].index, default=None)
    return _Column(number, heading, field, owner, rest.strip(" ._-/,:<>*"))


def _chosen(
    table: Table, columns: list[_Column], bars: dict[tuple[str, str], dict[str, int]]
) -> dict[int, str]:
    """Beside a plain Close, any other bar is an adjusted one, and any other column a statistic."""
    plain = {owner for owner, rest in bars if not rest}
    found = {}
    for (owner, rest), fields in bars.items():
        if rest and owner in plain:
            continue
        if (price := next((fields[name] for name in _PRICES if name in fields), None)) is None:
            offered = [c.heading for c in columns if c.field in _PRICES and c.owner == owner]
            offered = offered or [c.heading for c in columns if c.number in fields.values()]
            raise DataError(
                f"These are bars with no plain close. Choose among {listed(offered)}, as in "
                f"price_column={offered[0]!r}."
            )
        found[price] = ", ".join(filter(None, (owner, rest)))
    headings = dict.fromkeys(column.heading for column in columns if column.number in found)
    table.journal.notes.append(f"Read {listed(headings, 4)} as the price of each bar.")
    if not plain:
        stems = tuple(rest for _, rest in bars)
        others = [column for column in columns if not any(s in column.heading for s in stems)]
        found |= {column.number: table.names[column.number] for column in others}
    return dict(sorted(found.items()))


def _named(table: Table, columns: list[_Column]) -> dict[int, str] | None:
    wanted = key(str(table.options.price_column))
    found = {c.number: c.owner or c.heading for c in columns if key(c.heading) == wanted}
    return found or None


def _without_headings(table: Table, numeric: list[int]) -> dict[int, str] | None:
    """Know bars by a high and a low that enclose two prices, which cross each other."""
    if len(numeric) < 4:
        return None
    values = np.array([sample(table, k) for k in numeric[:4]])
    high, low = ((values == extreme).all(axis=1) for extreme in (values.max(0), values.min(0)))
    if high.sum() != 1 or low.sum() != 1 or high[3] or low[3] or (high & low).any():
        return None
    opened, closed = values[~(high | low)]
    if not ((opened < closed).any() and (opened > closed).any()):
        return None
    name = table.names[numeric[3]]
    table.journal.warn(
        f"There are no headings, and the columns look like bars, so {name!r} was read as the "
        f"close. Pass price_column={name!r} to confirm, or layout='wide' if they are markets."
    )
    return {numeric[3]: ""}
