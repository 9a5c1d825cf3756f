"""The table in a grid: its headings, and the rows that hold data."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Integers
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.names import key, quoted, tidy
from tvecm_bayes.data.reader import headings, vocabulary
from tvecm_bayes.data.reader.grid import Grid
from tvecm_bayes.data.reader.journal import Journal
from tvecm_bayes.data.reader.kinds import Kind, classify, has
from tvecm_bayes.data.reader.locate import (
    HEAD_ROWS,
    Across,
    Down,
    dates_across,
    is_period_name,
    locate,
    unreadable_dates,
)
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.errors import DataError


@dataclass
class Table:
    """``kinds`` is by text, and ``rows`` are the grid's rows of data."""

    grid: Grid
    kinds: Any
    options: Options
    journal: Journal
    time: Down | Across | None
    names: list[str] = field(default_factory=list)
    rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    units: list[str] = field(default_factory=list)  # by column, from a row of the header
    forecasts_from: int | None = None  # the row of a subheading that says so

    @cached_property
    def cell_kinds(self) -> Any:
        kinds = np.empty(self.grid.codes.shape, np.uint8, order="F")
        for k in range(kinds.shape[1]):
            kinds[:, k] = self.kinds[self.grid.codes[:, k]]
        return kinds

    def column(self, rows: Integers, column: int) -> Any:
        """Return the codes of one column's cells."""
        return pick(self.grid.codes[:, column], rows)

    def cells(self, rows: Integers, columns: list[int]) -> Any:
        if len(columns) == 1:
            return self.column(rows, columns[0])[:, None]
        return np.array([self.column(rows, k) for k in columns]).reshape(len(columns), -1).T

    def groups(self, rows: Integers, column: int) -> tuple[Integers, list[str]]:
        """Number a column's labels. Spellings that differ in case or spacing are one label."""
        positions, codes = factorize(self.column(rows, column))
        return merged(positions, [tidy(text) for text in self.grid.words(codes)])


def pick(values: Any, rows: Integers) -> Any:
    """Take ascending rows, without a copy where they are consecutive."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return values[rows[0] : rows[-1] + 1]
    return values[rows]


def factorize(codes: Any) -> tuple[Any, Integers]:
    """Number codes from 0. A column's codes lie close together, so a look-up beats hashing."""
    if not len(codes) or codes.max() - (low := codes.min()) > 2 * len(codes) + 1000:
        return pd.factorize(codes)
    offsets = codes - low
    present = np.zeros(offsets.max() + 1, bool)
    present[offsets] = True
    positions = offsets if present.all() else (np.cumsum(present, dtype=np.int32) - 1)[offsets]
    return positions, np.flatnonzero(present) + low


def merged(positions: Integers, texts: list[str]) -> tuple[Integers, list[str]]:
    """Join the texts that have one key, under the commonest spelling."""
    groups, keys = pd.factorize(np.array([key(text) for text in texts], object))
    if len(keys) == len(texts):
        return positions, texts
    names = [""] * len(keys)
    for k in np.argsort(-np.bincount(positions, minlength=len(texts)), kind="stable")[::-1]:
        names[groups[k]] = texts[k]
    return groups[positions], names


def survey(grid: Grid, options: Options, journal: Journal) -> Table:
    """Look for dates. The table has no names or rows until ``complete`` gives them."""
    for row in (*options.header_row, *options.ignore_rows):
        if row > len(grid.codes):
            raise DataError(f"It has {len(grid.codes):,} rows, so there is no row {row:,}.")
    grid.codes[[row - 1 for row in options.ignore_rows]] = 0
    table = Table(grid, classify(grid.texts, options), options, journal, None)
    if grid.codes.size:
        head = table.cell_kinds[: HEAD_ROWS + max(options.header_row, default=0)]
        table.time = locate(grid, head, options)
    return table


def complete(table: Table) -> Table:
    if isinstance(table.time, Down):
        header = _complete_down(table, table.time)
    elif isinstance(table.time, Across):
        header = _complete_across(table, table.time)
    else:
        header = _complete_undated(table)
    if header and not table.options.header_row:
        numbers = [row + 1 for row in header]
        table.journal.guessed["header_row"] = numbers if len(numbers) > 1 else numbers[0]
    _check_lengths(table, header)
    return table


def _complete_down(table: Table, time: Down) -> list[int]:
    grid, kinds, start = table.grid, table.cell_kinds, time.start
    dated = has(kinds[:, time.column], time.kind)
    dated[:start] = False
    _repeat_years(table, time, dated)
    present = np.bitwise_or.reduce(pick(kinds, np.flatnonzero(dated)), axis=0)
    present[time.column] = 0
    used, priced = np.flatnonzero(present), np.flatnonzero(has(present, Kind.NUMBER))
    if not priced.size:
        raise DataError(
            "It has dates, but no numbers beside them. Check the file, and its separator=."
        )
    above = headings.heading_rows(kinds, start)
    header = [row - 1 for row in table.options.header_row]
    header = header or headings.choose_header(grid, kinds, above, time.column, used)
    suspects = [row for row in above if row >= header[0] + bool(table.options.header_row)]
    suspects = [row for row in suspects if row + 1 not in table.options.header_row]
    headings.check_no_prices_above(grid, kinds, suspects, time.column, priced)
    table.names = headings.column_names(grid, header, time.column)
    table.units = headings.units_row(grid, above, priced)
    numbered = np.zeros(len(kinds), bool)
    for k in priced:
        numbered |= has(kinds[:, k], Kind.NUMBER)
    end = len(kinds) - int((dated & numbered)[::-1].argmax())
    while end < len(kinds) and dated[end]:  # the last periods may have no prices
        end += 1
    dated[end:] = False
    table.rows = np.flatnonzero(dated)
    others = np.flatnonzero(~dated[start:]) + start
    others = others[kinds[others].any(axis=1)]
    known = {tuple(map(key, grid.row(row))) for row in above}
    for row in others:
        if numbered[row]:
            _leave_out_numbers(table, int(row), time.column, inside=row < end, known=known)
        elif row < end:
            _check_interruption(table, int(row), priced, known)
    _note_skipped(table, int(kinds[:start].any(axis=1).sum()) - len(header) + len(others))
    return header


def _repeat_years(table: Table, time: Down, dated: Any) -> None:
    """Carry a year down, where it is written only beside its first month."""
    grid, kinds = table.grid, table.cell_kinds
    blank = np.flatnonzero(kinds[time.start :, time.column] == 0) + time.start
    beside = time.column + 1
    if not blank.size or beside == kinds.shape[1] or has(kinds[time.start, time.column], Kind.DATE):
        return
    named = any(map(vocabulary.part_named, grid.words(grid.codes[: time.start, beside])))
    if not named and not is_period_name(grid.text(time.start, beside)):
        return
    blank = blank[kinds[blank, beside] > 0]
    latest = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), 0))
    grid.codes[blank, time.column] = grid.codes[latest[blank], time.column]
    dated[blank] = True


def _leave_out_numbers(table: Table, row: int, time: int, *, inside: bool, known: Any) -> None:
    """Pass over a total or a note. Any other row of numbers must have a date."""
    cells = table.grid.row(row)
    if tuple(map(key, cells)) in known:
        return
    words = [
        cell for cell, kind in zip(cells, table.cell_kinds[row], strict=True) if kind & Kind.TEXT
    ]
    label = cells[time] or next(iter(words), "")
    if _starts_with(label, vocabulary.NOTE):
        return
    if vocabulary.likeness(label, vocabulary.TOTAL):
        table.journal.notes.append(f"Row {row + 1:,} ({quoted(label)}) was left out.")
    elif inside or not cells[time] or (re.search(r"\d", label) and len(label) < 25):
        raise headings.undated_row(table.grid, row, time)
    else:
        table.journal.warn(f"Row {row + 1:,} ({quoted(label)}) has no date, and was left out.")


def _check_interruption(table: Table, row: int, priced: Integers, known: Any) -> None:
    """Allow a subheading or a repeat of the header, but not the header of another table."""
    kinds = table.cell_kinds[row]
    if has(kinds[kinds > 0], Kind.FORECAST).all():
        table.forecasts_from = table.forecasts_from or row
        return
    is_heading = has(table.cell_kinds[row, priced], Kind.TEXT).sum() >= min(2, len(priced))
    if is_heading and tuple(map(key, table.grid.row(row))) not in known:
        raise _second_table(row)


def _second_table(row: int) -> DataError:
    return DataError(
        f"Row {row + 1:,} starts another table, with other headings. Put each table in its own "
        f"file, or pass ignore_rows=[{row + 1}] if the columns stay the same."
    )


def _complete_across(table: Table, time: Across) -> list[int]:
    grid, kinds = table.grid, table.cell_kinds
    header = [time.row] if time.year_row is None else [time.year_row, time.row]
    table.names = headings.column_names(grid, header, None)
    below = np.arange(time.row + 1, len(kinds))
    prices = kinds[time.row + 1 :, time.columns]
    rows = below[has(prices, Kind.NUMBER | Kind.MISSING | Kind.DATE).any(axis=1)]
    first = grid.words(grid.codes[rows, 0])
    table.rows = rows[[not _starts_with(text, vocabulary.NOTE) for text in first]]
    if not table.rows.size:
        raise DataError(f"There are no prices below the dates in row {time.row + 1}.")
    corner = grid.text(time.row, 0)
    for row, text in zip(rows, first, strict=True):
        if text == corner and dates_across(grid, kinds[row], row, table.options):
            raise _second_table(row)
    _note_skipped(table, int(kinds.any(axis=1).sum()) - len(header) - len(table.rows))
    return header


def _complete_undated(table: Table) -> list[int]:
    """Accept nothing but columns of numbers, where a row is a period."""
    grid, kinds = table.grid, table.cell_kinds
    numbered = np.flatnonzero(has(kinds, Kind.NUMBER).any(axis=1))
    numbered = numbered[numbered >= max(table.options.header_row, default=0)]
    if not numbered.size:
        raise DataError("It holds no prices. Check the file, and its separator= or sheet=.")
    counts = has(kinds[numbered], Kind.NUMBER).sum(axis=1)
    words = has(kinds[numbered], Kind.TEXT).any(axis=1)
    start = int(numbered[((counts >= np.median(counts)) | ~words).argmax()])
    rows = np.arange(start, numbered[-1] + 1)
    above = headings.heading_rows(kinds, start)
    used = np.flatnonzero(kinds[rows].any(axis=0))
    header = [row - 1 for row in table.options.header_row]
    header = header or headings.choose_header(grid, kinds, above, None, used)
    table.names = headings.column_names(grid, header, None)
    for k in used:
        if header and vocabulary.likeness(table.names[k], vocabulary.TIME) == 2:
            raise unreadable_dates(grid, kinds, header[-1], int(k))
        if 2 * has(kinds[rows, k], Kind.TEXT | Kind.DATE).sum() > len(rows):
            raise DataError(
                f"No column or row holds dates in a known form. If {quoted(table.names[k])} does, "
                "give the form, as in date_format='%d.%m.%Y'; otherwise give time_column=."
            )
    blank = rows[~kinds[rows].any(axis=1)]
    table.rows = np.setdiff1d(rows, [row - 1 for row in table.options.ignore_rows])
    table.journal.warn(
        "There are no dates, so the rows are numbered as consecutive periods"
        + (f", including {counted(len(blank), 'empty row')}." if blank.size else ".")
    )
    return header


def _check_lengths(table: Table, header: list[int]) -> None:
    """Refuse a row with cells to spare, as an unquoted 1,234 leaves: its prices have slipped."""
    if table.grid.lengths is None:
        return
    lengths = pick(table.grid.lengths, table.rows)
    usual = int(np.bincount(lengths).argmax() if np.ptp(lengths) else lengths[0])
    width = int(table.grid.lengths[header].max()) if header else usual
    spare = pick(table.cell_kinds, table.rows)[:, width:].any(axis=1)
    if (long := np.flatnonzero(spare | (lengths > max(width, usual)))).size:
        raise DataError(
            f"Row {table.rows[long[0]] + 1:,} has {lengths[long[0]]} cells and the header has "
            f"{width}. Put quotation marks round any cell that holds {table.grid.separator!r}."
        )
    if (short := np.flatnonzero(lengths < min(width, usual))).size:
        table.journal.warn(
            f"{counted(len(short), 'row')}, first row {table.rows[short[0]] + 1:,}, had too few "
            "cells. The last ones were taken to be empty."
        )


def _starts_with(text: str, words: tuple[str, ...]) -> bool:
    return ":" in text and next(iter(vocabulary.tokens(text)), "") in words


def _note_skipped(table: Table, count: int) -> None:
    if count > 0:
        table.journal.notes.append(
            f"Passed over {counted(count, 'row')} of titles, further headings or notes."
        )
