"""A country's prices, routes and quotes, laid out for estimation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.words import counted, number, percent
from tvecm_bayes.data.names import listed
from tvecm_bayes.data.plausibility import takes_logs
from tvecm_bayes.data.prices import PriceTable, as_frame, price_panel
from tvecm_bayes.data.terms import calendar_terms, check_seasons, describe_seasons
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.geography import Geography
from tvecm_bayes.network.routes import Routes, routes_of
from tvecm_bayes.parts.part import Sample, Values
from tvecm_bayes.parts.parts import Parts, part_options
from tvecm_bayes.parts.quote_faults import change_scale
from tvecm_bayes.parts.quotes import NOISE, Quotes


class NetworkQuotes(Quotes):
    def findings(self, draws: Values) -> Iterator[str]:
        if not self.faults:
            return
        stale, spikes = self.chances(draws).T
        total, text = self.is_quoted.sum(), []
        if "stale" in self.faults:
            text.append(f"About {percent(stale.sum() / total)} only repeat the last one.")
        if "rounded" in self.faults:
            markets = counted(int(self.screen.is_rounded(self._asked).sum()), "market")
            text.append(f"They are coarsely rounded in {markets}.")
        if "spikes" in self.faults:
            count = counted((spikes > 0.5).sum(), "quote")
            text.append(f"Spikes, which the next quote does not inherit, account for {count}.")
        if "noisy" in self.faults:
            size = number(float(np.median(draws[NOISE])))
            text.append(f"In a typical market each has an error of standard deviation {size}.")
        yield (
            f"The model allows for faulty quotes. {' '.join(text)} To take every quote at its "
            "word, use quotes='exact'."
        )


class NetworkParts(Parts):
    def __init__(
        self, sample: Sample, options: Mapping[str, Any], bridged: Floats, fitted: Parts | None
    ) -> None:
        super().__init__(sample, options)
        self._bridged, self._fitted = bridged, fitted

    @cached_property
    def quotes(self) -> Quotes:
        if self._fitted:
            found = self.quotes_like(self._fitted) or Quotes.exact(self.sample)
        else:
            found = NetworkQuotes.of(self.sample, self.options) or NetworkQuotes.exact(self.sample)
        # A market's own quotes say little of a long hole, and nothing if it has none.
        found.start = np.where(np.isnan(self.sample.values), self._bridged, found.start)
        return found


_HARMONICS = {"week": 2, "month": 2, "quarter": 1}
_FEWEST_DAYS = 700  # seasons need two years
_FEWEST_SHARED = 8  # periods in which two markets are quoted
_NAMED = 8
_STOPPED = 6  # periods without a quote


class Scales(NamedTuple):
    """Rough sizes, from which the priors take their units."""

    local: float  # of a market's change, less the others'
    common: float  # of the common price's change
    gap: float  # of a route's gap about its mean
    level: float  # of the lasting differences


class Outline(NamedTuple):
    """A two-way fit of the prices."""

    common: Floats  # by period
    level: Floats  # each market's difference from it


@dataclass(frozen=True, eq=False)
class Design:
    prices: PriceTable
    routes: Routes
    harmonics: int
    options: Mapping[str, Any]  # those of the parts
    fitted: "Design | None" = None  # after with_prices, the design that the parameters belong to

    def on_prices(self, other: "Design") -> "Design":
        """Return the same model of another design's prices, which begin in the same period."""
        return replace(self, prices=other.prices, fitted=self)

    @cached_property
    def is_quoted(self) -> Any:
        return ~np.isnan(self.prices.values)

    @cached_property
    def latest_quoted(self) -> Integers:
        """By (period, market): the period of the market's last quote by then, or 0."""
        return np.maximum.accumulate(self.is_quoted * np.arange(len(self.is_quoted))[:, None])

    @cached_property
    def outline(self) -> Outline:
        values, known = np.nan_to_num(self.prices.values), self.is_quoted
        level = np.zeros(values.shape[1])
        for _ in range(50):
            common = ((values - level) * known).sum(axis=1) / known.sum(axis=1).clip(1)
            level = ((values - common[:, None]) * known).sum(axis=0) / known.sum(axis=0).clip(1)
            level = (level - level[known.any(axis=0)].mean()) * known.any(axis=0)
        common = ((values - level) * known).sum(axis=1) / known.sum(axis=1).clip(1)
        seen = np.flatnonzero(known.any(axis=1))
        return Outline(np.interp(np.arange(len(values)), seen, common[seen]), level)

    @cached_property
    def bridged(self) -> Floats:
        """The prices, with each market's deviation interpolated over its holes: never a result."""
        plain = np.add.outer(*self.outline)
        deviations = pd.DataFrame(self.prices.values - plain).interpolate(limit_area="inside")
        return np.where(self.is_quoted, self.prices.values, plain + deviations.fillna(0).to_numpy())

    @cached_property
    def others(self) -> Floats:
        """The mean price of the other markets, by (period, market)."""
        total = self.bridged.sum(axis=1, keepdims=True)
        return (total - self.bridged) / (self.bridged.shape[1] - 1)

    @cached_property
    def route_gaps(self) -> Floats:
        return self.prices.values[:, self.routes.first] - self.prices.values[:, self.routes.second]

    @cached_property
    def scales(self) -> Scales:
        if self.fitted:
            return self.fitted.scales
        deviations, (common, level) = self.prices.values - self.others, self.outline
        local = _typical([change_scale(each) for each in deviations.T])
        spreads = pd.DataFrame(self.route_gaps).std()[self._shared_periods >= _FEWEST_SHARED]
        gap = _typical(spreads) or np.sqrt(2) * _typical(pd.DataFrame(deviations).std())
        quoted = level[self.is_quoted.any(axis=0)]
        return Scales(
            local, max(change_scale(common), local / 4), gap, max(quoted.std(ddof=1), gap / 2)
        )

    @property
    def first_common(self) -> float:
        """The common price in the first period, from which its shocks count."""
        return float((self.fitted or self).outline.common[0])

    @property
    def first_row(self) -> tuple[Floats, float]:
        """The centre and scale of the prior on a price that is missing in the first period."""
        return self.first_common + (self.fitted or self).outline.level, self.scales.gap

    @cached_property
    def order(self) -> Integers:
        """The order in which local shocks depend on one another: best recorded first."""
        return np.lexsort((self.prices.markets, -(self.fitted or self).is_quoted.sum(axis=0)))

    @cached_property
    def earlier(self) -> Floats:
        """By the slots of ``routes.ends``: 1 for a neighbour that comes earlier in ``order``."""
        rank, ends = self.order.argsort(), self.routes.ends
        return ends.used * (rank[ends.neighbour] < rank[:, None])

    @cached_property
    def regressors(self) -> dict[str, Floats]:
        """What costs and pulls depend on, each about its mean."""
        routes = self.routes
        found = {
            "length": routes.relative_distance - 1,
            "log_length": np.log(routes.relative_distance + 0.1),
            "log_degree": np.log(routes.degree.clip(1)),
            "covariates": routes.covariates.to_numpy(float),
        }
        return {name: values - values.mean(axis=0) for name, values in found.items()}

    def waves(self, dates: pd.Index) -> pd.DataFrame:
        """Return the seasonal sines and cosines."""
        return pd.DataFrame(
            calendar_terms(dates, trend=False, seasons=self.harmonics or None), dates, dtype=float
        )

    @cached_property
    def later_waves(self) -> Floats:
        """Those of every period but the first."""
        return self.waves(self.prices.calendar.index[1:]).to_numpy()

    @cached_property
    def parts(self) -> NetworkParts:
        prices, gaps = self.prices, self.route_gaps
        best = self._shared_periods.argmax()
        sample = Sample(
            prices,
            prices.values,
            prices.markets,
            rows=np.arange(1, len(prices.values)),
            depth=1,
            missing=np.argwhere(~self.is_quoted),
            gaps=gaps[:, [best]],
            gap_names=[" - ".join(self.routes.pairs()[best])],
            companions=self.others,
        )
        fitted = self.fitted.parts if self.fitted else None
        return NetworkParts(sample, self.options, self.bridged, fitted)

    def observed_data(self) -> xr.Dataset:
        """Return the quotes after the first period, on the model's scale."""
        return xr.Dataset({"price": ("quoted", self.prices.values[1:][self.is_quoted[1:]])})

    def constant_data(self) -> xr.Dataset:
        """Return what the graph holds as data."""
        first = "first_quoted", self.prices.values[0, self.is_quoted[0]]
        return xr.Dataset({"first_price": first, "later_price": self.observed_data()["price"]})

    def notes(self) -> Iterator[str]:
        calendar, known = self.prices.calendar, self.is_quoted
        names = np.array(self.prices.markets, dtype=object)
        named = f" ({', '.join(names)})" * (len(names) <= _NAMED)
        yield (
            f"The model has {counted(len(names), 'market')}{named} and "
            f"{counted(len(known), calendar.period)}, {calendar.label(0)} to {calendar.label(-1)}, "
            f"with {counted(known.sum(), 'price')}{', in logarithms' * self.prices.log}; "
            f"{percent(1 - known.mean())} of the cells are empty, and are estimated."
        )
        yield from self.routes.notes()
        if len(empty := names[~known.any(axis=0)]):
            yield (
                f"There are no prices for {listed(empty)}. Such a market stays in the network, and "
                "all that is said of it comes from its neighbours and the prior."
            )
        silent = known[::-1].argmax(axis=0) - known.any(axis=1)[::-1].argmax()
        if len(stopped := names[known.any(axis=0) & (silent >= _STOPPED)]):
            yield f"Reports have stopped from {listed(stopped)}."
        if self.harmonics:
            yield describe_seasons(self.harmonics)

    @property
    def _shared_periods(self) -> Integers:
        return (~np.isnan(self.route_gaps)).sum(axis=0)


def build_design(arguments: Mapping[str, Any]) -> Design:
    panel, log = price_panel(arguments["prices"]), takes_logs(arguments["log"])
    table = replace(panel, values=as_frame(panel, log=log).to_numpy(), log=log)
    shared = int(((~np.isnan(table.values)).sum(axis=1) > 1).sum())
    if shared < _FEWEST_SHARED:
        raise DataError(
            f"Two markets are quoted together in only {counted(shared, table.calendar.period)}, "
            f"and the model needs {_FEWEST_SHARED}. Supply a longer span, or resample the prices "
            "to a period that the markets share."
        )
    places = (arguments[name] for name in ("coordinates", "distances", "adjacency"))
    routes = routes_of(Geography.of(table.markets, *places), table.values, arguments["covariates"])
    options = part_options({**arguments, "errors": "student"}, table)
    design = Design(table, routes, _harmonics(arguments["seasons"], table), options)
    if design.scales.local <= 1e-9 * np.nanmax(np.abs(table.values)):
        raise DataError(
            "The markets' prices never move apart, so they show no adjustment. Choose other "
            "markets or a longer span."
        )
    return design


def _harmonics(seasons: Any, prices: PriceTable) -> int:
    dates = prices.calendar.index
    if seasons is not None:
        check_seasons(whole_number("seasons", seasons, 0) or None, prices.calendar)
        calendar_terms(dates, trend=False, seasons=int(seasons) or None)
        return int(seasons)
    if not isinstance(dates, pd.DatetimeIndex) or (dates[-1] - dates[0]).days < _FEWEST_DAYS:
        return 0
    return _HARMONICS.get(prices.calendar.period, 0)


def _typical(sizes: Any) -> float:
    """Return the median of the positive ones, or 0."""
    positive = np.asarray(sizes, float)[np.asarray(sizes, float) > 0]
    return float(np.median(positive)) if len(positive) else 0.0
