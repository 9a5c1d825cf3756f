"""What does trade between two markets cost, and how has that changed?"""

from collections.abc import Mapping
from copy import deepcopy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis.link import pair_table
from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import generator, given_posterior, labelled, provenance
from tvecm_bayes.core.model import Model, constructor
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.data.plausibility import Accepted, screened, takes_logs
from tvecm_bayes.data.prices import outside_frame
from tvecm_bayes.engines import smc
from tvecm_bayes.engines.target import Target, Values
from tvecm_bayes.trade_cost import equation
from tvecm_bayes.trade_cost.design import Design, lay_out
from tvecm_bayes.trade_cost.fit import TradeCostFit
from tvecm_bayes.trade_cost.parameters import INDICATORS, Priors, checked_allowances

if TYPE_CHECKING:
    import pymc as pm

    from tvecm_bayes.trade_cost.classical import ParityBoundsEstimate

_CHAINS = 64  # few long chains find a narrow mode sooner than many short ones
# By whether the cost's level moves, which takes several times as long to filter.
_STEPS, _PATIENCE = {True: 21, False: 54}, {True: 0.5, False: 1.5}
_EXTENSIONS = 2  # few, since each ends with drawing the paths


class TradeCost(Model):
    """A Bayesian parity bounds model: the cost of trade over time, in each direction.

    In each period the gap is at parity with the cost of trade one way, inside the bounds, or
    outside them with a profit left. Regimes persist. The cost may be constant, step at unknown
    dates, drift, follow the season or follow your series, and the fit averages over these. A cost
    is stated only where the prices are linked and trade in that direction is shown.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and two columns, in one unit and currency. NaN or an absent date is a
        missing price. One column may be constant, such as the parity of a peg.
    log : bool, optional
        Whether to take logarithms, for a cost that is a share of the price rather than a sum.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    importer : str, optional
        The market that goods go to, where trade runs one way.
    flows : Series, optional
        What was shipped, positive towards the first market, 0 for nothing and NaN if unknown.
        Only the sign is used, and it may be late or wrong at times.
    cost_moves_with : Series or DataFrame, optional
        Series that may add to the cost, such as freight, diesel or a tariff.
    allowances : dict, optional
        Prior probabilities that replace the defaults, such as ``{"steps": 1, "drift": 0}``. The
        names are ``steps``, ``drift``, ``season``, ``asymmetry`` and ``covariates``.
    priors : dict, optional
        Replaces defaults by name, in the gap's units. ``model.priors`` lists them.

    Raises
    ------
    DataError
        If the data cannot be used. The message says where, and what to do.

    Examples
    --------
    >>> tb.TradeCost(oil, allowances={"season": 0}, log=False)
    TradeCost(prices, log=False, allowances={'season': 0.0})
    """

    _design: Design
    _priors: Priors

    @constructor
    def __init__(
        self,
        prices: Any,
        *,
        log: bool | None = None,
        accept: Accepted = None,
        importer: str | None = None,
        flows: Any = None,
        cost_moves_with: Any = None,
        allowances: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None: ...

    def _specify(self, arguments: dict[str, Any]) -> None:
        table, _ = pair_table(arguments["prices"], takes_logs(arguments["log"]), "TradeCost")
        series = {
            name: None if arguments[name] is None else outside_frame(arguments[name], name, table)
            for name in ("flows", "cost_moves_with")
        }
        checked = screened(table, arguments["log"], arguments["accept"])
        design = lay_out(table, arguments["importer"], series["flows"], series["cost_moves_with"])
        allowances = checked_allowances(arguments["allowances"])
        priors = Priors(design, allowances, arguments["priors"])
        plain = {
            "prices": table.given,
            "importer": None if design.importer is None else design.markets[design.importer],
            "allowances": allowances or None,
            "priors": priors.overrides or None,
        }
        self._freeze(arguments | checked | series | plain, _design=design, _priors=priors)

    @property
    def priors(self) -> Mapping[str, Any]:
        """Every prior in force, by name, in the form that ``priors=`` takes."""
        return MappingProxyType(deepcopy(self._priors.named))

    @property
    def allowances(self) -> Mapping[str, float]:
        """Each allowance's prior probability. It is 0 where the data give no occasion for it."""
        return MappingProxyType(self._priors.chances)

    def build(self) -> "pm.Model":
        """Return the PyMC graph, with a Bernoulli variable for each allowance.

        Returns
        -------
        pymc.Model
            Its observed ``gap`` is a ``tb.blocks.ParityBounds``, whose density takes in any flows.

        Examples
        --------
        >>> tb.TradeCost(oil, log=True).build().observed_RVs
        [gap]
        """
        from tvecm_bayes.trade_cost.graph import build_graph

        return build_graph(self._priors)

    @obeys_progressbar
    def fit(
        self,
        draws: int = 500,
        chains: int = 4,
        *,
        thin: int = 1,
        random_seed: Seed = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> TradeCostFit:
        """Draw from the posterior, by sequential Monte Carlo.

        Parameters
        ----------
        draws, chains : int
            Draws kept in each chain, and the number of chains.
        thin : int
            Multiplies the sampler's work, for a smaller Monte Carlo error.
        random_seed : int or numpy.random.Generator, optional
        cores : int, optional
            The default is all of them. The result does not depend on it.
        progressbar : bool

        Returns
        -------
        TradeCostFit

        Warns
        -----
        SamplingWarning
            If anything in the summary was sampled poorly.
        WeakEvidenceWarning
            If no cost can be stated.

        Examples
        --------
        >>> cost_fit.idata["posterior"]["parity_share"].shape
        (4, 500)
        """
        effort, attrs = smc.checked_effort(chains, draws, thin, random_seed)
        latest: dict[str, Any] = {}

        def fit_of(values: Values) -> TradeCostFit:
            if latest.get("values") is not values:  # drawing the paths takes a while
                fit = self._assembled(self._joined(values), effort.chains)._record_answers(attrs)
                latest.update(values=values, fit=fit)
            return latest["fit"]

        def monitored(_: str, values: Values) -> Values:
            return {name: draws.ravel() for name, draws in fit_of(values)._monitored().items()}

        with Workers(cores, progressbar) as workers:
            found = smc.sample(
                {"cost": self._samplers(effort)}, effort, workers, monitored, extensions=_EXTENSIONS
            )
            fit = fit_of(found.draws["cost"])
        fit._tree["posterior"].attrs["evidence_error"] = float(found.evidence.error[0])
        fit._warn()
        return fit

    def maximum_likelihood(self) -> "ParityBoundsEstimate":
        """Estimate Baulch's parity bounds model, whose periods are independent.

        It takes ``importer`` and ``cost_moves_with``, and ignores flows, allowances and priors.

        Returns
        -------
        ParityBoundsEstimate

        Examples
        --------
        >>> list(cost_fit.model.maximum_likelihood().regime_probabilities())
        ['parity', 'inside', 'outside']
        """
        from tvecm_bayes.trade_cost.classical import parity_bounds

        design = self._design
        return parity_bounds(
            pd.Series(design.gap, design.index, name=design.formula),
            pd.DataFrame(design.covariates, design.index, design.covariate_names),
            None if design.importer is None else int(design.direction),
        )

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Draw parameters and whole histories of the gap from the prior.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            With the groups ``prior``, ``prior_predictive`` and ``observed_data``.

        Examples
        --------
        >>> tb.TradeCost(oil, log=True).prior_predictive(20)["prior_predictive"]["gap"].shape
        (1, 20, 393)
        """
        count, rng, priors = whole_number("draws", draws, 1), generator(random_seed), self._priors
        values = priors.quantiles.draw(count, rng)
        for name, shape in priors.indicators.items():
            is_on = rng.random((count, *shape)) < priors.chances[name]
            values[INDICATORS[name]] = is_on.astype(np.float64)
        gaps = equation.simulated_gaps(priors, values, rng, one_step=False)
        prior, observed = self._assembled(values, 1), self._design.observed_data()
        groups = {
            "prior": prior._with_answers(
                [each for each in prior._directions if self.importer in (None, each.name)]
            ),
            "prior_predictive": labelled({"gap": gaps[None]}, {"gap": ["time"]}, observed.indexes),
            "observed_data": observed,
        }
        return xr.DataTree.from_dict(groups)

    def from_idata(self, idata: xr.DataTree) -> TradeCostFit:
        """Make a fit from draws of ``build()``, or of a graph that extends it.

        Parameters
        ----------
        idata : xarray.DataTree
            The result of ``pm.sample``. It is not changed, and added variables are kept.

        Returns
        -------
        TradeCostFit

        Examples
        --------
        >>> cost_fit.model.from_idata(cost_fit.idata).engine
        'external'
        """
        given, names = given_posterior(idata), self._priors.free_variables
        if lacking := [name for name in names if name not in given]:
            raise ValueError(f"The draws lack {', '.join(lacking)}. Sample this model's build().")
        values = {name: pooled(given[name]) for name in names}
        fit = self._assembled(values, given.sizes["chain"])._record_answers(
            provenance("external", {})
        )
        own = fit._tree["posterior"].to_dataset()
        added = given.drop_vars([*own.variables, *fit._HEADLINE, "cost_shift"], errors="ignore")
        fit._tree["posterior"] = own.assign({k: v.variable for k, v in added.items()})
        fit._warn()
        return fit

    def _joined(self, values: Values) -> Values:
        """Join the covariates' indicators, which the sampler holds one by one."""
        own = [each for name, each in values.items() if name.startswith("has_effect[")]
        return values | ({"has_effect": np.column_stack(own)} if own else {})

    def _samplers(self, effort: smc.Effort) -> list[smc.Sampler]:
        """Temper a constant level apart from one on the grid.

        A constant pays only once it is nearly right, and would die out beside a grid, which tries
        every level at once.
        """
        priors, found = self._priors, []
        # A longer series has more temperatures, so each can do with fewer steps.
        haste = max(len(self._design.gap) / 300, 1) ** 0.17
        for moves, steps in _STEPS.items():
            if submodels := priors.submodels(moves):
                chance = sum(each.prior for each in submodels)
                target = Target(
                    self._log_likelihood,
                    priors.quantiles,
                    [each._replace(prior=each.prior / chance) for each in submodels],
                    slabs=priors.slabs,
                    signed=list(priors.slabs),
                    mirrored=["inside_mean"] * self._design.main,
                    emphasised=["base_cost", "effect", "reverse_ratio", "noise_scale"],
                )
                work: dict[str, Any] = {
                    "steps": round(steps / haste),
                    "patience": _PATIENCE[moves] / haste,
                }
                found.append(
                    smc.Sampler(target, effort, int(moves), prior=chance, chains=_CHAINS, **work)
                )
        return found

    def _log_likelihood(self, values: Values) -> Floats:
        return equation.log_densities(self._priors, self._joined(values)).sum(axis=1)

    def _assembled(self, values: Values, chains: int) -> TradeCostFit:
        """Label draws by (draw, ...). The fit has yet to record its answers."""
        design = self._design
        free = {name: values[name] for name in self._priors.free_variables}
        free |= {k: v.astype(np.int8) for k, v in free.items() if k in INDICATORS.values()}
        if "effect" in free:
            free["cost_effect"] = equation.cost_effect(free)
        if design.importer is None:
            ratio = equation.dynamics(design, self._priors.with_fixed(free))["reverse_ratio"]
            free["cost_ratio"] = ratio * np.ones(len(free["base_cost"]))
        posterior = labelled(
            {name: each.reshape(chains, -1, *each.shape[1:]) for name, each in free.items()},
            {name: ["covariate"] * (each.ndim - 1) for name, each in free.items()},
            {"covariate": design.covariate_names},
        )
        tree = {"posterior": posterior, "observed_data": design.observed_data()}
        return self._as_fit(xr.DataTree.from_dict(tree))

    def _as_fit(self, idata: xr.DataTree) -> TradeCostFit:
        return TradeCostFit(self, idata)
