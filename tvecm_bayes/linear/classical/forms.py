"""A linear model under one set of restrictions: its estimate, and prices simulated from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import chi2

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.classical.hypothesis import Hypothesis, Plan, upper_tail
from tvecm_bayes.linear.classical.reduced_rank import (
    Canonical,
    canonical,
    least_squares,
    remainder,
)
from tvecm_bayes.linear.design import Design
from tvecm_bayes.nulls import wild
from tvecm_bayes.nulls.draws import Draws

_ROWS_A_COEFFICIENT = 5  # lags that the user did not ask for keep this many...
_SHARE_OF_ROWS = 0.6  # ...and this share of the rows


@dataclass(frozen=True, eq=False)
class Form:
    """``exogenous`` is a market that does not adjust. Prices are by (sample, period, market)."""

    design: Design
    exogenous: int | None = None
    trend_in_gap: bool = False

    @cached_property
    def estimate(self) -> Canonical:
        return self._canonical(self.design.cross_products)

    def estimates(self, prices: Floats) -> Canonical:
        columns = self.design.columns(prices, self.design.complete_rows)
        return self._canonical(columns @ columns.mT)

    def in_batches(self, draw: Callable[[int], Floats], count: int) -> Floats:
        size = len(self.design.prices.values) * self.design.blocks[-1].stop
        return wild.in_batches(draw, count, size)

    @cached_property
    def to_shocks(self) -> Floats:
        """The map from the design's columns to the residuals, by (column, market)."""
        rank, unit = self.design.dynamics.rank, np.eye(len(self.design.markets))
        blocks = block_diag(np.eye(self._short_run), self.estimate.vectors[:, :rank], unit)
        chosen = blocks[np.argsort(self._order)]
        cross = chosen.T @ self.design.cross_products @ chosen
        effects = least_squares(cross, self._short_run, self._short_run + rank, self.exogenous)
        return chosen @ np.concatenate([-effects, unit])

    @cached_property
    def shocks(self) -> Floats:
        """The residuals by (period, market), with neighbours' in the holes."""
        design = self.design
        known = np.isin(np.arange(len(design.prices.values)), design.complete_rows)
        places = design.complete_rows.searchsorted(wild.donors(known)[wild.RUN_IN :])
        return (design.complete.T @ self.to_shocks)[places]

    @cached_property
    def autoregression(self) -> Floats:
        """The effects of earlier prices, the earliest first, by (lag and market, market)."""
        design, row = self.design, self.design.complete_rows[:1]
        markets, size = len(design.markets), design.depth * len(design.markets)
        moved = np.zeros((size + 1, row[0] + 1, markets))
        moved[1:, -1 - design.depth : -1] = np.eye(size).reshape(size, -1, markets)
        columns = design.columns(moved, row)[..., 0]
        return (columns[0] - columns[1:]) @ self.to_shocks

    def simulate(self, shocks: Floats) -> Floats:
        """Run each stretch on from its first complete row, through any holes."""
        design, (count, periods, markets) = self.design, shocks.shape
        rows = np.arange(design.depth, periods)
        pushes = -design.columns(np.zeros((periods, markets)), rows).T @ self.to_shocks
        pushes = np.where(np.isnan(pushes), np.nanmean(pushes, axis=0), pushes)
        prices = np.repeat(design.prices.values[None], count, axis=0)
        for stretch in design.stretches:
            for t in stretch[np.isin(stretch, design.complete_rows).cumsum() > 0]:
                past = prices[:, t - design.depth : t].reshape(count, -1)
                prices[:, t] = past @ self.autoregression + pushes[t - design.depth] + shocks[:, t]
        return prices

    @cached_property
    def sieve(self) -> "Form":
        """This form with more lags, from which its null is simulated.

        The gap stands in for any lag that a moving average needs and the test lacks, and so seems
        to move a market that it does not. Simulated prices must have that bias too.
        """
        return replace(self, design=with_more_lags(self.design, 2 * self.design.options.lags + 1))

    def test(self, wide: "Form", freed: int, names: tuple[str, str, str], plan: Plan) -> Hypothesis:
        """Test this form against a wider one, by a likelihood ratio and a wild bootstrap."""
        rows, rank, rng = len(self.design.complete_rows), self.design.dynamics.rank, plan.stream()

        def ratio(narrow: Canonical, free: Canonical) -> Floats:
            return rows * (narrow.log_determinant_at(rank) - free.log_determinant_at(rank))

        def draw(count: int) -> Floats:
            signs = wild.signs(rng, count, len(self.sieve.shocks))[:, wild.RUN_IN :, None]
            prices = self.sieve.simulate(signs * self.sieve.shocks)
            return ratio(self.estimates(prices), wide.estimates(prices))

        found = upper_tail(*names, float(ratio(self.estimate, wide.estimate)), chi2(freed), rows)
        if not plan.samples:
            return found
        return found.judged_by(
            unless_explosive(lambda: wide.in_batches(draw, plan.samples)), plan.level
        )

    @property
    def _short_run(self) -> int:
        return self.design.blocks[0].stop - self.trend_in_gap

    @cached_property
    def _order(self) -> Integers:
        """The design's columns, with a restricted trend first among the levels."""
        design, order = self.design, np.arange(self.design.blocks[-1].stop)
        if not self.trend_in_gap:
            return order
        trend = design.terms.index("trend") - design.short_run[0]
        return np.insert(np.delete(order, trend), self._short_run, trend)

    def _canonical(self, cross: Floats) -> Canonical:
        levels = remainder(cross[..., self._order, :][..., self._order], self._short_run)
        return canonical(levels, len(self.design.markets), self.exogenous)


def with_more_lags(design: Design, most: int = 12) -> Design:
    """Return the design with as many lags as its rows can bear, up to ``most``."""
    rows = len(design.complete_rows)
    for lags in range(design.options.lags + 1, min(int(np.cbrt(rows)), most) + 1):
        try:
            longer = design.with_options(lags=lags)
        except DataError:
            break
        needed = max(_ROWS_A_COEFFICIENT * longer.blocks[2].stop, _SHARE_OF_ROWS * rows)
        if len(longer.complete_rows) < needed:
            break
        design = longer
    return design


def unless_explosive(draw: Callable[[], Floats]) -> Draws | None:
    try:
        with np.errstate(all="ignore"):
            values = draw()
    except np.linalg.LinAlgError:
        return None
    return Draws(values) if np.isfinite(values).all() else None
