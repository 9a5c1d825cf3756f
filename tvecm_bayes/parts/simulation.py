"""Simulators for faulty quotes and for a moving equilibrium."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.arguments import one_of, shaped
from tvecm_bayes.parts.quote_faults import FAULTS, SPIKE_SPREAD


def known_offset(setting: Any, periods: int, gaps: int) -> Floats | None:
    """Return a simulator's ``equilibrium`` by (1, period, gap)."""
    if setting is None:
        return None
    by_gap = np.reshape(setting, (-1, 1)) if np.ndim(setting) == 1 else setting
    return shaped("equilibrium", by_gap, (periods, gaps))[None]


def known_faults(setting: Any, markets: int, log: bool) -> dict[str, Any]:
    """Return a simulator's ``quotes`` as ``recorded_quotes`` takes them."""
    if not isinstance(setting, Mapping):
        raise ValueError(f"quotes needs each fault's size, as {{'stale': 0.3}}, not {setting!r}.")
    faults: dict[str, Any] = {}
    for name, value in setting.items():
        sizes = shaped(f"quotes[{one_of('A fault in quotes', name, FAULTS)!r}]", value, (markets,))
        if sizes.min() < 0 or (name in ("stale", "spikes") and sizes.max() > 1):
            raise ValueError(
                f"quotes[{name!r}] cannot be negative, nor a share above 1: {value!r}."
            )
        faults[name] = sizes
    if "rounded" in faults:
        step = faults["rounded"]
        faults["rounded"] = partial(rounded, step=step, origin=0.0, in_logs=log)
    return faults


def recorded_quotes(
    true: Tensor,
    faults: Mapping[str, Any],
    spike_size: Any,
    rng: Any,
    previous: Tensor | None = None,
    xp: Any = np,
) -> Tensor:
    """Return quotes of true values by (..., period, series), both on the model's scale.

    ``faults`` hold the noise, the shares of spikes and of stale quotes, and a function that
    rounds. A stale quote repeats ``previous`` if that is given, and otherwise the one simulated.
    """
    quotes = true + faults.get("noisy", 0.0) * rng.standard_normal(true.shape)
    if "spikes" in faults:
        sizes = spike_size * rng.lognormal(0.0, SPIKE_SPREAD, true.shape)
        is_spike = rng.random(true.shape) < faults["spikes"]
        quotes += is_spike * sizes * rng.choice([-1, 1], true.shape)
    if "rounded" in faults:
        quotes = faults["rounded"](quotes, xp=xp)
    is_stale = rng.random(true.shape) < faults.get("stale", 0.0)
    if previous is not None:
        return xp.where(is_stale, previous, quotes)
    periods = np.arange(true.shape[-2])[:, None]
    latest = np.maximum.accumulate(np.where(is_stale | np.isnan(true), 0, periods), axis=-2)
    return np.where(is_stale & ~np.isnan(true), np.take_along_axis(quotes, latest, axis=-2), quotes)


def rounded(values: Tensor, step: Any, origin: Any, in_logs: Any, xp: Any = np) -> Tensor:
    """Round each series to its own grid. ``in_logs`` marks grids that lie in the exponential."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        plain = xp.where(in_logs, xp.exp(values), values)
        near = origin + step * xp.round((plain - origin) / step)
        near = xp.where(in_logs, xp.log(xp.maximum(near, step / 2)), near)
    return xp.where(step > 0, near, values)
