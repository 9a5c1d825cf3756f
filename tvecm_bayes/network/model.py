"""A whole country's markets in one model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import generator, labelled
from tvecm_bayes.core.model import constructor
from tvecm_bayes.core.priors import draw_variables
from tvecm_bayes.data.plausibility import Accepted, screened
from tvecm_bayes.engines.engine import Run
from tvecm_bayes.engines.model import SampledModel
from tvecm_bayes.network.checks import histories
from tvecm_bayes.network.design import Design, build_design
from tvecm_bayes.network.engines import SAMPLER, counted_evidence
from tvecm_bayes.network.fit import NetworkFit
from tvecm_bayes.network.parameters import (
    DIMS,
    Priors,
    all_coordinates,
    coordinates,
    reported_names,
)

if TYPE_CHECKING:
    import pymc as pm


class Network(SampledModel[NetworkFit]):
    """What does trade cost on each route, and what were the prices that nobody collected?

    All markets are fitted at once. Under *bands*, a route pulls both its ends once their gap
    exceeds its trade cost, and nothing pulls before that. Under *linear* adjustment, any gap is
    pulled, along routes and towards the common price. The fit weighs the two, and its answers
    average over them. Markets have lasting differences in price, and share common shocks.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and a column a market. Most cells may be empty, and whole markets too.
    log : bool, optional
        Whether to take logarithms, so that costs are shares of the price.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    coordinates, distances, adjacency : optional
        As for ``fit_pairs``. The routes are those of ``adjacency``, or else join markets with no
        other between them. With none of the three, they are guessed from the prices.
    covariates : DataFrame, optional
        The columns ``first`` and ``second``, and one for each thing that may change a route's
        cost, such as a border. It needs a row for each of ``routes``, and may have more.
    seasons : int, optional
        Pairs of yearly sines and cosines, for the common price and for each market. The default is
        2 for two years or more of weeks or months, 1 for quarters, and otherwise 0.
    quotes : "auto", "exact", or any of "stale", "rounded", "spikes" and "noisy"
        How quotes may differ from true prices. "auto" looks for the first three.
    quote_step : float or dict, optional
        The step of rounded quotes, for all markets or by market. By default it is found.
    priors : dict, optional
        Overrides by name: those of ``Network.priors``. A number fixes a parameter, and ``"band"``
        is the prior probability of bands.

    Raises
    ------
    DataError
        If the prices or the geography cannot be used.

    Examples
    --------
    >>> country = tb.markets.simulate(6, 60, random_seed=1)
    >>> tb.Network(country.prices, log=True, coordinates=country.coordinates)
    Network(prices, log=True, coordinates=coordinates)
    """

    _design: Design
    _priors: Priors
    _FIT, _ENGINES = NetworkFit, (SAMPLER,)
    errors = "student"
    _UNKEPT = ("lagged_gap", "active_regime", "mean_price")

    @constructor
    def __init__(
        self,
        prices: Any,
        *,
        log: bool | None = None,
        accept: Accepted = None,
        coordinates: Any = None,
        distances: Any = None,
        adjacency: Any = None,
        covariates: Any = None,
        seasons: int | None = None,
        quotes: Any = "auto",
        quote_step: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None: ...

    def _specify(self, arguments: dict[str, Any]) -> None:
        design = build_design(arguments)
        priors, routes = Priors(design, arguments["priors"]), design.routes
        by_route = routes.table()[["first", "second"]].join(routes.covariates)
        plain = {
            "prices": design.prices.given,
            **screened(design.prices, arguments["log"], arguments["accept"]),
            "coordinates": routes.geography.coordinates,
            "distances": routes.geography.distances,
            "adjacency": None if arguments["adjacency"] is None else routes.pairs(),
            "covariates": by_route.to_dict("list") if routes.covariates.size else None,
            "seasons": None if arguments["seasons"] is None else design.harmonics,
            **{name: design.options[name] for name in ("quotes", "quote_step")},
            "priors": priors.overrides or None,
        }
        self._freeze(plain, _design=design, _priors=priors)

    @property
    def routes(self) -> pd.DataFrame:
        """A row a route: its ``first`` and ``second`` market, and any ``distance``.

        Examples
        --------
        >>> list(network_fit.model.routes)
        ['first', 'second', 'distance']
        """
        return self._design.routes.table()

    def fit(self, draws: int = 500, **settings: Any) -> NetworkFit:
        """Weigh bands against linear adjustment, and draw from the posterior.

        Parameters
        ----------
        draws : int
            Draws kept in each chain. Each holds every missing price.
        **settings
            ``chains``, ``random_seed``, ``progressbar``, ``engine``, ``tune``, ``thin`` and
            ``cores``, as for ``TVECM.fit``. ``tune`` also sets the effort spent on the verdict.

        Returns
        -------
        NetworkFit

        Warns
        -----
        SamplingWarning
            If R-hat is above 1.01 or an effective size under 400.
        WeakEvidenceWarning
            If the verdict is undecided.

        Examples
        --------
        >>> network_fit.idata["posterior"]["trade_cost"].dims
        ('chain', 'draw', 'route')
        """
        return super().fit(draws, **settings)

    def build(self) -> "pm.Model":
        """Build the PyMC graph.

        Returns
        -------
        pymc.Model
            With the posterior's variables by name, and the observed ``price``. By period, it names
            each route's ``lagged_gap`` and ``active_regime`` (-1, 0 or 1), and each market's
            ``mean_price``. PyMC's predictions are one period ahead of the quotes.

        Examples
        --------
        >>> network_fit.model.build().observed_RVs
        [price]
        """
        from tvecm_bayes.network.graph import build_graph

        return build_graph(self._priors)

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate every market's quotes under the prior, from the first period's prices.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            The ``prior``, and in ``prior_predictive`` the ``price`` in the user's units.

        Examples
        --------
        >>> tree = network_fit.model.prior_predictive(20, random_seed=1)
        >>> tree["prior_predictive"]["price"].dims
        ('chain', 'draw', 'time', 'market')
        """
        import pymc as pm

        from tvecm_bayes.network.graph import add_parameters, graph_coordinates

        design, count, rng = self._design, whole_number("draws", draws, 1), generator(random_seed)
        with pm.Model(model=None, coords=graph_coordinates(design)):
            values = draw_variables(add_parameters(self._priors), count, rng)
        values |= design.parts.draw_prior(self._priors.named, count, rng)
        prices, values["common_shock"] = histories(design, values, rng)
        kept = {name: values[name][None] for name in reported_names(self._priors, values)}
        quotes = {"price": design.prices.in_user_units(prices)[None]}
        simulated = labelled(quotes, {"price": ("time", "market")}, coordinates(design))
        return xr.DataTree.from_dict({"prior": self._labelled(kept), "prior_predictive": simulated})

    def _graph(self) -> "pm.Model":
        return self.build()

    def _from_graph(self, posterior: xr.Dataset, rng: np.random.Generator) -> Run:
        names = reported_names(self._priors, self.build().named_vars)
        draws = {name: posterior[name].to_numpy().astype(float) for name in names}
        evidence = counted_evidence(draws["band"], self._priors.named["band"])
        return Run(draws, groups={"evidence": evidence.to_dataset()})

    def _labelled(self, draws: Mapping[str, Floats]) -> xr.Dataset:
        design = self._design
        return labelled(draws, DIMS | design.parts.dimensions(), all_coordinates(design))

    def _moving_as(self, estimated: Self) -> Self:
        """Keep all that was chosen by looking at the fitted prices, such as routes and faults."""
        if self._origin is estimated:
            return self
        design, arguments = estimated._design.on_prices(self._design), dict(self._arguments)
        arguments["priors"] = estimated._arguments["priors"]
        if self._design.harmonics != design.harmonics:  # or a saved fit's priors would not fit
            arguments["seasons"] = design.harmonics
        carried, priors = object.__new__(type(self)), estimated._priors.on(design)
        carried._freeze(
            arguments, _origin=estimated, _stated=self._design, _design=design, _priors=priors
        )
        return carried

    def _found_in_data(self) -> dict[str, Any]:
        routes = self._design.routes
        return super()._found_in_data() | (
            {"adjacency": routes.pairs()} if routes.is_guessed else {}
        )
