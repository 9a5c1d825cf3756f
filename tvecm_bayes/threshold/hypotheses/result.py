"""The result of a test whose null distribution is simulated."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import apart, counted
from tvecm_bayes.nulls.draws import unreliable, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = {"1%": 0.01, "5%": 0.05, "10%": 0.1}


def bootstrap_p_value(statistic: float, null_draws: Floats) -> float:
    """Count the data as one of the draws, so that the test is never too liberal."""
    return float((1 + (null_draws >= statistic).sum()) / (1 + len(null_draws)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdTest(Result):
    """A test, with its hypotheses and its bootstrap.

    Attributes
    ----------
    name, null, alternative, bootstrap : str
    statistic : float
    simulated : numpy.ndarray
        The statistic in each bootstrap sample.
    thresholds : numpy.ndarray
        Where the statistic is largest, unless they were given.
    profile : pandas.DataFrame
        For each ``boundary`` and candidate ``threshold``, the largest ``statistic``.
    slope : float
        That of the gap.
    rows, rows_left_out : int
        The complete rows, and those that lack a price or a lag.
    """

    name: str
    null: str
    alternative: str
    bootstrap: str
    statistic: float
    simulated: Floats
    thresholds: Floats
    profile: pd.DataFrame
    slope: float
    rows: int
    rows_left_out: int
    _doubt: str = ""

    @property
    def reliable(self) -> bool:
        """Whether the verdict at 5% can be trusted. If not, printing the result says why."""
        return not self._doubt

    @property
    def p_value(self) -> float:
        """The bootstrap p-value, or NaN without draws."""
        draws = self.simulated
        return bootstrap_p_value(self.statistic, draws) if len(draws) else np.nan

    @property
    def critical_values(self) -> pd.Series:
        """The bootstrap's critical values, by level."""
        return pd.Series(self.simulated).quantile([1 - p for p in LEVELS.values()]).set_axis(LEVELS)

    def summary(self) -> pd.DataFrame:
        """Tabulate the statistic, its p-value and the critical values.

        Returns
        -------
        pandas.DataFrame
            A row a null hypothesis.

        Examples
        --------
        >>> list(tb.hansen_seo_test(oil, log=True, simulations=99, random_seed=1).summary())
        ['statistic', 'p_value', 'critical 1%', 'critical 5%', 'critical 10%']
        """
        critical = self.critical_values.add_prefix("critical ")
        row = {"statistic": self.statistic, "p_value": self.p_value, **critical}
        return pd.DataFrame(row, [self.null])

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the statistic against the threshold, or, if that was given, in its bootstrap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.hansen_seo_test(oil, log=True, simulations=99, random_seed=1).plot()
        """
        from tvecm_bayes.plots.classical import hypothesis

        return hypothesis(self, ax)

    def findings(self) -> list[str]:
        at = " and ".join(map(apart(self.thresholds[0], self.thresholds[-1]), self.thresholds))
        text = (
            f"{self.name}. Null: {self.null}. Alternative: {self.alternative}. The statistic is "
            f"{self.statistic:.2f}, at {at}, on {counted(self.rows, 'complete row')} "
            f"({self.rows_left_out:,} left out) with a slope of {self.slope:.4g}."
        )
        if not len(self.simulated):
            return [text, "No bootstrap was run, so there is no p-value."]
        p, count = self.p_value, len(self.simulated)
        verdict = "rejected" if p <= 0.05 else "not rejected"
        return [
            text,
            f"The null is {verdict} at 5%: p = {p:.3f}, give or take "
            f"{np.sqrt(p * (1 - p) / count):.3f}, from {count:,} {self.bootstrap} draws.",
            *unreliable(self.name, self._doubt),
        ]

    def _warned(self) -> Self:
        warn(unreliable(self.name, self._doubt))
        return self
