"""The hidden Markov model of ``ParityBounds``: its forward pass, and draws of its states and gaps.

A state is a regime and one of the cost's levels. Gaps are turned so that the cost's own direction
is upwards. The densities are Student-t with whole degrees of freedom, which need no exponential,
so that the loop over levels vectorises.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

type Floats = np.ndarray
type Masses = tuple[float, float, float, float, float]  # by regime

REGIMES = INSIDE, PARITY, OUTSIDE, REVERSE_PARITY, REVERSE_OUTSIDE = 0, 1, 2, 3, 4
UNIFORMS = 6  # the random numbers that a simulated period takes
_START = (0.5, 0.5, 0.0, 0.0, 0.0)  # in the period before the first
_LONG_AGO = 100  # periods: the age of the gap before the first
_REMEMBERED = 3.0  # noise scales; a larger distance from parity was another regime, or a step
_NEVER = 1e12  # a ratio of costs that stands for infinity
_T3, _T4, _T5 = 2 / (math.pi * math.sqrt(3)), 3 / 8, 8 / (3 * math.pi * math.sqrt(5))

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)
_inlined = numba.njit(forceinline=True, **_OPTIONS)


class Dynamics(NamedTuple):
    """The scalar arguments of ``ParityBounds``. The functions here take them as one array."""

    inside_scale: float
    noise_scale: float
    outside_scale: float
    wild_scale: float
    inside_mean: float = 0.0
    inside_memory: float = 0.8
    noise_memory: float = 0.0
    outside_memory: float = 0.5
    parity_persistence: float = 0.5
    outside_persistence: float = 0.5
    outside_chance: float = 0.0
    resumption: float = 0.0
    wild_share: float = 0.0
    step_chance: float = 0.0
    drift_scale: float = 0.0
    direction: float = 1.0
    reverse_ratio: float = 1.0


SHARES = (
    *("parity_persistence", "outside_persistence", "outside_chance"),
    *("resumption", "wild_share", "step_chance"),
)
_FIELDS = len(Dynamics._fields)


class _Period(NamedTuple):
    """What the last quoted gap says of this period's."""

    last: float
    last_shift: float
    shift: float
    free_mean: float
    free_scale: float
    noise_kept: float
    noise_growth: float
    outside_kept: float
    outside_scale: float


@_inlined
def _aged(memory: float, age: int) -> tuple[float, float]:
    """Return an autoregression's coefficient and its shocks' growth, over so many periods."""
    if age == 1:
        return memory, 1.0
    return memory**age, math.sqrt((1 - memory ** (2 * age)) / (1 - memory**2))


@_inlined
def _period(p: Dynamics, gaps: Floats, shift: Floats, t: int, before: int) -> _Period:
    """``before`` is the last period with a gap, or -1."""
    age, mean = t - before if before >= 0 else _LONG_AGO, p.direction * p.inside_mean
    last = p.direction * gaps[before] if before >= 0 else mean
    free, noise = _aged(p.inside_memory, age), _aged(p.noise_memory, age)
    outside = _aged(p.outside_memory, age)
    return _Period(
        last=last,
        last_shift=shift[max(before, 0)],
        shift=shift[t],
        free_mean=mean + free[0] * (last - mean),
        free_scale=p.inside_scale * free[1],
        noise_kept=noise[0],
        noise_growth=noise[1],
        outside_kept=outside[0],
        outside_scale=p.outside_scale * outside[1],
    )


@_inlined
def _bounds(p: Dynamics, level: float, shift: float) -> tuple[float, float]:
    """Return the cost and the reverse cost."""
    cost = max(level + shift, 1e-6 * level)
    return cost, min(p.reverse_ratio, _NEVER) * cost


@_inlined
def _carried(now: _Period, excess: float, noise: float) -> tuple[float, float]:
    """Return what is left of the last gap's excess over a bound: at parity, and outside."""
    near = min(max(excess, -_REMEMBERED * noise), _REMEMBERED * noise)
    return now.noise_kept * near, now.outside_kept * max(excess, 0.0)


@_inlined
def _t(x: float, df: int) -> float:
    """Student's density with 3 or 5 degrees of freedom."""
    base = 1 / (1 + x * x / df)
    return _T3 * base * base if df == 3 else _T5 * base * base * base


@_inlined
def _beyond(now: _Period, distance: float) -> float:
    """Return the chance that a free gap, Student-t with 4 degrees of freedom, goes so far."""
    v = distance / math.sqrt(4 * now.free_scale**2 + distance**2)
    return (1 - v) ** 2 * (2 + v) / 4


@_inlined
def _advance(
    p: Dynamics, now: _Period, cost: float, reverse: float, before: Masses
) -> tuple[float, Masses]:
    """Return the mass whose gap moves freely, and the regimes' masses a period later."""
    inside, parity, outside, reverse_parity, reverse_outside = before
    parity += (1 - p.outside_persistence) * outside
    reverse_parity += (1 - p.outside_persistence) * reverse_outside
    free = (1 - p.resumption) * inside + (1 - p.parity_persistence) * (parity + reverse_parity)
    above, below = _beyond(now, cost - now.free_mean), _beyond(now, reverse + now.free_mean)
    pays = p.parity_persistence * parity + above * free + p.resumption * inside
    reverse_pays = p.parity_persistence * reverse_parity + below * free
    return free, (
        free * max(1 - above - below, 0.0),
        (1 - p.outside_chance) * pays,
        p.outside_chance * pays + p.outside_persistence * outside,
        (1 - p.outside_chance) * reverse_pays,
        p.outside_chance * reverse_pays + p.outside_persistence * reverse_outside,
    )


@_compiled
def _noise_scales(p: Dynamics, levels: Floats) -> Floats:
    """A level stands for its whole cell, so noise finer than the cell cannot show."""
    noise = np.full(len(levels), p.noise_scale)
    for k in range(len(levels)):
        low, high = max(k - 1, 0), min(k + 1, len(levels) - 1)
        width = (levels[high] - levels[low]) / max(high - low, 1)
        noise[k] = math.sqrt(noise[k] ** 2 + width**2 / 12)
    return noise


@_compiled
def _drift_factors(levels: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
    """Factor one implicit step of a random walk in the log cost, for the Thomas algorithm.

    Such a step has the right variance however the levels are spaced, and takes linear time.
    """
    count = len(levels)
    lower, upper, inverse = np.zeros(count), np.zeros(count), np.ones(count)
    up = 0.0
    for k in range(count if count > 1 and scale > 0 else 0):
        under = math.log(levels[max(k, 1)] / levels[max(k, 1) - 1])
        over = math.log(levels[min(k + 1, count - 1)] / levels[min(k + 1, count - 1) - 1])
        down = (k > 0) * scale**2 / (under * (under + over))
        if k:
            lower[k], upper[k - 1] = up * inverse[k - 1], down * inverse[k - 1]
        up = (k < count - 1) * scale**2 / (over * (under + over))
        inverse[k] = 1 / (1 + up + down - lower[k] * down)
    return lower, upper, inverse


@_inlined
def _drift(masses: Floats, lower: Floats, upper: Floats, inverse: Floats) -> None:
    """Move masses by (regime, level) in place. The five recursions run side by side."""
    a = b = c = d = e = 0.0
    for j, carry in enumerate(lower):
        masses[0, j] = a = masses[0, j] + carry * a
        masses[1, j] = b = masses[1, j] + carry * b
        masses[2, j] = c = masses[2, j] + carry * c
        masses[3, j] = d = masses[3, j] + carry * d
        masses[4, j] = e = masses[4, j] + carry * e
    for back in range(len(lower)):
        k = np.uint64(len(lower) - 1 - back)  # unsigned, which spares the test for wrapping round
        own, carry = inverse[k], upper[k]
        masses[0, k] = a = own * masses[0, k] + carry * a
        masses[1, k] = b = own * masses[1, k] + carry * b
        masses[2, k] = c = own * masses[2, k] + carry * c
        masses[3, k] = d = own * masses[3, k] + carry * d
        masses[4, k] = e = own * masses[4, k] + carry * e


@_compiled
def forward(
    gaps: Floats,
    levels: Floats,
    weights: Floats,
    shift: Floats,
    evidence: Floats,
    dynamics: Floats,
    filtered: Floats,
) -> Floats:
    """Return the density of each period's gap and evidence, given the past.

    If ``filtered`` has rows, it gets the states' masses by (period, regime, level), up to a factor.
    """
    p, count = Dynamics(*to_fixed_tuple(dynamics, _FIELDS)), len(levels)
    noise, (lower, upper, inverse) = _noise_scales(p, levels), _drift_factors(levels, p.drift_scale)
    sharpness, density, state = 1 / noise, np.empty(len(gaps)), np.empty((5, count))
    for r in range(5):
        for k in range(count):
            state[r, k] = _START[r] * weights[k]
    totals, total, before = _START, 1.0, -1
    for t in range(len(gaps)):
        if p.drift_scale > 0 and t:
            _drift(state, lower, upper, inverse)
        now, gap = _period(p, gaps, shift, t, before), p.direction * gaps[t]
        sound, wild = 0.0, 1.0
        if math.isnan(gap):
            gap = 0.0
        else:
            sound, before = 1 - p.wild_share, t
            wild = p.wild_share * _t(gap / p.wild_scale, 3) / p.wild_scale
        base = 1 / (1 + ((gap - now.free_mean) / now.free_scale) ** 2 / 4)
        if_free = sound * _T4 * base * base * math.sqrt(base) / now.free_scale
        # The least of chances keeps far levels from the subnormal numbers, which are slow.
        stays, steps = (1 - p.step_chance) / total, (p.step_chance + 1e-150) / total
        e0, e1, e2, e3, e4 = to_fixed_tuple(evidence[t], 5)
        s0 = s1 = s2 = s3 = s4 = 0.0
        for k in range(count):
            cost, reverse = _bounds(p, levels[k], now.shift)
            last_cost, last_reverse = _bounds(p, levels[k], now.last_shift)
            arrives = steps * weights[k]
            masses = (
                stays * state[0, k] + arrives * totals[0],
                stays * state[1, k] + arrives * totals[1],
                stays * state[2, k] + arrives * totals[2],
                stays * state[3, k] + arrives * totals[3],
                stays * state[4, k] + arrives * totals[4],
            )
            free, (m0, m1, m2, m3, m4) = _advance(p, now, cost, reverse, masses)
            over, under, sharp = gap - cost, -gap - reverse, sharpness[k] / now.noise_growth
            near, far = _carried(now, now.last - last_cost, noise[k])
            reverse_near, reverse_far = _carried(now, -now.last - last_reverse, noise[k])
            # The excess outside is folded at the bound, and can be positive on one side only.
            excess, far = (over, far) if gap > 0 else (under, reverse_far)
            folded = _t((excess - far) / now.outside_scale, 3)
            folded += _t((excess + far) / now.outside_scale, 3)
            folded *= sound / now.outside_scale
            m0 = e0 * (m0 * wild + (free * if_free if excess <= 0 else 0.0))
            m1 *= e1 * (wild + sound * sharp * _t((over - near) * sharp, 5))
            m2 *= e2 * (wild + (folded if over > 0 else 0.0))
            m3 *= e3 * (wild + sound * sharp * _t((under - reverse_near) * sharp, 5))
            m4 *= e4 * (wild + (folded if under > 0 else 0.0))
            state[0, k], state[1, k], state[2, k], state[3, k], state[4, k] = m0, m1, m2, m3, m4
            s0, s1, s2, s3, s4 = s0 + m0, s1 + m1, s2 + m2, s3 + m3, s4 + m4
        totals = s0, s1, s2, s3, s4
        density[t] = total = s0 + s1 + s2 + s3 + s4 + 1e-300
        for r in range(5 if len(filtered) else 0):
            for k in range(count):
                filtered[t, r, k] = state[r, k]
    return density


@_compiled
def _moves(p: Dynamics, levels: Floats) -> Floats:
    """Return the chance of drifting, without a step, by (level, next level)."""
    count, factors = len(levels), _drift_factors(levels, p.drift_scale)
    moves = np.zeros((count + 4, count))
    for k in range(count):
        moves[k, k] = 1 - p.step_chance
    for first in range(0, count, 5):
        _drift(moves[first : first + 5], *factors)
    return moves


@_compiled
def _choose(masses: Floats, uniform: float) -> int:
    left = uniform * masses.sum()
    for k in range(len(masses)):
        if (left := left - masses[k]) < 0:
            break
    return k


@_inlined
def _from(regime: int) -> Masses:
    return (
        1.0 * (regime == INSIDE),
        1.0 * (regime == PARITY),
        1.0 * (regime == OUTSIDE),
        1.0 * (regime == REVERSE_PARITY),
        1.0 * (regime == REVERSE_OUTSIDE),
    )


@_compiled
def backward(
    gaps: Floats,
    levels: Floats,
    weights: Floats,
    shift: Floats,
    dynamics: Floats,
    filtered: Floats,
    uniforms: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Draw each period's regime, the position of its level, and whether that came by a step."""
    p, count, n = Dynamics(*to_fixed_tuple(dynamics, _FIELDS)), len(levels), len(gaps)
    regime, level, stepped = np.zeros(n, np.int8), np.zeros(n, np.int64), np.zeros(n, np.bool_)
    moves, masses, before = _moves(p, levels), np.empty(5 * count), n - 1
    regime[-1], level[-1] = divmod(_choose(filtered[-1].ravel(), uniforms[0, 0]), count)
    for t in range(n - 1, 0, -1):
        while before >= t or (before >= 0 and math.isnan(gaps[before])):
            before -= 1
        now, arrives = _period(p, gaps, shift, t, before), p.step_chance * weights[level[t]]
        cost, reverse = _bounds(p, levels[level[t]], now.shift)
        for r in range(5):
            free, after = _advance(p, now, cost, reverse, _from(r))
            chance = free if regime[t] == INSIDE else after[regime[t]]
            for k in range(count):
                moved = moves[k, level[t]] + arrives
                masses[r * count + k] = filtered[t - 1, r, k] * chance * moved
        regime[t - 1], level[t - 1] = divmod(_choose(masses, uniforms[t, 0]), count)
        stepped[t] = uniforms[t, 1] * (moves[level[t - 1], level[t]] + arrives) < arrives
    return regime, level, stepped


@_inlined
def _shock(df: int, first: float, second: float) -> float:
    """Turn two uniforms into a Student-t draw, by Bailey's polar method."""
    return math.cos(2 * math.pi * first) * math.sqrt(df * ((1 - second) ** (-2 / df) - 1))


@_compiled
def simulate(
    gaps: Floats,
    levels: Floats,
    weights: Floats,
    shift: Floats,
    dynamics: Floats,
    filtered: Floats,
    uniforms: Floats,
) -> Floats:
    """Draw gaps with the same holes: each given the real past, if ``filtered`` has rows."""
    p, count = Dynamics(*to_fixed_tuple(dynamics, _FIELDS)), len(levels)
    moves, noise, drawn = _moves(p, levels), _noise_scales(p, levels), np.full(len(gaps), np.nan)
    before = -1
    for t in range(len(gaps)):
        for_state, for_level, for_regime, for_error, u, v = to_fixed_tuple(uniforms[t], UNIFORMS)
        if not t:
            regime, k = _choose(np.array(_START), for_state), _choose(weights, for_level)
        else:
            if len(filtered):
                regime, k = divmod(_choose(filtered[t - 1].ravel(), for_state), count)
            k = _choose(moves[k] + p.step_chance * weights, for_level)
        now = _period(p, gaps if len(filtered) else drawn, shift, t, before)
        cost, reverse = _bounds(p, levels[k], now.shift)
        regime = _choose(np.array(_advance(p, now, cost, reverse, _from(regime))[1]), for_regime)
        if math.isnan(gaps[t]):
            continue
        side, sign = (1, -1.0) if regime >= REVERSE_PARITY else (0, 1.0)
        bound, last = (cost, reverse)[side], _bounds(p, levels[k], now.last_shift)[side]
        near, far = _carried(now, sign * now.last - last, noise[k])
        if for_error < p.wild_share:
            gap = p.wild_scale * _shock(3, u, v)
        elif regime == INSIDE:  # by inverting _beyond, between the bounds
            low, high = _beyond(now, cost - now.free_mean), _beyond(now, -reverse - now.free_mean)
            root = 2 * math.sin(math.asin(1 - 2 * (low + (high - low) * u)) / 3)
            gap = now.free_mean + 2 * now.free_scale * root / math.sqrt(1 - root**2)
        elif regime in (PARITY, REVERSE_PARITY):
            gap = sign * (bound + near + noise[k] * now.noise_growth * _shock(5, u, v))
        else:
            gap = sign * (bound + abs(far + now.outside_scale * _shock(3, u, v)))
        drawn[t], before = p.direction * gap, t
    return drawn


def graph_log_density(
    gaps: Floats, levels: Floats, weights: Floats, shift: Floats, evidence: Floats, dynamics: Floats
) -> tuple[Floats]:
    """A graph's arrays have any layout. Copies have the one that is compiled already."""
    model = gaps.copy(), levels.copy(), weights.copy(), shift.copy()
    return (np.log(forward(*model, evidence.copy(), dynamics.copy(), np.empty((0, 0, 0)))),)


def graph_draw(
    gaps: Floats,
    levels: Floats,
    weights: Floats,
    shift: Floats,
    evidence: Floats,
    dynamics: Floats,
    uniforms: Floats,
    past: Floats,
) -> tuple[Floats]:
    model = gaps.copy(), levels.copy(), weights.copy(), shift.copy()
    filtered = np.empty((len(gaps) if len(past) else 0, len(REGIMES), len(levels)))
    forward(*model, evidence.copy(), dynamics.copy(), filtered)
    return (simulate(*model, dynamics.copy(), filtered, uniforms.copy()),)
