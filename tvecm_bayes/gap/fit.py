"""What a fit of either gap model can do."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core import kalman
from tvecm_bayes.core.arguments import finite_number, whole_number
from tvecm_bayes.core.diagnostics import CAUTION, OK, Check, check
from tvecm_bayes.core.fit import labelled, recorded_seed
from tvecm_bayes.core.forecast import Forecast
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.residuals import residual_checks
from tvecm_bayes.core.summary import tabulate
from tvecm_bayes.core.words import probability, with_interval
from tvecm_bayes.gap.analysis import AnalysedGapFit
from tvecm_bayes.gap.inputs import future_exog
from tvecm_bayes.gap.parameters import filter_form, gap_mean
from tvecm_bayes.gap.predictive import future_gaps
from tvecm_bayes.parts import parts
from tvecm_bayes.parts.equilibrium_options import split_setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEAR_UNIT = 0.99
_UNSETTLED = 0.05
_DRAWS_FOR_MEANS = 1000
_AUTOCORRELATION = "Raise order or ma_order: left-out lags distort the half-life."


class GapFit[M: Model](AnalysedGapFit[M]):
    """A fit of ``GapAR`` or ``Convergence``."""

    _MONITORED: ClassVar[tuple[str, ...]] = (
        *("persistence", "ar", "ma", "shock_scale", "degrees_of_freedom", "mean_gap", "trend"),
        *("coefficients", "gain", "long_run_gap", "mean_lag", "delta", "start", "slope"),
        *parts.HEADLINE,
    )

    def unit_root_probability(self, near: float = 1.0) -> Any:
        """Return the posterior probability that persistence is at least ``near``.

        Parameters
        ----------
        near : float
            At 1, this is the probability of an exact unit root, to which the default prior
            gives 0.2.

        Returns
        -------
        float, or pandas.Series by period where persistence differs by period

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> fit.unit_root_probability(near=0.95) < 0.5
        True
        """
        shares = (self._draws["persistence"] >= finite_number("near", near)).mean(axis=0)
        names = self._design.regime_names
        return pd.Series(shares, pd.Index(names, name="period")) if names else float(shares)

    def missing_values(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate the posterior of the gap where it is missing.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            A row a missing period, with the median and an interval. The draws are in
            ``idata.posterior["state"]``.

        Examples
        --------
        >>> fit = tb.GapAR(oil.drop(oil.index[100:103]), log=True).fit(random_seed=1)
        >>> len(fit.missing_values())
        3
        """
        holes, state = np.flatnonzero(~self._design.seen), self.idata["posterior"]["state"]
        return tabulate(state.isel(time=holes if holes.size else [0]), ci_prob)[: holes.size]

    def residuals(self) -> pd.Series:
        """Return the one-step prediction errors at the posterior mean.

        An error that follows a hole is shrunk to the size of one shock. All are divided by any
        volatility.

        Returns
        -------
        pandas.Series
            NaN where the gap is missing.

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> int(fit.residuals().count())
        393
        """
        return self._residuals(self._some_draws)

    def _residuals(self, found: dict[str, Floats]) -> pd.Series:
        design = self._design
        noise = found["state"].mean(axis=0) - gap_mean(design, found).mean(axis=0)
        ar, ma = (part.mean(axis=0, keepdims=True) for part in filter_form(design, found))
        columns = np.vstack([design.regressors[design.in_shock[:-1]], noise])
        in_shock = np.arange(len(columns)) < len(columns) - 1
        errors = kalman.least_squares(
            ar, ma, design.regimes, design.seen, columns[None], in_shock, kalman.FINITE_PAST, 0
        )[0][0]
        if "volatility" in found:
            errors *= (1 / found["volatility"]).mean(axis=0)
        return pd.Series(np.where(design.seen, errors, np.nan), design.dates, name=design.name)

    def forecast(
        self,
        steps: int = 12,
        *,
        exog: Any = None,
        equilibrium: Any = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Simulate the gap after the last date, a path for each posterior draw.

        Parameters
        ----------
        steps : int
            Under ``every=k``, a step is k periods.
        exog, equilibrium : DataFrame, Series or ndarray, optional
            The regressors' future values, by date or a row a step. They are needed unless the
            model's own series reach that far.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast
            Of the gap, on the model's scale.

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> fit.forecast(6, random_seed=1).draws.shape
        (4, 1000, 6)
        """
        design, steps = self._design, whole_number("steps", steps, 1)
        rng, stride = np.random.default_rng(recorded_seed(random_seed)), design.every.step
        calendar = design.prices.calendar.future(steps * stride)
        ahead = np.arange(len(calendar.index))[design.every][len(design.response) :][:steps]
        later = future_exog(self.model.exog, exog, calendar, ahead)
        own = split_setting(design.part_options.get("equilibrium"))[1]
        given = future_exog(own, equilibrium, calendar, ahead, "equilibrium").T
        outside = {} if own is None else {"equilibrium": given}
        inputs = self._parts.continued(self._draws, calendar.index[ahead], outside, rng)
        gaps = future_gaps(design, self._draws | inputs, later, rng)
        by_chain = gaps.reshape(self.idata["posterior"].sizes["chain"], -1, steps)
        draws = labelled({"gap": by_chain}, {"gap": ["time"]}, {"time": calendar.index[ahead]})
        notes = []
        if design.regime_names:
            notes.append(f"Persistence stays that of {design.regime_names[design.regimes[-1]]}.")
        if not design.seen[-1]:
            notes.append(f"The gap was last seen in {design.label(design.dates[design.seen][-1])}.")
        return Forecast(draws["gap"], self._gap.to_frame(), self._step, notes=tuple(notes))

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Plot the gap, its posterior where it is missing, and its mean or transition path.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> figure = fit.plot_gap()
        """
        mean = gap_mean(self._design, self._some_draws)
        label = "transition path" if self._design.transition else "mean"
        return plots().gap(self._gap, self.missing_values(), mean, label, ax)

    def plot_persistence(self, ax: Any = None) -> "Figure":
        """Plot the posterior of persistence, with the probability of a unit root.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> figure = fit.plot_persistence()
        """
        return plots().persistence(self._by_period("persistence"), ax)

    def plot_residuals(self, ax: Any = None) -> "Figure":
        """Plot the one-step prediction errors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> figure = fit.plot_residuals()
        """
        return plots().lines(self.residuals().to_frame(), "Prediction errors", "error", ax)

    @property
    def _some_draws(self) -> dict[str, Floats]:
        stride = max(len(self._draws["ar"]) // _DRAWS_FOR_MEANS, 1)
        return {name: values[::stride] for name, values in self._draws.items()}

    def _by_period(self, name: str) -> dict[str, Floats]:
        """Return draws under each period's name, which is empty where there is only one."""
        values = self._draws[name]
        columns = values.reshape(len(values), -1).T
        return dict(zip(self._design.regime_names or [""], columns, strict=True))

    def _persistence_words(self, subject: str) -> Iterator[str]:
        design, lives = self._design, self._by_period("half_life")
        step = design.every.step
        span = f"a {design.period}" if step == 1 else f"{step} {design.period}s"
        for name, draws in self._by_period("persistence").items():
            where = f"In {'the other periods' if name == 'other' else name}, p" if name else "P"
            text = f"{where}ersistence over {span} is {with_interval(draws)}"
            if np.isinf(np.median(lives[name])):
                text += f", so {subject} probably never halves."
            else:
                life = with_interval(lives[name], unit=f"{design.period}s")
                text += f", and {subject} has a half-life of {life}."
            text += (
                f" The probability of a unit root is {probability((draws >= 1).mean())}, and that "
                f"of persistence of at least {_NEAR_UNIT} is "
                f"{probability((draws >= _NEAR_UNIT).mean())}."
            )
            if never := np.isinf(lives[name]).sum():
                text += f" In {never:,} of {len(draws):,} draws it never halves."
            yield text

    def _data_notes(self) -> list[str]:
        return [*self._origin_notes(), *self._design.notes()]

    def _evidence_checks(self) -> Iterator[Check]:
        for name, draws in self._by_period("persistence").items():
            chance = (draws >= 1).mean()
            where = f" in {name}" if name else ""
            yield check(
                f"unit root{where}",
                _UNSETTLED < chance < 1 - _UNSETTLED,
                CAUTION,
                f"The probability of a unit root{where} is {probability(chance)}.",
                "The data cannot say whether deviations die out: report the half-life's whole "
                "interval, or use a longer span.",
            )
        yield from super()._evidence_checks()

    def _model_checks(self) -> Iterator[Check]:
        design, draws = self._design, self._draws
        variance = np.median(draws["shock_scale"]) ** 2 * np.eye(1)
        tails = float(np.median(draws.get("degrees_of_freedom", np.inf)))
        # The mean of latent prices is smoother than any draw of them, so those take one draw.
        some = {k: v[:1] for k, v in draws.items()} if "true_price" in draws else self._some_draws
        errors, advice = self._residuals(some).to_numpy()[:, None], self._advice(_AUTOCORRELATION)
        for item in residual_checks(errors, variance, tails, [design.name], advice):
            # With no regimes for an outlier to pose as, normal errors are only wasteful.
            if item.name == "tails" and item.verdict != OK and np.isinf(tails):
                remedy = "Outliers widen intervals and can decide a date. Use errors='student'."
                item = replace(item, verdict=CAUTION, advice=remedy)
            yield item
        changes = np.diff(design.prices.values[design.every][design.seen], axis=0)
        first = {name: values[:1] for name, values in draws.items()}
        noise = np.where(design.seen, first["state"] - gap_mean(design, first), np.nan)
        yield from self._part_checks(changes, noise.T)


def plots() -> Any:
    from tvecm_bayes.plots import gap

    return gap
