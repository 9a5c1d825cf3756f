"""Unit-root tests of each price, of its changes and of each gap."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.linear.classical.hypothesis import Hypothesis, Plan
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import NO_CONSTANT
from tvecm_bayes.nulls import wild
from tvecm_bayes.nulls.dickey_fuller import t_ratios
from tvecm_bayes.nulls.draws import Draws, under_a_unit_root
from tvecm_bayes.nulls.noise import Dynamics, Noise

_SHORTEST_RUN = 20
_TERMS = {"n": 0, "c": 1, "ct": 2}
_LOCAL = {"c": 7.0, "ct": 13.5}  # Elliott, Rothenberg and Stock's distances from a unit root

type Statistic = Callable[[Floats], Floats]  # of series by (sample, period)


def unit_root_tests(design: Design, with_a_lag: Design, plan: Plan) -> Iterator[Hypothesis]:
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

    def dickey_fuller(self, rows: Integers, lags: int, terms: str) -> Hypothesis:
        """Run the regression on the complete rows: the libraries' own need an unbroken series."""
        from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp

        fixed = np.vander(rows / rows[-1], _TERMS[terms])
        statistic = float(t_ratios(self._values[None], rows, lags, fixed)[0])
        p_value, critical = mackinnonp(statistic, terms), mackinnoncrit(1, terms, len(rows))[1]
        found = Hypothesis(
            "ADF", self._name, "unit root", statistic, p_value, critical, len(rows), p_value
        )
        return self.against_walks(found, lambda series: t_ratios(series, rows, lags, fixed))

    def on_the_longest_run(self, test: str, lags: int) -> Hypothesis:
        from arch.unitroot import DFGLS, KPSS

        run, terms = self._longest_run, self._terms
        names = test, self._name, "unit root" if test == "DF-GLS" else "stationary"
        changes = np.diff(self._values[run])
        if len(run) < _SHORTEST_RUN + 2 * lags or np.count_nonzero(changes) <= 2 * lags + 2:
            return Hypothesis(*names, np.nan, np.nan, np.nan, len(run), np.nan)
        scaled = self._values[run] / changes.std()
        own = DFGLS(scaled, lags, terms) if test == "DF-GLS" else KPSS(scaled, trend=terms)
        critical = own.critical_values["5%"]
        found = Hypothesis(*names, own.stat, own.pvalue, critical, own.nobs, own.pvalue)
        if test == "DF-GLS":
            return self.against_walks(found, lambda series: _df_gls(series[:, run], lags, terms))
        if not self._plan.samples:
            return found
        noise = self._dynamics.stationary
        values = self._simulated(noise, lambda series: _kpss(series[:, run], own.lags, terms))
        return found.judged_by(Draws(values), self._plan.level)

    def against_walks(
        self, found: Hypothesis, compute: Statistic, below: bool = True
    ) -> Hypothesis:
        if not self._plan.samples:
            return found
        draws = under_a_unit_root(
            lambda noises: self._simulated(noises[0], compute),
            [self._dynamics],
            found.statistic,
            below=below,
        )
        return found.judged_by(draws, self._plan.level)

    @cached_property
    def _dynamics(self) -> Dynamics:
        trend = [np.arange(len(self._values), dtype=float)] * (self._terms == "ct")
        return Dynamics(self._values, ~np.isnan(self._values), trend, self._stretches)

    @cached_property
    def _longest_run(self) -> Integers:
        runs = [
            stretch[run]
            for stretch in self._stretches
            for run in np.ma.clump_unmasked(np.ma.masked_invalid(self._values[stretch]))
        ]
        return max(runs, key=len)

    def _simulated(self, noise: Noise, compute: Statistic) -> Floats:
        rng = self._plan.stream()

        def draw(count: int) -> Floats:
            return compute(noise.simulate(wild.signs(rng, count, len(self._values))))

        return wild.in_batches(draw, self._plan.samples, 8 * len(self._values))


def _df_gls(series: Floats, lags: int, terms: str) -> Floats:
    length = series.shape[1]
    fixed, root = np.vander(np.linspace(0, 1, length), _TERMS[terms]).T, 1 - _LOCAL[terms] / length
    x, y = (each - root * np.pad(each[:, :-1], ((0, 0), (1, 0))) for each in (fixed, series))
    rows = np.arange(lags + 1, length)
    return t_ratios(series - y @ np.linalg.pinv(x) @ fixed, rows, lags, np.empty((len(rows), 0)))


def _kpss(series: Floats, lags: int, terms: str) -> Floats:
    length = series.shape[1]
    basis = np.linalg.qr(np.vander(np.linspace(0, 1, length), _TERMS[terms]))[0]
    sums = np.pad(series - series @ basis @ basis.T, ((0, 0), (lags + 1, lags))).cumsum(axis=1)
    # Bartlett's long-run variance is the mean square of moving sums.
    variance = ((sums[:, lags + 1 :] - sums[:, : -lags - 1]) ** 2).sum(axis=1) / (lags + 1)
    return (sums**2).sum(axis=1) / (length * variance)
