"""Slice sampling of latent prices, one at a time, given the Student-t weights.

Given also how its quote came about, a price is a truncated normal for as long as no period changes
regime. So its slice is an interval in closed form, and a draw needs no logarithm. A draw that does
change a regime is a Metropolis proposal, whose way back is the new regime's interval.
"""

import math

import numpy as np
from numpy import uint64  # as an index, it spares Numba the check for a negative one

from tvecm_bayes.core.compiled import inlined, inner
from tvecm_bayes.parts.mean import Mean, gain, keep, period_count
from tvecm_bayes.parts.sites import MAY_SPIKE, MISSING, REPEAT, Sites, readings

# The columns of ``Sites.terms``: what a quote says of its price, and then a draw's random numbers.
_PRECISION, _CENTRE, _LOW, _HIGH, _DEPTH, _PLACE = range(6)


@inlined
def truncated_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """Draw a standard normal within bounds, by rejection (Robert 1995)."""
    sign = 1.0 if high > -low else -1.0
    low, high = min(sign * low, sign * high), max(sign * low, sign * high)
    peak = max(low, 0.0)
    while True:
        if (high - low) * (1.0 + peak) < 2.0:
            value = low + (high - low) * rng.random()
            is_kept = 2.0 * rng.standard_exponential() > value**2 - peak**2
        elif low < 0.3:
            value = rng.standard_normal()
            is_kept = low < value < high
        else:
            rate = low + 1.0 / (1.0 + low)
            value = low + rng.standard_exponential() / rate
            is_kept = value < high and 2.0 * rng.standard_exponential() > (value - rate) ** 2
        if is_kept:
            return sign * value


@inlined
def _quote_terms(
    sites: Sites, series: int, period: int, true: float, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    kind, half = sites.kind[series, period], sites.half_width[series, period]
    if kind == MISSING or (kind == REPEAT and half == 0.0):
        return 0.0, true, -np.inf, np.inf
    if kind <= MAY_SPIKE:
        stale, spike, sound = readings(sites, series, period, true)
        drawn = rng.random() * (stale + spike + sound)
        if drawn < stale:
            return 0.0, true, -np.inf, np.inf
        if drawn < stale + spike:  # not normal, so left to the Metropolis steps
            return 0.0, true, true, true
    quote = sites.quote[series, period]
    variance = sites.spread[series, period] ** 2 + sites.parameters[2, series] ** 2
    if half == 0.0:
        return 1.0 / variance, quote, -np.inf, np.inf
    spread, low, high = math.sqrt(variance), quote - half, quote + half
    noise = spread * truncated_normal((low - true) / spread, (high - true) / spread, rng)
    if spread > half:  # holding the value that was rounded then leaves the price more room
        return 1.0 / variance, true + noise, -np.inf, np.inf
    return 0.0, true, low - noise, high - noise


@inner
def draw_readings(mean: Mean, sites: Sites, rng: np.random.Generator) -> None:
    """Draw how each quote came about. That holds until another kind of step moves the prices."""
    for turn in range(len(sites.scan)):
        period, series = sites.scan[turn, 0], sites.scan[turn, 1]
        terms = _quote_terms(sites, series, period, mean.path[series, period], rng)
        for column in range(len(terms)):
            sites.terms[turn, column] = terms[column]


@inlined
def _slice(
    precision: float, gradient: float, depth: float, low: float, high: float
) -> tuple[float, float]:
    """Return the moves at which a normal log density has fallen by less than ``depth``."""
    variance = 1.0 / precision
    reach = math.sqrt(max(gradient**2 + 2.0 * precision * depth, 0.0))
    return max((-gradient - reach) * variance, low), min((reach - gradient) * variance, high)


@inlined
def _regime_after(mean: Mean, line: uint64, period: int, lag: int, move: float) -> int:
    channel, now, regime = uint64(len(mean.channels) - 1), uint64(period + lag), 0
    switch = mean.trial[channel, now] + mean.effects[channel, line, uint64(lag)] * move
    for boundary in range(len(mean.thresholds)):
        regime += switch > mean.thresholds[uint64(boundary), now]
    return regime


@inlined
def _channel(mean: Mean, size: int, channel: uint64, now: int) -> float:
    """Return a channel's value after the scan's moves so far."""
    value = mean.channels[channel, uint64(now)]
    for lag in range(min(mean.effects.shape[2], now + 1)):
        for line in range(size):
            effect = mean.effects[channel, uint64(line), uint64(lag)]
            value += effect * mean.move[uint64(line), uint64(now - lag)]
    return value


@inlined
def _regime_change(
    mean: Mean, size: int, line: uint64, period: int, lag: int, new: int
) -> tuple[float, float, float]:
    """Return what a period's new regime adds to a price's precision, gradient and log density."""
    now = uint64(period + lag)
    old, weight, squares, products, distance = (
        int(mean.regime[now]),
        mean.weights[now],
        0.0,
        0.0,
        0.0,
    )
    for shock in range(size):
        channel, before = uint64(new * size + shock), mean.shocks[uint64(shock), now]
        effect, after = (
            mean.effects[channel, line, lag],
            _channel(mean, size, channel, period + lag),
        )
        was = mean.effects[uint64(old * size + shock), line, lag]
        squares, products = squares + effect**2 - was**2, products + effect * after - was * before
        distance += after**2 - before**2
    volume = (mean.log_scale[new] - mean.log_scale[old]) * (weight > 0.0)
    return weight * squares, weight * products, -0.5 * weight * distance - volume


@inlined
def _update(
    mean: Mean,
    sites: Sites,
    size: int,
    switching: tuple[int, int],
    turn: uint64,
    rng: np.random.Generator,
) -> None:
    """Move one price. ``switching`` is the range of lags at which prices set the regime."""
    period, line, lags = sites.scan[turn, 0], uint64(sites.scan[turn, 1]), mean.effects.shape[2]
    true, terms = mean.path[line, uint64(period)], sites.terms[turn]
    precision, gradient = terms[_PRECISION] + 1e-300, terms[_PRECISION] * (true - terms[_CENTRE])
    for lag in range(lags):
        now, squares, products = uint64(period + lag), 0.0, 0.0
        for shock in range(size):
            effect = mean.effects[uint64(int(mean.regime[now]) * size + shock), line, uint64(lag)]
            squares += effect * effect
            products += effect * mean.shocks[uint64(shock), now]
        precision += mean.weights[now] * squares
        gradient += mean.weights[now] * products
    depth, low, high = terms[_DEPTH], terms[_LOW] - true, terms[_HIGH] - true
    left, right = _slice(precision, gradient, depth, low, high)
    move, crosses = left + (right - left) * terms[_PLACE], False
    for lag in range(switching[0], switching[1]):
        new = _regime_after(mean, line, period, lag, move)
        if new != mean.regime[uint64(period + lag)]:
            added, crosses = _regime_change(mean, size, line, period, lag, new), True
            precision, gradient, depth = precision + added[0], gradient + added[1], depth + added[2]
    if crosses:
        start, end = _slice(precision, gradient, depth, low, high)
        is_mutual = start < min(move, 0.0) and max(move, 0.0) < end
        if not (is_mutual and rng.random() * (end - start) < right - left):
            return
        for lag in range(switching[0], switching[1]):
            new = mean.regime[period + lag] = _regime_after(mean, line, period, lag, move)
            for shock in range(size):
                value = _channel(mean, size, uint64(new * size + shock), period + lag)
                mean.shocks[shock, period + lag] = value
    mean.move[line, uint64(period)] += move
    mean.path[line, uint64(period)] += move
    switch = uint64(len(mean.channels) - 1)
    for lag in range(switching[0], switching[1]):
        mean.trial[switch, uint64(period + lag)] += mean.effects[switch, line, uint64(lag)] * move
    for lag in range(lags):
        now = uint64(period + lag)
        first = int(mean.regime[now]) * size
        for shock in range(size):
            effect = mean.effects[uint64(first + shock), line, uint64(lag)]
            mean.shocks[uint64(shock), now] += effect * move


@inner
def slice_prices(mean: Mean, sites: Sites, rng: np.random.Generator) -> None:
    """Move every latent price, in a scan of random direction, which is reversible.

    It takes a refreshed ``mean`` with its weights, and ``draw_readings``. It leaves the channels
    as they were, for ``catch_up``, and what it added to the path in ``move``.
    """
    size, count, first, stop = len(mean.factor), len(sites.scan), mean.effects.shape[2], 0
    for shock in range(size):
        for t in range(len(mean.regime)):
            mean.shocks[shock, t] = mean.channels[uint64(int(mean.regime[t]) * size + shock), t]
            mean.move[shock, t] = 0.0
    for lag in range(mean.effects.shape[2] * (len(mean.thresholds) > 0)):
        if mean.effects[-1, 0, lag] != 0.0:
            first, stop = min(first, lag), lag + 1
    for k in range(count):  # apart, since a call to the generator makes the next loop spill
        sites.terms[k, _DEPTH], sites.terms[k, _PLACE] = rng.standard_exponential(), rng.random()
    is_forward = rng.random() < 0.5
    for k in range(count):
        turn = uint64(k if is_forward else count - 1 - k)
        if size == 2:  # a pair, whose loops the compiler then unrolls
            _update(mean, sites, np.int64(2), (first, stop), turn, rng)  # type: ignore[arg-type]
        else:
            _update(mean, sites, size, (first, stop), turn, rng)


@inner
def catch_up(mean: Mean) -> None:
    """Bring the channels up to date after ``slice_prices``, and leave ``mean`` refreshed."""
    gain(mean, 0, len(mean.factor), 0, period_count(mean))
    keep(mean, 0, 0, 0, period_count(mean))
