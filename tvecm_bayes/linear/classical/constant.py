"""Likelihood-ratio tests between the forms of the constant (Brunt and Cannon, A4)."""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import stats

from tvecm_bayes.core.result import Result
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.classical.wording import checked_level, p_text
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import CONSTANTS, NO_CONSTANT, RESTRICTED, UNRESTRICTED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    @property
    def constant(self) -> str:
        """The simplest form that is reached by dropping terms until a test rejects."""
        p_values = self.summary()["p_value"]
        if p_values[RESTRICTED, UNRESTRICTED] < self.level:
            return UNRESTRICTED
        return RESTRICTED if p_values[NO_CONSTANT, RESTRICTED] < self.level else NO_CONSTANT

    def summary(self) -> pd.DataFrame:
        """Tabulate the three tests.

        Returns
        -------
        pandas.DataFrame
            By null and alternative: the ``statistic``, its chi-squared ``degrees_of_freedom`` and
            the ``p_value``.

        Examples
        --------
        >>> tb.VECM(oil, log=True).constant_test().summary()["degrees_of_freedom"].tolist()
        [1, 2, 1]
        """
        markets = self.estimates[UNRESTRICTED].covariance.sizes["market"]
        free, rows = dict(zip(CONSTANTS, (markets, markets - 1, 0), strict=True)), {}
        for wide, narrow in combinations(CONSTANTS, 2):
            statistic = max(2 * (self.estimates[wide].loglik - self.estimates[narrow].loglik), 0.0)
            dof = free[wide] - free[narrow]
            rows[narrow, wide] = statistic, dof, stats.chi2.sf(statistic, dof)
        index = pd.MultiIndex.from_tuples(rows, names=["null", "alternative"])
        return pd.DataFrame(rows.values(), index, ["statistic", "degrees_of_freedom", "p_value"])

    def findings(self) -> list[str]:
        p_values = self.summary()["p_value"]
        drift, level = p_values[RESTRICTED, UNRESTRICTED], p_values[NO_CONSTANT, RESTRICTED]
        shown = {True: "show", False: "do not show"}
        return [
            f"The prices {shown[drift < self.level]} a common drift ({p_text(drift)}). Taking it "
            f"to be zero, they {shown[level < self.level]} a lasting gap ({p_text(level)}). "
            f"At {100 * self.level:g}% the tests allow constant={self.constant!r}. A wrong "
            "restriction biases the half-life, while a needless constant costs little."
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
        from tvecm_bayes.plots.linear_tests import constants

        return constants(self, ax)


def constant_test(design: Design, level: float) -> ConstantTest:
    if design.options.trend:
        raise ValueError("With trend=True the constant must be unrestricted. Leave the trend out.")
    estimates = {form: MaximumLikelihood(design.with_options(constant=form)) for form in CONSTANTS}
    return ConstantTest(estimates, checked_level(level))
