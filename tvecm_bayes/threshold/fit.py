"""A fitted threshold model."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.analysis import backtest, causality, decompositions, forecast, responses
from tvecm_bayes.analysis.fit import CorrectionFit
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.core.fit import of_estimate
from tvecm_bayes.parts import fit as latent
from tvecm_bayes.parts import parts
from tvecm_bayes.parts.part import Values
from tvecm_bayes.threshold import findings, measures, support
from tvecm_bayes.threshold.equation import ThresholdTransition
from tvecm_bayes.threshold.parameters import (
    DIMS,
    MONITORED,
    reported_thresholds,
    sampled_values,
    scaled_priors,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.threshold.model import TVECM  # noqa: F401

_DRAWS_FOR_REGIMES = 1000


class TVECMFit(CorrectionFit["TVECM"]):
    """The posterior of a ``TVECM``. Printing it says in words what was found.

    Attributes
    ----------
    model : TVECM
    idata : xarray.DataTree
        The posterior has ``threshold``, ``adjustment``, ``total_adjustment``, ``half_life``,
        ``coefficients``, ``covariance`` and whatever else the model's options add.

    Examples
    --------
    >>> fit.idata.posterior["adjustment"].dims
    ('chain', 'draw', 'regime', 'market')
    """

    _transition: ThresholdTransition
    _HEADLINE = tuple(DIMS)[: tuple(DIMS).index("coefficients")] + parts.HEADLINE
    _MONITORED = MONITORED
    _AUTOCORRELATION = "Add lags or seasons: what is left over can pass for adjustment."

    forecast = forecast.forecast
    backtest = backtest.backtest
    impulse_response = responses.impulse_response
    variance_decomposition = decompositions.variance_decomposition
    historical_decomposition = decompositions.historical_decomposition
    granger_causality = causality.granger_causality
    regime_shares = measures.regime_shares
    asymmetry = measures.asymmetry
    conditions = measures.conditions
    half_life_by_gap = measures.half_life_by_gap

    @cached_property
    def log_bayes_factor(self) -> float | None:
        """The log Bayes factor against linear adjustment with the same priors and errors.

        It is exact where the engine is. From the compiled sampler it is an estimate, good to
        about 0.3 up to a value of 5; above that it shows only that support is strong. It is None
        for priors that need PyMC's samplers.

        Examples
        --------
        >>> abs(fit.log_bayes_factor) < 1  # these prices cannot tell
        True
        """
        return support.log_bayes_factor(self._estimate)

    def regime_probabilities(self) -> pd.DataFrame:
        """Return the posterior probability of each regime in each period.

        A period's regime is the one that governs its price change, so by default it follows the
        previous period's gap.

        Returns
        -------
        pandas.DataFrame
            A row a period that the model explains, and a column a regime.

        Examples
        --------
        >>> bool(np.allclose(fit.regime_probabilities().sum(axis=1), 1))
        True
        """
        dates = self._design.prices.calendar.index[self._design.rows]
        counts = self._regimes[0]
        return pd.DataFrame(counts / counts[0].sum(), dates, self._regime_names)

    @of_estimate
    def findings(self) -> list[str]:
        """Say in words how wide the band is, which market adjusts, and how fast.

        Returns
        -------
        list of str
            Paragraphs.

        Examples
        --------
        >>> fit.findings()[0][:32]
        'The gap is log Brent - log WTI. '
        """
        return [*findings.describe(self), *latent.findings(self)]

    def plot(self) -> "Figure":
        """Plot the prices, the gap, the thresholds and the adjustment together."""
        from tvecm_bayes.plots.style import overview

        return overview(self.plot_prices, self.plot_gap, self.plot_thresholds, self.plot_adjustment)

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Plot the gap, or whatever else chooses the regime, with the band and the regimes."""
        return _plots().gap(self, ax)

    @of_estimate
    def plot_thresholds(self, ax: Any = None) -> "Figure":
        """Plot each threshold's marginal posterior, with its prior."""
        return _plots().thresholds(self, ax)

    @of_estimate
    def plot_joint_thresholds(self, ax: Any = None) -> "Figure":
        """Plot the joint posterior of the two thresholds; with two regimes, that of the one."""
        return _plots().joint_thresholds(self, ax)

    def plot_adjustment(self, ax: Any = None) -> "Figure":
        """Plot each market's expected change against the gap, other regressors at their means."""
        return _plots().adjustment(self, ax)

    @of_estimate
    def plot_profile(self, ax: Any = None, *, trim: float = 0.05) -> "Figure":
        """Plot the profile likelihood of each threshold beside its posterior.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        trim : float or int
            As in ``TVECM.profile_likelihood``.
        """
        return _plots().profile_beside_posterior(self, self.model.profile_likelihood(trim), ax)

    @cached_property
    def _regimes(self) -> tuple[Integers, Integers]:
        return self._transition.take(self._spread_out(_DRAWS_FOR_REGIMES)).regime_counts()

    @property
    def _regime_counts(self) -> Integers:
        return self._regimes[1]

    @property
    def _regime_names(self) -> list[str]:
        return self.model._design.options.regime_names

    def _prior_thresholds(self, count: int = 20_000) -> Floats:
        """Return draws of ``threshold`` from its prior, at the posterior's slopes."""
        design, prior = self.model._design, self.model._priors.threshold
        rng, ends = np.random.default_rng(0), 1 + design.options.thresholds_move
        free = prior.draw(rng, count * ends).reshape(count, ends, -1)
        slopes = np.resize(self._transition.slope, count)
        return reported_thresholds(self.model._priors, free, slopes)["threshold"]

    def _gap_map(self) -> tuple[Floats, Floats]:
        """Return, by draw, the scale and shift that take the user's gap to that of the priors."""
        options, centred = self.model._design.options, self.model._priors.centred
        slope = self._transition.slope[:, 0]
        return centred.scale(slope), centred.shift(
            slope, options.gap_constant
        ) * options.has_intercept

    def _sampled_values(self) -> dict[str, Floats]:
        return sampled_values(self)

    def _scaled_priors(self) -> list[str]:
        return scaled_priors(self.model._priors)

    def _undeclared_variables(self, sampled: Values) -> dict[str, Floats]:
        priors = self.model._priors
        found = {f"{name}_score": sampled[name] for name in priors.score_cells()}
        return found | {priors.threshold_variable: sampled["threshold"]}

    def _title(self) -> str:
        return f"Threshold model of {' and '.join(self._design.prices.markets)}"

    def _evidence_checks(self) -> Iterator[Check]:
        if self.engine != "known":
            yield from findings.evidence_checks(self)
            yield from super()._evidence_checks()

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = {
            "The prices": self.plot_prices,
            "The band and each period's most probable regime": self.plot_gap,
            "Where each threshold lies, before and after the data": self.plot_thresholds,
            "The two thresholds together": self.plot_joint_thresholds,
            "How each market responds": self.plot_adjustment,
        }
        if self.model.regimes == 2 or self.model.symmetric:
            del figures["The two thresholds together"]
        return {**figures, **latent.figures(self)}


def _plots() -> Any:
    from tvecm_bayes.plots import threshold

    return threshold
