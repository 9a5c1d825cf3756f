"""The fits of the two gap models."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis import backtest, responses, updating
from tvecm_bayes.analysis.newer import carried_parts
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import finite_number
from tvecm_bayes.core.dates import as_positions
from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.core.fit import Fit, of_estimate
from tvecm_bayes.core.summary import interval, interval_columns, tabulate
from tvecm_bayes.engines.model import SampledModel
from tvecm_bayes.gap import findings, predictive
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.equation import (
    GapLaw,
    hidden_scores,
)
from tvecm_bayes.gap.parameters import gap_mean, sampled
from tvecm_bayes.parts import fit as latent
from tvecm_bayes.parts import parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.gap.model import (
        Convergence,  # noqa: F401
        GapAR,  # noqa: F401
    )

_DRAWS_FOR_MEANS = 1000


class GapFit[M: SampledModel[Any]](Fit[M]):
    """A fit of ``GapAR`` or ``Convergence``."""

    _MONITORED: ClassVar[tuple[str, ...]] = (
        *("persistence", "ar", "ma", "shock_scale", "degrees_of_freedom", "mean_gap", "trend"),
        *("coefficients", "gain", "long_run_gap", "mean_lag", "delta", "start", "slope"),
        *parts.HEADLINE,
    )
    _FILLED = "state"
    _design: Design

    true_prices = latent.true_prices
    suspect_quotes = latent.suspect_quotes
    plot_quotes = latent.plot_quotes
    plot_volatility = latent.plot_volatility
    plot_equilibrium = latent.plot_equilibrium
    fitted = updating.fitted
    log_score = updating.log_score
    with_prices = updating.with_prices
    backtest = backtest.backtest
    impulse_response = responses.impulse_response
    forecast = predictive.forecast

    _law = staticmethod(GapLaw.on)
    _ahead = predictive.predictions_of_prices
    _responses = predictive.responses
    _log_density = predictive.log_density
    _predictions = predictive.predictions
    _histories = predictive.histories
    _prior_histories = predictive.prior_histories
    _statistics = predictive.statistics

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
        shares = (self._pooled["persistence"] >= finite_number("near", near)).mean(axis=0)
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
        holes, state = np.flatnonzero(~self._design.seen), self._tree["posterior"]["state"]
        return tabulate(state.isel(time=holes if holes.size else [0]), ci_prob)[: holes.size]

    def missing_prices(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate each missing price, in the user's units, from the gap and the other price.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and market, with the median and an interval. Where both prices are
            missing it is NaN, since a gap says nothing of their level; ``missing_values`` has
            the gap there.

        Examples
        --------
        >>> patchy = oil.assign(WTI=oil["WTI"].drop(oil.index[100:103]))
        >>> len(tb.GapAR(patchy, log=True).fit(random_seed=1).missing_prices())
        3
        """
        design, prices = self._design, self._design.prices
        quotes = prices.values[design.every]
        period, market = np.nonzero(np.isnan(quotes))
        values = self._pooled["state"][:, period]
        if len(prices.markets) == 2:
            slope = np.reshape(self._pooled.get("slope", self.model.slope), (-1, 1))
            first, second = quotes[period].T - design.anchor
            values = np.where(market, (first - values) / slope, values + slope * second)
            values += design.anchor
        found = np.full((3, len(period)), np.nan)
        if (told := ~np.isnan(values[0])).any():
            found[:, told] = interval(prices.in_user_units(values[:, told]), ci_prob)
        labels = [design.dates[period], np.array(prices.markets)[market]]
        index = pd.MultiIndex.from_arrays(labels, names=["time", "market"])
        return pd.DataFrame(found[[1, 0, 2]].T, index, ["median", *interval_columns(ci_prob)])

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
        return predictive.residuals_at(self._design, self._some_draws)

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Plot the gap, its posterior where it is missing, and its mean or transition path."""
        mean = gap_mean(self._design, self._some_draws)
        label = "transition path" if self._design.transition else "mean"
        return plots().gap(self._gap, self.missing_values(), mean, label, ax)

    def plot_persistence(self, ax: Any = None) -> "Figure":
        """Plot the posterior of persistence, with the probability of a unit root."""
        return plots().persistence(self._by_period("persistence"), ax)

    def plot_residuals(self, ax: Any = None) -> "Figure":
        """Plot the one-step prediction errors."""
        return plots().lines(self.residuals().to_frame(), "Prediction errors", "error", ax)

    def _carried_design(self, design: Design) -> Design:
        carried = replace(design)  # the model has centred it already
        vars(carried)["parts"] = carried_parts(self._design.parts, design.parts)
        return carried

    @property
    def _counts_from_first_date(self) -> bool:
        design = self._design
        is_dated = design.transition or design.regime_names or design.parts.equilibrium
        return bool(is_dated or "trend" in design.terms or design.every.step > 1)

    def _history(self) -> tuple[pd.DataFrame, bool]:
        return self._gap.to_frame(), False

    @property
    def _gap(self) -> pd.Series:
        """The observed gap; under an estimated slope, at the slope's posterior mean."""
        design = self._design
        values = design.response
        if "slope" in design.terms:
            values = self._pooled["state"].mean(axis=0)
        return pd.Series(np.where(design.seen, values, np.nan), design.dates, name=design.name)

    @property
    def _step(self) -> str:
        stride, period = self._design.every.step, self._design.period
        return period if stride == 1 else f"{stride}-{period} step"

    def _prior_values(self) -> dict[str, Floats]:
        return self._pooled | sampled(self._design, self._pooled)

    def _free_variables(self) -> dict[str, xr.DataArray]:
        if self.model._lacks_graph:
            return {}
        design, draws, found = self._design, self._pooled, {}
        if design.errors == "student":
            found = hidden_scores(design, draws, np.random.default_rng(0))
        if design.transition and "start" in draws:
            places = as_positions(design.dates, draws["start"])
            found["start_number"] = places - design.transition.starts[0]
        return latent.free_variables(self, self._prior_values(), found)

    @property
    def _some_draws(self) -> dict[str, Floats]:
        stride = max(len(self._pooled["ar"]) // _DRAWS_FOR_MEANS, 1)
        return {name: values[::stride] for name, values in self._pooled.items()}

    def _by_period(self, name: str) -> dict[str, Floats]:
        """Return draws under each period's name, which is empty where there is only one."""
        values = self._pooled[name]
        columns = values.reshape(len(values), -1).T
        return dict(zip(self._design.regime_names or [""], columns, strict=True))

    def _evidence_checks(self) -> Iterator[Check]:
        return findings.evidence_checks(self)

    def _model_checks(self) -> Iterator[Check]:
        return findings.model_checks(self)


def plots() -> Any:
    from tvecm_bayes.plots import gap

    return gap


class GapARFit(GapFit["GapAR"]):
    """The posterior of a ``GapAR``. Printing it says in words what was found.

    Attributes
    ----------
    model : GapAR
    idata : xarray.DataTree
        The posterior has ``persistence``, ``half_life``, ``ar``, ``shock_scale``, the filled
        series as ``state``, and whatever else the model's options add.

    Examples
    --------
    >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
    >>> list(fit.summary().index)
    ['persistence', 'half_life', 'mean_gap', 'shock_scale']
    """

    _HEADLINE = (
        *("persistence", "persistence_change", "half_life", "mean_gap", "trend", "coefficients"),
        *("ma", "shock_scale", "degrees_of_freedom", *parts.HEADLINE),
    )

    @of_estimate
    def findings(self) -> list[str]:
        """Say in words how fast the gap closes, and whether it may never.

        Returns
        -------
        list of str
            Paragraphs.

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> fit.findings()[0][:31]
        'The gap is log Brent - log WTI.'
        """
        return findings.of_autoregression(self)

    def plot(self) -> "Figure":
        """Plot the gap, its persistence, the decay of a shock and the residuals together."""
        from tvecm_bayes.plots.style import overview

        return overview(*self._figures().values())

    def plot_decay(self, ax: Any = None) -> "Figure":
        """Plot how much of a shock is left in each later period."""
        design, found = self._design, self._some_draws
        step = design.every.step
        slowest = np.max(np.median(found["half_life"], axis=0)) / step
        length = int(np.clip(4 * slowest, 10, max(len(design.response) // 4, 10))) + 1
        left = predictive.unit_responses(design, found, length - 1).swapaxes(0, 1)
        curves = dict(zip(design.regime_names or [""], left, strict=True))
        return plots().decay(step * np.arange(length), curves, design.period, ax)

    def _title(self) -> str:
        return f"Persistence of {'the gap' if self._design.name == 'gap' else self._design.name}"

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        return {
            "The gap, filled where it is missing": self.plot_gap,
            "Persistence, and the chance of a unit root": self.plot_persistence,
            "How a shock dies out": self.plot_decay,
            "What the model leaves unexplained": self.plot_residuals,
            **latent.figures(self),
        }


class ConvergenceFit(GapFit["Convergence"]):
    """The posterior of a ``Convergence``. Printing it says in words what was found.

    Attributes
    ----------
    model : Convergence
    idata : xarray.DataTree
        The posterior has ``gain``, ``initial_gap``, ``long_run_gap``, ``mean_lag``,
        ``completion`` (the date by which 90% of the move is done), ``start`` where it is not
        given, and the noise's ``persistence``, ``half_life`` and ``shock_scale``. Dates are the
        index's own numbers, or decimal years.

    Examples
    --------
    >>> fit = tb.Convergence(oil, log=True).fit(random_seed=1)
    >>> list(fit.summary().index)[:5]
    ['gain', 'initial_gap', 'long_run_gap', 'mean_lag', 'start']
    """

    _HEADLINE = (
        *("gain", "initial_gap", "long_run_gap", "mean_lag", "start", "completion", "damping"),
        *("cycle_period", "later_share", "slope", "coefficients", "persistence", "half_life"),
        *("ma", "shock_scale", "degrees_of_freedom", *parts.HEADLINE),
    )

    @of_estimate
    def class_probabilities(self, tolerance: float | None = None) -> pd.Series:
        """Return the posterior probability of each class in the paper's Table 1.

        A draw whose noise has a unit root shows no convergence. Otherwise convergence is strong
        if the long-run gap is zero, and in a steady state if the gain is.

        Parameters
        ----------
        tolerance : float, optional
            How far from zero still counts as zero, in the gap's units: with ``log=True``, 0.05
            is about 5%. The default is the posterior median of ``shock_scale``.

        Returns
        -------
        pandas.Series
            For ``"strong steady-state"``, ``"strong catching-up"``, ``"weak steady-state"``,
            ``"weak catching-up"`` and ``"none"``.

        Examples
        --------
        >>> fit = tb.Convergence(oil, log=True).fit(random_seed=1)
        >>> round(float(fit.class_probabilities(tolerance=0.02).sum()), 6)
        1.0
        """
        draws = self._pooled
        limit = self._tolerance if tolerance is None else finite_number("tolerance", tolerance)
        if limit <= 0:
            raise ValueError(f"tolerance must be positive, not {tolerance!r}.")
        kind = 2 * (np.abs(draws["long_run_gap"]) > limit) + (np.abs(draws["gain"]) > limit)
        counts = np.bincount(np.where(draws["persistence"] >= 1, 4, kind), minlength=5)
        return pd.Series(
            counts / len(kind), pd.Index(findings.CLASS_WORDS, name="class"), name="probability"
        )

    @of_estimate
    def start_probabilities(self) -> pd.Series:
        """Return the posterior probability that each date is the start.

        These average each draw's exact probabilities, so they are smoother than the draws.

        Returns
        -------
        pandas.Series
            By date. A start that was given has probability 1.

        Examples
        --------
        >>> fit = tb.Convergence(oil, log=True, start=(2009, 2012)).fit(random_seed=1)
        >>> fit.start_probabilities().idxmax().year in (2010, 2011)
        True
        """
        design, tree = self._design, self._tree
        assert design.transition
        chances = tree["start_posterior"]["probability"] if "start_posterior" in tree else [1.0]
        dates = design.dates[design.transition.starts].rename("start")
        return pd.Series(np.array(chances), dates, name="probability")

    @of_estimate
    def findings(self) -> list[str]:
        """Say in words how far the gap moved, when, and whether the prices converged.

        Returns
        -------
        list of str
            Paragraphs.

        Examples
        --------
        >>> fit = tb.Convergence(oil, log=True).fit(random_seed=1)
        >>> fit.findings()[0][:31]
        'The gap is log Brent - log WTI.'
        """
        return findings.of_convergence(self)

    def plot(self) -> "Figure":
        """Plot the gap with its path, the start, the long-run gap and the classes together."""
        from tvecm_bayes.plots.style import overview

        return overview(*list(self._figures().values())[:4])

    @of_estimate
    def plot_start(self, ax: Any = None) -> "Figure":
        """Plot the posterior of the start date."""
        return plots().start(self.start_probabilities(), "posterior probability", ax)

    @of_estimate
    def plot_long_run_gap(self, ax: Any = None, *, tolerance: float | None = None) -> "Figure":
        """Plot the posteriors of the initial and the long-run gap, and what counts as zero.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        tolerance : float, optional
            As in ``class_probabilities``.
        """
        limit = self._tolerance if tolerance is None else finite_number("tolerance", tolerance)
        draws = {"initial": self._pooled["initial_gap"], "long-run": self._pooled["long_run_gap"]}
        return plots().levels(draws, limit, self._design.name, ax)

    @of_estimate
    def plot_classes(self, ax: Any = None, *, tolerance: float | None = None) -> "Figure":
        """Plot the probability of each class.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        tolerance : float, optional
            As in ``class_probabilities``.
        """
        title = "Class of convergence"
        return plots().bars(self.class_probabilities(tolerance), title, "probability", ax)

    @property
    def _tolerance(self) -> float:
        return float(np.median(self._pooled["shock_scale"]))

    def _title(self) -> str:
        return f"Convergence of {' and '.join(self._design.prices.markets)}"

    def _evidence_checks(self) -> Iterator[Check]:
        return findings.convergence_checks(self)

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        start = {"When the move started": self.plot_start} if "start" in self._pooled else {}
        return {
            "The gap and its transition path": self.plot_gap,
            **start,
            "The gap's mean before and after": self.plot_long_run_gap,
            "The probability of each class": self.plot_classes,
            "The noise's persistence": self.plot_persistence,
            "What the model leaves unexplained": self.plot_residuals,
            **latent.figures(self),
        }
