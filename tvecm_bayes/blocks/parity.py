"""The parity bounds model as a likelihood, with its regimes and the cost's level summed out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph import Op
from pytensor.tensor import TensorVariable

from tvecm_bayes.blocks import checks, markov
from tvecm_bayes.blocks.kernel import Kernel
from tvecm_bayes.blocks.markov import Dynamics

_log_density = Kernel(markov.graph_log_density, (1,))
_draw = Kernel(markov.graph_draw, (1,))


class ParityBoundsRV(pm.SymbolicRandomVariable):
    """Inputs: the generator, rows, past, and the arguments of ``markov.forward``."""

    extended_signature = "[rng],(m),(p),(k),(k),(n),(n,r),(d)->[rng],(m)"
    _print_name = ("ParityBounds", "\\operatorname{ParityBounds}")

    @classmethod
    def rv_op(cls, *parameters: Any) -> TensorVariable:
        generator = pt.random.shared_rng(seed=None)
        rng, rows, past, *model = inputs = [each.type() for each in (generator, *parameters)]
        levels, weights, shift, evidence, dynamics = model
        size = (shift.shape[0], markov.UNIFORMS)
        next_rng, noise = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
        gaps = _by_period(pt.zeros_like(rows), rows, shift)[rows[: past.shape[0]]].set(past)
        drawn = _draw(gaps, levels, weights, shift, evidence, dynamics, noise, past)[rows]
        return cls(inputs=inputs, outputs=[next_rng, drawn])(generator, *parameters)


def _by_period(values: Any, rows: Any, shift: Any) -> TensorVariable:
    return pt.full_like(shift, np.nan)[rows].set(values)


class ParityBounds(pm.Distribution):
    """A price gap that is inside the bounds that a cost sets, at parity with one, or outside.

    Inside, the gap is an autoregression. Where that would cross a bound, trade begins and holds
    the gap at the cost, but for noise; or it fails, and the gap lies outside. Shocks are Student-t.
    The log density is each period's given the past. It has no gradient, as it jumps where a gap
    crosses a bound, so ``pm.sample`` takes slice steps.

    Parameters
    ----------
    name : str
    cost : float, array or tensor
        A positive number, or the increasing levels among which the cost moves.
    inside_scale, noise_scale, outside_scale : float or tensor
        Of the shocks inside, at parity and outside. The last is by default the first.
    inside_memory, noise_memory, outside_memory : float or tensor
        The share of the last distance that is kept: from ``inside_mean``, or from the bound.
    inside_mean : float or tensor
        Where the gap tends without trade.
    parity_persistence, outside_persistence : float or tensor
        The chance that such a spell is held for another period.
    outside_chance : float or tensor
        The chance that trade fails where it would pay.
    resumption : float or tensor
        The chance that trade in the cost's direction resumes from anywhere inside.
    direction : {1, -1}
        The sign of the gap at which trade has this cost.
    reverse_ratio : float or tensor
        The other direction's cost over this one's. It is infinite for one-way trade.
    shift : array or tensor, optional
        Added to the cost in each period, such as a regression on the price of fuel.
    weights : array or tensor, optional
        The levels' chances at the start and after a step. The default is equal ones.
    step_chance, drift_scale : float or tensor
        The chance of a step in a period; and the standard deviation of the log level's drift.
    wild_share, wild_scale : float or tensor
        The share of gaps that are mere errors, and their scale.
    evidence : array or tensor, optional
        By (period, regime), the likelihood of other data, such as flows. It joins the density.
        The regimes are inside, parity, outside, reverse parity and reverse outside.
    rows : array of int, optional
        The periods that the variable holds, if not all. It needs ``shift`` to count the periods.
    past : array or tensor, optional
        Gaps like ``observed``. Each simulated gap is then drawn given the earlier of these.
    **kwargs
        ``observed``, ``dims`` or ``shape``, for one series at equal steps. NaN is a missing gap.

    Examples
    --------
    >>> import pymc as pm
    >>> gap = tb.blocks.ParityBounds.dist(1, inside_scale=0.5, noise_scale=0.05, shape=3)
    >>> pm.logp(gap, [1.02, np.nan, 0.3]).eval(mode="FAST_COMPILE").round(1)
    array([ 0.9,  0. , -1.1])
    """

    rv_type = ParityBoundsRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        checks.check_dims(observed, kwargs.get("dims"))
        if observed is not None:
            observed = checks.as_floats(observed, "observed")  # PyMC would impute an array's NaN
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        cost: Any,
        *,
        inside_scale: Any,
        noise_scale: Any,
        shift: Any = None,
        weights: Any = None,
        evidence: Any = 1.0,
        rows: Any = None,
        past: Any = (),
        shape: Any = None,
        **scalars: Any,
    ) -> TensorVariable:
        """Return the distribution, outside any model."""
        scales = {"outside_scale": inside_scale, "wild_scale": 10 * inside_scale}
        given = Dynamics(inside_scale=inside_scale, noise_scale=noise_scale, **scales | scalars)
        dynamics = [checks.as_floats(value, name) for name, value in given._asdict().items()]
        if any(each.ndim for each in dynamics):
            raise ValueError("Only cost, shift, weights and evidence may hold several numbers.")
        if shift is None and (rows is not None or shape is None):
            raise ValueError("Give shift, or else no rows and one of observed, dims and shape.")
        shift = pt.zeros(shape) if shift is None else checks.as_floats(shift, "shift")
        levels = pt.atleast_1d(checks.as_floats(cost, "cost"))
        weights = pt.ones_like(levels) if weights is None else checks.as_floats(weights, "weights")
        if (levels.ndim, weights.ndim, shift.ndim) != (1, 1, 1):
            raise ValueError("cost and weights need one value a level, and shift one a period.")
        rows = pt.arange(shift.shape[0]) if rows is None else pt.as_tensor(rows).astype("int64")
        weights = checks.require(
            weights / weights.sum(),
            pt.eq(weights.shape, levels.shape),
            "cost and weights differ in length.",
        )
        evidence = pt.broadcast_to(
            checks.as_floats(evidence, "evidence"), (shift.shape[0], len(markov.REGIMES))
        )
        past = checks.as_floats(past, "past")
        return ParityBoundsRV.rv_op(
            rows, past, levels, weights, shift, evidence, pt.stack(dynamics)
        )


@_logprob.register(ParityBoundsRV)
def _density(op: Op, values: Any, rng: Any, rows: Any, past: Any, *model: Any, **_: Any) -> Any:
    (value,), (levels, weights, shift, evidence, dynamics) = values, model
    fits = pt.eq(value.shape[0], rows.shape[0])
    value = checks.require(value, fits, "observed and shift, or rows, differ in length.")
    density = _log_density(_by_period(value, rows, shift), *model).cumsum()[rows]
    named = {name: dynamics[k] for k, name in enumerate(Dynamics._fields)}
    shares = pt.stack([named[name] for name in markov.SHARES])
    memories = pt.stack([value for name, value in named.items() if name.endswith("memory")])
    scales = pt.stack([named[f"{name}_scale"] for name in ("inside", "noise", "outside", "wild")])
    return check_parameters(
        # The evidence of a period that is left out counts towards the next.
        pt.diff(pt.concatenate([[0.0], density])),
        pt.all(pt.diff(pt.concatenate([[0.0], levels])) > 0) & (named["reverse_ratio"] > 0),
        pt.all(weights >= 0) & pt.all(evidence >= 0) & pt.all((shares >= 0) & (shares <= 1)),
        pt.all(scales > 0) & (named["drift_scale"] >= 0) & pt.all(abs(memories) < 1),
        pt.eq(abs(named["direction"]), 1) & ~pt.isnan(shift).any(),
        msg="cost positive and increasing, scales > 0, 0 <= chances <= 1, |memories| < 1",
    )


@_support_point.register(ParityBoundsRV)
def _starting_value(op: Op, variable: Any, rng: Any, rows: Any, *_: Any) -> Any:
    return pt.zeros(rows.shape)
