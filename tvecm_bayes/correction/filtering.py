"""Predictions and newer prices for a fit with parts, through the filter of its states."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.fit import PACKAGE, labelled
from tvecm_bayes.core.model import Model
from tvecm_bayes.correction.updating import UpdatingFit
from tvecm_bayes.parts.carried import LATER_DRIFT
from tvecm_bayes.parts.fit import PartsFit
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.quote_filter import PARTICLES
from tvecm_bayes.parts.quotes import LATENT
from tvecm_bayes.parts.state_filter import Ahead, Law, StateFilter, States

_PARTICLES_A_BATCH = 4_000_000  # over all draws and periods
# Newer quotes speak of the states before them too, so this many periods are drawn again.
_REVISED = 12


class FilteringFit[M: Model](PartsFit[M], UpdatingFit[M]):
    """A subclass gives the law of its series."""

    @abstractmethod
    def _law(self, design: Any, draws: Values) -> Law:
        """Return the law on this fit's own design, or on one that it has carried."""

    @abstractmethod
    def _true_series(self, draws: Integers) -> Floats:
        """Return the sample's series by (draw, period, series), latent values included."""

    def _own_states(self, design: Any, draws: Values, states: States) -> dict[str, Any]:
        """Return the dimensions and the draws of any latent variables beside the parts'."""
        return {}

    def _ahead(self, draws: Integers, rng: np.random.Generator) -> Ahead:
        design, periods = self._design, len(self._parts.sample.values)
        found = [each.predictions() for _, each in self._filters(design, draws, periods // 8, rng)]
        return Ahead(*map(np.concatenate, zip(*found, strict=True)))

    def _carried_posterior(self, design: Any, alike: int, rng: np.random.Generator) -> xr.Dataset:
        parts, own, old = design.parts, self._parts.sample, self.idata["posterior"].to_dataset()
        alike = min(len(range(alike)[own.every]), own.rows[-1] + 1)
        first, found = max(alike - _REVISED, 0), []
        every = np.arange(old.sizes["chain"] * old.sizes["draw"])
        for draws, each in self._filters(design, every, len(parts.sample.values) - first, rng):
            kept = each.states
            kept.values[:, :alike] = self._kept_values(draws, kept.values[:, :alike], first)
            if parts.volatility and alike:
                kept.log_variance[:, :alike, 0] = 2 * np.log(
                    self._pooled["volatility"][draws, :alike]
                )
            if LATER_DRIFT in self._pooled:
                kept.drift[:, :alike] = np.atleast_3d(self._pooled[LATER_DRIFT])[draws, :alike]
            found.append(self._state_variables(design, draws, each.smoothed(first)))
        dims = {name: dims for name, (dims, _) in found[0].items()}
        values = {name: np.concatenate([each[name][1] for each in found]) for name in dims}
        values = {k: v.reshape(old.sizes["chain"], -1, *v.shape[1:]) for k, v in values.items()}
        posterior = old.drop_dims(["time", "missing", "quote"], errors="ignore")
        if not values:
            return posterior
        new = labelled(values, dims, parts.coordinates() | {"time": parts.sample.dates})
        return posterior.assign(new.assign_coords(chain=old["chain"], draw=old["draw"]))

    def _kept_values(self, draws: Integers, quotes: Floats, first: int) -> Floats:
        """Return this fit's true series before the period ``first``, and the quotes from there."""
        true = self._true_series(draws)[:, : quotes.shape[1]]
        is_later = (np.arange(true.shape[1]) >= first)[:, None] & ~np.isnan(quotes)
        return np.where(np.isnan(true) | is_later, quotes, true)

    def _filters(
        self, design: Any, draws: Integers, periods: int, rng: np.random.Generator
    ) -> Iterator[tuple[Integers, StateFilter]]:
        """Yield batches of draws, small enough to keep their particles for this many periods."""
        series = design.parts.sample.values
        size = max(_PARTICLES_A_BATCH // max(PARTICLES * periods, 4 * len(series)), 1)
        for part in np.array_split(draws, -(-len(draws) // size)):
            values = {k: v[part] for k, v in self._pooled.items() if k != LATER_DRIFT}
            known = np.repeat(series[None], len(part), axis=0)
            yield part, StateFilter(design.parts, self._law(design, values), values, known, rng)

    def _state_variables(self, design: Any, draws: Integers, states: States) -> dict[str, Any]:
        parts, found = design.parts, dict[str, Floats]()
        fitted = {name: values[draws] for name, values in self._estimate._pooled.items()}
        if parts.quotes:
            latent = parts.quotes.reported({"latent": states.values[:, *parts.quotes.sites.T]})
            found |= {name: latent[name] for name in LATENT if name in latent}
        if parts.volatility:
            found["volatility"] = np.exp(states.log_variance[..., 0] / 2, dtype=np.float32)
        if parts.equilibrium:
            found |= parts.equilibrium.paths(fitted, states.drift)
        dims = parts.dimensions()
        return {k: (dims[k], v) for k, v in found.items()} | self._own_states(
            design, fitted, states
        )

    def _quoted(self, paths: Floats, rng: np.random.Generator) -> Floats:
        quotes, sample = self._parts.quotes, self._parts.sample
        if not (quotes and quotes.faults):
            return paths
        history, log = self._history()
        last = np.broadcast_to(history.ffill().iloc[-1], (len(paths), 1, len(sample.names)))
        with np.errstate(divide="ignore", over="ignore"):
            last, paths = (np.log(last), np.log(paths)) if log else (last, paths)
            for step in range(paths.shape[1]):
                last = quotes.recorded(paths[:, [step]], self._pooled, rng, last)
                paths[:, [step]] = last
            return np.exp(paths) if log else paths

    def _warn_of_newer_prices(self) -> None:
        """A fault that the fitted quotes lacked has no parameters, so it cannot be allowed for."""
        found = set(self.model._design.parts.features().get("quotes", ()))
        if new := sorted(found - set(self._parts.features().get("quotes", ()))):
            warnings.warn(
                f"These prices show faults that the fitted ones did not ({', '.join(new)}), and "
                "are taken at their word. To allow for them, estimate again with .model.fit().",
                skip_file_prefixes=PACKAGE,
            )
