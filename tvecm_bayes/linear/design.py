"""The linear model's options, and the regression behind them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf

from tvecm_bayes.analysis.options import (
    ESTIMATE,
    Errors,
    Lags,
    Log,
    Missing,
    Seasons,
    checked_slope,
)
from tvecm_bayes.analysis.periods import Periods
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.arguments import OptionTable, one_of
from tvecm_bayes.core.model import outside_series
from tvecm_bayes.data.prices import PriceTable, price_table
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.equation import Dynamics
from tvecm_bayes.parts.part import Sample

CONSTANTS = UNRESTRICTED, RESTRICTED, NO_CONSTANT = "unrestricted", "restricted", "none"


def _slopes(name: str, value: Any) -> Any:
    if np.ndim(value) != 1:
        return checked_slope(name, value)
    slopes = tuple(checked_slope(name, each) for each in value)
    if ESTIMATE in slopes:
        raise ValueError(f"Fix every slope or pass slope={ESTIMATE!r} for all, not {value!r}.")
    return slopes


@dataclass(frozen=True)
class Options(OptionTable):
    """The plain-valued arguments of ``VECM``, which documents each."""

    lags: Lags = 1
    log: Log = False
    slope: Annotated[float | str | tuple[float, ...], _slopes] = 1.0
    errors: Errors = "student"
    constant: Annotated[str, partial(one_of, choices=CONSTANTS)] = UNRESTRICTED
    reference: str | None = None
    weakly_exogenous: str | None = None
    trend: bool = False
    seasons: Seasons = None
    missing: Missing = "latent"

    def conflicts(self) -> Iterator[tuple[str, str, str]]:
        if self.trend and not self.has_intercept:
            reason = (
                "without an intercept the fit would depend on the date at which the trend is zero"
            )
            yield "trend", "constant", reason

    @property
    def has_intercept(self) -> bool:
        return self.constant == UNRESTRICTED

    @property
    def estimated(self) -> list[str]:
        """The parameters of the gap that are estimated."""
        return ["slope"] * (self.slope == ESTIMATE) + ["gap_constant"] * (
            self.constant == RESTRICTED
        )


_CLEARLY_INDEPENDENT = 1e-4  # cross-products settle this much; below it a QR must decide


class Blocks(NamedTuple):
    """Where each kind of term lies among the columns."""

    short_run: slice
    gaps: slice
    directions: slice
    changes: slice


class Design(Periods):
    """A model's data, laid out for estimation and checked.

    Estimators work on cross-products of ``columns``, which has four blocks:

    - the *short-run* terms: the intercept, if the model has one, lagged changes and extras;
    - the gaps, at the first estimates ``slope`` and ``constant``;
    - a *direction* for each of ``Options.estimated``: what a gap loses when that parameter
      rises by 1. How far each has moved from its first estimate is its *offset*;
    - the price changes.
    """

    def __init__(
        self,
        prices: PriceTable,
        options: Options,
        series: Mapping[str, pd.DataFrame],
        parts: Mapping[str, Any] | None = None,
    ) -> None:
        markets = prices.markets
        _check_markets(markets, options)
        super().__init__(
            prices,
            series,
            lags=options.lags,
            price_lags=list(range(options.lags + 2)),
            delay=0,
            trend=options.trend,
            seasons=options.seasons,
            missing=options.missing,
            part_options=parts or {},
        )
        self.options, self.markets = options, markets
        reference = markets.index(markets[-1] if options.reference is None else options.reference)
        self.dynamics = Dynamics(len(markets), reference, options.lags, self.extras)
        self.gap_names = [markets[k] for k in self.dynamics.others]
        gaps = ["gap"] if len(markets) == 2 else [f"gap {name}" for name in self.gap_names]
        self.terms = [*gaps, "intercept", *self.lag_terms, *self.extra_terms]
        self.short_run = np.arange(len(gaps) + (not options.has_intercept), len(self.terms))
        if len(set(self.terms)) < len(self.terms):
            raise DataError(f"A column of exog takes a name in use: {self.terms}. Rename it.")
        self._check()

    def __getstate__(self) -> dict[str, Any]:
        """A calendar holds functions, which cannot be pickled; it is inferred again."""
        return {k: v for k, v in vars(self).items() if k != "parts"} | {"prices": self.prices.given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"prices": price_table(state["prices"], log=state["options"].log)}

    def with_options(self, **changes: Any) -> "Design":
        """Return the design of the same data under other options."""
        return Design(self.prices, replace(self.options, **changes), self.series, self.part_options)

    def restricted(self, rows: Integers) -> Self:
        """Keep the first estimates too, since the priors are stated about them."""
        kept = super().restricted(rows)
        kept.pivot, kept.slope, kept.constant = self.pivot, self.slope, self.constant
        return kept

    def window(self, periods: Integers) -> Self:
        """Return a copy that explains these consecutive periods. Lags may reach before them."""
        kept = super().restricted(periods)
        first, last = periods[0] - self.depth, periods[-1]
        kept.stretches = [run[(run >= first) & (run <= last)] for run in self.stretches]
        kept.rows, kept.complete_rows = kept._select_rows(
            list(range(self.depth + 1)), self.options.missing
        )
        kept._check()
        return kept

    def _sample(self) -> Sample:
        options, values, dynamics = self.options, self.prices.values, self.dynamics
        return Sample(
            *(self.prices, values, self.markets, self.rows, self.depth, self.missing),
            gaps=dynamics.gaps(values, self.slope, np.zeros(dynamics.rank)),
            gap_names=self.gap_names,
            has_level=options.constant != NO_CONSTANT,
            slope=self.slope if options.slope == ESTIMATE else None,
            reference=dynamics.reference,
            controls=self.extras,
        )

    @property
    def exogenous(self) -> int | None:
        """The position of the market that does not adjust."""
        name = self.options.weakly_exogenous
        return None if name is None else self.markets.index(name)

    @property
    def market_order(self) -> list[int]:
        """Market positions, with a weakly exogenous market first."""
        return sorted(range(len(self.markets)), key=lambda market: market != self.exogenous)

    @property
    def regressor_terms(self) -> list[int]:
        """The terms that have a coefficient, in the order of the columns: the gaps come last."""
        return [*self.short_run.tolist(), *range(self.dynamics.rank)]

    @cached_property
    def pivot(self) -> float:
        """The reference price at which a change of slope leaves a gap as it is.

        Turning about the mean price keeps the slope apart from the gap's level.
        """
        if self.options.slope != ESTIMATE or self.options.constant == NO_CONSTANT:
            return 0.0
        return float(self.prices.values[self.complete_rows, self.dynamics.reference].mean())

    @cached_property
    def slope(self) -> Floats:
        """Each gap's fixed slope, or a first estimate that sets the priors' scales."""
        if self.options.slope != ESTIMATE:
            return np.full(self.dynamics.rank, self.options.slope, dtype=float)
        prices = self.prices.values[self.complete_rows]
        turned = prices[:, self.dynamics.reference] - self.pivot
        return turned @ prices[:, self.dynamics.others] / (turned @ turned)

    @cached_property
    def constant(self) -> Floats:
        """A first estimate of each gap's restricted constant, or else zeros."""
        zeros = np.zeros(self.dynamics.rank)
        if self.options.constant != RESTRICTED:
            return zeros
        prices = self.prices.values[self.complete_rows]
        return np.median(self.dynamics.gaps(prices, self.slope, zeros), axis=0)

    @cached_property
    def blocks(self) -> Blocks:
        sizes = len(self.short_run), self.dynamics.rank, len(self.options.estimated)
        a, b, c = accumulate(sizes)
        return Blocks(slice(0, a), slice(a, b), slice(b, c), slice(c, c + len(self.markets)))

    def columns(
        self,
        prices: Floats,
        rows: Integers,
        out: Floats | None = None,
        offset: Floats | None = None,
    ) -> Floats:
        """Return (..., column, row) from prices by (..., period, market).

        Given an earlier result as ``out``, it rewrites only what depends on the prices.
        The gaps are net of any ``offset``, which is by (..., period, gap).
        """
        dynamics, (short_run, gaps, directions, changes) = self.dynamics, self.blocks
        first = int(self.options.has_intercept)
        last = first + dynamics.markets * dynamics.lags
        if out is None:
            out = np.empty((*prices.shape[:-2], changes.stop, len(rows)))
            out[..., :first, :] = out[..., directions, :] = 1.0
            out[..., last : short_run.stop, :] = self.extras.T[:, as_slice(rows)]
        past = [prices[..., as_slice(rows - lag), :] for lag in range(self.depth + 1)]
        for lag, start in enumerate([changes.start, *range(first, last, dynamics.markets)]):
            out[..., start : start + dynamics.markets, :] = (past[lag] - past[lag + 1]).mT
        out[..., gaps, :] = dynamics.gaps(past[1], self.slope, self.constant).mT
        if offset is not None:
            out[..., gaps, :] -= offset[..., as_slice(rows - 1), :].mT
        if self.options.slope == ESTIMATE:
            out[..., directions.start, :] = past[1][..., dynamics.reference] - self.pivot
        return out

    @cached_property
    def complete(self) -> Floats:
        """The columns of the complete rows."""
        return self.columns(self.prices.values, self.complete_rows, offset=self.first_offset)

    @cached_property
    def cross_products(self) -> Floats:
        return self.complete @ self.complete.T

    def _check(self) -> None:
        options = self.options
        self._check_size(
            self.blocks.changes.stop,
            f"lags={options.lags} and {len(self.extra_terms)} other regressors",
            "Use fewer lags, regressors or markets, or more data.",
        )
        factor, failed = dpotrf(self.cross_products, lower=True)
        lengths = np.sqrt(self.cross_products.diagonal())
        is_clear = not failed and (factor.diagonal() > _CLEARLY_INDEPENDENT * lengths).all()
        if is_clear and options.has_intercept:
            return
        self._check_changes()
        names = [self.terms[k] for k in self.short_run]
        levels = {"slope": self.markets[self.dynamics.reference], "gap_constant": "a constant"}
        names += self.terms[: self.dynamics.rank]
        names += [f"the level of {levels[name]}" for name in options.estimated]
        self._check_terms(names, self.complete.T)


def build_design(prices: Any, options: Options, exog: Any, stretches: Any) -> Design:
    """Check the user's data, and lay it out for a classical test, which has no parts."""
    table, given = price_table(prices, log=options.log), {"exog": exog, "stretches": stretches}
    return Design(table, options, outside_series(given, options, table))


def as_slice(rows: Integers) -> Integers | slice:
    """Spare a copy where rising rows are consecutive."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows


def _check_markets(markets: list[str], options: Options) -> None:
    if len(markets) < 2:
        raise DataError(
            "A gap needs at least two markets, and the prices have one. Pass a column a market, "
            "as in prices[['Nairobi', 'Mombasa']]."
        )
    for name in ("reference", "weakly_exogenous"):
        if getattr(options, name) is not None:
            one_of(name, getattr(options, name), markets)
    if isinstance(options.slope, tuple) and len(options.slope) != len(markets) - 1:
        raise ValueError(
            f"slope needs one number, or one for each of the {len(markets) - 1} markets other "
            f"than the reference, not {len(options.slope)}."
        )
