"""Find where the dates run in a grid: down a column, across a row, or nowhere."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Booleans
from tvecm_bayes.data.names import key, quoted, suggestion
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.dates import FIRST_YEAR, LAST_YEAR
from tvecm_bayes.data.reader.grid import Grid
from tvecm_bayes.data.reader.kinds import Kind, has
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.errors import DataError

HEAD_ROWS = 300  # the table must start within these
_HEADING_ROWS = 8
_DAY_STEPS = (1, 2, 3, 7, 14, 28, 29, 30, 31, 90, 91, 92, 365, 366)


@dataclass(frozen=True)
class Down:
    """Dates in a column, from a first row, in cells of these kinds."""

    column: int
    start: int
    kind: Kind
    varied: bool = True
    priced: bool = True  # whether any has a number beside it


@dataclass(frozen=True)
class Across:
    """Dates in a row. With ``year_row``, that row has the years and this one the months."""

    row: int
    columns: list[int]
    year_row: int | None = None


def locate(grid: Grid, kinds: Any, options: Options) -> Down | Across | None:
    """``kinds`` holds the kind of each cell in the first rows."""
    if options.layout == "across":
        if (across := _across(grid, kinds, options)) is None:
            raise DataError("No row holds dates, as layout='across' needs. Check header_row=.")
        return across
    down = _named_down(grid, kinds, options) if options.time_column else _down(grid, kinds, options)
    if options.layout or options.time_column or (down and down.varied):
        return down
    across = _across(grid, kinds, options)
    # In the same row, the "column of dates" is the heading of a period without prices.
    return across if across and (down is None or across.row <= down.start) else down


def _down(grid: Grid, kinds: Any, options: Options) -> Down | None:
    best: Down | None = None
    best_score: tuple[int, ...] = ()
    numbers = has(kinds, Kind.NUMBER).sum(axis=1)
    leftmost = int(has(kinds, Kind.NUMBER | Kind.DATE).any(axis=0).argmax())
    for column in np.flatnonzero(has(kinds, Kind.DATE | Kind.NUMBER).any(axis=0)):
        words = grid.words(grid.codes[: len(kinds), column][has(kinds[:, column], Kind.TEXT)][:20])
        hinted = column <= leftmost + 3 or any(
            vocabulary.likeness(w, vocabulary.TIME) for w in words
        )
        for kind in (Kind.DATE, Kind.WHOLE, Kind.PLAIN) if hinted else (Kind.DATE,):
            found = _run(grid, kinds, numbers, int(column), kind, options)
            if found is None:
                continue
            named = _time_likeness(grid, kinds, found)
            cells = grid.codes[found.start : len(kinds), column]
            cells = cells[has(kinds[found.start :, column], kind)]
            if kind == Kind.DATE:
                likely = named >= 0
            else:
                is_candidate = named > 0 or (kind == Kind.WHOLE and int(column) <= leftmost + 3)
                likely = is_candidate and _are_dates(grid.words(cells), named, options)
            if likely:
                is_year = kind != Kind.DATE and len(grid.words(cells[:1])[0]) >= 4
                dated = kind == Kind.DATE
                score: tuple[int, ...] = (
                    dated and found.varied,
                    dated or is_year,
                    named,
                    found.varied,
                    dated,
                )
                score = (found.priced, *score)
                if score > best_score:
                    best, best_score = found, score
    return best


def _run(
    grid: Grid, kinds: Any, numbers: Any, column: int, kind: Kind, options: Options
) -> Down | None:
    """Return the column's run of dates, if most rows of prices have one."""
    dated = has(kinds[:, column], kind)
    dated[: max(options.header_row, default=0)] = False
    if not dated.any():
        return None
    priced = numbers > has(kinds[:, column], Kind.NUMBER)
    start = int((dated & priced).argmax() if (dated & priced).any() else dated.argmax())
    filled = (priced & (kinds[:, column] > 0))[start:]
    if 2 * dated[start:][filled].sum() <= filled.sum() and filled.any():
        return None
    for row in range(start - 1, -1, -1):  # the first periods may have no prices
        if dated[row]:
            start = row
        elif kinds[row].any():
            break
    varied = len(set(grid.words(grid.codes[start : len(kinds), column][dated[start:]]))) > 1
    return Down(column, start, kind | Kind.DATE | Kind.WHOLE, varied, (dated & priced).any())


def _time_likeness(grid: Grid, kinds: Any, found: Down) -> int:
    """Return how much the headings sound like time, or -1 for the date of an update."""
    rows = np.flatnonzero(np.count_nonzero(kinds[: found.start], axis=1) > 1)  # not titles
    above = grid.words(grid.codes[rows[-_HEADING_ROWS:], found.column])
    above = [text for text in above if 0 < len(text) < 40]
    if above and vocabulary.likeness(above[-1], vocabulary.BOOKKEEPING):
        return -1
    if above and vocabulary.likeness(above[-1], vocabulary.PRICE):
        return 0  # "price per day"
    return max((vocabulary.likeness(text, vocabulary.TIME) for text in above), default=0)


def _are_dates(texts: list[str], named: int, options: Options) -> bool:
    """Whether numbers are years, serial days, 202001 or 20200131, and not prices."""
    if named == 2:
        return True
    values = np.array([float(found[0]) for text in texts if (found := re.match(r"\d+", text))])
    if not len(values):
        return False
    middle = np.median(values)
    if FIRST_YEAR <= middle <= LAST_YEAR:
        steps: tuple[int, ...] = (1,)
    elif 10_000 <= middle < 80_000 or options.date_format == "serial":
        steps = _DAY_STEPS
    elif FIRST_YEAR <= middle / 100 <= LAST_YEAR and (values % 100 <= 12).all():
        steps = (1, 3, 89, 91)
    elif FIRST_YEAR <= middle / 10_000 <= LAST_YEAR and (values % 100 <= 31).all():
        steps = (*_DAY_STEPS, *range(97, 104), 299, 300, 301, 10_000)  # month ends too
    else:
        return False
    changes = np.diff(values)
    changes = changes[changes != 0]
    if named or not len(changes):
        return bool(named)
    changes *= np.sign(np.median(changes))
    if len(changes) == len(values) - 1 >= 11 and (changes > 0).all():  # patchy, but in order
        return True
    return bool(np.isin(changes, steps).mean() >= 0.6 and (changes > 0).mean() >= 0.75)


def _named_down(grid: Grid, kinds: Any, options: Options) -> Down:
    wanted = options.time_column
    name = next((n for n in wanted if vocabulary.part_named(n) == "year"), wanted[0])
    rows = [row - 1 for row in options.header_row] or range(len(kinds))
    places = [
        (row, column)
        for row in rows
        if has(kinds[row], Kind.TEXT | Kind.MISSING).any()
        for column, text in enumerate(grid.row(row))
        if key(text) == key(name)
    ]
    if (unnamed := re.fullmatch(r"column (\d+)", key(name))) and int(unnamed[1]) <= kinds.shape[1]:
        places.append((-1, int(unnamed[1]) - 1))
    if not places:
        headings = grid.row(int(has(kinds, Kind.TEXT).sum(axis=1).argmax()))
        raise DataError(f"There is no column {quoted(name)}. {suggestion(name, headings)}")
    row, column = places[0]
    kind = Kind.DATE | Kind.NUMBER
    dated = has(kinds[row + 1 :, column], kind)
    if not dated.any():
        raise unreadable_dates(grid, kinds, row, column)
    return Down(column, row + 1 + int(dated.argmax()), kind)


def unreadable_dates(grid: Grid, kinds: Any, row: int, column: int) -> DataError:
    """Explain a column, headed in this row, that should hold dates."""
    name, filled = quoted(grid.text(row, column)), np.flatnonzero(kinds[row + 1 :, column])
    if not filled.size:
        return DataError(f"There are no dates below the heading {name}. Export the data again.")
    return DataError(
        f"{quoted(grid.text(row + 1 + filled[0], column))} in the column {name} is not a known "
        "form of date. Give the form, as in date_format='%d.%m.%Y', or another time_column=."
    )


def _across(grid: Grid, kinds: Any, options: Options) -> Across | None:
    rows = [row - 1 for row in options.header_row] or range(min(len(kinds), 60))
    for row in rows:
        if columns := dates_across(grid, kinds[row], row, options):
            below = _periods_below(grid, kinds, row)
            return Across(row + 1, below, row) if below else Across(row, columns)
        after_years = row and has(kinds[row - 1], Kind.WHOLE).any()
        if after_years and (below := _periods_below(grid, kinds, row - 1)):
            return Across(row, below, row - 1)
    return None


def dates_across(grid: Grid, kinds: Any, row: int, options: Options) -> list[int]:
    """Return the columns in which this row holds dates, if it is a row of dates."""
    dated: Booleans = has(kinds, Kind.DATE | Kind.WHOLE)
    columns = np.flatnonzero(dated)
    if len(columns) < 2 or 2 * len(columns) < (kinds[columns[0] :] > 0).sum():
        return []
    if 2 * has(kinds, Kind.DATE).sum() <= len(columns):
        texts = grid.words(grid.codes[row, columns])
        named = options.layout == "across" and all(len(text) >= 4 for text in texts)
        if not _are_dates(texts, int(named), options):
            return []
    return columns.tolist()


def is_period_name(text: str) -> bool:
    """Whether a text names a month, quarter or week without its year."""
    return bool(vocabulary.month_number(text) or re.fullmatch(r"(?i)[mqtw] ?\d\d?", text))


def _periods_below(grid: Grid, kinds: Any, year_row: int) -> list[int]:
    if year_row + 1 >= len(kinds):
        return []
    columns = [k for k, text in enumerate(grid.row(year_row + 1)) if is_period_name(text)]
    return columns if len(columns) > 1 and has(kinds[year_row, columns[0]], Kind.WHOLE) else []
