"""A fit's parts, carried to other prices with their centres and bases as they were fitted."""

from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.dates import as_numbers
from tvecm_bayes.parts.equilibrium import DRIFT, EFFECT, Equilibrium
from tvecm_bayes.parts.equilibrium_options import split_setting
from tvecm_bayes.parts.part import Sample, Values
from tvecm_bayes.parts.parts import Parts
from tvecm_bayes.parts.quotes import Quotes

LATER_DRIFT = "later_drift"


class CarriedEquilibrium(Equilibrium):
    """The sample starts as the fitted one does. After that ends, the drift is a random walk."""

    DIMS = Equilibrium.DIMS | {LATER_DRIFT: ("time", "gap")}

    def __init__(self, fitted: Equilibrium, sample: Sample, setting: Any) -> None:
        vars(self).update(vars(fitted))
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
    vars(parts)["quotes"] = quotes
    if fitted.equilibrium:
        setting = new.options["equilibrium"]
        vars(parts)["equilibrium"] = CarriedEquilibrium(fitted.equilibrium, sample, setting)
    return parts
