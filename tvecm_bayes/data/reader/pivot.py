"""Turn one table's cells into prices by date and market."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.calendar import check_size, date_label
from tvecm_bayes.data.names import key, listed, quoted
from tvecm_bayes.data.reader import selection, vocabulary
from tvecm_bayes.data.reader.numbers import parse_prices
from tvecm_bayes.data.reader.roles import (
    Roles,
    assign_roles,
    split_compound_labels,
    time_parts,
    varying,
)
from tvecm_bayes.data.reader.table import Table, factorize
from tvecm_bayes.data.reader.times import price_times
from tvecm_bayes.errors import DataError


@dataclass(frozen=True)
class Piece:
    """What one file or sheet gives. ``prices`` is None if it has none of the markets wanted."""

    source: str
    prices: pd.DataFrame | None
    available: list[str]
    units: dict[str, str]


def pivot(table: Table, label: str, *, rename: bool | None) -> Piece:
    """``label`` names a lone series: always if ``rename``, and if None where its name is vague."""
    split_compound_labels(table)
    rows = selection.selected_rows(table)
    roles = assign_roles(table, time_parts(table), rows)
    columns = roles.prices
    if roles.market:
        groups, available = selection.market_groups(table, rows, roles.market)
    elif roles.seasonal or (table.time is not None and not roles.time):
        groups, available = np.zeros(len(rows), np.int64), [label]
    else:
        groups, available = None, _headings(table, roles)
    if len(available) == 1 and (rename or (rename is None and _is_vague(available[0]))):
        available = [label]
    keys = {key(name) for name in table.options.markets}
    wanted = np.array([not keys or key(name) in keys for name in available])
    if not wanted.any():
        return Piece(table.journal.source, None, available, {})
    if groups is None:
        columns = [k for k, keep in zip(columns, wanted, strict=True) if keep]
        markets = np.flatnonzero(wanted)[None, :]
        selection.check_column_units(table, columns)
    else:
        if not wanted.all():
            rows, groups = rows[wanted[groups]], groups[wanted[groups]]
        markets = groups[:, None]
    prices, units = _prices(table, roles, rows, columns, markets, available)
    is_long = bool(roles.market) and len(columns) == 1
    names = [name for name, keep in zip(available, wanted, strict=True) if keep and name]
    prices = prices.reindex(columns=sorted(names, key=key) if is_long else names)
    return Piece(table.journal.source, prices, available, units)


def _headings(table: Table, roles: Roles) -> list[str]:
    names = [table.names[k] for k in roles.prices]
    if not names:
        raise DataError("No column holds prices. Name one with price_column=.")
    repeated = pd.Index([key(name) for name in names]).duplicated()
    chosen = {key(name) for name in table.options.markets}
    for name in np.array(names, object)[repeated]:
        if not chosen or key(name) in chosen:
            raise DataError(
                f"Several columns are headed {quoted(name)}. Rename them, or name the rows that "
                "tell them apart, as in header_row=[1, 2]."
            )
    return names


def _is_vague(name: str) -> bool:
    return vocabulary.likeness(name, vocabulary.PRICE) == 2 or name.startswith("column ")


def _prices(
    table: Table, roles: Roles, rows: Integers, columns: list[int], markets: Any, names: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    forecast = selection.forecast_rows(table, rows, roles.labels)
    left_out = int(forecast.sum())
    if left_out:
        rows = rows[~forecast]
        markets = markets[~forecast] if len(markets) == len(forecast) > 1 else markets
    if not rows.size:
        raise DataError(
            "Every row is marked as a forecast. To read them, pass keep_forecasts=True."
        )
    values, flagged = parse_prices(table, rows, columns, roles.prices)
    positions, dates, future = price_times(table, roles, rows)
    if future.any() and not table.options.keep_forecasts:
        flagged = flagged | future[positions]
    _note_forecasts(table, left_out, int((~np.isnan(values[flagged])).sum()))
    # A period with nothing but forecasts is not a period with missing prices.
    kept = np.ones(len(dates), bool)
    if flagged.any():
        values = np.where(flagged, np.nan, values)
        every = np.broadcast_to(positions, values.shape)
        kept[every[flagged]] = False
        kept[every[~np.isnan(values)]] = True
    known = ~np.isnan(values)
    if not known.any():
        raise DataError("The selected rows hold no prices. Choose others with where= or markets=.")
    _check_named(table, rows, known, markets, names)
    order, times = pd.factorize(dates, sort=True)
    columns_of, used = factorize(markets.ravel())
    check_size(len(times), len(used))
    slots = (order * len(used)).astype(np.int32)[positions] + columns_of.reshape(markets.shape)
    result = np.full((len(times), len(used)), np.nan)
    shown = [names[k] for k in used]
    _fill(table, roles, rows, result, slots, values, (times, shown))
    prices = pd.DataFrame(result, times, shown, copy=False).iloc[np.unique(order[kept])]
    if not roles.labels or roles.labels == roles.market:
        return prices, {}
    priced = known.any(axis=1)
    by_row = markets[priced, 0] if roles.market else np.zeros(priced.sum(), np.int64)
    return prices, selection.check_not_mixed(table, roles, rows[priced], by_row)


def _note_forecasts(table: Table, rows: int, cells: int) -> None:
    table.journal.forecasts = rows + cells
    counts = [counted(count, noun) for count, noun in ((rows, "row"), (cells, "price")) if count]
    if counts:
        table.journal.warn(
            f"Left out {' and '.join(counts)} marked as forecasts. To read them, pass "
            "keep_forecasts=True."
        )


def _check_named(
    table: Table, rows: Integers, known: Booleans, markets: Any, names: list[str]
) -> None:
    if "" in names and (unnamed := (known & (markets == names.index(""))).any(axis=1)).any():
        row = rows[unnamed.argmax()] + 1
        raise DataError(
            f"Row {row:,} holds a price but names no market. Fill in the name, or pass "
            f"ignore_rows=[{row}]."
        )


def _fill(
    table: Table,
    roles: Roles,
    rows: Integers,
    result: Floats,
    slots: Integers,
    values: Floats,
    axes: tuple[pd.Index, list[str]],
) -> None:
    """Write each price to its slot, and settle the slots that have several."""
    known = ~np.isnan(values)
    slots, flat = np.broadcast_to(slots, values.shape), result.ravel()
    slots, quotes = (
        (slots.ravel(), values.ravel()) if known.all() else (slots[known], values[known])
    )
    flat[slots] = quotes
    repeats = len(quotes) - int(np.count_nonzero(~np.isnan(flat)))
    if not repeats:
        return
    differs, rule = flat[slots] != quotes, table.options.duplicates
    if not differs.any():
        table.journal.notes.append(f"Dropped {counted(repeats, 'exact repeat')} of a price.")
    elif rule != "error":
        settled = pd.Series(quotes).groupby(slots).agg(rule)
        flat[settled.index] = settled.to_numpy()
        table.journal.notes.append(
            f"Took the {rule} where a market had several prices for a date, which absorbed "
            f"{counted(repeats, 'price')}."
        )
    else:
        slot = slots[differs.argmax()]
        clashing = np.broadcast_to(rows[:, None], values.shape)[known][slots == slot]
        time, market = divmod(int(slot), result.shape[1])
        about = f"{quoted(axes[1][market])} has several prices for {date_label(axes[0][time])}"
        raise _ambiguity(table, roles, rows, np.unique(clashing), about)


def _ambiguity(
    table: Table, roles: Roles, rows: Integers, clashing: Integers, about: str
) -> DataError:
    """Name the labels that tell the clashing rows apart, products first."""
    telling = list(varying(table, clashing, roles.labels))
    choices = varying(table, rows, telling)
    where = " and ".join(f"{row + 1:,}" for row in clashing[:2])
    about += f" (row{'s' * (len(clashing) > 1)} {where})"
    if not choices:
        return DataError(
            f"{about}. Correct the file, or pass duplicates='mean' (or 'median', 'first', 'last')."
        )
    names = table.names
    first, *others = sorted(
        choices, key=lambda k: -vocabulary.likeness(names[k], vocabulary.PRODUCT)
    )
    groups, labels = table.groups(rows, first)
    commonest = [labels[k] for k in np.argsort(-np.bincount(groups), kind="stable")]
    hint = selection.where_hint(table, names[first], table.groups(clashing, first)[1][0])
    if not vocabulary.likeness(names[first], vocabulary.PRODUCT):
        hint += ", or pass duplicates='mean'"
    also = f" They also differ in {listed((names[k] for k in others), 4)}." if others else ""
    return DataError(
        f"{about}. Choose a {quoted(names[first])} among {listed(commonest, 10)}, as "
        f"in {hint}.{also}"
    )
