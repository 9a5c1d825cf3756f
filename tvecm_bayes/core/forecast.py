"""Simulated futures of any model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from tvecm_bayes import views
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import tabulate
from tvecm_bayes.core.words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """The result of ``fit.forecast``.

    Attributes
    ----------
    draws : xarray.DataArray
        One path for each posterior draw, by chain, draw, time and, where the model has several
        series, market. Its name says what is forecast.
    history : pandas.DataFrame
        The past in the same units, a column a series.
    period : str
        The length of a step.
    explosive_draws : int
        How many draws have explosive dynamics. Their paths are kept.
    notes : tuple of str
        Anything else that a reader should know.
    """

    draws: xr.DataArray
    history: pd.DataFrame
    period: str
    explosive_draws: int = 0
    notes: tuple[str, ...] = ()

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate the median and the interval. Under heavy tails the mean may not exist.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            A row for each date and market.

        Examples
        --------
        >>> fit.forecast(3, random_seed=1).summary().index[0]
        (Timestamp('2020-02-15 00:00:00'), 'Brent')
        """
        return tabulate(self.draws, ci_prob, ci_kind)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw a fan chart that follows the recent past.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.forecast(12, random_seed=1).plot()
        """
        return views.fan_chart(self, ax)

    def findings(self) -> list[str]:
        sizes = self.draws.sizes
        count = sizes["chain"] * sizes["draw"]
        text = f"Forecast for {counted(sizes['time'], self.period)}, from {count:,} paths."
        if self.explosive_draws:
            text += f" {self.explosive_draws:,} of them have explosive dynamics, and are kept."
        return [text, *self.notes]
