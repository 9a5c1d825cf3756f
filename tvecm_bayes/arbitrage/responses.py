"""What follows an unexpected move in one price."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.filter import Parameters, Row, State
from tvecm_bayes.arbitrage.predictive import simulate
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import interval_name, tabulate
from tvecm_bayes.core.words import counted, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS = {"lower edge": -1, "centre": 0, "upper edge": 1}


@dataclass(frozen=True, eq=False, repr=False)
class GapResponse(Result):
    """The result of ``fit.given(...).impulse_response``.

    Attributes
    ----------
    draws : xarray.DataArray
        The expected effect, by ``draw``, where the gap stands at the ``start``, ``shock`` (the
        market hit), ``size``, ``response`` (each price, then the gap) and ``horizon``. It is in
        logarithms where the model is.
    period : str
        The length of a step.
    """

    draws: xr.DataArray
    period: str

    def summary(self) -> pd.DataFrame:
        """Tabulate the median and the interval of every response."""
        return tabulate(self.draws)

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the gap's response to the first shock, from each start."""
        from tvecm_bayes.plots.arbitrage import plot_response

        return plot_response(self, ax)

    def findings(self) -> list[str]:
        return [
            f"The expected effect, by {self.period}, of a move in one price alone. Its size is in "
            f"the gap's usual shocks. Medians and {interval_name()}s are over "
            f"{counted(self.draws.sizes['draw'], 'posterior draw')}."
        ]

    def _displayed(self) -> pd.DataFrame:
        last = self.draws.sizes["horizon"] - 1
        shown = self.draws.isel(response=-1, horizon=np.unique([0, 1, last // 4, last // 2, last]))
        table = readable(tabulate(shown))["median"].unstack("horizon", sort=False)
        return table.rename_axis(columns="median gap at horizon")


def impulse_response(
    draws: Draws, share: Floats, horizon: int, sizes: Floats, paths: int, seed: int
) -> GapResponse:
    """``share`` is the first market's in the adjustment, by draw."""
    design, markets = draws.design, draws.design.prices.markets
    starts = _STARTS if draws.explanation == "band" else {"centre": 0}
    if draws.explanation == "band":  # an edge that may not exist is no place to start from
        absent = np.array([-1, 1])[draws.lacks_edge().mean(axis=0) > 0.5]
        starts = {name: side for name, side in starts.items() if side not in absent}
    paths = paths if draws.explanation == "band" else 1  # else every path gives the same answer
    hit = [k for k in (0, 1) if k != design.constant]
    rows = np.repeat(design.rows[:1], horizon + 1, axis=0)
    Row(*rows.T).rounding_variance[:] = 1e-9
    gaps = np.empty((len(draws), len(starts), len(hit), len(sizes), horizon + 1))
    for rule, part, own in draws.by_rule():
        p = Parameters(*(np.repeat(field, paths) for field in _steady(own)))
        for i, side in enumerate(starts.values()):
            means = {}
            for move in {0.0, *sizes, *-sizes}:
                first = side * p.half_width + move * np.sqrt(p.shock_variance)
                rng = np.random.default_rng(seed)  # the same shocks follow every move
                pulls = simulate(rule, p, _known_state(first), rows, rng).pull
                # Summing the expected changes leaves out the shocks' own noise.
                path = np.vstack([first, pulls]).cumsum(axis=0)
                means[move] = path.reshape(horizon + 1, len(part), paths).mean(axis=2).T
            for (j, market), (k, size) in product(enumerate(hit), enumerate(sizes)):
                gaps[part, i, j, k] = means[size * (1 - 2 * market)] - means[0.0]
    gaps *= design.unit
    own_move = gaps[..., :1] * (np.array(hit) == 0)[:, None, None]
    first = own_move + share.reshape(-1, 1, 1, 1, 1) * (gaps - gaps[..., :1])
    coords = {
        "draw": np.arange(len(draws)),
        "start": list(starts),
        "shock": [markets[k] for k in hit],
        "size": sizes,
        "response": [*markets, "the gap" if "gap" in markets else "gap"],
        "horizon": np.arange(horizon + 1),
    }
    effects = np.stack([first, (first - gaps) / design.slope, gaps], axis=-2)
    return GapResponse(xr.DataArray(effects, coords, name="effect"), design.period)


def next_change(draws: Draws, deviations: Floats, rng: np.random.Generator) -> Floats:
    """Return the gap's expected change and a simulated one, by (draw, deviation)."""
    design, found = draws.design, np.empty((2, len(draws), len(deviations)))
    for rule, part, p in draws.by_rule():
        tiled = Parameters(*(np.repeat(field, len(deviations)) for field in _steady(p)))
        start = np.tile(deviations / design.unit, len(part))
        path = simulate(rule, tiled, _known_state(start), design.rows[:2], rng)
        found[:, part] = np.reshape([path.pull[0], path.gap[0] - start], (2, len(part), -1))
    return found * design.unit


def _steady(p: Parameters) -> Parameters:
    """Hold the margin at zero, the volatility still and the latest width; make quotes exact."""
    names = "centre sin_1 cos_1 sin_2 cos_2 shift_1 shift_2 drift_variance volatility_response"
    zeros = dict.fromkeys(
        [*names.split(), "noise_variance", "lag_weight", "jump_chance"], 0 * p.centre
    )
    return p._replace(**zeros, half_width=p.later_half_width, spike_chance=0 * p.centre + 1e-12)


def _known_state(deviation: Floats) -> State:
    zero = np.zeros_like(deviation)
    return State(deviation, zero, zero + 1e-9, zero, zero, zero, zero)
