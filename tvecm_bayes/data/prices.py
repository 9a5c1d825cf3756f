"""Validated prices on a regular calendar."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import flag
from tvecm_bayes.data.calendar import (
    Calendar,
    as_time_index,
    check_one_frequency,
    date_label,
    infer_calendar,
)
from tvecm_bayes.errors import DataError


@dataclass(frozen=True)
class PriceTable:
    """Prices as given, and on the model's scale with a row for every period."""

    given: pd.DataFrame
    values: Floats
    calendar: Calendar
    log: bool

    @property
    def markets(self) -> list[str]:
        return list(self.given.columns)

    def on_usual_dates(self) -> pd.DataFrame:
        """Return ``values``, each row dated on the usual day of its week, month or year."""
        return pd.DataFrame(self.values, self.calendar.regular_index(), self.given.columns)

    def in_user_units(self, values: Floats) -> Floats:
        """Undo the logarithm, if one was taken."""
        with np.errstate(over="ignore"):
            return np.exp(values) if self.log else values

    def align(self, series: pd.DataFrame, what: str) -> Floats:
        """Put outside series on the prices' calendar, with NaN where they have no value."""
        positions = self.calendar.locate(series.index, what)
        inside = positions >= 0
        if not inside.any():
            raise DataError(f"{what} shares no date with the prices. Give it the prices' index.")
        repeated = pd.Index(positions[inside]).duplicated()
        if repeated.any():
            date = self.calendar.label(positions[inside][repeated][0])
            raise DataError(
                f"{what} has more than one value for {date}. Bring it to one value a "
                f"{self.calendar.period}, for example with .resample(...).mean()."
            )
        aligned = np.full((len(self.values), series.shape[1]), np.nan)
        aligned[positions[inside]] = series.to_numpy()[inside]
        return aligned


def price_table(prices: Any, *, log: bool) -> PriceTable:
    """Check prices and give them a row for every period. The caller's data is not changed."""
    given = numeric_frame(prices, "prices", stem="market")
    if len(given) < 3:
        raise DataError(f"The prices have only {len(given)} rows. Supply a longer series.")
    for market, column in zip(given.columns, given.to_numpy().T, strict=True):
        _check_market(market, column, given.index, log)
    table = any_price_table(given, one_frequency=True)
    values = np.log(table.values) if log else table.values
    values.flags.writeable = False
    return PriceTable(given, values, table.calendar, log)


def any_price_table(given: pd.DataFrame, *, one_frequency: bool = False) -> PriceTable:
    """Put a ``numeric_frame`` on its calendar in the user's units, whatever its markets hold."""
    values = given.to_numpy()
    quoted = ~np.isnan(values)
    if len(given) < 2 or not quoted.any():
        raise DataError("A calendar needs at least two dates and a price. Supply a longer series.")
    if one_frequency:
        check_one_frequency(given.index, quoted, given.columns)
    calendar = infer_calendar(given.index, quoted)
    return PriceTable(given, calendar.place(given.index, values), calendar, log=False)


def outside_frame(series: Any, what: str, prices: PriceTable) -> pd.DataFrame:
    """Check outside series. One without an index is matched to the prices row by row."""
    frame = numeric_frame(series, f"values of {what}", stem=what)
    if not _is_labelled(series):
        if len(frame) != len(prices.given):
            raise DataError(
                f"{what} has {len(frame)} rows and the prices have {len(prices.given)}. Give it "
                "one value a row, or pass a pandas object with dates."
            )
        frame.index = prices.given.index
    return frame


def numeric_frame(data: Any, what: str, *, stem: str) -> pd.DataFrame:
    """Copy an array, pandas or xarray object into a table of floats with named columns."""
    frame = _as_frame(data, what, stem)
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise DataError(f"The {what} repeat a column name: {names}. Give each column its own.")
    index = as_time_index(frame.index, what)
    if all(kind == np.float64 for kind in frame.dtypes):
        values = frame.to_numpy()
        if not np.isinf(values).any():
            return pd.DataFrame(values, index, names, copy=True)
    columns = {name: _as_floats(frame.iloc[:, k], name, index) for k, name in enumerate(names)}
    return pd.DataFrame(columns, index=index)


def _is_labelled(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame) or hasattr(data, "to_pandas")


def _as_frame(data: Any, what: str, stem: str) -> pd.DataFrame:
    if hasattr(data, "to_pandas"):
        if len(getattr(data, "dims", ())) > 2:
            raise DataError(f"The {what} have over two dimensions. Select time and market alone.")
        if getattr(data, "ndim", 1) == 2 and (data.dims[0] == "market" or data.dims[1] == "time"):
            data = data.T
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        return data.to_frame(stem if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return data
    if np.ndim(data) not in (1, 2):
        raise DataError(
            f"The {what} must be a table with a row a period, not {type(data).__name__}. Pass a "
            "DataFrame, a NumPy array or an xarray object."
        )
    frame = pd.DataFrame(data)
    return frame.set_axis([f"{stem}_{k + 1}" for k in range(frame.shape[1])], axis=1)


def _as_floats(column: pd.Series, name: str, index: pd.Index) -> Floats:
    if column.dtype.kind in "mMc":
        raise DataError(
            f"The column {name!r} holds {column.dtype} values, not prices. If it is the date, "
            f"make it the index with .set_index({name!r})."
        )
    if column.dtype == np.float32:
        # Through the decimal digits, or single-precision noise would split tied gaps.
        column = pd.Series(column.to_numpy().astype(str).astype(float))
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    unusable = np.flatnonzero(~np.isfinite(values) & column.notna().to_numpy())
    if unusable.size:
        row = unusable[0]
        raise DataError(
            f"{name} is {str(column.iloc[row])!r} at {date_label(index[row])}, which is not a "
            "finite number. Correct it, or set it to NaN if it is missing."
        )
    return values.copy()


def _check_market(market: str, column: Floats, dates: pd.Index, log: bool) -> None:
    quotes = column[~np.isnan(column)]
    if not quotes.size:
        raise DataError(f"{market} has no prices. Choose another market.")
    if quotes.min() == quotes.max():
        raise DataError(
            f"{market} is constant at {quotes[0]:g}, so it shows no adjustment. Choose "
            "another market or a longer span."
        )
    if log:
        _check_positive(column[:, None], dates, [market])


def _check_positive(values: Floats, dates: pd.Index, markets: list[str]) -> None:
    for row, market in (bad := np.argwhere(values <= 0)):
        raise DataError(
            f"{markets[market]} is {values[row, market]:g} at {date_label(dates[row])} "
            f"({len(bad)} such in all), and log=True needs positive prices. Set them to NaN, or "
            "use log=False."
        )


def price_panel(prices: Any, *, fewest: int = 2) -> PriceTable:
    """Give the prices a row for every period, in the user's units."""
    given = numeric_frame(prices, "prices", stem="market")
    if given.shape[1] < fewest:
        raise DataError(
            f"This needs at least {fewest} markets, and the prices have {given.shape[1]}. Pass a "
            "column a market."
        )
    return any_price_table(given)


def as_frame(panel: PriceTable, *, log: bool = False) -> pd.DataFrame:
    """Return the panel by period and market."""
    values, dates = panel.values, panel.calendar.index
    if flag("log", log):
        _check_positive(values, dates, panel.markets)
    return pd.DataFrame(np.log(values) if log else values, dates, panel.markets)
