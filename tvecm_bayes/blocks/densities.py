"""Each row's log density in each regime."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import support_point
from pytensor.gradient import disconnected_grad
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Join

from tvecm_bayes.blocks import checks

_ELLIPTICAL = pm.MvNormal, pm.MvStudentT
_EVERYWHERE = pm.Normal, pm.StudentT, *_ELLIPTICAL  # no value is impossible
_SHORT = 3  # elements of a vector, up to which elimination is faster than LAPACK


class _Stack(Join):
    """Joins single rows, with a gradient that compiles seconds sooner than ``Join``'s."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        return [cotangents[0][k : k + 1] for k in range(len(inputs))]


def row_densities(dists: Sequence[Any], value: Any) -> TensorVariable:
    """Return log densities by (regime, row). NaN in data is integrated out."""
    holes = checks.holes(value)
    densities = (_density(dist, value, holes) for dist in dists)
    return _Stack(0)(*(each.sum(axis=tuple(range(1, each.ndim)))[None] for each in densities))


def _density(dist: Any, value: Any, holes: Any | None) -> TensorVariable:
    op = dist.owner.op
    if isinstance(op, _ELLIPTICAL):
        size = checks.current_shape(value)[-1]
        if size and (size <= _SHORT or holes is not None):
            return _elliptical(dist, value, size, has_holes=holes is not None)
    if holes is None:
        return masked(pm.logp, dist, value)
    event = tuple(range(value.ndim - op.ndim_supp, value.ndim))
    if (holes.any(axis=event) != holes.all(axis=event)).any():
        raise ValueError(f"A value of {op.name} is partly NaN. Make all of it NaN, or none.")
    filled = pt.where(pt.isnan(value), _harmless(dist), value).astype(dist.dtype)
    return pt.where(pt.isnan(value).all(axis=event), 0, masked(pm.logp, dist, filled))


def _elliptical(dist: Any, value: Any, size: int, has_holes: bool) -> TensorVariable:
    """Condition each element on those before it, where PyMC would call LAPACK for each row."""
    *tails, mean, scale = dist.owner.op.dist_params(dist.owner)
    value = pt.specify_shape(value, (*[None] * (value.ndim - 1), size))
    errors = [value[..., i] - mean[..., i] for i in range(size)]
    left = [[scale[..., i, j] for j in range(i + 1)] for i in range(size)]
    distance = determinant = count = pt.zeros(())
    for j in range(size):
        is_seen = ~pt.isnan(value[..., j]) if has_holes else np.array(True)
        error, variance = pt.where(is_seen, errors[j], 0), left[j][j]
        distance, count = distance + error**2 / variance, count + is_seen
        determinant += is_seen * pt.log(variance)
        for i in range(j + 1, size):
            weight = is_seen * left[i][j] / variance
            errors[i] -= weight * error
            for k in range(j + 1, i + 1):
                left[i][k] -= weight * left[k][j]
    if tails:
        (nu,) = tails
        density = pt.gammaln((nu + count) / 2) - pt.gammaln(nu / 2) - count / 2 * pt.log(nu * np.pi)
        density -= (nu + count) / 2 * pt.log1p(distance / nu)
    else:
        density = -(distance + count * np.log(2 * np.pi)) / 2
    positive = [each > 0 for each in (*tails, *(left[j][j] for j in range(size)))]
    return check_parameters(density - determinant / 2, *positive, msg="posdef scale, nu > 0")


def _harmless(dist: Any) -> TensorVariable:
    blank = pt.zeros(pm.pytensorf.resolve_shapes(tuple(dist.shape)), dist.dtype)
    return disconnected_grad(graph_replace(support_point(dist), {dist: blank}, strict=False))


def masked(
    function: Callable, dist: Any, value: Any, is_regular: Callable = lambda x: pt.neq(x, -np.inf)
) -> TensorVariable:
    """Evaluate, with no gradient where the result is not regular.

    There the formula gets a harmless value, since zero times an infinite slope would be NaN.
    """
    result = function(dist, value)
    if function is pm.logp and isinstance(dist.owner.op, _EVERYWHERE):
        return result
    try:
        harmless = _harmless(dist)
    except NotImplementedError:
        return result
    result = disconnected_grad(result)
    regular = is_regular(result)
    padded = pt.shape_padright(regular, dist.owner.op.ndim_supp)
    value = pt.where(padded, value, harmless.astype(value.dtype))
    again = function(dist, value, warn_rvs=False)  # a support point may read another's shape
    return pt.where(regular, again, pt.where(result > -1e-290, 0, result))
