"""The time of each price, from one column, from several, or from the headings."""

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Integers
from tvecm_bayes.data.names import quoted
from tvecm_bayes.data.reader.dates import parse_dates, without_flag
from tvecm_bayes.data.reader.headings import carried_right
from tvecm_bayes.data.reader.locate import Across
from tvecm_bayes.data.reader.roles import Roles
from tvecm_bayes.data.reader.table import Table, factorize

_CODES = {"month": "M", "quarter": "Q", "week": "W"}


def price_times(table: Table, roles: Roles, rows: Integers) -> tuple[Integers, pd.Index, Booleans]:
    """Return each price's position in a list of dates, the list, and its forecast periods.

    The positions broadcast against the prices, by (row, column).
    """
    if table.time is None:
        return np.arange(len(rows))[:, None], pd.RangeIndex(len(rows)), np.zeros(len(rows), bool)
    if isinstance(table.time, Across):
        texts = _headings(table, table.time)
        positions = np.arange(len(texts))[None, :]
    else:
        by_row, texts = _row_texts(table, roles, rows)
        positions = by_row[:, None]
        if roles.seasonal:
            texts = [f"{year} {table.names[k]}" for year in texts for k in roles.prices]
            positions = positions * len(roles.prices) + np.arange(len(roles.prices))

    def place(k: int) -> str:
        row = table.time.row if isinstance(table.time, Across) else rows[(positions == k).any(1)][0]
        return f"{quoted(texts[k])} in row {row + 1:,}"

    def others() -> list[str]:
        return _row_texts(table, roles, table.rows)[1] if roles.time else []

    given = table.options.date_format is not None
    flagged = [(text, False) if given else without_flag(text) for text in texts]
    dates = parse_dates([text for text, _ in flagged], place, table.options, table.journal, others)
    return positions, dates, np.array([forecast for _, forecast in flagged], bool)


def _headings(table: Table, time: Across) -> list[str]:
    cells = table.grid.row(time.row)
    if time.year_row is None:
        return [cells[k] for k in time.columns]
    years = carried_right(table.grid.row(time.year_row))
    return [f"{years[k]} {cells[k]}" for k in time.columns]


def _row_texts(table: Table, roles: Roles, rows: Integers) -> tuple[Integers, list[str]]:
    """Return the distinct dates as texts, with a year and its parts written together."""
    first, *rest = sorted(roles.time, key=["date", "year", *_CODES, "day"].index)
    positions, texts = _distinct(table, rows, roles.time[first])
    for part in rest:
        more, words = _distinct(table, rows, roles.time[part])
        code = "" if "day" in roles.time else _CODES.get(part, "")
        words = [f"{code}{word}" if word.isdecimal() else word or "?" for word in words]
        positions, pairs = pd.factorize(positions * np.int64(len(words)) + more)
        texts = [f"{texts[pair // len(words)]} {words[pair % len(words)]}" for pair in pairs]
    return positions, texts


def _distinct(table: Table, rows: Integers, column: int) -> tuple[Integers, list[str]]:
    positions, codes = factorize(table.column(rows, column))
    same, texts = pd.factorize(np.array(table.grid.words(codes), object))
    return (positions if len(texts) == len(codes) else same[positions]), list(texts)
