"""Turn the cells that hold prices into numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.names import listed, quoted
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.grid import mask, matches
from tvecm_bayes.data.reader.kinds import NUMBER, Kind, has, normalised
from tvecm_bayes.data.reader.table import Table
from tvecm_bayes.errors import DataError

_OTHER = {".": ",", ",": "."}
_SPACERS = r" '\x{2019}"
_FORECAST_FLAG = rf"(?i)[(\[]?(?:[a-z]?f[a-z]?|{vocabulary.FORECAST})[)\]]?"


def _written_with(decimal: str) -> str:
    """Return the pattern of a number with this decimal mark. India groups by two digits."""
    mark = f"[{_OTHER[decimal]}{_SPACERS}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


def parse_prices(
    table: Table, rows: Integers, columns: list[int], every: list[int]
) -> tuple[Floats, Booleans]:
    """Return these cells' values, and which of them are flagged as forecasts.

    ``every`` column of prices, in every row, may show which mark is the decimal one.
    """
    grid, options = table.grid, table.options
    cells = table.cells(rows, columns)
    counts = np.bincount(cells.ravel("K"), minlength=len(grid.texts))
    used = np.flatnonzero(counts)
    kinds = table.kinds[used]

    def place(code: int) -> str:
        row, column = np.argwhere(cells == code)[0]
        cell = quoted(grid.words([code])[0])
        return f"{cell} in row {rows[row] + 1:,} of {quoted(table.names[columns[column]])}"

    if (words := used[has(kinds, Kind.TEXT | Kind.DATE)]).size:
        raise DataError(
            f"{place(words[0])} is not a number. Correct it, or pass "
            f"missing={grid.words(words[:3])!r} if it marks a missing price."
        )
    marks, numbers = used[has(kinds, Kind.MISSING)], used[has(kinds, Kind.NUMBER)]
    if marks.size:
        table.journal.notes.append(
            f"{counted(counts[marks].sum(), 'cell')} marked "
            f"{listed(dict.fromkeys(grid.words(marks)), 5)} became missing prices."
        )
    values, forecast = np.full(len(counts), np.nan), np.zeros(len(counts), bool)
    digits, forecast[numbers] = _digits(table, numbers, counts)
    values[numbers] = _values(table, digits, numbers, every, lambda k: place(numbers[k]))
    if np.isinf(values).any():
        raise DataError(f"{place(int(np.isinf(values).argmax()))} is too large. Correct it.")
    _blank_sentinels(table, values, counts)
    return values[cells], forecast[cells] & (not options.keep_forecasts)


def _digits(table: Table, codes: Integers, counts: Any = None) -> tuple[pa.Array, Booleans]:
    """Take currency signs and flags off the numbers. With ``counts``, check and note them."""
    texts, forecast = table.grid.texts.take(codes), np.zeros(len(codes), bool)
    dressed = ~has(table.kinds[codes], Kind.PLAIN)
    dressed[dressed] = ~matches(texts.filter(dressed), r"-?[0-9.,]+")
    if not dressed.any():
        return texts, forecast
    parts = pc.extract_regex(normalised(texts.filter(dressed)), f"^{NUMBER}$")
    digits = pc.replace_substring(parts.field("digits"), "\u2212", "-")
    forecast[dressed] = matches(parts.field("flag"), _FORECAST_FLAG)
    if counts is not None:
        signs = {sign for side in ("before", "after") for sign in _distinct(parts.field(side))}
        if len(signs) > 1 and not table.options.allow_mixed:
            raise DataError(
                f"The prices mix the currencies {listed(sorted(signs))}. Convert them to one, or "
                "pass allow_mixed=True."
            )
        if flags := _distinct(parts.field("flag")):
            flagged = counts[codes[dressed]][mask(pc.not_equal(parts.field("flag"), ""))].sum()
            table.journal.notes.append(f"{counted(flagged, 'price')} had a flag: {listed(flags)}.")
    return pc.replace_with_mask(texts, pa.array(dressed), digits), forecast


def _distinct(texts: pa.Array) -> list[str]:
    return sorted(filter(None, pc.unique(texts).to_pylist()))


def _values(
    table: Table, digits: pa.Array, codes: Integers, columns: list[int], place: Callable[[int], str]
) -> Floats:
    typed, decimal = table.grid.typed[codes], table.options.decimal
    if has(table.kinds[codes], Kind.PLAIN).all() and decimal != ",":
        # Nearly every file: no need to look at more than enough cells to be sure.
        head = digits.slice(0, 1000)
        if decimal or typed.all() or not matches(head, _written_with(",")).all():
            if not decimal and not typed.all():
                table.journal.guessed["decimal"] = "."
            return np.asarray(digits.cast(pa.float64()))
    written = digits.filter(~typed)
    fits = {mark: matches(written, _written_with(mark)) for mark in _OTHER}

    def written_place(found: Booleans) -> str:
        return place(int(np.flatnonzero(~typed)[found.argmax()]))

    if decimal is None:
        decimal = _decimal_mark(table, written, fits, columns, written_place)
        table.journal.guessed["decimal"] = decimal
    if not fits[decimal].all():
        raise DataError(
            f"{written_place(~fits[decimal])} is not a number with decimal={decimal!r}. Correct it."
        )
    values = np.empty(len(codes))
    for spacer in (_OTHER[decimal], " ", "'", "\u2019", "+"):
        written = pc.replace_substring(written, spacer, "")
    values[~typed] = pc.replace_substring(written, ",", ".").cast(pa.float64())
    values[typed] = digits.filter(typed).cast(pa.float64())
    return values


def _decimal_mark(
    table: Table,
    written: pa.Array,
    fits: dict[str, Booleans],
    columns: list[int],
    place: Callable[[Booleans], str],
) -> str:
    only = {mark: fits[mark] & ~fits[_OTHER[mark]] for mark in fits}
    if only["."].any() and only[","].any():
        raise DataError(
            f"{place(only['.'])} has a decimal point and {place(only[','])} a decimal comma. "
            "Write all prices one way."
        )
    for mark, found in only.items():
        if found.any():
            return mark
    commas, points = (mask(pc.match_substring(written, mark)) & fits[mark] for mark in ",.")
    if not commas.any() and not points.any():
        return "."
    if settled := _mark_of_other_rows(table, columns):
        return settled
    # 950 beside 1.050 suggests thousands, and so does a file with semicolons.
    hundreds = matches(written, r"\d{3}").any() and matches(written, r"\d\.\d{3}").any()
    if not commas.any() and not hundreds and table.grid.separator != ";":
        return "."
    unclear = commas if commas.any() else points
    cell = written[int(unclear.argmax())].as_py()
    whole, fraction = cell.replace(",", "").replace(".", ""), cell.replace(",", ".")
    mark = "," if commas.any() else "."
    raise DataError(
        f"{place(unclear)} may be {whole} or {fraction}. Pass decimal={_OTHER[mark]!r} for the "
        f"first, or decimal={mark!r} for the second."
    )


def _mark_of_other_rows(table: Table, columns: list[int]) -> str | None:
    """Look for a telling price among the cells that were not selected."""
    codes = np.unique(table.cells(table.rows, columns))
    codes = codes[has(table.kinds[codes], Kind.NUMBER) & ~table.grid.typed[codes]]
    digits, _ = _digits(table, codes)
    possible = [mark for mark in _OTHER if matches(digits, _written_with(mark)).all()]
    return possible[0] if len(possible) == 1 else None


def _blank_sentinels(table: Table, values: Floats, counts: Integers) -> None:
    for mark in table.options.missing:
        if mark.lstrip("-").replace(".", "", 1).isdecimal():
            values[values == float(mark)] = np.nan
    negative = values < 0
    if negative.any() and np.isin(values[negative], vocabulary.SENTINELS).all():
        table.journal.warn(
            f"{counted(int(counts[negative].sum()), 'price')} of {values[negative][0]:g} became "
            "missing, since no other price is negative."
        )
        values[negative] = np.nan
