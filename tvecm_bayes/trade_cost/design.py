"""The gap, the flows and the covariates on one calendar, and the levels that a cost may take."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis import link
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.data.terms import calendar_terms
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.quote_faults import change_scale, rounding_step

_FEWEST_QUOTES = 24
_LEVELS = 32
_EVEN_SHARE = 0.4  # of the levels; the rest go where the gaps gather, as they do at parity
_LEAST_SCALE = 0.01  # in usual changes: without it, gaps that tie would have infinite density
_SEASON_DAYS = 700


@dataclass(frozen=True)
class Design:
    """Arrays have a row for every period of the calendar."""

    prices: PriceTable
    gap: Floats  # NaN where a price is missing, or neither changed
    importer: int | None
    flows: Floats | None  # signs, NaN where unknown
    covariates: Floats  # by (period, covariate), centred
    covariate_names: list[str]

    @property
    def index(self) -> pd.Index:
        return self.prices.calendar.index.rename("time")

    @property
    def markets(self) -> list[str]:
        return self.prices.markets

    @property
    def formula(self) -> str:
        return " - ".join(f"log {market}" if self.prices.log else market for market in self.markets)

    @cached_property
    def rows(self) -> Integers:
        return np.flatnonzero(~np.isnan(self.gap))

    @cached_property
    def main(self) -> int:
        """The market that goods mostly go to. The cost of the other direction is relative."""
        if self.importer is not None:
            return self.importer
        return int(np.nanquantile(self.gap, [0.1, 0.5, 0.9]).sum() < 0)

    @property
    def direction(self) -> float:
        return 1.0 - 2 * self.main

    @cached_property
    def premium(self) -> Floats:
        """The main market's price less the other's, in ``rows``."""
        return self.direction * self.gap[self.rows]

    @cached_property
    def unit(self) -> float:
        """The gap's usual change."""
        return change_scale(self.gap)

    @cached_property
    def spread(self) -> float:
        low, high = np.quantile(self.premium, [0.05, 0.95])
        return float(max((high - low) / 3, self.unit / 2))

    @cached_property
    def usual_cost(self) -> float:
        return float(max(np.quantile(np.abs(self.premium), 0.8), self.unit / 2))

    @cached_property
    def least_scale(self) -> float:
        """The error that rounded prices leave in the gap."""
        quotes = self.prices.in_user_units(self.prices.values[self.rows])
        steps = np.array([rounding_step(column) for column in quotes.T])
        steps = steps / np.median(quotes, axis=0) if self.prices.log else steps
        return float(np.sqrt(steps @ steps / 12 + (_LEAST_SCALE * self.unit) ** 2))

    @cached_property
    def edges(self) -> Floats:
        """The ends of the cells in which a moving cost may lie.

        Cells are narrow where gaps gather, with or without the covariates' part. So a sharp parity
        has fine cells, however wide the gap ranges.
        """
        terms, top = self.covariates[self.rows], 1.5 * self.usual_cost + 2 * self.spread
        sizes = np.minimum(np.abs(self.premium), top)
        sizes = np.r_[sizes, sizes - terms @ np.linalg.lstsq(terms, sizes)[0]]
        counts, mesh = np.histogram(sizes, 2000, (0, 0.99 * top))
        below = np.r_[0, counts.cumsum()] / max(counts.sum(), 1)
        below = (1 - _EVEN_SHARE) * below + _EVEN_SHARE * mesh / mesh[-1]
        return np.interp(np.linspace(0, below[-1], _LEVELS + 1), below, mesh)

    @cached_property
    def waves(self) -> Floats:
        """The sine and cosine of the year, by (period, wave); none if no season can show."""
        dates = self.index[self.rows]
        if isinstance(dates, pd.DatetimeIndex):
            days = (dates[-1] - dates[0]).days
            if days >= _SEASON_DAYS and dates.month.nunique() > 2:
                return np.column_stack(
                    [*calendar_terms(self.index, trend=False, seasons=1).values()]
                )
        return np.zeros((len(self.gap), 0))

    @cached_property
    def log_link_factor(self) -> float:
        """The log Bayes factor for a link. A price that is set by decree needs none."""
        values, used = self.prices.values / self.unit, ~np.isnan(self.gap)
        if link.is_parity(values):
            return np.inf
        sine, cosine = self.waves.T if self.waves.size else np.zeros((2, len(used)))
        waves = np.column_stack([sine, cosine, 2 * sine * cosine, cosine**2 - sine**2])
        return link.log_bayes_factor(values, used, np.zeros_like(used), waves)

    def label(self, row: int) -> str:
        is_dated = isinstance(self.index, pd.DatetimeIndex)
        return "period " * (not is_dated) + self.prices.calendar.label(row)

    def observed_data(self) -> xr.Dataset:
        return xr.Dataset({"gap": ("time", self.gap[self.rows])}, {"time": self.index[self.rows]})

    def notes(self) -> list[str]:
        label, period = self.prices.calendar.label, self.prices.calendar.period
        quoted = int((~np.isnan(self.prices.values).any(axis=1)).sum())
        span = f"{label(self.rows[0])} to {label(self.rows[-1])}"
        notes = [f"Both markets are quoted in {counted(quoted, period)}, from {span}."]
        if holes := len(self.gap) - quoted:
            between = " There, covariates that are missing are interpolated."
            notes.append(
                f"The gap is unknown in {counted(holes, period)}; none is filled in."
                + between * bool(self.covariate_names)
            )
        if idle := quoted - len(self.rows):
            notes.append(
                f"In {counted(idle, period)} neither quote changed, which counts as no news."
            )
        if self.flows is not None:
            known = int((~np.isnan(self.flows)).sum())
            notes.append(f"Flows are known in {counted(known, period)}; only their sign is used.")
        return notes


def lay_out(
    prices: PriceTable,
    importer: Any,
    flows: pd.DataFrame | None,
    covariates: pd.DataFrame | None,
) -> Design:
    names = " and ".join(prices.markets)
    if importer is not None and str(importer) not in prices.markets:
        raise ValueError(f"importer must name one of the markets, {names}; not {importer!r}.")
    gap = prices.values @ [1.0, -1.0]
    quoted = np.flatnonzero(~np.isnan(gap))
    gap[quoted[1:][(np.diff(prices.values[quoted], axis=0) == 0).all(axis=1)]] = np.nan
    if (count := int((~np.isnan(gap)).sum())) < _FEWEST_QUOTES:
        raise DataError(
            f"{names} are both quoted, and not both unchanged, in only "
            f"{counted(count, prices.calendar.period)}, and the model needs {_FEWEST_QUOTES}. "
            "Supply a longer span, or other markets."
        )
    if change_scale(gap) <= 1e-11 * np.nanmax(np.abs(prices.values)):
        raise DataError(
            f"The gap between {names} never changes, so it shows no regimes. One price may be "
            "worked out from the other: choose another market."
        )
    place = None if importer is None else prices.markets.index(str(importer))
    if place is not None and np.nanquantile((1 - 2 * place) * gap, 0.95) <= 0:
        raise DataError(
            f"{importer} is nearly always the cheaper market, so importing to it cannot pay. Name "
            "the other market as importer, or bring the prices to one unit and currency."
        )
    signs = None if flows is None else _signs(prices, flows, gap)
    if covariates is None:
        return Design(prices, gap, place, signs, np.zeros((len(gap), 0)), [])
    return Design(prices, gap, place, signs, _centred(prices, covariates, gap), list(covariates))


def _signs(prices: PriceTable, flows: pd.DataFrame, gap: Floats) -> Floats:
    if flows.shape[1] != 1:
        raise DataError(
            f"flows has {flows.shape[1]} columns. Give one: what goes to {prices.markets[0]}, "
            f"less what goes to {prices.markets[1]}."
        )
    signs = np.sign(prices.align(flows, "flows")[:, 0])
    if np.isnan(signs).all():
        raise DataError("flows has no value on the prices' dates. Give it some, or leave it out.")
    agreement = np.sign(signs * gap)
    if (agreement < 0).sum() > 2 * (agreement > 0).sum() + 5:
        raise DataError(
            "flows mostly go to the cheaper market. They must be positive towards "
            f"{prices.markets[0]}: change their sign, or bring the prices to one unit."
        )
    return signs


def _centred(prices: PriceTable, covariates: pd.DataFrame, gap: Floats) -> Floats:
    values, used = prices.align(covariates, "cost_moves_with"), ~np.isnan(gap)
    for name, column in zip(covariates, values.T, strict=True):
        if (lacking := np.flatnonzero(np.isnan(column) & used)).size:
            raise DataError(
                f"{name} has no value for {prices.calendar.label(lacking[0])} ({len(lacking)} such "
                "in all), where both prices are quoted. Fill it in, as with .interpolate(), or set "
                "those prices to NaN."
            )
        if np.ptp(column[used]) == 0:
            raise DataError(f"{name} is constant, so its effect cannot show. Leave it out.")
    filled = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
    return filled - values[used].mean(axis=0)
