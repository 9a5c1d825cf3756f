"""The regularized prior of Greb, von Cramon-Taubadel, Krivobokova and Munk (2013)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import Apply, Constant, FunctionGraph, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Join
from pytensor.tensor.rewriting.basic import register_canonicalize
from pytensor.tensor.subtensor import Subtensor

from tvecm_bayes.blocks import checks


def regime_coefficients(
    name: str,
    *,
    regimes: int,
    shape: int | tuple[int, ...] = (),
    base: Any = None,
    shrinkage: Any = None,
    dims: str | tuple[str, ...] | None = None,
    centered: bool = False,
) -> TensorVariable:
    """Add coefficients whose differences from a base regime shrink towards zero.

    The base is the middle regime of three, and else the first. Each other regime adds
    ``<name>_shrinkage`` times the standard normal ``<name>_score`` to ``<name>_base``.

    Parameters
    ----------
    name : str
    regimes : int
        Two or more.
    shape : int or tuple of int, optional
        Of one regime's coefficients. It can be left to ``dims``.
    base : distribution or tensor, optional
        The prior of the base regime's coefficients; by default ``pm.Normal.dist(0, 10)``.
    shrinkage : distribution, tensor or float, optional
        The standard deviation of the differences; by default ``pm.HalfNormal.dist(1)``. A scalar
        ``.dist()`` gives each of the other regimes its own. Anything else is broadcast against
        (other regime, ...).
    dims : str or tuple of str, optional
        The regimes' dimension, and then those of ``shape``.
    centered : bool, optional
        Sample ``<name>_step``, the differences themselves, in place of their scores. The prior is
        the same, and chains mix faster where the data leave no doubt that the regimes differ.

    Returns
    -------
    TensorVariable
        By (regime, ...).

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     tb.blocks.regime_coefficients("beta", regimes=3, shape=2).type.shape
    (3, 2)
    """
    model = pm.modelcontext(None)
    if not isinstance(regimes, int | np.integer) or regimes < 2:
        raise ValueError(f"regimes must be a whole number, two or more, not {regimes!r}.")
    middle, shape = int(regimes == 3), tuple(int(n) for n in np.atleast_1d(shape))
    others: tuple[str, ...] | None = None
    if dims is not None:
        dims = (dims,) if isinstance(dims, str) else tuple(dims)
        lengths = checks.dim_lengths(dims, model)
        if lengths != (regimes, *(shape or lengths[1:])):
            raise ValueError(
                f"dims must name the regimes and then the coefficients, of shape "
                f"{(regimes, *shape)}, but {dims} has shape {lengths}."
            )
        shape, others = lengths[1:], (model.name_for(f"{name}_difference"), *dims[1:])
        labels = list(model.coords[dims[0]] or range(regimes))
        model.add_coord(others[0], labels[:middle] + labels[middle + 1 :])

    base = pm.Normal.dist(0, 10) if base is None else base
    base = _broadcastable(base, "base", shape)
    if _is_unnamed(base):
        sized = change_dist_size(base, shape[: len(shape) - base.owner.op.ndim_supp])
        base = model.register_rv(sized, f"{name}_base", dims=dims and dims[1:])
    shrinkage = pm.HalfNormal.dist(1) if shrinkage is None else shrinkage
    shrinkage = _broadcastable(shrinkage, "shrinkage", (regimes - 1, *shape))
    if _is_unnamed(shrinkage) and shrinkage.ndim:
        shrinkage = model.register_rv(change_dist_size(shrinkage, (), True), f"{name}_shrinkage")
    elif _is_unnamed(shrinkage):
        sized = change_dist_size(shrinkage, regimes - 1)
        shrinkage = model.register_rv(sized, f"{name}_shrinkage", dims=others and others[:1])
        shrinkage = pt.shape_padright(shrinkage, len(shape))

    if centered:
        steps = pm.Normal(f"{name}_step", 0, shrinkage, shape=(regimes - 1, *shape), dims=others)
    else:
        steps = shrinkage * pm.Normal(f"{name}_score", shape=(regimes - 1, *shape), dims=others)
    # One regime at a time, so that a regime's own coefficients simplify, and compile sooner.
    base = pt.broadcast_to(base, shape)
    by_regime = [base + steps[k] for k in range(regimes - 1)]
    by_regime.insert(middle, base)
    return pm.Deterministic(name, pt.stack(by_regime), dims=dims)


@register_canonicalize
@node_rewriter([Subtensor])
def _unstack(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Turn ``stack([a, b])[1]`` into ``b``. The index's gradient takes seconds to compile."""
    stacked, *index = node.inputs
    join = stacked.owner
    if node.op.idx_list != (0,) or not isinstance(index[0], Constant):
        return None
    if not (join and isinstance(join.op, Join) and join.op.axis == 0):
        return None
    if any(each.type.shape[0] != 1 or each.dtype != stacked.dtype for each in join.inputs):
        return None
    position = int(index[0].data)
    return [join.inputs[position].squeeze(0)] if 0 <= position < len(join.inputs) else None


def _broadcastable(value: Any, name: str, shape: tuple[int, ...]) -> TensorVariable:
    value = value if checks.is_dist(value) else checks.as_floats(value, name)
    if not checks.broadcasts(own := checks.current_shape(value), shape):
        raise ValueError(f"{name} has shape {own}, which does not fit {shape}.")
    return value


def _is_unnamed(value: Any) -> bool:
    return checks.is_dist(value) and value not in pm.modelcontext(None).root.basic_RVs
