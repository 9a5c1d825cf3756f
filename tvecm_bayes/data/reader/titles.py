"""Give a table of months its years, where these stand only in titles or subheadings."""

import re

import numpy as np

from tvecm_bayes.arrays import Booleans
from tvecm_bayes.data.names import quoted, unaccented
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.cells import Cells
from tvecm_bayes.data.reader.kinds import Kind, has
from tvecm_bayes.data.reader.periods import year_in

_TITLE_ROWS, _MOST_ROWS = 20, 100_000
_YEARS = re.compile(r"(?<![\d.,/-])(?:1[5-9]|20)\d\d(?:[-/]\d\d(?:\d\d)?)?(?![\d/-]|[.,]\d| ?=)")


def years_from_titles(cells: Cells) -> None:
    """Add a column of years, each taken from the nearest line above that names just one."""
    if len(cells.grid.codes) > _MOST_ROWS or not (months := _month_cells(cells)).any():
        return
    kinds = cells.cell_kinds
    is_across = months.sum(axis=1).max() > months.sum(axis=0).max()
    header = int(months.sum(axis=1).argmax() if is_across else months.any(axis=1).argmax() - 1)
    first = int(months.any(axis=0).argmax())
    is_line = np.count_nonzero(kinds, axis=1) == 1
    priced = has(kinds, Kind.NUMBER).any(axis=1) & ~is_line
    if header < 0 or has(kinds[~is_line, 1:], Kind.DATE).any():
        return
    names = cells.grid.row(header)[1:]
    rows = np.flatnonzero(~has(kinds[:, 1:], Kind.NUMBER).any(axis=1) & ~is_line)
    headers = np.array([r for r in rows.tolist() if cells.grid.row(r)[1:] == names], np.int64)
    priced[headers] = False
    rows = np.flatnonzero(priced)
    # Years in any other place are for the later steps.
    beside = has(
        kinds[rows, : first + (not is_across)], Kind.NUMBER | Kind.DAMAGED | Kind.DATE
    ).any()
    if beside or not headers.size or not rows.size or rows[0] < header or _has_years(cells, header):
        return
    alone = np.flatnonzero(is_line[: rows[-1]]).tolist()
    lines = {row: "".join(cells.grid.row(row)) for row in alone}
    lines |= {row: cells.grid.text(row, 0) for row in headers if is_across and first}
    years = {row: year for row in sorted(lines) if (year := _only_year(lines[row]))}
    above = [row for row in years if row < rows[0]]
    is_bare = [bool(year_in(lines[row])) for row in years]
    if not above or len({years[row] for row in above}) > 1:
        return
    if not is_across and (any(is_bare) or (len(years) == len(above) and len(rows) > 13)):
        return  # a title does not say where several years of months start
    if not all(is_bare):
        cells.journal.warn(f"The year was taken from the line {quoted(lines[above[-1]])}.")
    marks, column = np.array(list(years)), kinds.shape[1]
    cells.grid.codes[np.setdiff1d(marks, headers)] = 0
    cells.grid.codes[np.intersect1d(marks, headers), 0] = 0
    cells.write(rows, column, [years[row] for row in marks[marks.searchsorted(rows) - 1]])
    cells.write(headers, column, ["year"] * len(headers))
    if cells.grid.lengths is not None:
        cells.grid.lengths[np.r_[rows, headers]] += column + 1 - cells.grid.lengths[header]


def _month_cells(cells: Cells) -> Booleans:
    """Mark the months' names in the first rows, if a row or a column holds three."""
    kinds = cells.cell_kinds[:_TITLE_ROWS, :40]
    found = np.zeros(kinds.shape, bool)
    words = has(kinds, Kind.TEXT)
    texts = cells.grid.words(cells.grid.codes[:_TITLE_ROWS, :40][words])
    found[words] = [unaccented(text).rstrip(".") in vocabulary.MONTHS for text in texts]
    return found & (max(found.sum(axis=0).max(), found.sum(axis=1).max()) >= 3)


def _has_years(cells: Cells, header: int) -> bool:
    names = cells.grid.row(header)
    return any(map(year_in, names[1:])) or "year" in map(vocabulary.part_named, names)


def _only_year(text: str) -> str | None:
    found = _YEARS.findall(text)
    is_note = vocabulary.likeness(text, (*vocabulary.BOOKKEEPING, *vocabulary.NOTE, "base"))
    return found[0] if len(found) == 1 and year_in(found[0]) and not is_note else None
