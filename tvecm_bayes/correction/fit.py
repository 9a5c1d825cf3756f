"""A fit of any error-correction model: its prices, residuals and their checks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.residuals import flat_price_check, residual_checks
from tvecm_bayes.core.summary import interval, interval_columns
from tvecm_bayes.correction.analysis import AnalysedFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_FOR_RESIDUALS = 200


class CorrectionFit[M: Model](AnalysedFit[M]):
    """A fit of ``TVECM`` or ``VECM``."""

    _RESIDUAL_ADVICE: ClassVar[dict[str, str]]

    def missing_prices(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate the posterior of each missing price, in the user's units.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and market, with the median and an interval. The draws are
            ``idata.posterior["missing_price"]``.

        Examples
        --------
        >>> patchy = oil.drop(oil.index[100:103])
        >>> len(tb.TVECM(patchy, log=True).fit(random_seed=1).missing_prices())
        6
        """
        prices, (period, market) = self._periods.prices, self._periods.missing.T
        index = pd.MultiIndex.from_arrays(
            [prices.calendar.index[period], np.array(prices.markets)[market]],
            names=["time", "market"],
        )
        found = interval(self._draws("missing_price"), ci_prob) if len(index) else np.empty((3, 0))
        return pd.DataFrame(found[[1, 0, 2]].T, index, ["median", *interval_columns(ci_prob)])

    def residuals(self) -> pd.DataFrame:
        """Return each price change less its posterior mean, over any regime's scale.

        Returns
        -------
        pandas.DataFrame
            A row a period; NaN where a price or a lag is missing.

        Examples
        --------
        >>> int(fit.residuals().count().max())
        391
        """
        prices, rows = self._periods.prices, self._periods.observed_rows
        transition = self._transition.take(self._spread_out(_DRAWS_FOR_RESIDUALS))
        values = np.full(prices.values.shape, np.nan)
        values[rows] = 0.0
        for part in transition.batches(len(rows)):
            shocks, _ = transition.take(part).residuals(prices.values[None], rows)
            values[rows] += shocks.sum(axis=0) / len(transition)
        return pd.DataFrame(values, prices.calendar.index, prices.markets)

    def plot_prices(self, ax: Any = None) -> "Figure":
        """Plot the prices, and the posterior of any that are missing.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot_prices()
        """
        from tvecm_bayes.plots.prices import plot_prices

        return plot_prices(self._periods.prices, self.missing_prices(), ax)

    def _data_notes(self) -> list[str]:
        return self._periods.notes()

    def _model_checks(self) -> Iterator[Check]:
        transition, markets = self._transition, self._periods.prices.markets
        covariance, tails = transition.covariance.mean(axis=0), float(np.median(transition.tails))
        shocks = self.residuals().to_numpy()
        yield from residual_checks(shocks, covariance, tails, markets, self._RESIDUAL_ADVICE)
        yield flat_price_check(self._periods.observed_data()["price_change"].to_numpy(), markets)
