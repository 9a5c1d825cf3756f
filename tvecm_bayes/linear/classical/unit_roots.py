"""Tests for a unit root in each price, its changes and each gap; and prices with common trends."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.classical.bootstrap import NullDistribution, Plan
from tvecm_bayes.classical.regression import quasi_differences, t_ratios, trend_columns
from tvecm_bayes.classical.result import HypothesisTest, Tabulated
from tvecm_bayes.classical.sieve import Arma, Sieve
from tvecm_bayes.linear.design import NO_CONSTANT, Design

_SHORTEST_RUN = 20
_LOCAL = {"c": 7.0, "ct": 13.5}  # Elliott, Rothenberg and Stock's distances from a unit root


def unit_root_tests(design: Design, with_a_lag: Design, plan: Plan) -> Iterator[HypothesisTest]:
    """``with_a_lag`` has at least one lag, and so the rows in which changes can be tested."""
    options, prices = design.options, design.prices.values
    terms = "ct" if options.trend else "c"
    gaps = design.dynamics.gaps(prices, design.slope, np.zeros(len(design.gap_names)))
    named = zip([*design.markets, *gap_subjects(design)], np.c_[prices, gaps].T, strict=True)
    levels = [Series(name, values, design, plan, terms) for name, values in named]
    for k, series in enumerate(levels):
        is_bare = k >= len(design.markets) and options.constant == NO_CONSTANT
        yield series.dickey_fuller(design.complete_rows, options.lags, "n" if is_bare else terms)
    for name, change in zip(design.markets, price_changes(design).T, strict=True):
        series = Series(f"change in {name}", change, design, plan, "c")
        yield series.dickey_fuller(with_a_lag.complete_rows, with_a_lag.options.lags - 1, "c")
    for test in ("DF-GLS", "KPSS"):
        for series in levels:
            yield series.on_the_longest_run(test, options.lags)


def gap_subjects(design: Design) -> list[str]:
    names = design.terms[: design.dynamics.rank]
    return [f"the {name}" if name in design.markets else name for name in names]


def price_changes(design: Design) -> Floats:
    """Return the changes by (period, market), with none from one stretch to the next."""
    changes = np.diff(design.prices.values, axis=0, prepend=np.nan)
    changes[[stretch[0] for stretch in design.stretches]] = np.nan
    return changes


class Series:
    """One series by period, whose tests share the fit of its noise."""

    def __init__(self, name: str, values: Floats, design: Design, plan: Plan, terms: str) -> None:
        self._name, self._values, self._terms = name, values, terms
        self._stretches, self._plan = design.stretches, plan
        trend = [np.arange(len(values), dtype=float)] * (terms == "ct")
        self.sieve = Sieve(values, ~np.isnan(values), trend, design.stretches)

    def dickey_fuller(self, rows: Integers, lags: int, terms: str) -> HypothesisTest:
        """Run the regression on the complete rows: the libraries' own need an unbroken series."""
        from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp

        compute = partial(
            t_ratios, rows=rows, lags=lags, fixed=trend_columns(terms, rows / rows[-1])
        )
        statistic = compute(self._values[None]).item()
        _, critical, _ = mackinnoncrit(1, terms, len(rows))
        tabulated = Tabulated(mackinnonp(statistic, terms), critical)
        draws = self.sieve.unit_root_null(compute, statistic, self._plan, below=True)
        return HypothesisTest(
            "ADF", "unit root", statistic, draws, tabulated, subject=self._name, rows=len(rows)
        )

    def on_the_longest_run(self, name: str, lags: int) -> HypothesisTest:
        """Run DF-GLS or KPSS by arch. It takes one series at a time, too slowly for the samples."""
        from arch.unitroot import DFGLS, KPSS

        run, terms, plan = self._longest_run, self._terms, self._plan
        null = "unit root" if name == "DF-GLS" else "stationary"
        record = partial(HypothesisTest, name, null, subject=self._name)
        changes = np.diff(self._values[run])
        if len(run) < _SHORTEST_RUN + 2 * lags or np.count_nonzero(changes) <= 2 * lags + 2:
            return record(np.nan, NullDistribution(plan), rows=len(run))
        scaled = self._values[run] / changes.std()
        own = DFGLS(scaled, lags, terms) if name == "DF-GLS" else KPSS(scaled, trend=terms)
        if name == "DF-GLS":
            draws = self.sieve.unit_root_null(
                lambda series: _df_gls(series[:, run], lags, terms), own.stat, plan, below=True
            )
        else:
            draws = self.sieve.stationary_null(lambda y: _kpss(y[:, run], own.lags, terms), plan)
        return record(
            own.stat, draws, Tabulated(own.pvalue, own.critical_values["5%"]), rows=own.nobs
        )

    @cached_property
    def _longest_run(self) -> Integers:
        runs = [
            stretch[run]
            for stretch in self._stretches
            for run in np.ma.clump_unmasked(np.ma.masked_invalid(self._values[stretch]))
        ]
        return max(runs, key=len)


def _df_gls(series: Floats, lags: int, terms: str) -> Floats:
    length = series.shape[1]
    fixed, root = trend_columns(terms, np.linspace(0, 1, length)).T, 1 - _LOCAL[terms] / length
    x, y = (quasi_differences(each, np.ones(length, bool), root) for each in (fixed, series))
    rows = np.arange(lags + 1, length)
    return t_ratios(series - y @ np.linalg.pinv(x) @ fixed, rows, lags, np.empty((len(rows), 0)))


def _kpss(series: Floats, lags: int, terms: str) -> Floats:
    length = series.shape[1]
    basis = np.linalg.qr(trend_columns(terms, np.linspace(0, 1, length)))[0]
    sums = np.pad(series - series @ basis @ basis.T, ((0, 0), (lags + 1, lags))).cumsum(axis=1)
    # Bartlett's long-run variance is the mean square of moving sums.
    variance = ((sums[:, lags + 1 :] - sums[:, : -lags - 1]) ** 2).sum(axis=1) / (lags + 1)
    return (sums**2).sum(axis=1) / (length * variance)


class CommonTrends:
    """Combinations of the prices, by (market, combination), the most nearly stationary first.

    A trend is regressed on the gaps and the later trends, and what is left has its own noise.
    A regressor's effect is simulated only where it is plain: one estimated from noise would
    cumulate to a trend that the prices do not have.
    """

    def __init__(self, design: Design, weights: Floats) -> None:
        self._design, self._weights = design, weights
        self._series = (design.prices.values @ weights).T

    def sieve(self, k: int, rank: int = 0) -> Sieve:
        """Return the noise of a combination that wanders, where the first ``rank`` do not."""
        return self._sieve(k, *self._series[:rank], *self._series[k + 1 :])

    def gap(self, k: int) -> Arma:
        """Return the noise of one that does not. Regressed on a trend, it could take that up."""
        return self._sieve(k).stationary

    def _sieve(self, k: int, *others: Floats) -> Sieve:
        series, regressors = self._series[k], [self._drifts[k], self._shifts[k], *others]
        return Sieve(series, ~np.isnan(series), regressors, self._design.stretches)

    def simulate(self, noises: list[Arma], signs: Floats) -> Floats:
        """Return prices by (sample, period, market), up to a linear map and a constant."""
        series = [
            noise.simulate(signs) + noise.integrated * noise.coefficients[0] * drift
            for noise, drift in zip(noises, self._drifts, strict=True)
        ]
        prices = np.stack(series, axis=-1) @ np.linalg.inv(self._weights)
        if self._design.options.constant == NO_CONSTANT:
            return prices
        return prices - prices[:, :1] + np.nanmean(self._design.prices.values, axis=0)

    @cached_property
    def _terms(self) -> Floats:
        """The intercept, if any, and the other regressors, by (period, term)."""
        extras = self._design.extras
        known = np.where(np.isnan(extras), extras[self._design.complete_rows].mean(axis=0), extras)
        return np.c_[np.ones((len(extras), int(self._design.options.has_intercept))), known]

    @cached_property
    def _drifts(self) -> Floats:
        """The cumulated effect of the terms that move the changes."""
        design = self._design
        terms = self._terms[:, self._matter(design.blocks.short_run.stop)]
        changes = design.complete[design.blocks.changes].T @ self._weights
        return (terms @ np.linalg.lstsq(terms[design.complete_rows], changes)[0]).cumsum(axis=0).T

    @cached_property
    def _shifts(self) -> Floats:
        """The effect of the terms that would move a closing gap's level."""
        design, rows = self._design, self._design.complete_rows
        matter = self._matter(design.blocks.directions.stop)
        matter[: design.options.has_intercept] = False
        terms = self._terms[:, matter] - self._terms[rows][:, matter].mean(axis=0)
        return (terms @ np.linalg.lstsq(terms[rows], self._series.T[rows])[0]).T

    def _matter(self, size: int) -> Booleans:
        """Mark the terms that BIC keeps, in a regression on the design's first columns."""
        design, cross = self._design, self._design.cross_products
        changes, rows = design.blocks.changes, len(design.complete_rows)
        inverse = np.linalg.inv(cross[:size, :size])
        effects = inverse @ cross[:size, changes]
        covariance = (cross[changes, changes] - cross[changes, :size] @ effects) / (rows - size)
        wald = (effects @ np.linalg.inv(covariance) * effects).sum(axis=1) / inverse.diagonal()
        last, first = design.blocks.short_run.stop, int(design.options.has_intercept)
        own = np.r_[:first, last - design.extras.shape[1] : last]
        return wald[own] > len(covariance) * np.log(rows)
