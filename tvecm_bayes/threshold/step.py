"""The compiled sampler as a PyMC step method, for graphs that users have extended."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.traversal import ancestors

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.model import outside_open_model
from tvecm_bayes.engines.runner import Runner
from tvecm_bayes.parts.quotes import IN_GRAPH, LATENT
from tvecm_bayes.parts.shocks import PRECISION, standard_precision
from tvecm_bayes.threshold.engines import SAMPLER
from tvecm_bayes.threshold.kernel.chains import ThresholdKernel
from tvecm_bayes.threshold.kernel.state import State, named_draws, state_from

if TYPE_CHECKING:
    from tvecm_bayes.threshold.model import TVECM

type Point = dict[str, Floats]


class ThresholdStep(BlockedStep):
    """Update a threshold model's variables with the compiled sampler, inside ``pm.sample``.

    Variables, observations and potentials may be added to the graph. Where they depend on the
    threshold model's variables, each update is accepted or rejected in their light, so the
    chain targets the extended posterior. PyMC gives added variables its own samplers.

    Parameters
    ----------
    tvecm : TVECM
        The model whose ``build()`` made the graph.
    model : pymc.Model, optional
        That graph. The default is the one in context.

    Examples
    --------
    Surveys of traders put the band's width near 0.2:

    >>> import pymc as pm
    >>> model = tb.TVECM(oil, log=True, volatility="constant", equilibrium="constant")
    >>> with model.build() as graph:
    ...     _ = pm.Normal("survey", graph["band_width"], 0.03, observed=[0.19, 0.22])
    ...     idata = pm.sample(200, tune=100, chains=1, step=tb.ThresholdStep(model), quiet=True)
    >>> round(float(idata.posterior["band_width"].mean()), 1)
    0.2
    """

    name = "threshold"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"accept": (float, [])}
    default_tune_steps = 200

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # The base class would take the first argument for a list of variables.
        step = object.__new__(cls)
        step.stats_dtypes = [{"accept": float}]
        return step

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(self, tvecm: "TVECM", *, model: pm.Model | None = None) -> None:
        graph = pm.modelcontext(model)
        self._design, self._priors = tvecm._design, tvecm._priors
        for feature in SAMPLER.refused(self._priors.features()):
            raise ValueError(f"ThresholdStep cannot take {feature}. Leave it to PyMC's samplers.")
        original = outside_open_model(tvecm.build)
        _check_origin(graph, original)
        # The parts' parameters are left to PyMC, and read from each point.
        parts = self._design.parts
        with pm.Model(model=None, coords=parts.coordinates()) as alone:
            parts.graph(self._priors.named)
        theirs = {variable.name for variable in alone.free_RVs} - set(IN_GRAPH)
        own = [
            graph[variable.name] for variable in original.free_RVs if variable.name not in theirs
        ]
        self._given = [
            k for k in parts.dimensions() if k in original.named_vars and k not in LATENT
        ]
        given = graph.replace_rvs_by_values([graph[name] for name in self._given])
        self._read_parts = _compile(graph, given, graph.value_vars) if given else None
        self.vars = [graph.rvs_to_values[variable] for variable in own]
        self._names = [variable.name for variable in own]
        self._constrain = _compile(graph, graph.replace_rvs_by_values(own), self.vars)
        self._unconstrain = _unconstrainer(graph, own)
        added = [
            factor
            for factor in (*graph.basic_RVs, *graph.potentials)
            if factor.name not in original.named_vars and set(own) & set(ancestors([factor]))
        ]
        self._log_added = _compile(graph, graph.logp(added), graph.value_vars) if added else None
        # This seed shapes the proposals alone. The draws follow pm.sample's.
        self.rng = np.random.default_rng(0)
        kernel = ThresholdKernel(self._priors, 1, self.rng)
        with Runner() as runner:
            runner.warm_up(kernel, kernel.tune)
        self._chain, self._proposals = kernel.chains[0], kernel.proposals

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Make one sweep from ``point``. PyMC calls this."""
        chain, verdicts = self._chain, []
        if self._read_parts:
            for block in chain.blocks.each.values():
                block.load(dict(zip(self._given, self._read_parts(point), strict=True)))
        chain.move_to(self._read(point))
        if self._log_added is None:
            for update in chain.updates(self._proposals):
                update(self.rng)
            return self._write(point), [{"accept": 1.0}]
        current = self._log_added(point)
        for update in chain.updates(self._proposals):
            before = State(*(array.copy() for array in chain.state))
            update(self.rng)
            candidate = self._write(point)
            value = self._log_added(candidate)
            verdicts.append(-self.rng.standard_exponential() < value - current)
            if verdicts[-1]:
                point, current = candidate, value
            else:
                chain.move_to(before)
        return point, [{"accept": float(np.mean(verdicts))}]

    def _factors(self, values: Point) -> tuple[Floats, Floats]:
        """Return what multiplies the standard scores: by parameter, and across equations."""
        order, index = self._design.market_order, self._priors.layout.shrinkage_index
        shrinkage = np.where(index < 0, 1.0, values["shrinkage"][index.clip(0)])
        return shrinkage[:, None], np.linalg.cholesky(values["covariance"][np.ix_(order, order)])

    def _read(self, point: Point) -> State:
        design, priors = self._design, self._priors
        own = {variable.name: point[variable.name] for variable in self.vars}
        values = dict(zip(self._names, self._constrain(own), strict=True))
        root = np.linalg.cholesky(priors.covariance.scale)
        values["covariance"] = root @ np.linalg.inv(values[PRECISION]) @ root.T
        values["free_threshold"] = np.atleast_2d(values[priors.threshold_variable])
        for name, shape in ("shrinkage", 2), ("degrees_of_freedom", ()):
            values.setdefault(name, np.full(shape, priors.fixed(name) or np.inf))
        scores = np.zeros((priors.layout.size, 2))
        for name, cells in priors.layout.score_positions().items():
            scores[cells] = values[f"{name}_score"]
        shrinkage, factor = self._factors(values)
        values["parameters"] = (scores * shrinkage @ factor.T)[:, design.market_order]
        values["latent"] = np.concatenate([values.get(name, []) for name in IN_GRAPH])
        return state_from(design, self._chain.problem, values)

    def _write(self, point: Point) -> Point:
        design, priors = self._design, self._priors
        values = named_draws(design, priors, self._chain.state)
        values[PRECISION] = standard_precision(values["covariance"], priors.covariance.scale)
        values["threshold"] = values["free_threshold"][0]
        shrinkage, factor = self._factors(values)
        scores = values["parameters"][:, design.market_order] @ np.linalg.inv(factor).T / shrinkage
        for name, cells in priors.layout.score_positions().items():
            values[f"{name}_score"] = scores[cells]
        values |= zip(
            IN_GRAPH, np.split(self._chain.state.latent, [len(design.missing)]), strict=True
        )
        written = self._unconstrain({name: np.array(values[name]) for name in self._names})
        return point | {v.name: value for v, value in zip(self.vars, written, strict=True)}


def _compile(graph: pm.Model, outputs: Any, inputs: list[Any]) -> Any:
    return graph.compile_fn(outputs, inputs=inputs, on_unused_input="ignore")


def _unconstrainer(graph: pm.Model, variables: list[Any]) -> Any:
    inputs, outputs = [variable.type(name=variable.name) for variable in variables], []
    for variable, value in zip(variables, inputs, strict=True):
        transform = graph.rvs_to_transforms[variable]
        outputs.append(
            transform.forward(value, *variable.owner.inputs) if transform else pt.identity(value)
        )
    return _compile(graph, outputs, inputs)


def _check_origin(graph: pm.Model, original: pm.Model) -> None:
    free = {variable.name for variable in graph.free_RVs}
    is_whole = "price_change" in graph.named_vars and free >= {v.name for v in original.free_RVs}
    if is_whole:
        start = original.initial_point()
        densities = []
        for model in graph, original:
            factors = [model[v.name] for v in (*original.basic_RVs, *original.potentials)]
            inputs = [model.rvs_to_values[model[v.name]] for v in original.free_RVs]
            point = {variable: start[variable.name] for variable in inputs}
            densities.append(model.logp(factors).eval(point, mode="FAST_COMPILE"))
    if not is_whole or not np.isclose(*densities):
        raise ValueError(
            "ThresholdStep needs the graph from this model's own build(), with explicit thresholds "
            "and with its variables kept. Call it inside `with model.build():`."
        )
