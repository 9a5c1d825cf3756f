"""The threshold model's options, and the regression behind them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from tvecm_bayes.analysis.options import (
    ESTIMATE,
    Errors,
    Lags,
    Log,
    Missing,
    Seasons,
    Slope,
    number_or_estimate,
)
from tvecm_bayes.analysis.periods import Periods
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.arguments import OUTSIDE, OptionTable, one_of
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.part import Sample
from tvecm_bayes.threshold.equation import GAP, build_dynamics


def _word_or_series(words: tuple[str | None, ...], name: str, value: Any) -> str | None:
    if not isinstance(value, str | None):
        return OUTSIDE
    if value not in (*words, OUTSIDE):
        allowed = ", ".join(map(repr, words))
        raise ValueError(f"{name} must be {allowed} or a series, not {value!r}.")
    return value


BAYESIAN_ONLY = "regime_scale", "thresholds_move_with"  # no classical estimator has these options


@dataclass(frozen=True)
class Options(OptionTable):
    """The plain-valued arguments of ``TVECM``, which documents each."""

    lags: Lags = 1
    regimes: Literal[2, 3] = 3
    log: Log = False
    errors: Errors = "student"
    band_contains: float | None = None
    slope: Slope = 1.0
    gap_constant: Annotated[float | str, number_or_estimate] = 0.0
    band: Literal["free", "inactive", "continuous", "equilibrium"] = "free"
    switching: Literal["all", "adjustment"] = "all"
    symmetric: bool = False
    equal_outer: bool = False
    weakly_exogenous: str | None = None
    switch_on: Annotated[str, partial(_word_or_series, ("gap", "momentum"))] = "gap"
    delay: Lags = 1
    trend: bool = False
    seasons: Seasons = None
    regime_scale: bool = False
    thresholds_move_with: Annotated[str | None, partial(_word_or_series, (None, "time"))] = None
    missing: Missing = "latent"

    @property
    def price_lags(self) -> list[int]:
        """How far back each price lies that a row needs, itself included."""
        switch = {"gap": [self.delay], "momentum": [self.delay, self.delay + 1]}
        return sorted({*range(self.lags + 2), *switch.get(self.switch_on, [])})

    @property
    def regime_names(self) -> list[str]:
        return ["lower", "middle", "upper"] if self.regimes == 3 else ["lower", "upper"]

    @property
    def boundary_names(self) -> list[str]:
        return ["lower", "upper"] if self.regimes == 3 else ["single"]

    @property
    def has_intercept(self) -> bool:
        return self.band in ("free", "inactive")

    @property
    def thresholds_move(self) -> bool:
        return self.thresholds_move_with is not None

    @property
    def estimates_gap(self) -> bool:
        return ESTIMATE in (self.slope, self.gap_constant)

    @property
    def gap_zero_matters(self) -> bool:
        """Whether adding a constant to the gap would change the model, not just relabel it."""
        common_intercept = self.switching == "adjustment" and self.band != "continuous"
        centred = self.symmetric and self.switch_on == "gap"
        return self.band == "equilibrium" or common_intercept or centred

    def conflicts(self) -> Iterator[tuple[str, str, str]]:
        if self.regimes == 2:
            used = {
                "band": self.band != "free",
                "symmetric": self.symmetric,
                "equal_outer": self.equal_outer,
                "band_contains": self.band_contains is not None,
            }
            for name in filter(used.get, used):
                yield name, "regimes", "one threshold makes no band. Use regimes=3"
        if self.band == "continuous":
            reason = "a continuous band needs last period's gap to choose the regime"
            if self.switch_on != "gap":
                yield "band", "switch_on", reason
            if self.delay != 1:
                yield "band", "delay", reason
        if self.delay == 0 and self.switch_on != OUTSIDE:
            yield "delay", "switch_on", "this period's prices cannot choose their own regime"
        if self.symmetric and self.band_contains not in (None, 0.0):
            yield "symmetric", "band_contains", "the band is centred on 0. Move it by gap_constant"
        if self.gap_constant == ESTIMATE and not self.gap_zero_matters:
            reason = (
                "the thresholds and intercepts already absorb any constant. Estimate it with "
                "symmetric=True, band='equilibrium' or switching='adjustment'"
            )
            yield "gap_constant", "band", reason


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


class Design(Periods):
    """A model's data, laid out for estimation and checked."""

    def __init__(
        self,
        prices: PriceTable,
        options: Options,
        series: Mapping[str, pd.DataFrame],
        parts: Mapping[str, Any] | None = None,
    ) -> None:
        _check_markets(prices.markets, options)
        super().__init__(
            prices,
            series,
            lags=options.lags,
            price_lags=options.price_lags,
            delay=options.delay,
            trend=options.trend,
            seasons=options.seasons,
            missing=options.missing,
            part_options=parts or {},
        )
        self.options = options
        self.terms = ["gap", "intercept", *self.lag_terms, *self.extra_terms]
        self.dynamics = build_dynamics(options, self.drivers)
        self._check_size(
            options.regimes * (2 * options.lags + 2) + len(self.extra_terms),
            f"lags={options.lags} and regimes={options.regimes}",
            "Use fewer lags or regimes, or more data.",
        )
        self._check_changes()
        _ = self.constant  # settled before the gap loses its offset
        self.dynamics = self.dynamics.shifted(self.first_offset)
        if np.ptp(self.reference.switch) == 0 or np.ptp(self.reference.regressors[:, GAP]) == 0:
            raise DataError(
                "The gap or the switching variable is constant, so there is no admissible split "
                "into regimes. Choose other markets, or another switch_on."
            )
        self._check_terms(self.terms, self.reference.columns)

    def _sample(self) -> Sample:
        options, values = self.options, self.prices.values
        is_estimated = options.gap_constant == ESTIMATE
        gap = values @ [1.0, -self.slope] - (0.0 if is_estimated else self.constant)
        return Sample(
            *(self.prices, values, self.prices.markets, self.rows, self.depth, self.missing),
            gaps=gap[:, None],
            gap_names=["gap"],
            has_level=is_estimated or not options.gap_zero_matters,
            slope=np.array([self.slope]) if options.slope == ESTIMATE else None,
            controls=self.extras,
        )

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

    @property
    def threshold_pivot(self) -> float:
        """The pivot, where a change of slope moves the thresholds and not a free constant."""
        moves = self.options.switch_on == "gap" and self.options.gap_constant != ESTIMATE
        return self.pivot * moves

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
        return self.regression(self.slope, self.constant, self.prices.values)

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

    def regression(self, slope: float, constant: float, prices: Floats | None = None) -> Regression:
        """Return the complete rows, of the data or of other ``prices`` with the same holes."""
        if prices is None and (slope, constant) == (self.slope, self.constant):
            return self.reference
        values = self.prices.values if prices is None else prices
        rows, dynamics = self.complete_rows, self.dynamics
        size = max(np.nanmax(np.abs(values * [1.0, slope])), abs(constant))
        gap = merge_ties(dynamics.gap(values, rows - 1, slope, constant), size)
        switch = dynamics.switch(values, rows, slope, constant)
        if dynamics.outside is not None:
            size = np.abs(switch).max()
        columns = [dynamics.regressors(values, rows, gap), values[rows] - values[rows - 1]]
        return Regression(np.hstack(columns), merge_ties(switch, size))


def _check_markets(markets: list[str], options: Options) -> None:
    if len(markets) != 2:
        raise DataError(
            f"A threshold model needs exactly two markets, and the prices have {len(markets)}. "
            "Select two columns, as in prices[['Nairobi', 'Mombasa']]."
        )
    if options.weakly_exogenous is not None:
        one_of("weakly_exogenous", options.weakly_exogenous, markets)


def merge_ties(values: Floats, size: float) -> Floats:
    """Make values equal that differ only by rounding error in numbers as large as ``size``."""
    digits = _TIE_DIGITS - int(np.ceil(np.log10(size or 1.0)))
    ordered = np.sort(values)
    # Rounding alone would still split a tie that straddles a rounding boundary.
    firsts = ordered[np.r_[True, np.diff(ordered) > 10.0**-digits]]
    return firsts[firsts.searchsorted(values, side="right") - 1].round(digits) + 0.0
