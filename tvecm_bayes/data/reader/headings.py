"""Name the columns from the rows above the prices."""

import re
from typing import Any

import numpy as np

from tvecm_bayes.data.names import key, tidy
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.cells import Cells
from tvecm_bayes.data.reader.grid import Grid
from tvecm_bayes.data.reader.kinds import Kind, has
from tvecm_bayes.data.reader.vocabulary import is_unit_note


def heading_rows(kinds: Any, start: int) -> list[int]:
    """Return the rows above the prices that hold anything, nearest last."""
    return np.flatnonzero(kinds[:start].any(axis=1))[-12:].tolist()


def choose_header(table: Cells, above: list[int], time: int | None, used: Any) -> list[int]:
    """Return the row that names the ``used`` columns, with any rows needed to tell them apart."""
    if not above:
        return []
    grid, wanted = table.grid, {key(name) for name in table.options.markets}

    def merit(row: int) -> tuple[Any, ...]:
        cells = grid.row(row)
        names = [cells[k] for k in used if cells[k]]
        corner = "" if time is None else cells[time]
        return (
            not (names and all(name.startswith("#") for name in names)),  # a row of HXL tags
            not holds_prices(table, row, time, used),
            2 * len(names) > len(used),
            not (names and all(map(is_unit_note, names))),
            len(names),
            len(set(map(key, names))) == len(names),
            vocabulary.likeness(corner, vocabulary.TIME) * (len(corner) < 40),
            # Names come before their codes, but a title of two cells comes before either.
            -row if len(used) > 1 else row,
        )

    chosen = [max(above, key=merit)]
    at = above.index(chosen[0])
    for extra in above[max(0, at - 2) : at][::-1] + above[at + 1 :]:
        before, after = (
            {key(column_names(grid, rows, time)[k]) for k in used}
            for rows in (chosen, sorted([*chosen, extra]))
        )
        if len(before) == len(used):
            break
        if len(after) > len(before):
            chosen = sorted([*chosen, extra])
    # The user may know the markets by their codes, which stand in another row.
    for rows in (chosen, *([row] for row in above)):
        names = [key(name) for name in column_names(grid, rows, time)]
        if all(names.count(name) == 1 for name in wanted):
            return rows
    return chosen


def column_names(grid: Grid, rows: list[int], time: int | None) -> list[str]:
    """Join the header rows. A name in an upper row reaches right, over the empty cells."""
    layers = [[tidy(cell) for cell in grid.row(row)] for row in rows]
    names = []
    for layer in layers[:-1]:
        if not all(is_unit_note(cell) for k, cell in enumerate(layer) if cell and k != time):
            layer[:] = ["" if _is_aside(cell) else cell for cell in layer]
        spread = carried_right([cell if k != time else "" for k, cell in enumerate(layer)])
        layer[:] = [layer[k] if k == time or not layers[-1][k] else c for k, c in enumerate(spread)]
    for k in range(grid.codes.shape[1]):
        parts = list(dict.fromkeys(layer[k] for layer in layers if layer[k]))
        names.append(", ".join(parts[-1:] if k == time else parts) or f"column {k + 1}")
    return names


def _is_aside(cell: str) -> bool:
    """Whether a cell among names is a note on units. A name such as A/B is not."""
    return is_unit_note(cell) and not re.fullmatch(r"[A-Z][a-z]*/[A-Z][a-z]*", cell)


def units_row(grid: Grid, above: list[int], priced: Any) -> list[str]:
    """Return the row that gives each column's unit, if there is one."""
    for row in reversed(above):
        cells = grid.row(row)
        if all(is_unit_note(cells[k]) for k in priced):
            return cells
    return []


def carried_right(cells: list[str]) -> list[str]:
    """Fill each empty cell from its left, as a merged heading is meant."""
    filled = [""]
    for cell in cells:
        filled.append(cell or filled[-1])
    return filled[1:]


def holds_prices(table: Cells, row: int, time: int | None, used: Any) -> bool:
    grid, kinds = table.grid, table.cell_kinds
    corner = "" if time is None else grid.text(row, time)
    numbers = has(kinds[row, used], Kind.NUMBER)
    if re.search(r"\d", corner) or vocabulary.likeness(corner, vocabulary.TOTAL) == 2:
        return bool(numbers.any())
    if corner and has(kinds[row, time], Kind.MISSING):
        return bool(numbers.any())
    # Whole numbers may be the markets' codes.
    return not corner and bool((numbers & ~has(kinds[row, used], Kind.WHOLE)).any())
