"""Checks of the arguments that the blocks share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size, convert_dims, shape_from_dims
from pymc.util import check_dist_not_registered
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable


def as_floats(values: Any, name: str) -> TensorVariable:
    """Return a tensor, with NaN for whatever is masked or missing."""
    if isinstance(values, Variable):
        return values.astype("float64")
    if isinstance(values, list | tuple) and any(isinstance(v, Variable) for v in values):
        return pt.stack(values).astype("float64")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        if np.asarray(values).dtype.kind not in "mM":
            return pt.as_tensor(np.array(values, dtype=float))
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must hold numbers. Give dates as years, or as np.arange(len(dates)).")


def current(tensor: Any) -> Any:
    """Return the value under today's data, or None if it is random or has inputs of its own."""
    tensor = pt.as_tensor(tensor)
    if isinstance(tensor, Constant):
        return tensor.data
    roots = list(graph_inputs([tensor]))
    if any(not isinstance(root, Constant | SharedVariable) for root in roots):
        return None
    return None if pm.pytensorf.rvs_in_graph(tensor) else tensor.eval(mode="FAST_COMPILE")


def current_shape(tensor: Any) -> tuple[int | None, ...]:
    """Return the lengths under today's data, with None for those that cannot be told."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    lengths = pm.pytensorf.constant_fold(tuple(tensor.shape), raise_not_constant=False)
    return tuple(None if (value := current(n)) is None else int(value) for n in lengths)


def broadcasts(shape: Sequence[int | None], to: Sequence[int | None]) -> bool:
    lengths = zip(shape[::-1], to[::-1], strict=False)
    return len(shape) <= len(to) and all(None in (a, b) or a in (1, b) for a, b in lengths)


def require(tensor: Any, condition: Any, message: str) -> TensorVariable:
    """Raise when the graph runs, which may be after ``pm.set_data``."""
    return CheckAndRaise(ValueError, message)(tensor, pt.all(condition))


def is_dist(value: Any) -> bool:
    owner = getattr(value, "owner", None)
    return owner is not None and isinstance(owner.op, RandomVariable | pm.SymbolicRandomVariable)


def check_dist(value: Any, name: str) -> None:
    if not is_dist(value):
        raise TypeError(f"{name} must come from .dist(), as in pm.Normal.dist(0, 1), not {value}.")
    check_dist_not_registered(value)


def checked_switch(switch: Any, *, must_vary: bool) -> TensorVariable:
    switch = as_floats(switch, "switch")
    if switch.ndim != 1:
        raise ValueError(
            f"switch must have one value a row, but its shape is {current_shape(switch)}."
        )
    values = current(switch)
    if values is not None and not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(f"switch is NaN or infinite in row {row}. Leave such rows out.")
    if must_vary and values is not None and len(np.unique(values)) < 2:
        raise ValueError("switch is constant, so no threshold can split the rows.")
    return switch


def check_regimes(regimes: Any) -> None:
    if not isinstance(regimes, list | tuple) or len(regimes) < 2:
        raise ValueError("comp_dists must be a list with one entry a regime, and at least two.")


def checked_threshold(threshold: Any, count: int, switch: Any) -> TensorVariable:
    """Return them by (threshold,), or by (row, threshold) if they move."""
    threshold, (rows,) = pt.atleast_1d(as_floats(threshold, "threshold")), current_shape(switch)
    shape = current_shape(threshold)
    if count == 1 and shape == (rows,) and rows != 1:
        threshold = threshold[:, None]
    elif shape not in [(count,), (None,), (rows, count)]:
        raise ValueError(
            f"{count + 1} regimes need a threshold of shape ({count},), or ({rows}, {count}) if it "
            f"moves from row to row, not {shape}."
        )
    values = current(threshold)
    if values is not None and (np.isnan(values).any() or (values != np.sort(values)).any()):
        raise ValueError(f"threshold must hold numbers in increasing order, not {values}.")
    return threshold


def by_row(switch: Any, dists: Sequence[Any], shape: Any) -> list[TensorVariable]:
    """Return the distributions with a row for each value of ``switch``.

    The rows follow ``switch`` and not ``observed``, which need not be set anew to predict.
    """
    for k, dist in enumerate(dists):
        check_dist(dist, f"comp_dists[{k}]")
    (rows,), shapes = current_shape(switch), [current_shape(dist) for dist in dists]
    if shape is None:
        widest = max(dists, key=lambda dist: (dist.ndim, -sum(dist.type.broadcastable)))
        has_rows = widest.ndim > widest.owner.op.ndim_supp
        shape = (switch.shape[0], *tuple(widest.shape)[has_rows:])
    shape = tuple(shape) if np.ndim(shape) else (shape,)
    wanted = current_shape(pt.empty(shape))
    if not wanted or (None not in (rows, wanted[0]) and rows != wanted[0]):
        raise ValueError(f"switch has {rows} rows, but observed, dims or shape gives {wanted}.")
    for k, (dist, own) in enumerate(zip(dists, shapes, strict=True)):
        if not broadcasts(own, wanted) or dist.owner.op.ndim_supp >= len(wanted):
            raise ValueError(
                f"comp_dists[{k}] has shape {own}, which does not fit {wanted}: the shape of the "
                "observations, with a row for each value of switch."
            )
    shape = (switch.shape[0], *shape[1:])
    return [change_dist_size(d, shape[: len(shape) - d.owner.op.ndim_supp]) for d in dists]


def holes(observed: Any) -> Any | None:
    """Mark the NaN in today's data, if there are any."""
    values = None if observed is None else current(as_floats(observed, "observed"))
    return np.isnan(values) if values is not None and np.isnan(values).any() else None


def with_holes(observed: Any) -> TensorVariable:
    """Return a tensor, since PyMC would impute an array's NaN."""
    values = current(observed := as_floats(observed, "observed"))
    if values is not None and (np.isinf(values).any() or np.isnan(values).all()):
        raise ValueError("observed needs finite values, with NaN for the missing ones.")
    return observed


def dim_lengths(dims: Any, model: Any) -> tuple[Any, ...]:
    return current_shape(pt.empty(shape_from_dims(convert_dims(dims), model)))


def check_dims(observed: Any, dims: Any) -> None:
    """PyMC takes the shape from ``dims``, and does not compare it with that of ``observed``."""
    if observed is not None and dims is not None:
        shape = current_shape(as_floats(observed, "observed"))
        if shape != (wanted := dim_lengths(dims, pm.modelcontext(None))):
            raise ValueError(f"observed has shape {shape}, but dims gives {wanted}.")
