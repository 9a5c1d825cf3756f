"""The regression behind a threshold model: which periods are rows, and what is in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.data.stretches import split_periods
from tvecm_bayes.data.terms import calendar_terms
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.dynamics import GAP, Dynamics, term_names
from tvecm_bayes.threshold.options import ESTIMATE, Options

_TIE_DIGITS = 12


@dataclass(frozen=True)
class Regression:
    """Complete rows at one slope and constant. ``columns`` holds regressors, then responses."""

    columns: Floats
    switch: Floats

    @property
    def regressors(self) -> Floats:
        return self.columns[:, :-2]

    @property
    def responses(self) -> Floats:
        return self.columns[:, -2:]


class Design:
    """A model's data, laid out for estimation and checked."""

    def __init__(
        self, prices: PriceTable, options: Options, series: Mapping[str, pd.DataFrame]
    ) -> None:
        self.prices, self.options = prices, options
        _check_markets(prices.markets, options)
        self._aligned = {
            name: prices.align(frame, name) for name, frame in series.items() if name != "stretches"
        }
        self.stretches = split_periods(series.get("stretches"), prices)
        made = calendar_terms(prices.calendar.index, trend=options.trend, seasons=options.seasons)
        exog_names = list(series["exog"].columns) if "exog" in series else []
        self.terms = term_names(prices.markets, options.lags, [*exog_names, *made])
        if len(set(self.terms)) < len(self.terms):
            raise DataError(f"A column of exog takes a name in use: {self.terms}. Rename it.")
        nothing = np.empty((len(prices.values), 0))
        self.dynamics = Dynamics(
            lags=options.lags,
            switch_on=options.switch_on,
            delay=options.delay,
            continuous=options.band == "continuous",
            extras=np.column_stack([self._aligned.get("exog", nothing), *made.values()]),
            outside=self._series("switch_on"),
            covariate=self._covariate(),
        )
        self.rows, self.complete_rows = self._select_rows()
        self._check_size()
        self._check_variation()

    @cached_property
    def missing(self) -> Integers:
        """The (period, market) of each price that the model treats as a latent state."""
        responses, market = np.nonzero(np.isnan(self.prices.values[self.rows]))
        return np.column_stack([self.rows[responses], market])

    @cached_property
    def possible_rows(self) -> int:
        """How many rows the span would give if no price were missing."""
        return max(len(self.prices.values) - self.dynamics.depth, 0)

    @cached_property
    def pivot(self) -> float:
        """The second price's value at which a change of slope leaves the gap as it is.

        Turning about the mean price keeps the slope apart from the gap's level, in the priors
        and in the sampler. That is open only where the level is free to follow.
        """
        options = self.options
        pinned = options.gap_zero_matters or (
            options.band_contains is not None and options.switch_on == "gap"
        )
        if options.slope != ESTIMATE or (pinned and options.gap_constant != ESTIMATE):
            return 0.0
        return float(self.prices.values[self.complete_rows, 1].mean())

    @cached_property
    def slope(self) -> float:
        """The fixed slope, or a first estimate that sets the priors' scales."""
        if not isinstance(self.options.slope, str):
            return self.options.slope
        first, second = self.prices.values[self.complete_rows].T
        known = 0.0 if isinstance(self.options.gap_constant, str) else self.options.gap_constant
        turned = second - self.pivot
        return float(turned @ (first - known) / (turned @ turned))

    @cached_property
    def constant(self) -> float:
        """The fixed constant in the gap, or a first estimate."""
        if not isinstance(self.options.gap_constant, str):
            return self.options.gap_constant
        gap = self.dynamics.gap(self.prices.values, self.complete_rows, self.slope, 0.0)
        return float(np.median(gap))

    @cached_property
    def reference(self) -> Regression:
        """The complete rows at ``slope`` and ``constant``."""
        return self.regression(self.slope, self.constant)

    @cached_property
    def covariate_range(self) -> tuple[float, float]:
        """The lowest and highest value of the series that thresholds move with."""
        assert self.dynamics.covariate is not None
        used = self.dynamics.covariate[self.rows - self.options.delay]
        return float(used.min()), float(used.max())

    def covariate_position(self, rows: Integers) -> Floats:
        """Return how far along ``covariate_range`` each row lies, from 0 to 1."""
        assert self.dynamics.covariate is not None
        low, high = self.covariate_range
        return (self.dynamics.covariate[rows - self.options.delay] - low) / (high - low)

    @cached_property
    def market_order(self) -> list[int]:
        """Market positions, with a weakly exogenous market first. It is its own inverse."""
        return [1, 0] if self.options.weakly_exogenous == self.prices.markets[1] else [0, 1]

    @cached_property
    def starting_prices(self) -> Floats:
        """Prices with each hole bridged: where a sampler starts, never a result."""
        return pd.DataFrame(self.prices.values).interpolate(limit_direction="both").to_numpy()

    def regression(self, slope: float, constant: float) -> Regression:
        values, rows, dynamics = self.prices.values, self.complete_rows, self.dynamics
        size = max(np.nanmax(np.abs(values * [1.0, slope])), abs(constant))
        gap = merge_ties(dynamics.gap(values, rows - 1, slope, constant), size)
        switch = dynamics.switch(values, rows, slope, constant)
        if dynamics.outside is not None:
            size = np.abs(switch).max()
        columns = [dynamics.regressors(values, rows, gap), values[rows] - values[rows - 1]]
        return Regression(np.hstack(columns), merge_ties(switch, size))

    def _series(self, name: str) -> Floats | None:
        if name not in self._aligned:
            return None
        if self._aligned[name].shape[1] != 1:
            raise DataError(f"{name} must be one series, not a table. Select one column.")
        return self._aligned[name][:, 0]

    def _covariate(self) -> Floats | None:
        """Centred, so that ``threshold`` is the band at the covariate's mean."""
        if self.options.thresholds_move_with == "time":
            covariate: Floats | None = np.arange(len(self.prices.values), dtype=float)
        else:
            covariate = self._series("thresholds_move_with")
        if covariate is None:
            return None
        if np.unique(covariate[~np.isnan(covariate)]).size < 2:
            raise DataError("thresholds_move_with is constant, so it moves nothing. Leave it out.")
        return covariate - np.nanmean(covariate)

    def _select_rows(self) -> tuple[Integers, Integers]:
        depth, quoted = self.dynamics.depth, ~np.isnan(self.prices.values)
        both = quoted.all(axis=1)
        none = np.empty(0, dtype=np.int64)
        candidates = np.concatenate([none, *(stretch[depth:] for stretch in self.stretches)])
        has_prices = np.all([both[candidates - lag] for lag in self.dynamics.price_lags], axis=0)
        usable = np.all([has_prices, *self._has_outside_values(candidates).values()], axis=0)
        complete = candidates[usable]
        if self.options.missing == "drop":
            return complete, complete
        rows = np.concatenate([none, *(_latent_rows(s, quoted, depth) for s in self.stretches)])
        for name, present in self._has_outside_values(rows).items():
            if not present.all():
                period = rows[~present][0] - (0 if name == "exog" else self.options.delay)
                raise DataError(
                    f"{name} has no value for {self.prices.calendar.label(period)} "
                    f"({(~present).sum()} such in all), and only prices can be latent. Fill it "
                    "in, shorten the prices to its span, or pass missing='drop'."
                )
        return rows, complete

    def _has_outside_values(self, rows: Integers) -> dict[str, Booleans]:
        return {
            name: ~np.isnan(values[rows - (0 if name == "exog" else self.options.delay)]).any(1)
            for name, values in self._aligned.items()
        }

    def _check_size(self) -> None:
        needed = self.options.regimes * (2 * self.options.lags + 2) + self.dynamics.extras.shape[1]
        found = min(len(self.complete_rows), len(self.rows))
        if found <= needed:
            first, second = self.prices.markets
            together = (~np.isnan(self.prices.values)).all(axis=1).sum()
            raise DataError(
                f"{first} and {second} are both quoted in {together} periods, which give {found} "
                f"complete rows. With lags={self.options.lags} and regimes={self.options.regimes} "
                f"the model needs at least {needed + 1}. Use fewer lags or regimes, or more data."
            )

    def _check_variation(self) -> None:
        first, second = self.prices.markets
        changes = np.diff(self.prices.values, axis=0)[self.complete_rows - 1]
        for market, change in zip(self.prices.markets, changes.T, strict=True):
            if np.ptp(change) <= 1e-9 * np.abs(change).max():
                raise DataError(
                    f"{market} changes by a constant {change[0]:g} in every usable period, so it "
                    "has no shocks. Choose another market or span."
                )
        if 1 - abs(np.corrcoef(changes.T)[0, 1]) < 1e-12:
            raise DataError(
                f"{first} and {second} are identical, up to units and a constant, so their gap "
                "holds no information. Check that they are two different markets."
            )
        if np.ptp(self.reference.switch) == 0 or np.ptp(self.reference.regressors[:, GAP]) == 0:
            raise DataError(
                "The gap or the switching variable is constant, so there is no admissible split "
                "into regimes. Choose other markets, or another switch_on."
            )
        self._check_rank([*self.terms, f"change in {first}", f"change in {second}"])

    def _check_rank(self, names: list[str]) -> None:
        columns = self.reference.columns
        unexplained = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
        redundant = np.flatnonzero(unexplained <= 1e-7 * np.linalg.norm(columns, axis=0))
        if redundant.size:
            raise DataError(
                f"{names[redundant[0]]!r} is an exact combination of "
                f"{', '.join(names[: redundant[0]])}. Remove a regressor, or use fewer lags or "
                "seasonal terms; and check that neither market is a shifted copy of the other."
            )


def _check_markets(markets: list[str], options: Options) -> None:
    if len(markets) != 2:
        raise DataError(
            f"A threshold model needs exactly two markets, and the prices have {len(markets)}. "
            "Select two columns, as in prices[['Nairobi', 'Mombasa']]."
        )
    if options.weakly_exogenous is not None:
        one_of("weakly_exogenous", options.weakly_exogenous, markets)


def _latent_rows(stretch: Integers, quoted: Booleans, depth: int) -> Integers:
    """Rows from the first run of complete periods that can start the lags, to the last quote."""
    if len(stretch) <= depth:
        return stretch[:0]
    windows = np.lib.stride_tricks.sliding_window_view(quoted[stretch].all(axis=1), depth)
    starts = np.flatnonzero(windows.all(axis=1))
    if not starts.size:
        return stretch[:0]
    last = np.flatnonzero(quoted[stretch].any(axis=1))[-1]
    return stretch[starts[0] + depth : last + 1]


def merge_ties(values: Floats, size: float) -> Floats:
    """Make values equal that differ only by rounding error in numbers as large as ``size``."""
    digits = _TIE_DIGITS - int(np.ceil(np.log10(size or 1.0)))
    ordered = np.sort(values)
    # Rounding alone would still split a tie that straddles a rounding boundary.
    firsts = ordered[np.r_[True, np.diff(ordered) > 10.0**-digits]]
    return firsts[firsts.searchsorted(values, side="right") - 1].round(digits) + 0.0
