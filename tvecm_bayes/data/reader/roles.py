"""Decide which columns hold the time, the prices, the markets' names and other labels."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tvecm_bayes.arrays import Integers
from tvecm_bayes.data.names import find, key, listed
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.kinds import Kind, classify, has
from tvecm_bayes.data.reader.locate import Across, Down, is_period_name
from tvecm_bayes.data.reader.table import Table, pick
from tvecm_bayes.data.reader.vocabulary import likeness
from tvecm_bayes.errors import DataError

_MOST_LABELS = 20_000  # a column with more distinct texts is taken for row numbers or remarks


@dataclass(frozen=True)
class Roles:
    """Columns by their job. With no ``market`` columns, the prices' headings name the markets."""

    time: dict[str, int]  # by the part of the date that each holds
    prices: list[int]
    labels: list[int]
    market: list[int]
    seasonal: bool = False  # a row a year, and a column a month


def time_parts(table: Table) -> dict[str, int]:
    """Return the column of dates, or the columns of a year and its parts."""
    if not isinstance(table.time, Down):
        return {}
    main, names = table.time.column, table.names
    if len(wanted := table.options.time_column) > 1:
        parts = [vocabulary.part_named(name) for name in wanted]
        if len(set(parts) - {None}) < len(wanted) or "year" not in parts:
            parts = ["year", "month", "day"][: len(wanted)]  # type: ignore[assignment]
        return {str(p): find(name, names, "column") for p, name in zip(parts, wanted, strict=False)}
    found = {"date": main}
    if not wanted and re.fullmatch(r"\d{4}", table.grid.text(table.rows[0], main)):
        others = [k for k in range(len(names)) if k != main and len(names[k]) < 20]
        parts_found: dict[str, int] = {}
        for k in sorted(others, key=lambda k: -likeness(names[k], vocabulary.TIME)):
            if part := _part_held(table, k):
                parts_found.setdefault(part, k)
        if "month" in parts_found:
            found = {"year": main} | {p: k for p, k in parts_found.items() if p in ("month", "day")}
        elif finest := next((p for p in ("week", "quarter") if p in parts_found), None):
            found = {"year": main, finest: parts_found[finest]}
    if not wanted:
        chosen = [names[k] for k in found.values()]
        table.journal.guessed["time_column"] = chosen if len(chosen) > 1 else chosen[0]
    return found


def _part_held(table: Table, column: int) -> str | None:
    named = vocabulary.part_named(table.names[column])
    codes = table.column(table.rows[:400], column)
    if not named and not has(table.kinds[codes[0]], Kind.TEXT):
        return None
    texts = [text for text in table.grid.words(codes) if text]
    periods = [text for text in texts if is_period_name(text)]
    if 2 * len(periods) > len(texts):
        if vocabulary.month_number(periods[0]):
            return "month"
        if named or likeness(table.names[column], vocabulary.TIME):
            return {"m": "month", "w": "week"}.get(periods[0][0].lower(), "quarter")
    small = sum(text.isdecimal() and int(text) <= 53 for text in texts)
    return named if named != "year" and 2 * small > len(texts) else None


def split_compound_labels(table: Table) -> None:
    """Give each part of a heading such as ``unit,geo\\time`` its own column."""
    heading, rows = table.names[0], table.rows
    if not isinstance(table.time, Across) or 0 in table.time.columns:
        return
    names = heading.split("\\")[0].split(",")
    cells = [text.split(",") for text in table.grid.words(table.column(rows, 0))]
    if len(names) == 1 or any(len(parts) != len(names) for parts in cells):
        table.names[0] = heading.split("\\")[0] or heading
        return
    grid = table.grid
    texts = pa.array([part.strip() for parts in cells for part in parts], pa.string())
    added = np.zeros((len(grid.codes), len(names)), np.int32)
    added[rows] = len(grid.texts) + np.arange(len(texts)).reshape(len(rows), -1)
    grid.codes[:, 0] = 0
    table.grid = replace(
        grid,
        texts=pa.concat_arrays([grid.texts, texts]),
        codes=np.asfortranarray(np.c_[grid.codes, added]),
        typed=np.r_[grid.typed, np.zeros(len(texts), bool)],
    )
    table.kinds = np.r_[table.kinds, classify(texts, table.options)]
    table.names = ["", *table.names[1:], *(name.strip() for name in names)]
    del table.cell_kinds


def assign_roles(table: Table, time: dict[str, int], rows: Integers) -> Roles:
    """``rows`` are those that ``where`` selected."""
    options, names = table.options, table.names
    market = [find(name, names, "column") for name in options.market_column]
    if isinstance(table.time, Across):
        dated = set(table.time.columns)
        filled = table.cell_kinds[table.rows].any(axis=0)
        labels = [k for k in range(len(names)) if k not in dated and filled[k]]
        labels = [k for k in labels if not re.match(r"\D{0,2}\d{4}", names[k])]  # a year's flags
        _guess(table, "layout", "across")
        market = market or _market_columns(table, rows, labels, needed=len(rows) > 1)
        return Roles(time, table.time.columns, labels, market)
    numeric, labels = _numbers_and_labels(table, {*time.values(), *market})
    labels += market
    seasons = [k for k in numeric if is_period_name(names[k])]
    seasonal = len(seasons) >= 4 and 2 * len(seasons) > len(numeric) and _are_years(table, time)
    if seasonal and options.layout is None and options.price_column is None:
        _note_unused(table, [k for k in numeric if k not in seasons])
        market = market or _market_columns(table, rows, labels, needed=False)
        return Roles(time, seasons, labels, market, seasonal=True)
    layout = options.layout or _layout(table, time, rows, numeric, labels)
    _guess(table, "layout", layout)
    if layout == "wide":
        if options.price_column is not None:
            numeric = [find(options.price_column, names, "column")]
        if "date" in time and not options.time_column:
            _check_one_date_column(table, time["date"], numeric, labels)
        _note_unused(table, labels)
        return Roles(time, numeric, labels, [])
    price = _price_column(table, numeric)
    labels += [k for k in numeric if not _is_generic(names[k]) and "price" not in key(names[k])]
    labels = [k for k in labels if k != price]
    market = market or _market_columns(table, rows, labels, needed=True)
    return Roles(time, [price], labels, market)


def varying(table: Table, rows: Integers, columns: list[int]) -> dict[int, list[str]]:
    """Return the labels of each column that holds more than one."""
    few = [k for k in columns if len(np.unique(table.column(rows[:200_000], k))) <= _MOST_LABELS]
    found = {k: table.groups(rows, k)[1] for k in few}
    return {k: labels for k, labels in found.items() if len(labels) > 1}


def _guess(table: Table, name: str, value: object) -> None:
    if not getattr(table.options, name):
        table.journal.guessed[name] = value


def _are_years(table: Table, time: dict[str, int]) -> bool:
    return "date" in time and len(table.grid.text(table.rows[0], time["date"])) == 4


def _numbers_and_labels(table: Table, taken: set[int]) -> tuple[list[int], list[int]]:
    numeric: list[int] = []
    labels: list[int] = []
    selecting = {find(name, table.names, "column") for name in table.options.where}
    wanted = {key(name) for name in table.options.markets}
    has_price = any(likeness(name, vocabulary.PRICE) for name in table.names)
    for k, name in enumerate(table.names):
        kinds = pick(table.cell_kinds[:, k], table.rows)
        if k in taken or (name == f"column {k + 1}" and not kinds.any()):
            continue
        numbers, damaged, texts = (
            np.count_nonzero(has(kinds, kind))
            for kind in (Kind.NUMBER, Kind.DAMAGED, Kind.TEXT | Kind.DATE)
        )
        # A column of prices that is mostly words must be refused, and not passed over.
        is_text = texts > 4 * numbers and texts > 2 * damaged
        is_label = is_text or k in selecting or _describes_rows(table, k, kinds, has_price)
        (labels if is_label and key(name) not in wanted else numeric).append(k)
    return numeric, labels


def _describes_rows(table: Table, column: int, kinds: Integers, has_price: bool) -> bool:
    """Whether a column of numbers holds units, codes, parts of the date or row numbers.

    A market may be called Port or Mon, so a heading alone decides only beside a column of prices.
    """
    name, v = table.names[column], vocabulary
    is_whole = not (has(kinds, Kind.NUMBER) & ~has(kinds, Kind.WHOLE)).any()
    if likeness(name, ("latitude", "longitude")) == 2:
        return True
    if has_price or has(kinds, Kind.TEXT).any() or not has(kinds, Kind.NUMBER).any():
        if likeness(name, (*v.UNIT, *v.CURRENCY, *v.FLAG, *v.COORDINATE, *v.NOTE)) == 2:
            return True
        if likeness(name, (*v.MARKET, *v.PRODUCT)) == 2 or likeness(name, ("id", "code")):
            return is_whole
    if re.fullmatch(rf"(?:is )?(?:{v.FORECAST})", " ".join(v.tokens(name))):
        return set(table.groups(table.rows, column)[1]) <= {"0", "1", ""}
    if likeness(name, v.TIME) == 2 and len(name) > 3 and name.lower() != "data":
        return is_whole
    if name != f"column {column + 1}" and not likeness(name, v.COUNTER):
        return False
    texts = table.grid.words(table.column(table.rows[:200], column))
    if not all(map(str.isdecimal, texts)):
        return False
    steps = np.diff([float(text) for text in texts])
    is_first = isinstance(table.time, Down) and column < table.time.column
    return bool(len(steps) and ((steps == 1).all() or (is_first and (steps > 0).all())))


def _check_one_date_column(table: Table, main: int, prices: list[int], labels: list[int]) -> None:
    """Refuse series set side by side, each with dates of its own."""
    for k in labels:
        between = prices and min(prices) < k < max(prices)
        if between and has(pick(table.cell_kinds[:, k], table.rows), Kind.DATE).any():
            own, other = (table.grid.words(table.column(table.rows, c)) for c in (main, k))
            if any(date and date != usual for date, usual in zip(other, own, strict=True)):
                raise DataError(
                    f"Columns {main + 1} and {k + 1} hold different dates. Read each series "
                    f"alone, with time_column='column {k + 1}' and markets=."
                )


def _layout(
    table: Table, time: dict[str, int], rows: Integers, numeric: list[int], labels: list[int]
) -> str:
    options, names = table.options, table.names
    if options.market_column:
        return "long"
    has_market = any(likeness(names[k], vocabulary.MARKET) for k in labels)
    single = len(numeric) == 1 or options.price_column is not None
    priced = any(likeness(names[k], vocabulary.PRICE) == 2 for k in numeric)
    if has_market and (priced or (single and _is_generic(names[numeric[0]]) if numeric else True)):
        return "long"
    if not time or not labels:
        return "wide"
    dates = table.cells(rows[:200_000], list(time.values())).astype(np.int64)
    stamps = dates @ (len(table.grid.texts) ** np.arange(len(time), dtype=np.int64))
    repeats = len(np.unique(stamps)) < len(stamps)
    changing = varying(table, rows, labels) if repeats or has_market else {}
    if any(likeness(names[k], vocabulary.MARKET) for k in changing):
        return "long"
    if has_market and single and likeness(names[labels[0]], vocabulary.MARKET[:7]):
        return "long"
    return "long" if repeats and changing and (single or priced) else "wide"


def _is_generic(name: str) -> bool:
    return bool(likeness(name, vocabulary.PRICE)) or name.startswith("column ")


def _price_column(table: Table, numeric: list[int]) -> int:
    names = table.names
    if table.options.price_column is not None:
        return find(table.options.price_column, names, "column")
    filled = [k for k in numeric if pick(table.cell_kinds[:, k], table.rows).any()]
    if not filled:
        raise DataError("No column holds prices. Name one with price_column=.")
    scores = [likeness(names[k], vocabulary.PRICE) for k in filled]
    best = [k for k, score in zip(filled, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        raise DataError(
            f"Several columns may hold the price: {listed(names[k] for k in best)}. Choose one, "
            f"as in price_column={names[best[0]]!r}."
        )
    table.journal.guessed["price_column"] = names[best[0]]
    _note_unused(table, [k for k in filled if k != best[0]])
    return best[0]


def _market_columns(table: Table, rows: Integers, labels: list[int], *, needed: bool) -> list[int]:
    names, v = table.names, vocabulary

    def rank(k: int) -> tuple[bool, int, bool, int]:
        words = v.tokens(names[k])
        order = min(v.MARKET.index(word) for word in words if word in v.MARKET)
        is_code = bool(likeness(names[k], ("id", "code")))
        return order >= 7, order * (order >= 7), is_code, -likeness(names[k], v.MARKET)

    named = sorted((k for k in labels if likeness(names[k], v.MARKET)), key=rank)
    described = (*v.UNIT, *v.CURRENCY, *v.FLAG, *v.COORDINATE, *v.TIME, *v.NOTE)
    others = [k for k in labels if not likeness(names[k], described)]
    if named and (not rank(named[0])[0] or varying(table, rows, named[:1])):
        chosen = named[:1]
    else:
        # A single country says nothing; the names are in whichever column changes.
        changing = varying(table, rows, others)
        changing = {k: x for k, x in changing.items() if not likeness(names[k], v.PRODUCT)} or (
            {} if named else changing
        )
        words = [k for k in changing if has(table.cell_kinds[rows[0], k], Kind.TEXT | Kind.MISSING)]
        chosen = [k for k in named if k in changing][:1] or words or list(changing)
        if len(chosen) > 1 and not _name_the_same(table, rows, chosen):
            raise DataError(
                f"Several columns may name the market: {listed(names[k] for k in chosen)}. Choose "
                f"one, as in market_column={names[chosen[0]]!r}."
            )
        chosen = (chosen or named or others)[:1]
    if not chosen and needed:
        raise DataError(
            f"None of {listed(filter(None, names))} names the market. Give market_column=, or "
            "layout='wide'."
        )
    if chosen:
        table.journal.guessed["market_column"] = names[chosen[0]]
    return chosen


def _name_the_same(table: Table, rows: Integers, columns: list[int]) -> bool:
    """Whether the first column tells apart every row that the others do, as names and codes."""
    groups = np.array([table.groups(rows[:50_000], k)[0] for k in columns])
    return np.unique(groups, axis=1).shape[1] == len(np.unique(groups[0]))


def _note_unused(table: Table, columns: list[int]) -> None:
    if columns:
        shown = listed(table.names[k] for k in columns)
        table.journal.notes.append(f"Columns not read as prices: {shown}.")
