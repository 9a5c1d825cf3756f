"""A fitted threshold model."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.parts import parts
from tvecm_bayes.threshold import findings
from tvecm_bayes.threshold.analysis import MeasuredFit
from tvecm_bayes.threshold.parameters import DIMS, MONITORED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TVECMFit(MeasuredFit):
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

    _HEADLINE = tuple(DIMS)[: tuple(DIMS).index("coefficients")] + parts.HEADLINE
    _MONITORED = MONITORED
    _AUTOCORRELATION = "Add lags or seasons: what is left over can pass for adjustment."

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
        return [*findings.describe(self), *self._part_findings()]

    def plot(self) -> "Figure":
        """Plot the prices, the gap, the thresholds and the adjustment together.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot()
        """
        from tvecm_bayes.plots.style import overview

        return overview(self.plot_prices, self.plot_gap, self.plot_thresholds, self.plot_adjustment)

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Plot the gap, or whatever else chooses the regime, with the band and the regimes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_gap()
        """
        return _plots().gap(self, ax)

    def plot_thresholds(self, ax: Any = None) -> "Figure":
        """Plot each threshold's marginal posterior, with its prior.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_thresholds()
        """
        return _plots().thresholds(self, ax)

    def plot_joint_thresholds(self, ax: Any = None) -> "Figure":
        """Plot the joint posterior of the two thresholds; with two regimes, that of the one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_joint_thresholds()
        """
        return _plots().joint_thresholds(self, ax)

    def plot_adjustment(self, ax: Any = None) -> "Figure":
        """Plot each market's expected change against the gap, other regressors at their means.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_adjustment()
        """
        return _plots().adjustment(self, ax)

    def plot_profile(self, ax: Any = None, *, trim: float = 0.05) -> "Figure":
        """Plot the profile likelihood of each threshold beside its posterior.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        trim : float or int
            As in ``TVECM.profile_likelihood``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_profile(trim=0.1)
        """
        return _plots().profile_beside_posterior(self, self.model.profile_likelihood(trim), ax)

    def _title(self) -> str:
        return f"Threshold model of {' and '.join(self._periods.prices.markets)}"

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
        return {**figures, **self._part_figures()}


def _plots() -> Any:
    from tvecm_bayes.plots import threshold

    return threshold
