"""What a network's fit says about the future and about shocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import finite_number, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.forecast import Forecast
from tvecm_bayes.markets.geography import known_market
from tvecm_bayes.network.estimates import EstimatedNetworkFit
from tvecm_bayes.network.paths import State, simulate, states
from tvecm_bayes.network.spread import ShockSpread, spread_of_shock


class AnalysedNetworkFit(EstimatedNetworkFit):
    """The methods that simulate prices along the routes."""

    def forecast(
        self, steps: int = 12, *, markets: Sequence[str] | None = None, random_seed: Seed = None
    ) -> Forecast:
        """Simulate prices beyond the last date, one path for each posterior draw.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        markets : list of str, optional
            The markets to return. The default is all.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast
            True prices, in the user's units.

        Examples
        --------
        >>> network_fit.forecast(6, markets=["M1", "M2"], random_seed=1).draws.shape
        (4, 500, 6, 2)
        """
        design, values, chosen = self._design, self._values(), self._chosen(markets)
        prices, steps = design.prices, whole_number("steps", steps, 1)
        dates = prices.calendar.future(steps).index[-steps:].rename("time")
        last = State(*(a[0] for a in states(design, values, np.array([len(prices.values) - 1]))))
        future = simulate(
            design, values, last, design.waves(dates).to_numpy(), generator(random_seed)
        )
        paths = prices.in_user_units(np.stack([each.prices[:, chosen] for each in future], axis=1))
        names, posterior = [prices.markets[k] for k in chosen], self.idata["posterior"]
        labels = {name: posterior[name].to_numpy() for name in ("chain", "draw")}
        draws = xr.DataArray(
            paths.reshape(len(labels["chain"]), -1, *paths.shape[1:]),
            labels | {"time": dates, "market": names},
            name="price",
        )
        history = pd.DataFrame(self._quotes()[:, chosen], prices.calendar.index, names)
        return Forecast(draws, history, prices.calendar.period)

    def impulse_response(
        self,
        horizon: int = 12,
        *,
        market: str | None = None,
        size: float | None = None,
        draws: int = 200,
        paths: int = 20,
        random_seed: Seed = None,
    ) -> ShockSpread:
        """Trace how a jump in one market's price spreads along the routes.

        A response is the mean difference between futures with and without the jump. Under bands, a
        large jump spreads more than in proportion.

        Parameters
        ----------
        horizon : int
            The last period after the jump.
        market : str, optional
            The default is the one with the most prices.
        size : float, optional
            The jump, negative for a fall: with ``log=True``, 0.1 is about 10%. The default is
            twice the usual spread of a route's gap.
        draws : int
            How many posterior draws to use.
        paths : int
            Futures for each draw, which begin at dates spread over the sample.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        ShockSpread

        Examples
        --------
        >>> network_fit.impulse_response(6, market="M2", size=0.3, random_seed=1).draws.dims
        ('draw', 'market', 'horizon')
        """
        design, names = self._design, self._design.prices.markets
        market = names[design.order[0]] if market is None else known_market(market, names, "market")
        size = 2 * design.scales.gap if size is None else finite_number("size", size)
        if not size:
            raise ValueError("size must not be 0. Give a rise, or a negative number for a fall.")
        values = self._values(whole_number("draws", draws, 1))
        horizon, paths = whole_number("horizon", horizon, 1), whole_number("paths", paths, 1)
        return spread_of_shock(design, values, market, size, horizon, paths, generator(random_seed))

    def _chosen(self, markets: Any) -> list[int]:
        names = self._design.prices.markets
        asked = names if markets is None else [markets] if isinstance(markets, str) else markets
        if not len(asked):
            raise ValueError("markets is empty. Name some, or leave it out.")
        return [names.index(known_market(name, names, "markets")) for name in dict.fromkeys(asked)]
