"""A fitted linear model."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tvecm_bayes.analysis import backtest, causality, decompositions, forecast, responses
from tvecm_bayes.analysis.fit import CorrectionFit
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.diagnostics import Check, sampling_checks
from tvecm_bayes.core.fit import of_estimate
from tvecm_bayes.linear import findings
from tvecm_bayes.linear.equation import LinearTransition
from tvecm_bayes.linear.measures.analyses import Analyses
from tvecm_bayes.linear.measures.result import Source
from tvecm_bayes.linear.parameters import HEADLINE, MONITORED
from tvecm_bayes.parts import fit as latent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.linear.model import VECM  # noqa: F401


class VECMFit(Analyses, CorrectionFit["VECM"]):
    """The posterior of a ``VECM``. Printing it says in words what was found.

    Attributes
    ----------
    model : VECM
    idata : xarray.DataTree
        The posterior has ``adjustment``, ``total_adjustment``, ``half_life``, ``coefficients``,
        ``covariance`` and whatever else the model's options add. With more than two markets the
        first three have the dimension ``gap`` too.

    Examples
    --------
    >>> fit = tb.VECM(oil, log=True, errors="normal").fit(random_seed=1)
    >>> fit.idata.posterior["adjustment"].dims
    ('chain', 'draw', 'market')
    """

    _transition: LinearTransition
    _HEADLINE = HEADLINE
    # Prior sensitivity reads these too, and cannot take infinite draws.
    _MONITORED = tuple(name for name in MONITORED if name != "half_life")
    _AUTOCORRELATION = "Add lags or seasons: what is left over biases the half-life."

    forecast = forecast.forecast
    backtest = backtest.backtest
    impulse_response = responses.impulse_response
    variance_decomposition = decompositions.variance_decomposition
    historical_decomposition = decompositions.historical_decomposition
    granger_causality = causality.granger_causality

    @of_estimate
    def findings(self) -> list[str]:
        """Say in words how fast the gap closes, and which market closes it.

        Returns
        -------
        list of str
            Paragraphs.

        Examples
        --------
        >>> tb.VECM(oil, log=True, errors="normal").fit().findings()[0][:31]
        'The gap is log Brent - log WTI.'
        """
        return [*findings.describe(self), *latent.findings(self)]

    def plot(self) -> "Figure":
        """Plot the prices, the gap, the adjustment and the persistence profile together."""
        from tvecm_bayes.plots.style import overview

        return overview(
            self.plot_prices, self.plot_gap, self.plot_adjustment, self.plot_persistence
        )

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Plot each gap over time, with the level that it returns to."""
        return _plots().gap(self, ax)

    def plot_adjustment(self, ax: Any = None) -> "Figure":
        """Plot the posterior of each market's response to the gap."""
        return _plots().adjustment(self, ax)

    def plot_persistence(self, ax: Any = None) -> "Figure":
        """Plot the persistence profile: how much of a gap is left after each period."""
        return self.persistence_profile().plot(ax)

    @cached_property
    def _source(self) -> Source:
        return Source.of(self.model._design, self._transition, chains=self._chains)

    @property
    def _gap_names(self) -> list[str]:
        design = self.model._design
        return list(design.terms[: design.dynamics.rank])

    def _sampled_values(self) -> dict[str, Floats]:
        return self.model._priors.sampled_values(self._transition)

    def _scaled_priors(self) -> list[str]:
        """A prior on the adjustment replaces scores, which the draws then no longer show."""
        named = self.model._priors.named
        return [name for name in named if name != "coefficients" or "adjustment" not in named]

    def _title(self) -> str:
        *others, last = self._design.prices.markets
        return f"Linear model of {', '.join(others)} and {last}"

    def _sampling_checks(self) -> Iterable[Check]:
        if self.engine != "exact":
            return super()._sampling_checks()
        # Only the number of draws matters, and labelling them all would take a tenth of the fit.
        draws = {"draws": np.empty(self._draw_count).reshape(self._chains, -1)}
        return sampling_checks(draws, independent=True, divergences=None, remedy="")

    def _evidence_checks(self) -> Iterator[Check]:
        yield from findings.evidence_checks(self)
        yield from super()._evidence_checks()

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        return {
            "The prices": self.plot_prices,
            "The gap and the level that it returns to": self.plot_gap,
            "How each market responds": self.plot_adjustment,
            "How fast a gap dies away": self.plot_persistence,
            "Where the gap comes from": lambda: self.integration().plot(),
            "Which market leads": lambda: self.price_discovery().plot(),
            **latent.figures(self),
        }


def _plots() -> Any:
    from tvecm_bayes.plots import linear

    return linear
