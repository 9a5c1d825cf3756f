"""A model on newer prices: its arguments, and its parts with the centres that were fitted."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.dates import as_numbers
from tvecm_bayes.core.model import Model
from tvecm_bayes.data.calendar import IrregularDatesError
from tvecm_bayes.data.plausibility import JUMPS, accepted, check_same_unit, screened
from tvecm_bayes.data.prices import any_price_table, numeric_frame
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.equilibrium import DRIFT, EFFECT, Equilibrium, split_setting
from tvecm_bayes.parts.part import Sample, Values
from tvecm_bayes.parts.parts import Parts
from tvecm_bayes.parts.quotes import Quotes

LATER_DRIFT = "later_drift"


def own_prices(model: Model) -> pd.DataFrame:
    return next(iter(model._tables().values()))


def _outside_tables(model: Model) -> dict[str, pd.DataFrame]:
    """Return the series beside the prices. A network's geography is by market, and so is none."""
    _, *others = model._tables().items()
    return {name: table for name, table in others if name not in ("coordinates", "distances")}


def newer_data(
    model: Model, prices: Any, accept: Any, series: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the checked prices, and the model's other arguments that change with them."""
    given = newer_prices(model, prices)
    return given, newer_series(model, series, given.index) | screened_together(model, given, accept)


def newer_prices(model: Model, prices: Any) -> pd.DataFrame:
    """Check that these are the model's markets, and put them in its order."""
    own = own_prices(model)
    found = _like(own, prices, "prices")
    if not len(found):
        raise DataError("The prices have no rows. Check the dates that select them.")
    if found.index.dtype != own.index.dtype:
        raise DataError(
            f"The prices have an index of {found.index.dtype}, and the fit's have one of "
            f"{own.index.dtype}. Index them alike."
        )
    return found


def with_past(model: Model, prices: pd.DataFrame) -> pd.DataFrame:
    """Put the model's earlier prices before these."""
    own = own_prices(model)
    return pd.concat([own[own.index < prices.index.min()], prices])


def screened_together(model: Model, prices: pd.DataFrame, accept: Any) -> dict[str, Any]:
    """Refuse prices in another unit than the fitted ones, and return the new model's ``accept``.

    The new model checks its own prices, but may not hold the fitted ones.
    """
    own, words = own_prices(model), accepted([*accepted(model.accept), *accepted(accept)])
    is_gap = own.shape[1] == 1 and not model.log
    if JUMPS not in words and not is_gap and prices.index.is_unique:
        check_same_unit(own, prices)
        if prices.index.min() > own.index.min():
            with suppress(IrregularDatesError):  # the fit's own check of the calendar says more
                screened(any_price_table(with_past(model, prices)), model.log, words)
    return {"accept": words or None}


def newer_series(model: Model, series: Mapping[str, Any], dates: pd.Index) -> dict[str, Any]:
    """Return the outside series with these values added. Those without dates take ``dates``."""
    tables, found = _outside_tables(model), {}
    for name, given in series.items():
        if name not in tables:
            takes = f"It has: {', '.join(tables)}." if tables else "It has none."
            raise TypeError(f"{name} is not one of this model's outside series. {takes}")
        if name == "stretches":
            found[name] = given
            continue
        frame = _like(tables[name], given, name)
        if not hasattr(given, "to_numpy"):
            if len(frame) != len(dates):
                raise DataError(
                    f"{name} has {len(frame)} rows and the prices have {len(dates)}. Give it one "
                    "value a row, or pass a pandas object with dates."
                )
            frame.index = dates
        frame, before = frame.combine_first(tables[name])[frame.columns], model._arguments[name]
        found[name] = [*before[:-1], frame] if isinstance(before, tuple) else frame
    if (
        "stretches" in tables.keys() - found.keys()
        and dates.max() > tables["stretches"].index.max()
    ):
        raise DataError("The newer dates lie in no stretch. Pass stretches= for all the prices.")
    return found


def periods_alike(one: Model, other: Model) -> int:
    """Count the periods, from the first on, in which two models have the same data."""
    first, second = one._design.prices, other._design.prices
    count = min(len(first.values), len(second.values))
    is_alike = first.calendar.index[:count] == second.calendar.index[:count]
    pairs = [(first.values, second.values)] + [
        (first.align(table, name), second.align(other._tables()[name], name))
        for name, table in _outside_tables(one).items()
    ]
    for a, b in pairs:
        is_alike &= np.isclose(a[:count], b[:count], 0, 0, equal_nan=True).all(axis=1)
    return int(np.argmin(np.r_[is_alike, False]))


def _like(own: pd.DataFrame, given: Any, name: str) -> pd.DataFrame:
    frame = numeric_frame(given, name if name == "prices" else f"values of {name}", stem=name)
    if set(own) <= set(frame):
        return frame[own.columns]
    if frame.shape[1] == own.shape[1] and (own.shape[1] == 1 or not hasattr(given, "to_numpy")):
        return frame.set_axis(own.columns, axis=1)
    raise DataError(
        f"The fit has the columns {list(own)} in {name}, and these are {list(frame)}. Select or "
        "rename the columns."
    )


class ExtrapolatedEquilibrium(Equilibrium):
    """The sample starts as the fitted one does. After that ends, the drift is a random walk."""

    DIMS = Equilibrium.DIMS | {LATER_DRIFT: ("time", "gap")}

    def __init__(self, fitted: Equilibrium, sample: Sample, setting: Any) -> None:
        self.kinds, self.setting, self.gaps = fitted.kinds, fitted.setting, fitted.gaps
        self.shifts, self.onsets, self.seeks_dates = (
            fitted.shifts,
            fitted.onsets,
            fitted.seeks_dates,
        )
        self.used, self._centres = fitted.used, fitted._centres
        self._fitted, self.fitted_periods = fitted, len(fitted.numbers)
        self.sample, self.table = sample, split_setting(setting)[1]
        periods = np.arange(len(sample.dates))
        self.numbers = as_numbers(sample.dates, periods)
        terms = fitted._terms(sample.dates, self._aligned())
        self._is_known = ~np.isnan(terms.get(EFFECT, self.numbers[None])).any(axis=0)
        self.basis = {k: np.nan_to_num(v - self._centres[k]) for k, v in terms.items()}
        if DRIFT in fitted.basis:
            self.basis[DRIFT] = fitted.basis[DRIFT][:, periods.clip(max=self.fitted_periods - 1)]

    def by_gap(self, values: Values) -> dict[str, Tensor]:
        found = super().by_gap(values)
        if LATER_DRIFT in values:
            found[LATER_DRIFT] = np.atleast_3d(values[LATER_DRIFT])
        return found

    def offset(self, values: Values, xp: Any = np) -> Tensor:
        return super().offset(values, xp) + values.get(LATER_DRIFT, 0.0)

    def step(self, date: Tensor) -> Tensor:
        first = self._fitted.step(date)[..., :1]  # no shift comes so early
        return first + (date <= self.numbers + 1e-9)

    def paths(self, fitted: Values, drift: Floats) -> dict[str, Floats]:
        """Return the variables by period, given the later drift by (draw, period, gap)."""
        offset = self._fitted.inputs(fitted)["offset"]
        level = np.nanmean(np.atleast_3d(fitted["equilibrium"]) - offset, axis=1, keepdims=True)
        path = level + self.inputs(fitted)["offset"] + drift
        found = {"equilibrium": np.where(self._is_known[:, None], path, np.nan).astype("float32")}
        if DRIFT in self.basis:
            found[LATER_DRIFT] = drift
        return {name: v if self.gaps > 1 else v[..., 0] for name, v in found.items()}


def carried_parts(fitted: Parts, new: Parts) -> Parts:
    """Return ``new`` with the faults and the equilibrium that were fitted."""
    parts, sample = Parts(new.sample, new.options), new.sample
    quotes = new.quotes_like(fitted)
    if quotes is None and len(sample.missing):
        quotes = Quotes.exact(sample)
    parts.quotes = quotes
    if fitted.equilibrium:
        setting = new.options["equilibrium"]
        parts.equilibrium = ExtrapolatedEquilibrium(fitted.equilibrium, sample, setting)
    return parts
