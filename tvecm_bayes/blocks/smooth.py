"""Regimes that blend into one another."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable

from tvecm_bayes.blocks import checks


class SmoothTransition(pm.Distribution):
    """One distribution, whose parameters move smoothly from regime to regime.

    Each parameter is ``(1 - G) * first + G * second``. With d = ``switch - threshold``, the
    logistic form has ``G = 1 / (1 + exp(-smoothness * d))``, and the exponential form has
    ``G = 1 - exp(-smoothness * d**2)``, so that its first regime is the inner one.

    Parameters
    ----------
    name : str
    switch : array or tensor
        One value a row.
    comp_dists : list of distributions, or of means
        One ``.dist()`` a regime, all of one family. Means stand for normal distributions if
        ``sigma`` is given; without it, the result is their blend, as a ``pm.Deterministic``.
    threshold : float, array or tensor
        The centre of each transition, in increasing order, for all rows or by (row, transition).
        The exponential form has one.
    smoothness : float, array or tensor
        Positive, for all transitions or for each. The larger it is, the more abrupt they are.
    form : {"logistic", "exponential"}
    sigma : float or tensor, optional
        The standard deviation around means.
    **kwargs
        ``observed``, ``dims`` or ``shape``, as for any PyMC distribution.

    Examples
    --------
    >>> mean = tb.blocks.SmoothTransition.dist([-9, 0, 9], [2, 4], threshold=0, smoothness=5)
    >>> mean.eval(mode="FAST_COMPILE").round(6).tolist()
    [2.0, 3.0, 4.0]
    """

    def __new__(cls, name: str, switch: Any, comp_dists: Sequence[Any], **kwargs: Any) -> Any:
        checks.check_regimes(comp_dists)
        checks.check_dims(kwargs.get("observed"), kwargs.get("dims"))
        checks.checked_switch(switch, must_vary=kwargs.get("observed") is not None)
        if _are_dists(comp_dists) or kwargs.get("sigma") is not None:
            return super().__new__(cls, name, switch, comp_dists, **kwargs)
        if kwargs.pop("observed", None) is not None:
            raise ValueError("To observe means, give sigma, or else one .dist() a regime.")
        dims = kwargs.pop("dims", None)
        return pm.Deterministic(name, cls.dist(switch, comp_dists, **kwargs), dims=dims)

    @classmethod
    def dist(
        cls,
        switch: Any,
        comp_dists: Sequence[Any],
        *,
        threshold: Any,
        smoothness: Any,
        form: str = "logistic",
        sigma: Any = None,
        shape: Any = None,
    ) -> TensorVariable:
        """Return the distribution or the blended mean, outside any model."""
        checks.check_regimes(comp_dists)
        switch = checks.checked_switch(switch, must_vary=False)
        shares = _transitions(switch, len(comp_dists) - 1, threshold, smoothness, form)
        if _are_dists(comp_dists):
            if sigma is not None:
                raise ValueError("sigma goes with means. Distributions have their own.")
            return _blend(checks.by_row(switch, comp_dists, shape), shares)
        means = [checks.as_floats(mean, "A mean") for mean in comp_dists]
        dists = [pm.Normal.dist(mean, 1 if sigma is None else sigma) for mean in means]
        blend = _blend(checks.by_row(switch, dists, shape), shares)
        mean, _ = blend.owner.op.dist_params(blend.owner)
        return (
            pt.broadcast_to(mean, blend.owner.op.size_param(blend.owner))
            if sigma is None
            else blend
        )


def _are_dists(regimes: Sequence[Any]) -> bool:
    """A variable of the model is a mean."""
    return any(checks.is_dist(each) and each.name is None for each in regimes)


def _transitions(switch: Any, count: int, threshold: Any, smoothness: Any, form: str) -> Any:
    """Return how far each transition has gone, by (transition, row)."""
    if form not in ("logistic", "exponential"):
        raise ValueError(f"form must be 'logistic' or 'exponential', not {form!r}.")
    if form == "exponential" and count > 1:
        raise ValueError("The exponential form has two regimes: the inner, and then the outer.")
    smoothness = pt.atleast_1d(checks.as_floats(smoothness, "smoothness"))
    if not checks.broadcasts(own := checks.current_shape(smoothness), (count,)):
        raise ValueError(f"smoothness must have shape () or ({count},), not {own}.")
    if (values := checks.current(smoothness)) is not None and not (values > 0).all():
        raise ValueError(f"smoothness must be positive, not {values}.")
    distance = switch - pt.atleast_2d(checks.checked_threshold(threshold, count, switch)).T
    if form == "logistic":
        return pt.sigmoid(smoothness[:, None] * distance)
    return -pt.expm1(-smoothness[:, None] * distance**2)


def _blend(dists: Sequence[Any], shares: Any) -> TensorVariable:
    first, op = dists[0], dists[0].owner.op
    if any(type(dist.owner.op) is not type(op) for dist in dists):
        raise ValueError("comp_dists must be of one family. To mix families, use pm.Mixture.")
    if op.signature is None:
        raise ValueError(f"The parameters of {op.name} cannot be blended. Blend the means.")
    batch, blended = first.ndim - op.ndim_supp, []
    by_regime = zip(*(dist.owner.op.dist_params(dist.owner) for dist in dists), strict=True)
    for values, core in zip(by_regime, op.ndims_params, strict=True):
        total = values[0]
        for k, (before, after) in enumerate(pairwise(values)):
            if equal_computations([before], [after]):
                continue
            if any(checks.is_dist(value) and value.name is None for value in values):
                raise ValueError(f"The parameters of {op.name} cannot be blended. Blend the means.")
            step = after.astype("float64") - before
            total = total + pt.shape_padright(shares[k], batch - 1 + core) * step
        blended.append(total)
    size = tuple(pm.pytensorf.resolve_shapes(tuple(first.shape)[:batch]))
    if isinstance(op, pm.SymbolicRandomVariable):
        return change_dist_size(op.rebuild_rv(*blended), size)
    return op(*blended, size=size, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
