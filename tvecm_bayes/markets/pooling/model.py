"""A hierarchical model of the pairs' half-lives or band widths."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.fit import provenance, recorded_seed
from tvecm_bayes.core.model import Model, outside_open_model
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.priors import Parameter, Prior, PriorTable
from tvecm_bayes.engines.nuts import sample_graph
from tvecm_bayes.markets.pooling.design import OBSERVED, Design
from tvecm_bayes.markets.pooling.fit import PoolingFit
from tvecm_bayes.markets.result import PairFits

if TYPE_CHECKING:
    import pymc as pm


def _declared(design: Design) -> Iterator[Parameter]:
    typical = np.median(design.rough[0]).round(2)
    yield Parameter("log_typical", Prior("Normal", mu=typical, sigma=1.5))
    yield Parameter("market_scale", Prior("HalfNormal", sigma=0.5))
    yield Parameter("pair_scale", Prior("HalfNormal", sigma=0.5))
    if count := len(design.covariates):
        prior = Prior("Normal", mu=0.0, sigma=0.5)
        yield Parameter(
            "coefficients", prior, (count,), dims=("covariate",), variable="scaled_coefficients"
        )


class Pooling(Model):
    """Pools the pairs' half-lives or band widths, and scores how cut off each market is.

    A pair's log measure is a typical value, plus the ``isolation`` of each of its markets, plus
    the effects of covariates, plus a term of its own. The first stage's estimates enter with
    their errors, which are correlated between pairs that share a market.

    Parameters
    ----------
    pairs : PairFits
        A result of ``tb.fit_pairs``. Pairs without an estimate are left out, and counted.
    measure : {"half_life", "band_width"}
    covariates : DataFrame, or names of the table's columns
        As in ``panel_regression``. Isolation is then what they leave unexplained.
    window : optional
        The window to pool, if the pairs were fitted by window.
    priors : dict, optional
        Overrides by name; see ``Pooling.priors`` for the names. A prior may be nested, or a
        PyMC ``.dist()``.

    Raises
    ------
    DataError
        If too few pairs have the measure and its uncertainty, or a covariate has a hole.

    Examples
    --------
    >>> prices, places, _ = tb.markets.simulate(random_seed=1)
    >>> found = tb.fit_pairs(prices, log=True, method="maximum_likelihood", coordinates=places)
    >>> tb.markets.Pooling(found, covariates="distance")
    Pooling(half_life of 28 pairs and 8 markets, on distance)
    """

    _design: Design
    _priors: PriorTable

    def __init__(
        self,
        pairs: PairFits,
        *,
        measure: str = "half_life",
        covariates: Any = (),
        window: Any = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        if not isinstance(pairs, PairFits):
            raise TypeError(f"pairs must be a result of tb.fit_pairs, not {type(pairs).__name__}.")
        measure = one_of("measure", measure, OBSERVED)
        design = Design(pairs, measure, () if covariates is None else covariates, window)
        table = PriorTable(_declared(design), priors)
        arguments = {"pairs": pairs, "measure": measure, "covariates": covariates, "window": window}
        self._freeze(arguments | {"priors": table.overrides or None}, _design=design, _priors=table)

    @property
    def priors(self) -> Mapping[str, Any]:
        """Every prior in force, by name. That of ``coefficients`` is per standard deviation."""
        return MappingProxyType(dict(self._priors.named))

    def build(self) -> "pm.Model":
        """Build the PyMC graph, whose observed variable is ``first_stage``.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> found = tb.fit_pairs(tb.markets.simulate().prices, method="maximum_likelihood")
        >>> tb.markets.Pooling(found).build().observed_RVs
        [first_stage]
        """
        from tvecm_bayes.markets.pooling.graph import build_graph

        return build_graph(self._design, self._priors)

    def fit(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        tune: int = 1000,
        target_accept: float = 0.9,
        cores: int | None = None,
    ) -> PoolingFit:
        """Draw from the posterior with NUTS.

        Parameters
        ----------
        draws, chains : int
            Draws kept in each chain, and the number of chains.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool
        tune : int
            Warm-up steps in each chain.
        target_accept : float
        cores : int, optional
            The default is all of them.

        Returns
        -------
        PoolingFit

        Warns
        -----
        SamplingWarning
            If the chains disagree, diverge or hold too few effective draws.

        Examples
        --------
        >>> tb.markets.Pooling(found).fit(random_seed=1).isolation()  # doctest: +SKIP
        """
        settings: dict[str, Any] = {
            "draws": whole_number("draws", draws, 1),
            "chains": whole_number("chains", chains, 1),
            "random_seed": recorded_seed(random_seed),
            "tune": whole_number("tune", tune, 1),
            "target_accept": float(target_accept),
        }
        cores = min(Workers(cores).cores, chains)
        tree = sample_graph(
            outside_open_model(self.build), cores=cores, progressbar=progressbar, **settings
        )
        tree["posterior"].attrs |= provenance("pymc", settings)
        fit = self._as_fit(tree)
        fit._warn()
        return fit

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate the pairs' true values and the first stage's estimates under the prior.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            The groups ``prior``, ``prior_predictive`` and ``observed_data``.

        Examples
        --------
        >>> tb.markets.Pooling(found).prior_predictive()["prior"]["half_life"]  # doctest: +SKIP
        """
        import pymc as pm

        draws, seed = whole_number("draws", draws, 1), recorded_seed(random_seed)
        return pm.sample_prior_predictive(
            draws, model=outside_open_model(self.build), random_seed=seed
        )

    def _as_fit(self, idata: xr.DataTree) -> Any:
        return PoolingFit(self, idata)

    def __repr__(self) -> str:
        design = self._design
        on = f", on {', '.join(design.covariates)}" * bool(design.covariates)
        sizes = f"{len(design.labels):,} pairs and {len(design.markets):,} markets"
        return f"Pooling({design.measure} of {sizes}{on})"
