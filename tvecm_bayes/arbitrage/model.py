"""The front door: is there a band, and how wide?"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from tvecm_bayes.arbitrage import checks, engines, predictive
from tvecm_bayes.arbitrage.design import Design, lay_out
from tvecm_bayes.arbitrage.explanation_fit import ExplanationFit
from tvecm_bayes.arbitrage.fit import ArbitrageFit
from tvecm_bayes.arbitrage.parameters import (
    ALLOWANCE_OF,
    EXPLANATIONS,
    SINCE_0_2,
    allowance_chances,
    checked_allowances,
    free_variables,
    prior_table,
    variables_of,
)
from tvecm_bayes.arbitrage.posterior import (
    draws_of,
    linked_posterior,
    posterior_of,
    with_open_edges,
)
from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import finite_number, one_of, whole_number
from tvecm_bayes.core.fit import generator, provenance
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.priors import Prior, PriorTable
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.data.plausibility import Accepted, screened, takes_logs
from tvecm_bayes.engines.smc import Effort, checked_effort
from tvecm_bayes.engines.target import Quantiles

if TYPE_CHECKING:
    import pymc as pm


class Arbitrage(Model):
    """Weigh a trade-cost band against linear adjustment and against unrelated prices.

    All three explanations make the same allowances: changing volatility, heavy tails, stale,
    rounded, noisy or wild quotes, period averages, and a margin that shifts, jumps, drifts or
    follows the season. A band may have one edge, or change its width. Unrelated prices may each
    return to a level of their own. The fit averages over all these, so none needs to be chosen.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and two columns. NaN or an absent date is a missing price. One column may be
        constant, such as the parity of a peg.
    log : bool, optional
        Whether to take logarithms.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    slope : float
        The gap is the first price minus ``slope`` times the second.
    allowances : dict, optional
        Prior probabilities that replace the defaults, such as ``{"averages": 1, "drift": 0}``.
        The names are ``heavy_tails``, ``volatility``, ``stale``, ``spikes``, ``noisy``,
        ``averages``, ``shift``, ``second_shift``, ``drift``, ``jumps``, ``season``, ``gradual``,
        ``within_period``, ``width_change``, ``one_edge``, ``upper_edge`` and ``own_levels``.
    priors : dict of Prior, optional
        Replaces defaults by name, in the gap's units. ``model.priors`` lists them. A prior may be
        nested, or a PyMC ``.dist()``.
    explanation : {"band", "linear", "unrelated"}, optional
        Assume this one. Its fit has no verdict, and is what ``fit.given`` returns.
    defaults : {"0.2"}, optional
        Take that version's priors and allowances, as the fits and checkpoints that it saved do.

    Raises
    ------
    DataError
        If the prices cannot be used. The message says where, and what to do.

    Examples
    --------
    >>> tb.Arbitrage(oil, log=True, allowances={"averages": 1})
    Arbitrage(prices, log=True, allowances={'averages': 1.0})
    """

    _design: Design
    _chances: dict[str, float]
    _priors: PriorTable
    _origin: "Arbitrage | None" = None  # after with_prices, the model that was fitted
    _EARLIER_DEFAULTS = MappingProxyType({"defaults": "0.2"})

    def __init__(
        self,
        prices: Any,
        *,
        log: bool | None = None,
        accept: Accepted = None,
        slope: float = 1.0,
        allowances: Mapping[str, float] | None = None,
        priors: Mapping[str, Prior] | None = None,
        explanation: str | None = None,
        defaults: str | None = None,
    ) -> None:
        slope = finite_number("slope", slope)
        if slope <= 0:
            raise ValueError(f"slope must be positive, not {slope:g}: arbitrage ties like to like.")
        allowances = checked_allowances(allowances)
        design = lay_out(
            prices, log=takes_logs(log), slope=slope, seasonal=allowances.get("season") != 0
        )
        table = prior_table(design, priors, earlier=bool(defaults))
        arguments = {
            "prices": design.prices.given,
            **screened(design.prices, log, accept, slope),
            "slope": slope,
            "allowances": allowances or None,
            "priors": table.overrides or None,
            "explanation": one_of("explanation", explanation, (None, *EXPLANATIONS)),
            "defaults": one_of("defaults", defaults, (None, "0.2")),
        }
        if table.overrides and Quantiles(table).bounds["band_width"][1] < np.inf:
            allowances = {"one_edge": 0.0} | allowances  # a bounded width has two edges
        if defaults:
            design = replace(design, bounds_season=False)
            allowances = dict.fromkeys(SINCE_0_2, 0.0) | allowances
        self._freeze(
            arguments,
            _design=design,
            _chances=allowance_chances(design, allowances),
            _priors=table,
        )

    @property
    def priors(self) -> Mapping[str, Prior]:
        """Every prior in force, by name, in the form that ``priors=`` takes."""
        later = [name for name in SINCE_0_2 if self.defaults and not self._chances[name]]
        priors = self._priors.named.items()
        return MappingProxyType({k: v for k, v in priors if ALLOWANCE_OF.get(k) not in later})

    @property
    def allowances(self) -> Mapping[str, float]:
        """Each allowance's prior probability. It is 0 where the prices give no occasion for it."""
        return MappingProxyType(self._chances)

    @cached_property
    def _quantiles(self) -> Quantiles:
        return Quantiles(self._priors)

    @property
    def _explanations(self) -> tuple[str, ...]:
        return EXPLANATIONS if self.explanation is None else (self.explanation,)

    def build(self, explanation: str | None = None) -> "pm.Model":
        """Return the PyMC graph, with a Bernoulli variable for each allowance.

        Its likelihood is one node, ``gap``: each period's density and draw, given the earlier gaps.

        Parameters
        ----------
        explanation : {"band", "linear", "unrelated"}, optional
            The default is the one that the model assumes. Without any, the graph has all three, and
            its variable ``explanation`` numbers them in this order. ``own_levels`` is not in it.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> tb.Arbitrage(oil, log=True).build("linear").observed_RVs
        [gap]
        """
        from tvecm_bayes.arbitrage.graph import build

        names = self._explanations
        names = (one_of("explanation", explanation, names),) if explanation else names
        estimated = self._origin or self
        design = estimated._design.carried(self._design)
        return build(design, names, estimated._priors, self._chances)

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
    ) -> Any:
        """Sample every explanation, and weigh them.

        Parameters
        ----------
        draws, chains : int
            For each explanation. The probabilities are no less precise with fewer.
        thin : int
            Multiplies the sampler's work, for a smaller Monte Carlo error.
        random_seed : int or numpy.random.Generator, optional
        cores : int, optional
            The default is all of them. The result does not depend on it.
        progressbar : bool

        Returns
        -------
        ArbitrageFit, or ExplanationFit if the model assumes an explanation

        Warns
        -----
        SamplingWarning
            If anything in the summary was sampled poorly.
        WeakEvidenceWarning
            If a band was found, but an edge is hardly reached or its width rests on the prior.

        Examples
        --------
        >>> model = tb.Arbitrage(oil, log=True, explanation="linear")
        >>> model.fit(random_seed=1).idata["posterior"]["half_life"].shape
        (4, 500)
        """
        effort, attrs = checked_effort(chains, draws, thin, random_seed)
        with Workers(cores, progressbar) as workers:
            found, given = self._sample(effort, workers), {}
            for name, log_evidence in zip(found.draws, found.gap_evidence.log, strict=True):
                rng = np.random.default_rng([effort.seed, 10])
                names = self._quantiles.with_hyperparameters(variables_of(name))
                posterior = posterior_of(found.draws[name], names, effort.chains, rng)
                if name == "band" and self._chances["one_edge"]:
                    posterior = with_open_edges(posterior, found.draws[name])
                own = {"explanation": name, "log_marginal_likelihood": log_evidence}
                given[name] = posterior.assign_attrs(attrs | own)
            groups = {"observed_data": self._design.observed_data()}
            if self.explanation is None:
                linked = linked_posterior(given["band"], given["linear"], found.is_band)
                spell = self._deciding_spell(found, effort, workers)
                groups["posterior"] = linked.assign_attrs(attrs)
                groups |= {f"given_{name}": posterior for name, posterior in given.items()}
                groups["evidence"] = replace(found.evidence, spell=spell).to_dataset()
            else:
                groups["posterior"] = given[self.explanation]
        fit = (self.replace() if self._origin else self)._as_fit(xr.DataTree.from_dict(groups))
        fit._warn()
        return fit

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Draw explanations, parameters and prices from the prior, given the first prices.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            Its ``prior_predictive`` holds ``gap`` and ``price``. In its ``prior``,
            ``explanation`` is 0 for a band, 1 for linear adjustment and 2 for unrelated prices.

        Examples
        --------
        >>> tb.Arbitrage(oil, log=True).prior_predictive(20)["prior_predictive"]["price"].shape
        (1, 20, 393, 2)
        """
        count, rng = whole_number("draws", draws, 1), generator(random_seed)
        return predictive.prior_tree(
            self._design, self._quantiles, self._chances, self._explanations, count, rng
        )

    def from_idata(self, idata: xr.DataTree) -> ExplanationFit:
        """Make a fit from draws of one explanation's ``build()``, or of a graph that extends it.

        Parameters
        ----------
        idata : xarray.DataTree
            Its posterior's variables tell which explanation was sampled. Others are kept.

        Returns
        -------
        ExplanationFit

        Examples
        --------
        >>> model = tb.Arbitrage(oil, log=True, explanation="linear")
        >>> model.from_idata(model.fit(random_seed=1).idata).explanation
        'linear'
        """
        if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
            raise ValueError("from_idata takes a DataTree with a posterior, as pm.sample returns.")
        if self._origin:
            raise ValueError("This model came from with_prices. Sample model.replace().build().")
        given = idata["posterior"].to_dataset()
        if "explanation" in given:
            raise ValueError(
                "These draws mix the explanations. Sample one of them, as in build('band')."
            )
        pulls = (name for name in EXPLANATIONS if f"{name}_pull" in given)
        name = self.explanation or next(pulls, "unrelated")
        names = free_variables(name, self._chances)
        if lacking := [k for k in self._quantiles.with_hyperparameters(names) if k not in given]:
            raise ValueError(
                f"The posterior lacks {', '.join(lacking)}. Sample this model's build({name!r})."
            )
        draws = draws_of(given, self._design, name, self._chances)
        derived = posterior_of(draws, names, given.sizes["chain"], np.random.default_rng(0))
        derived = derived.assign_coords(chain=given["chain"], draw=given["draw"])
        tree = idata.copy()
        attrs = provenance("pymc", {}) | {"explanation": name}
        tree["posterior"] = given.assign(derived).drop_attrs(deep=False).assign_attrs(attrs)
        tree["observed_data"] = self._design.observed_data()
        fit = ExplanationFit(self.replace(explanation=name), tree)
        fit._warn()
        return fit

    def _sample(self, effort: Effort, workers: Workers) -> engines.Sample:
        workers.stage("Finding starting points", 1)
        design, quantiles = self._design, self._quantiles
        return engines.sample(design, quantiles, self._chances, self._explanations, effort, workers)

    def _deciding_spell(self, found: engines.Sample, effort: Effort, workers: Workers) -> str:
        """Name the periods that the verdict hangs on, if it does."""
        design, evidence = self._design, found.evidence
        spell = None if self.defaults else checks.suspect(found.draws, evidence, found.gap_evidence)
        if spell is None:
            return ""
        model = self._on_part_of(checks.prices_without(design, spell))
        without = model._sample(replace(effort, chains=1, draws=1), workers).evidence
        if not checks.hangs(evidence.log_odds[0], without.log_odds_on(evidence.leader)):
            return ""
        return f"{design.label(spell.start)} to {design.label(spell.stop - 1)}"

    def _moving_as(self, estimated: Self) -> Self:
        """Keep the scales of the fitted prices for the graph, as the draws are on those."""
        carried = object.__new__(type(self))
        own = {"_design": self._design, "_chances": self._chances, "_priors": self._priors}
        carried._freeze(self._arguments, _origin=estimated, **own)
        return carried

    def _as_fit(self, idata: xr.DataTree) -> ArbitrageFit | ExplanationFit:
        return (ArbitrageFit if self.explanation is None else ExplanationFit)(self, idata)
