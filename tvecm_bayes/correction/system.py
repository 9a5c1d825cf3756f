"""What a fit can say where every market has an equation and a shock of its own."""

from collections.abc import Sequence

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import flag, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.model import Model
from tvecm_bayes.correction import causality, decompositions
from tvecm_bayes.correction.fit import CorrectionFit


class SystemFit[M: Model](CorrectionFit[M]):
    """A fit of ``TVECM`` or ``VECM``."""

    def variance_decomposition(
        self,
        horizon: int = 20,
        *,
        ordering: Sequence[str] | None = None,
        by_regime: bool = False,
        draws: int = 200,
        paths: int = 50,
        random_seed: Seed = None,
    ) -> decompositions.VarianceDecomposition:
        """Share out the variance of forecast errors among the markets' shocks.

        With thresholds, the shares are those of squared generalised impulse responses, in which
        regimes switch (Lanne and Nyberg).

        Parameters
        ----------
        horizon : int
            The longest forecast, in periods.
        ordering : list of str or "generalized", optional
            The order in which shocks are orthogonalised; by default that of the columns.
            ``"generalized"`` takes the shocks of Pesaran and Shin, which need no order, and
            scales the shares to sum to one.
        by_regime : bool
            Whether to start from each regime apart, and not from all of the data's dates.
        draws, paths, random_seed
            As in ``impulse_response``.

        Returns
        -------
        VarianceDecomposition

        Examples
        --------
        >>> fit.variance_decomposition(12, random_seed=1).draws.dims
        ('draw', 'response', 'shock', 'horizon')
        """
        ordering = self._periods.prices.markets if ordering is None else ordering
        is_generalized = isinstance(ordering, str) and ordering in ("generalized", "generalised")
        return decompositions.variance_decomposition(
            self,
            whole_number("horizon", horizon, 1),
            None if is_generalized else ordering,
            flag("by_regime", by_regime),
            self._spread_out(whole_number("draws", draws, 1)),
            whole_number("paths", paths, 1),
            generator(random_seed),
        )

    def historical_decomposition(
        self, *, ordering: Sequence[str] | None = None, draws: int = 200
    ) -> decompositions.HistoricalDecomposition:
        """Find each market's shocks' part in each period's prices and gap.

        The history is run again with and without each market's shocks. Regimes switch freely in
        those runs, and what two shocks do only together is shared equally.

        Parameters
        ----------
        ordering : list of str, optional
            The order in which shocks are orthogonalised; by default that of the columns.
        draws : int
            How many posterior draws to use.

        Returns
        -------
        HistoricalDecomposition

        Examples
        --------
        >>> parts = fit.historical_decomposition().draws.sel(response="WTI", time="2011-09-15")
        >>> bool(np.allclose(parts.sum("shock"), np.log(oil.loc["2011-09-15", "WTI"])))
        True
        """
        return decompositions.historical_decomposition(
            self,
            self._periods.prices.markets if ordering is None else ordering,
            self._spread_out(whole_number("draws", draws, 1)),
        )

    def granger_causality(self) -> causality.GrangerCausality:
        """Ask whether each market's past helps to predict each other's change, in each regime.

        In the long run it does so through the gap, and in the short run through its lagged
        changes. ``VECM.granger_tests`` has the classical tests.

        Returns
        -------
        GrangerCausality

        Examples
        --------
        >>> fit.granger_causality().draws.dims
        ('draw', 'regime', 'cause', 'effect', 'term')
        """
        markets = self._periods.prices.markets
        return causality.granger_causality(self._transition.feedback(), markets, self._regime_names)
