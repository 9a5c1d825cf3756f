"""Likelihood-ratio tests of restrictions, such as the constant's (Brunt and Cannon, A4)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.stats import chi2

from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.classical.bootstrap import RUN_IN, NullDistribution, Plan, checked_level, donors
from tvecm_bayes.classical.regression import (
    Canonical,
    canonical,
    error_correction_effects,
    partial_out,
)
from tvecm_bayes.classical.result import HypothesisTest, Tabulated
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import p_text
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.design import CONSTANTS, NO_CONSTANT, RESTRICTED, UNRESTRICTED, Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_A_COEFFICIENT = 5  # lags that the user did not ask for keep this many...
_SHARE_OF_ROWS = 0.6  # ...and this share of the rows
_MANY_PRICES = 5000


@dataclass(frozen=True, eq=False)
class Submodel:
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

    @cached_property
    def to_shocks(self) -> Floats:
        """The map from the design's columns to the residuals, by (column, market)."""
        rank, unit = self.design.dynamics.rank, np.eye(len(self.design.markets))
        blocks = block_diag(np.eye(self._short_run), self.estimate.vectors[:, :rank], unit)
        chosen = blocks[np.argsort(self._order)]
        cross = chosen.T @ self.design.cross_products @ chosen
        effects = error_correction_effects(
            cross, self._short_run, self._short_run + rank, self.exogenous
        )
        return chosen @ np.concatenate([-effects, unit])

    @cached_property
    def shocks(self) -> Floats:
        """The residuals by (period, market), with neighbours' in the holes."""
        design = self.design
        known = np.isin(np.arange(len(design.prices.values)), design.complete_rows)
        places = design.complete_rows.searchsorted(donors(known)[RUN_IN:])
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
    def sieve(self) -> "Submodel":
        """This submodel with more lags, from which its null is simulated.

        The gap stands in for any lag that a moving average needs and the test lacks, and so seems
        to move a market that it does not. Simulated prices must have that bias too.
        """
        return replace(self, design=with_more_lags(self.design, 2 * self.design.options.lags + 1))

    def test(
        self, wide: "Submodel", freed: int, plan: Plan, name: str, subject: str, null: str
    ) -> HypothesisTest:
        """Test this submodel against a wider one, by a likelihood ratio and a wild bootstrap."""
        rows, rank = len(self.design.complete_rows), self.design.dynamics.rank

        def ratio(narrow: Canonical, free: Canonical) -> Floats:
            return rows * (narrow.log_determinant_at(rank) - free.log_determinant_at(rank))

        def simulated(signs: Floats) -> Floats:
            prices = self.sieve.simulate(signs[:, RUN_IN:, None] * self.sieve.shocks)
            return ratio(self.estimates(prices), wide.estimates(prices))

        draws = unless_explosive(plan, lambda: plan.flip(simulated, len(self.design.extras)))
        statistic = float(ratio(self.estimate, wide.estimate))
        return ratio_test(name, subject, null, statistic, chi2(freed), draws, rows)

    @property
    def _short_run(self) -> int:
        return self.design.blocks.short_run.stop - self.trend_in_gap

    @cached_property
    def _order(self) -> Integers:
        """The design's columns, with a restricted trend first among the levels."""
        design, order = self.design, np.arange(self.design.blocks.changes.stop)
        if not self.trend_in_gap:
            return order
        trend = design.terms.index("trend") - design.short_run[0]
        return np.insert(np.delete(order, trend), self._short_run, trend)

    def _canonical(self, cross: Floats) -> Canonical:
        levels = partial_out(cross[..., self._order, :][..., self._order], self._short_run)
        return canonical(levels, len(self.design.markets), self.exogenous)


def with_more_lags(design: Design, most: int = 12) -> Design:
    """Return the design with as many lags as its rows can bear, up to ``most``."""
    rows = len(design.complete_rows)
    for lags in range(design.options.lags + 1, min(int(np.cbrt(rows)), most) + 1):
        try:
            longer = design.with_options(lags=lags)
        except DataError:
            break
        needed = max(_ROWS_A_COEFFICIENT * longer.blocks.directions.stop, _SHARE_OF_ROWS * rows)
        if len(longer.complete_rows) < needed:
            break
        design = longer
    return design


def checked_plan(design: Design, simulations: Any, random_seed: Seed, level: Any) -> Plan:
    """By default, long series get fewer samples, and a small level more."""
    level, prices = checked_level(level), len(design.complete_rows) * len(design.markets)
    if simulations is None:
        simulations = max(199 if prices > _MANY_PRICES else 499, round(2 / level) - 1)
    seed = int(generator(random_seed).integers(2**63))
    batch = Plan.batch // design.blocks.changes.stop
    plan = Plan.checked(simulations, seed, fewest=0, level=level, restarts=True, batch=batch)
    plan.check_resolution(", or 0 for the published tables")
    return plan


def unless_explosive(plan: Plan, draw: Callable[[], Floats]) -> NullDistribution:
    if not plan.samples:
        return NullDistribution(plan)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if np.isfinite(values := draw()).all():
            return NullDistribution(plan, values)
    return NullDistribution(plan, caveat="the estimated null explodes, so it is the tabulated one")


def ratio_test(
    name: str,
    subject: str,
    null: str,
    statistic: float,
    law: Any,
    draws: NullDistribution,
    rows: int,
) -> HypothesisTest:
    """Record a likelihood ratio, with its SciPy ``law``. Rounding can leave one just below 0."""
    statistic = max(float(statistic), 0.0)
    tabulated = Tabulated(float(law.sf(statistic)), law.ppf(0.95))
    return HypothesisTest(name, null, statistic, draws, tabulated, subject=subject, rows=rows)


_NULLS = {
    (RESTRICTED, UNRESTRICTED): "no drift",
    (NO_CONSTANT, UNRESTRICTED): "no constant",
    (NO_CONSTANT, RESTRICTED): "no lasting gap",
}
_CURRENCY = (
    "In logs and with an estimated slope, constant='none' holds in one currency at most, so the "
    "verdict on it changes with the currency. tb.linear.pretest has a test that does not."
)


@dataclass(frozen=True, eq=False, repr=False)
class ConstantTest(Result):
    """The result of ``VECM.constant_test``.

    Attributes
    ----------
    estimates : dict
        The maximum-likelihood estimate under each value of ``constant``.
    level : float
    """

    estimates: dict[str, MaximumLikelihood]
    level: float
    _tests: dict[tuple[str, str], HypothesisTest]

    @property
    def constant(self) -> str:
        """The simplest form that is reached by dropping terms until a test rejects."""
        if self._tests[RESTRICTED, UNRESTRICTED].rejects:
            return UNRESTRICTED
        return RESTRICTED if self._tests[NO_CONSTANT, RESTRICTED].rejects else NO_CONSTANT

    def summary(self) -> pd.DataFrame:
        """Tabulate the three tests.

        Returns
        -------
        pandas.DataFrame
            By null and alternative: the ``statistic``, its chi-squared ``degrees_of_freedom`` and
            the ``p_value``, which is from a wild bootstrap unless ``simulations=0``.

        Examples
        --------
        >>> tb.VECM(oil, log=True).constant_test().summary()["degrees_of_freedom"].tolist()
        [1, 2, 1]
        """
        markets = self.estimates[UNRESTRICTED].covariance.sizes["market"]
        rows = {
            forms: (test.statistic, _freed(*forms, markets), test.p_value)
            for forms, test in self._tests.items()
        }
        index = pd.MultiIndex.from_tuples(rows, names=["null", "alternative"])
        return pd.DataFrame(rows.values(), index, ["statistic", "degrees_of_freedom", "p_value"])

    def findings(self) -> list[str]:
        drift, gap = self._tests[RESTRICTED, UNRESTRICTED], self._tests[NO_CONSTANT, RESTRICTED]
        shown = {True: "show", False: "do not show"}
        options = self.estimates[UNRESTRICTED]._design.options
        in_one_currency = options.log and "slope" in options.estimated
        return [
            f"The prices {shown[drift.rejects]} a common drift ({p_text(drift.p_value)}). Taking "
            f"it to be zero, they {shown[gap.rejects]} a lasting gap ({p_text(gap.p_value)}). "
            f"At {100 * self.level:g}% the tests allow constant={self.constant!r}. A wrong "
            "restriction biases the half-life, while a needless constant costs little.",
            *[_CURRENCY] * in_one_currency,
            *(text for test in self._tests.values() for text in test._doubts(test.null)),
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the gap's persistence profile under each form of the constant.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.VECM(oil, log=True).constant_test().plot()
        """
        from tvecm_bayes.plots.linear import constants

        return constants(self, ax)


def constant_test(
    design: Design, level: float, simulations: int | None, random_seed: Seed
) -> ConstantTest:
    if design.options.trend:
        raise ValueError("With trend=True the constant must be unrestricted. Leave the trend out.")
    plan = checked_plan(design, simulations, random_seed, level)
    estimates = {form: MaximumLikelihood(design.with_options(constant=form)) for form in CONSTANTS}
    return ConstantTest(estimates, plan.level, constant_tests(design, list(_NULLS), plan))


def constant_tests(
    design: Design, pairs: list[tuple[str, str]], plan: Plan
) -> dict[tuple[str, str], HypothesisTest]:
    """Test each pair's first form against its second."""
    forms = {
        name: Submodel(design.with_options(constant=name), design.exogenous) for name in CONSTANTS
    }
    found = {}
    for narrow, wide in pairs:
        freed, null = _freed(narrow, wide, len(design.markets)), _NULLS[narrow, wide]
        found[narrow, wide] = forms[narrow].test(forms[wide], freed, plan, "constant", narrow, null)
    return found


def _freed(narrow: str, wide: str, markets: int) -> int:
    free = {UNRESTRICTED: markets, RESTRICTED: markets - 1, NO_CONSTANT: 0}
    return free[wide] - free[narrow]
