"""Name the columns from the rows above the prices."""

import re
from typing import Any

import numpy as np

from tvecm_bayes.data.names import key, quoted, tidy
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.grid import Grid
from tvecm_bayes.data.reader.kinds import Kind, has
from tvecm_bayes.errors import DataError

_UNIT = re.compile(r"\(.*\)|\[.*\]|\S{1,5} ?/ ?[\w ]{1,8}|[%$€£]|kg|usd|eur", re.IGNORECASE)


def heading_rows(kinds: Any, start: int) -> list[int]:
    """Return the rows above the prices that hold anything, nearest last."""
    return np.flatnonzero(kinds[:start].any(axis=1))[-12:].tolist()


def choose_header(
    grid: Grid, kinds: Any, above: list[int], time: int | None, used: Any
) -> list[int]:
    """Return the row that names the ``used`` columns, with any rows needed to tell them apart."""
    if not above:
        return []

    def merit(row: int) -> tuple[Any, ...]:
        cells = grid.row(row)
        names = [cells[k] for k in used if cells[k]]
        corner = "" if time is None else cells[time]
        return (
            not (names and all(name.startswith("#") for name in names)),  # a row of HXL tags
            not _holds_prices(grid, kinds, row, time, used),
            2 * len(names) > len(used),
            not (names and all(map(_UNIT.fullmatch, names))),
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
    return chosen


def column_names(grid: Grid, rows: list[int], time: int | None) -> list[str]:
    """Join the header rows. A name in an upper row reaches right, over the empty cells."""
    layers = [[tidy(cell) for cell in grid.row(row)] for row in rows]
    names = []
    for layer in layers[:-1]:
        spread = carried_right([cell if k != time else "" for k, cell in enumerate(layer)])
        layer[:] = [layer[k] if k == time or not layers[-1][k] else c for k, c in enumerate(spread)]
    for k in range(grid.codes.shape[1]):
        parts = list(dict.fromkeys(layer[k] for layer in layers if layer[k]))
        names.append(", ".join(parts[-1:] if k == time else parts) or f"column {k + 1}")
    return names


def units_row(grid: Grid, above: list[int], priced: Any) -> list[str]:
    """Return the row that gives each column's unit, if there is one."""
    for row in reversed(above):
        cells = grid.row(row)
        if all(_UNIT.fullmatch(cells[k]) for k in priced):
            return cells
    return []


def carried_right(cells: list[str]) -> list[str]:
    """Fill each empty cell from its left, as a merged heading is meant."""
    filled = [""]
    for cell in cells:
        filled.append(cell or filled[-1])
    return filled[1:]


def check_no_prices_above(grid: Grid, kinds: Any, rows: list[int], time: int, used: Any) -> None:
    """Refuse a first row of prices that a damaged date would pass off as a heading."""
    for row in rows:
        if _holds_prices(grid, kinds, row, time, used):
            raise undated_row(grid, row, time)


def undated_row(grid: Grid, row: int, time: int) -> DataError:
    cell = grid.text(row, time)
    cause = f"{quoted(cell)} is not a date" if cell else "no date"
    return DataError(
        f"Row {row + 1:,} holds prices, but {cause}. Correct it, or pass ignore_rows=[{row + 1}]."
    )


def _holds_prices(grid: Grid, kinds: Any, row: int, time: int | None, used: Any) -> bool:
    corner = "" if time is None else grid.text(row, time)
    numbers = has(kinds[row, used], Kind.NUMBER)
    if re.search(r"\d", corner) or (corner and has(kinds[row, time], Kind.MISSING)):
        return bool(numbers.any())
    # Whole numbers may be the markets' codes.
    return not corner and bool((numbers & ~has(kinds[row, used], Kind.WHOLE)).any())
