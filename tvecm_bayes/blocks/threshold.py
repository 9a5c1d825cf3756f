"""A likelihood whose distribution changes where a variable crosses thresholds."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point, support_point
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size
from pymc.logprob.abstract import _logprob
from pytensor.compile import SharedVariable, optdb
from pytensor.gradient import undefined_grad
from pytensor.graph import Apply, Constant, FunctionGraph, Op, clone_replace, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor import TensorType, TensorVariable

from tvecm_bayes.blocks import checks
from tvecm_bayes.blocks.cells import Cells
from tvecm_bayes.blocks.densities import row_densities


class ThresholdRV(pm.SymbolicRandomVariable):
    """Takes each row from its regime's component. Inputs: switch, thresholds, components."""

    default_output = 0
    _print_name = ("Threshold", "\\operatorname{Threshold}")

    @classmethod
    def rv_op(
        cls, switch: Any, threshold: Any, dists: Sequence[Any], ndim_supp: int, dtype: str
    ) -> Any:
        inputs = [each.type() for each in (switch, threshold, *dists)]
        op = cls(inputs=inputs, outputs=[select(*inputs).astype(dtype)], ndim_supp=ndim_supp)
        return op(switch, threshold, *dists)


def select(switch: Any, threshold: Any, *by_regime: Any) -> TensorVariable:
    """Return each row of its own regime. A value on a threshold is in the regime below."""
    switch, chosen = checks.require(switch, ~pt.isnan(switch), "switch has a NaN."), by_regime[0]
    for k, rows in enumerate(by_regime[1:]):
        is_above = pt.shape_padright(switch > threshold[..., k], rows.ndim - 1)
        chosen = pt.where(is_above, rows, chosen)
    return chosen


class Threshold(pm.Distribution):
    """A distribution for each regime, with the thresholds between them summed out.

    Row i follows ``comp_dists[k]`` if ``threshold[k - 1] < switch[i] <= threshold[k]``.
    ``recover`` draws the thresholds after sampling.

    Parameters
    ----------
    name : str
    switch : array or tensor
        One value a row, in any order. It may depend on the model's variables.
    comp_dists : list of distributions
        One ``.dist()`` a regime, from the lowest up, all continuous or all discrete. Rows lie along
        the first axis, and parameters without that axis hold for every row.
    prior : distribution, optional
        A ``.dist()`` for all thresholds, or with one element for each. They are independent, given
        that they are in order. Its parameters may be random. The default is uniform over the range
        of ``switch``. Under a multivariate one they are its sorted elements, which PyMC samples.
    min_rows : int, optional
        The fewest rows in a regime. The prior is renormalised over the splits that remain.
    min_share : float, optional
        The same as a share of the rows, such as 0.15.
    threshold : array or tensor, optional
        The thresholds outright, in increasing order, for all rows or by (row, threshold). Nothing
        is then summed out.
    latent : tuple, optional
        The switch, the components and the values of further rows, whose values depend on the
        model's variables. They share the summed-out thresholds, and are not simulated.
    **kwargs
        ``observed``, ``dims`` or ``shape``, as for any PyMC distribution. NaN in ``observed`` is
        integrated out.

    Examples
    --------
    >>> import pymc as pm
    >>> regimes = [pm.Poisson.dist(1), pm.Poisson.dist(1000)]
    >>> counts = tb.blocks.Threshold.dist([3, 1, 2], regimes, threshold=2)
    >>> (pm.draw(counts, mode="FAST_COMPILE") > 100).tolist()
    [True, False, False]
    """

    rv_type = ThresholdRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        checks.check_dims(observed, kwargs.get("dims"))
        if checks.holes(observed) is not None:
            observed, kwargs["dtype"] = checks.with_holes(observed), "float64"  # counts too
        if checks.is_dist(kwargs.get("prior")) and kwargs["prior"].owner.op.ndim_supp:
            kwargs = _with_sampled_thresholds(name, **kwargs)
        variable = super().__new__(cls, name, *args, observed=observed, **kwargs)
        if node := summed_out(variable):
            node.op.name = variable.name
            node.op.built_on = data_of([variable])
            node.op.parameters = {v.name for v in _random_variables(node.inputs)}
            if observed is not None:
                node.op.declared = checks.current(variable.tag.observations)
        return variable

    @classmethod
    def dist(
        cls,
        switch: Any,
        comp_dists: Sequence[Any],
        *,
        prior: Any = None,
        min_rows: int = 0,
        min_share: float = 0.0,
        threshold: Any = None,
        latent: tuple[Any, Sequence[Any], Any] | None = None,
        shape: Any = None,
        dtype: str | None = None,
    ) -> TensorVariable:
        """Return the distribution, outside any model."""
        checks.check_regimes(comp_dists)
        switch = checks.checked_switch(switch, must_vary=threshold is None)
        dists, count = checks.by_row(switch, comp_dists, shape), len(comp_dists) - 1
        if len({dist.dtype.startswith("float") for dist in dists}) > 1:
            raise ValueError("comp_dists must be all continuous or all discrete.")
        dtype = dtype or np.result_type(*(dist.dtype for dist in dists)).name
        if threshold is not None:
            if prior is not None or min_rows or min_share or latent:
                raise ValueError(
                    "With threshold given, leave out prior, min_rows, min_share and latent."
                )
            threshold = checks.checked_threshold(threshold, count, switch)
            return ThresholdRV.rv_op(switch, threshold, dists, dists[0].ndim - 1, dtype)

        if min_rows < 0 or min_rows != int(min_rows) or not 0 <= min_share < 1:
            raise ValueError("min_rows must be a whole number, and min_share lie from 0 up to 1.")
        op, prior = UnknownThresholds(count, min_rows, min_share), _prior(prior, switch, count)
        further = _further_rows(*latent, count) if latent else []
        op.has_latent_rows = bool(further)
        _check_room(op, pt.concatenate([switch, further[0]]) if further else switch)
        # A draw tells a posterior from a prior by its parameters, so it needs at least one.
        model = pm.Model.get_context(error_if_none=False)
        free = model.root.free_RVs if model else []
        anchors = [] if set(free) & set(ancestors([switch, prior, *dists])) else free
        unknown = op(pm.Uniform.dist(shape=(2, count)), switch, prior, *dists, *further, *anchors)
        return ThresholdRV.rv_op(switch, unknown, dists, dists[0].ndim, dtype)


def _with_sampled_thresholds(name: str, prior: Any, **options: Any) -> dict[str, Any]:
    """Dependent thresholds cannot be summed out one after another."""
    checks.check_dist(prior, "prior")
    for option in "threshold", "min_rows", "min_share", "latent":
        if options.get(option) is not None and not np.array_equal(options[option], 0):
            raise ValueError(f"With a multivariate prior, leave out {option}.")
    model = pm.modelcontext(None)
    drawn = model.register_rv(change_dist_size(prior, (), True), f"{name}_unsorted")
    return options | {"threshold": pm.Deterministic(f"{name}_threshold", pt.sort(drawn))}


def _further_rows(switch: Any, dists: Sequence[Any], value: Any, count: int) -> list[Any]:
    if len(dists) != count + 1:
        raise ValueError(f"latent needs {count + 1} components, as comp_dists has.")
    switch, value = checks.checked_switch(switch, must_vary=False), pt.as_tensor(value)
    shape = pm.pytensorf.resolve_shapes(tuple(value.shape))
    return [switch, row_densities(checks.by_row(switch, dists, tuple(shape)), value)]


def _prior(prior: Any, switch: Any, count: int) -> TensorVariable:
    if prior is None:
        return pm.Uniform.dist(switch.min(), switch.max())
    checks.check_dist(prior, "prior")
    shape = checks.current_shape(prior)
    if prior.owner.op.ndim_supp or shape not in [(), (1,), (count,), (None,)]:
        raise ValueError(
            f"prior must be a univariate distribution of shape () or ({count},), one element a "
            f"threshold, but it is {prior.owner.op.name} of shape {shape}. To move the thresholds "
            "with a covariate, subtract its effect from switch."
        )
    if isinstance(prior.owner.op, pm.Flat | pm.HalfFlat):
        raise ValueError("prior must be proper. Leave it out for a uniform one.")
    return prior


def _check_room(op: "UnknownThresholds", switch: Any) -> None:
    values = checks.current(switch)
    if values is None or (least := op.least(len(values))) is None:
        return
    values, least, end = np.sort(values), int(checks.current(least)), 0
    for _ in range(op.count + 1):
        if end + least > len(values):
            raise ValueError(
                f"{len(values)} rows cannot fill {op.count + 1} regimes with {least} each, where "
                "ties stay together. Lower min_rows or min_share."
            )
        end = values.searchsorted(values[end + least - 1], "right")


@dataclass(frozen=True)
class Fitted:
    """Observations, and the values that ``pm.Data`` had beside them."""

    observed: Any
    data: Mapping[Any, Any]

    def matches(self, other: "Fitted") -> bool:
        pairs = [(self.data[key], other.data[key]) for key in self.data.keys() & other.data.keys()]
        pairs.append((self.observed, other.observed))
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


class UnknownThresholds(Op):
    """Stands for summed-out thresholds, until a simulation is compiled.

    Inputs: uniforms, switch, prior, components, and any latent rows' switch and densities. A trace
    holds no thresholds, so a posterior prediction draws them given its parameters and the fitted
    data, which this remembers, since ``pm.set_data`` may have replaced them.
    """

    def __init__(self, count: int, min_rows: int, min_share: float) -> None:
        self.count, self.min_rows, self.min_share = count, min_rows, min_share
        self.has_latent_rows = False
        self.name: str | None = None
        self.parameters: set[str] = set()
        self.built_on: dict[Any, Any] = {}
        self.declared: Any = None  # ``observed``, as the model was written
        self.fitted: Fitted | None = None
        self.was_refitted = False

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=(self.count,))])

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        raise NotImplementedError("The rewrite that draws a Threshold's thresholds did not run.")

    def least(self, rows: Any) -> TensorVariable | None:
        if not (self.min_rows or self.min_share):
            return None
        share = pt.ceil(np.float64(self.min_share) * rows - 1e-9)  # 0.07 * 100 exceeds 7
        return pt.maximum(share, max(self.min_rows, 1))

    def parts(self, inputs: Sequence[Any], value: Any | None) -> tuple[Cells, Any | None]:
        """Return the cells, and given a value the log densities by (regime, row)."""
        _, switch, prior, *others = inputs
        dists, further = others[: self.count + 1], others[self.count + 1 :]
        density = None if value is None else row_densities(dists, pt.as_tensor(value))
        if self.has_latent_rows:
            switch = pt.concatenate([switch, further[0]])
            density = None if value is None else pt.concatenate([density, further[1]], axis=1)
        return Cells(switch, prior, self.count, self.least(switch.shape[0])), density

    def remember(self, fitted: Fitted) -> None:
        if self.fitted and self.fitted.matches(fitted):
            fitted = Fitted(fitted.observed, {**self.fitted.data, **fitted.data})
        elif self.fitted:
            self.was_refitted = True
        self.fitted = fitted


def summed_out(variable: Any) -> Apply | None:
    """Return the node of a ``Threshold``'s unknown thresholds, if it has them."""
    return _unknown(variable.owner.inputs[1]) if isinstance(variable.owner.op, Threshold) else None


def _unknown(threshold: Any) -> Apply | None:
    node = threshold.owner
    return node if node and isinstance(node.op, UnknownThresholds) else None


def _random_variables(graphs: Sequence[Any]) -> list[Any]:
    return [v for v in ancestors(graphs) if v.name and checks.is_dist(v)]


def _shared(graphs: Sequence[Any]) -> dict[Any, Any]:
    """Return the mutable data, each with a key that copies of the graph or the model keep."""
    roots = (root for root in graph_inputs(graphs) if isinstance(root.type, TensorType))
    return {root: root.name or root.container for root in roots if isinstance(root, SharedVariable)}


def data_of(graphs: Sequence[Any]) -> dict[Any, Any]:
    return {key: root.get_value() for root, key in _shared(graphs).items()}


def with_data(graphs: Sequence[Any], data: Mapping[Any, Any]) -> list[TensorVariable]:
    """Return copies of the graphs, with these values in place of their mutable data."""
    known = {root: data[key] for root, key in _shared(graphs).items() if key in data}
    constants = {r: r.type.make_constant(np.asarray(v, r.dtype)) for r, v in known.items()}
    return clone_replace(list(graphs), constants)


@_logprob.register(ThresholdRV)
def _density(op: Op, values: Any, switch: Any, threshold: Any, *dists: Any, **kwargs: Any) -> Any:
    (value,) = values
    if node := _unknown(threshold):
        if node.op.name and (observed := checks.current(value)) is not None:
            node.op.remember(Fitted(observed, data_of(node.inputs)))
        cells, density = node.op.parts(node.inputs, value)
        return cells.log_marginal(density)
    # The density is a step function of the thresholds. With no gradient, PyMC keeps NUTS away.
    density = select(switch, threshold, *(row_densities([dist], value)[0] for dist in dists))
    density += pt.where(pt.isinf(threshold), 0, 0 * undefined_grad(threshold)).sum()
    is_ordered = threshold[..., :-1] <= threshold[..., 1:]
    return check_parameters(density, is_ordered, msg="ordered thresholds")


@_support_point.register(ThresholdRV)
def _starting_value(op: Op, variable: Any, switch: Any, threshold: Any, *dists: Any) -> Any:
    if _unknown(threshold):
        threshold = pt.linspace(switch.min(), switch.max(), len(dists) + 1)[1:-1]
    return select(switch, threshold, *map(support_point, dists)).astype(variable.dtype)


@_change_dist_size.register(ThresholdRV)
def _refuse_resizing(op: Op, variable: Any, new_size: Any, expand: bool) -> None:
    raise NotImplementedError("A Threshold takes its rows from switch, and cannot be resized.")


@node_rewriter([UnknownThresholds])
def _draw_thresholds(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Draw from the posterior if the function takes parameters as inputs, else from the prior."""
    op, inputs, observed = node.op, node.inputs, None
    takes_draws = any(not isinstance(v, Constant | SharedVariable) for v in graph_inputs(inputs))
    fitted = op.fitted or Fitted(op.declared, {})
    if op.name and takes_draws and (observed := fitted.observed) is not None:
        # Other observed variables are being simulated too, but were fitted as they were seen.
        seen = {v: v.tag.observations for v in ancestors(inputs) if "observations" in vars(v.tag)}
        inputs = with_data(clone_replace(inputs, seen), {**op.built_on, **fitted.data})
    if op.name and (doubt := _doubt(op, inputs, takes_draws)):
        warnings.warn(
            f"The thresholds of {op.name} {doubt}. To predict with those of a given fit, pass "
            f"the result of recover to a model with threshold=pm.Flat('{op.name}_threshold', "
            f"shape={op.count}).",
            stacklevel=2,
        )
    cells, density = op.parts(inputs, observed)
    return [pt.specify_shape(cells.draw(density, node.inputs[0]), op.count)]


def _doubt(op: UnknownThresholds, inputs: Sequence[Any], takes_draws: bool) -> str | None:
    """Say why a posterior prediction may not have the thresholds of the fit."""
    redrawn = _random_variables(inputs[1:])
    if not takes_draws:
        are_fixed = op.parameters and op.parameters.isdisjoint(v.name for v in redrawn)
        has_data = op.fitted or op.declared is not None
        reason = "are drawn from their prior, since all of its parameters are fixed"
        return reason if are_fixed and has_data else None
    if op.fitted is None and op.declared is None:
        return "are drawn from their prior, since it has no observations"
    if op.fitted is None:
        return "are drawn given this model's observations, but it has not been sampled or recovered"
    if op.was_refitted:
        return "are drawn given the last of several sets of data that were sampled or recovered"
    if changed := [v.name for v in [*_shared(inputs), *redrawn] if v not in inputs[2:]]:
        return f"are drawn given values of {', '.join(map(str, changed))} that are not the fit's"
    return None


# In every mode, and first of all, while the components are still distributions.
_MODES = "fast_run", "fast_compile", "minimum_compile"
optdb.register("draw_thresholds", in2out(_draw_thresholds), *_MODES, position=-9)
