"""Find where a season or a shift would fit, before sampling.

A shift's date can be a needle: one row in hundreds, which pays only together with the right size.
A sampler that misses it under linear adjustment takes the shifted margin for a wide band.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.filter import LINEAR
from tvecm_bayes.arbitrage.priors import ALLOWANCES, unknowns_of
from tvecm_bayes.arbitrage.target import Guide, Quantiles, guide, log_likelihood
from tvecm_bayes.arrays import Floats

_DATES, _PHASES = 160, 32
_HEAT = 0.5  # flattens a scan, whose other parameters are only guesses
_SEASON_LEVELS = np.linspace(0, 1, 6)


def find_guides(
    design: Design, quantiles: Quantiles, chances: Mapping[str, float]
) -> dict[str, Guide]:
    base = {name: float(quantiles(name, 0.5)) for name in unknowns_of("linear")}
    base |= dict.fromkeys(ALLOWANCES, 0.0) | {"overtone_size": 0.0}
    base |= {name: float(chances[name] > 0) for name in ("heavy_tails", "volatility", "spikes")}
    base |= {"shock_scale": 0.75 * design.unit, "noisy": 1.0, "noise_scale": 0.2 * design.unit}

    def scan(**trials: Floats | float) -> Floats:
        """Return each trial's log likelihood, summed over a few guesses at the rest."""
        found = []
        stale = (0.0, 1.0)[: 1 + (chances["stale"] > 0)]
        for guess in product((0.12, 0.4), (0.0, 1.0), stale):
            values = base | dict(zip(("linear_pull", "gradual", "stale"), guess, strict=True))
            arrays = np.broadcast_arrays(np.zeros(1), *(values | trials).values())[1:]
            found.append(log_likelihood(dict(zip(values, arrays, strict=True)), LINEAR, design))
        return special.logsumexp(found, axis=0)

    guides = {}
    if chances["season"]:
        edges = np.linspace(0, 1, _PHASES + 1)
        sizes = quantiles("season_size", _middles(_SEASON_LEVELS))
        size, phase = (each.ravel() for each in np.meshgrid(sizes, _middles(edges)))
        scores = scan(season=1.0, drift=1.0, season_size=size, season_phase=phase)
        masses = special.softmax(_HEAT * scores).reshape(_PHASES, -1)
        edges = quantiles.levels("season_phase", edges)
        guides["season_phase"] = guide("season_phase", edges, masses.sum(axis=1), chances)
        guides["season_size"] = guide("season_size", _SEASON_LEVELS, masses.sum(axis=0), chances)
        if scores.max() > scan(drift=1.0)[0] + 5:
            best = scores.argmax()
            base |= {"season": 1.0, "season_size": size[best], "season_phase": phase[best]}
    if chances["shift"]:
        rows, size, centre = _trial_shifts(design)
        last = len(design.gap) - 1
        scores = scan(shift=1.0, shift_size=size, shift_place=(rows - 0.5) / last, centre=centre)
        edges = quantiles.levels("shift_place", np.r_[0, rows] / last)
        masses = special.softmax(_HEAT * scores + np.log(np.diff(edges) + 1e-300))
        guides["shift_place"] = guide("shift_place", edges, masses, chances)
        edges = np.linspace(-6, 6, 97) * design.spread
        below = special.ndtr((edges[:, None] - size) / (0.3 * design.spread)) @ masses
        edges = quantiles.levels("shift_size", edges)
        guides["shift_size"] = guide("shift_size", edges, np.diff(below) + 1e-12, chances)
    return guides


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _trial_shifts(design: Design) -> tuple[Floats, Floats, float]:
    """Return rows spread evenly or at jumps, the change in the mean at each, and the mean."""
    gap = pd.Series(
        np.where(design.used, design.gap - design.baseline + design.middle, np.nan)
    ).ffill()
    smooth = gap.rolling(3, center=True, min_periods=1).median().to_numpy()
    count = len(gap)
    jumps = 1 + np.argsort(-np.abs(np.diff(smooth) / design.unit).round(6), kind="stable")
    jumps = jumps[: _DATES // 8]
    rows = np.r_[np.linspace(1, count - 1, _DATES).round(), jumps - 2, jumps - 1, jumps, jumps + 1]
    rows = np.unique(rows.clip(1, count - 1)).astype(int)
    before = smooth.cumsum()[rows - 1]
    return 1.0 * rows, (smooth.sum() - before) / (count - rows) - before / rows, smooth.mean()
