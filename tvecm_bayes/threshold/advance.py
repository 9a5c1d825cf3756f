"""Compiled simulation of the threshold model: ``Dynamics.expected_change``, step after step."""

from typing import NamedTuple

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.compiled import compiled, inlined
from tvecm_bayes.correction.transition import OVERFLOW


class Rules(NamedTuple):
    """Parameters by draw, and outside series by (draw or 1, period, ...), empty where unused."""

    threshold: Floats
    threshold_slope: Floats
    coefficients: Floats
    slope: Floats
    gap_constant: Floats
    regime_scale: Floats
    offset: Floats
    extras: Floats
    outside: Floats
    covariate: Floats


@inlined
def _gap(prices: Floats, offset: Floats, period: int, slope: float, constant: float) -> float:
    return (
        prices[period, 0]
        - slope * prices[period, 1]
        - constant
        - (offset[period] if len(offset) else 0.0)
    )


@compiled
def advance(
    rules: Rules,
    lags: int,
    delay: int,
    momentum: bool,
    continuous: bool,
    all_prices: Floats,
    rows: Integers,
    shocks: Floats,
) -> None:
    """Do ``Transition.advance`` for rows by (step, path)."""
    for draw in range(len(all_prices)):
        prices, own = all_prices[draw], draw % len(rules.extras)
        extras, outside, covariate = rules.extras[own], rules.outside[own], rules.covariate[own]
        slope, constant = rules.slope[draw, 0], rules.gap_constant[draw, 0]
        level, movement = rules.threshold[draw], rules.threshold_slope[draw]
        coefficients, scales = rules.coefficients[draw], rules.regime_scale[draw]
        offset = rules.offset[draw]
        for step in range(rows.shape[0]):
            for path in range(rows.shape[1]):
                now = rows[step, path]
                gap = _gap(prices, offset, now - 1, slope, constant)
                if len(outside):
                    switch = outside[now - delay]
                else:
                    switch = _gap(prices, offset, now - delay, slope, constant)
                    if momentum:
                        switch -= _gap(prices, offset, now - delay - 1, slope, constant)
                moved = covariate[now - delay] if len(covariate) else 0.0
                lower, upper = level[0] + moved * movement[0], level[-1] + moved * movement[-1]
                regime = np.int64(switch > lower) + np.int64(len(level) == 2 and switch > upper)
                if continuous:
                    gap -= lower if gap < lower else upper if gap > upper else gap
                for market in range(2):
                    change = coefficients[regime, market, 0] * gap + coefficients[regime, market, 1]
                    for lag in range(1, lags + 1):
                        for other in range(2):
                            past = prices[now - lag, other] - prices[now - lag - 1, other]
                            change += coefficients[regime, market, 2 * lag + other] * past
                    for k in range(extras.shape[1]):
                        change += coefficients[regime, market, 2 + 2 * lags + k] * extras[now, k]
                    change += scales[regime] * shocks[draw, step, path, market]
                    price = prices[now - 1, market] + change
                    prices[now, market] = np.minimum(np.maximum(price, -OVERFLOW), OVERFLOW)
