"""Give every row its labels, where a table packs them together or writes them once."""

import re

import numpy as np

from tvecm_bayes.data.names import key, listed
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.columns import names_time
from tvecm_bayes.data.reader.kinds import Kind, has
from tvecm_bayes.data.reader.locate import Across, Down
from tvecm_bayes.data.reader.table import Table
from tvecm_bayes.data.reader.vocabulary import is_unit_note, likeness

_WITH_UNIT = re.compile(r"(?s)(.+?)\s*(\([^()]*(?:\sper\s|/|[$€£])[^()]*\))")
_DRESSED = (
    (re.compile(r"\d+[.,]0+"), r"[.,]0+$"),
    (re.compile(r"\d{1,3}(?:[,.'\s]\d{3})+"), r"\D"),
)


def complete_labels(table: Table) -> None:
    _plain_times(table)
    _split_compound(table)
    _from_subheadings(table)
    for column in range(len(table.names)):
        _carry_down(table, column)


def _plain_times(table: Table) -> None:
    """Undo what exports do to the numbers that tell the time, as in 2021.0 or 200,801."""
    if not isinstance(time := table.time, Down) or table.options.date_format:
        return
    for k, name in enumerate(table.names):
        if k == time.column or names_time(name):
            for form, extra in _DRESSED:
                if all(map(form.fullmatch, table.texts(table.rows[:300], k))):
                    texts = table.texts(table.rows, k)
                    plain = [re.sub(extra, "", x) if form.fullmatch(x) else x for x in texts]
                    table.write(table.rows, k, plain)


def _split_compound(table: Table) -> None:
    """Give each part of a heading such as ``unit,geo\\time`` its own column."""
    heading, rows = table.names[0], table.rows
    if not isinstance(table.time, Across) or 0 in table.time.columns:
        return
    names = heading.split("\\")[0].split(",")
    cells = [text.split(",") for text in table.texts(rows, 0)]
    if len(names) == 1 or any(len(parts) != len(names) for parts in cells):
        table.names[0] = heading.split("\\")[0] or heading
        return
    table.grid.codes[:, 0], table.names[0] = 0, ""
    for name, texts in zip(names, zip(*cells, strict=True), strict=True):
        table.write(rows, len(table.names), [text.strip() for text in texts])
        table.names.append(name.strip())


def _from_subheadings(table: Table) -> None:
    """Make a column of the subheadings, if the dates start again below them."""
    if not table.subheadings or not isinstance(table.time, Down):
        return
    rows, kinds = table.rows, table.cell_kinds
    starts = dict(zip(rows.searchsorted(table.subheadings), table.subheadings, strict=True))
    dates = table.texts(rows, table.time.column)
    if not any(0 < k < len(rows) and dates[k - 1] != dates[k] in dates[:k] for k in starts):
        return
    alone = [row for row in table.above if np.count_nonzero(kinds[row]) == 1]
    marks = [*alone[-1:], *starts.values()]
    names = ["first rows", *("".join(table.grid.row(row)) for row in marks)]
    if len({key(name) for name in names[bool(alone) :]}) > 1:
        table.write(rows, len(table.names), [names[k] for k in np.searchsorted(marks, rows)])
        table.names.append("subheading")


def _carry_down(table: Table, column: int) -> None:
    """Repeat a name that stands only on the first row of its block, and take off its unit."""
    rows, name = table.rows, table.names[column]
    first, *second = table.cell_kinds[rows[:2], column]
    if not has(first, Kind.TEXT) or has(first, Kind.FORECAST | Kind.DAMAGED) or not second:
        return
    opening = table.texts(rows[:2], column)
    is_once = not opening[1] or (opening[1].startswith("(") and is_unit_note(opening[1]))
    if not is_once and "\n" not in opening[0]:
        return
    written = table.texts(rows, column)
    units = [text for text in written if text.startswith("(") and is_unit_note(text)]
    texts = ["" if text in units else text for text in written]
    starts = np.flatnonzero([bool(text) for text in texts])
    if is_once and not _opens_blocks(table, column, starts):
        return
    parts = {text: _WITH_UNIT.fullmatch(text) for text in texts if text}
    bare = {text: found[1] if found else text for text, found in parts.items()}
    if len(set(bare.values())) == len(bare):
        units += [found[2] for found in parts.values() if found]
        texts = [bare.get(text, "") for text in texts]
    if len(set(units)) > 1:
        table.journal.warn(f"The rows differ in unit: {listed(dict.fromkeys(units), 4)}.")
    if is_once:
        texts = [texts[k] for k in starts[starts.searchsorted(np.arange(len(rows)), "right") - 1]]
        table.journal.notes.append(f"Each name in {name!r} was given to the rows below it.")
    table.write(rows, column, texts)


def _opens_blocks(table: Table, column: int, starts: np.ndarray) -> bool:
    if not len(starts) or starts[0] or 2 * len(starts) > len(table.rows):
        return False
    if likeness(table.names[column], (*vocabulary.MARKET, *vocabulary.PRODUCT)):
        return True
    if isinstance(table.time, Across):
        return column < table.time.columns[0] - 1
    if table.time is None or column > table.time.column:
        return False
    dates = table.texts(table.rows, table.time.column)
    again = [dates[k - 1] != dates[k] in dates[:k] for k in starts[1:50]]
    return 2 * sum(again) >= len(again)
