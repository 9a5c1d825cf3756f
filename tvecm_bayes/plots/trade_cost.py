"""The gap inside the bounds that the cost of trade sets, and the regimes."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvecm_bayes.core.summary import interval_name
from tvecm_bayes.plots import style

if TYPE_CHECKING:
    from tvecm_bayes.trade_cost.classical import ParityBoundsEstimate
    from tvecm_bayes.trade_cost.fit import TradeCostFit

# Each regime's label, colour and marker. The markers tell them apart in print.
_REGIMES = {
    "parity": ("at parity", style.GREEN, "o"),
    "inside": ("inside: trade does not pay", style.GREY, "s"),
    "outside": ("outside: a profit is left", style.ORANGE, "^"),
}
_BOUNDS = ((1, style.BLUE), (-1, style.PURPLE))  # the gap's sign in trade to each market
_SURE = 2 / 3


def overview(fit: "TradeCostFit") -> Figure:
    if fit.trade_costs()["median"].isna().all():  # without a cost, regimes mean nothing
        return bounds(fit, None)
    layout: Any = {"figsize": (9, 7), "height_ratios": [3, 1], "layout": "constrained"}
    above, below = plt.subplots(2, sharex=True, **layout)[1]
    bounds(fit, above)
    above.tick_params(labelbottom=True)
    return regimes(fit, below)


def bounds(fit: "TradeCostFit", ax: Any) -> Figure:
    ax, design, costs = style.axes(ax, (8.5, 4.6)), fit.model._design, fit.trade_costs()
    for market, (sign, colour) in zip(design.markets, _BOUNDS, strict=True):
        cost = costs.xs(market, level="to")
        if cost["median"].notna().any():
            label = f"cost to {market}, with {interval_name()}"
            style.ribbon(ax, cost.index, sign * style.band_of(cost), colour, label, zorder=3)
        elif (cost["at_least"] > 0).any():
            label = style.literal(f"least cost to {market}: no trade is shown")
            ax.plot(cost.index, sign * cost["at_least"], "--", color=colour, label=label)
    is_stated = costs["median"].notna().any()
    gap = pd.Series(design.gap, design.index)
    _marked_gap(ax, gap, fit.regime_probabilities() if is_stated else None)
    title = "The gap and the cost of trade" if is_stated else "The gap: no cost of trade is shown"
    return style.finish(ax, title, "", design.formula)


def regimes(fit: "TradeCostFit", ax: Any) -> Figure:
    ax, chances = style.axes(ax, (8.5, 3.2)), fit.regime_probabilities()
    labels, colours, _ = zip(*_REGIMES.values(), strict=True)
    heights = chances[list(_REGIMES)].fillna(0).to_numpy().T
    ax.stackplot(chances.index, heights, labels=labels, colors=colours, step="mid", linewidth=0)
    ax.margins(0)
    return style.finish(ax, "The regimes", "", "probability")


def classical_bounds(estimate: "ParityBoundsEstimate", ax: Any) -> Figure:
    ax, cost = style.axes(ax, (8.5, 4.6)), estimate.cost
    for sign, label in zip(estimate._signs, ("cost", None), strict=False):
        ax.plot(cost.index, sign * cost, color=style.BLUE, label=label, zorder=3)
    _marked_gap(ax, estimate._gap, estimate.regime_probabilities())
    return style.finish(ax, "Parity bounds by maximum likelihood", "", str(estimate._gap.name))


def _marked_gap(ax: Any, gap: pd.Series, chances: pd.DataFrame | None) -> None:
    """Mark each period whose regime is fairly sure."""
    if chances is None:
        style.broken_line(ax, gap.index, gap.to_numpy(), style.INK, "gap")
        return
    ax.plot(gap.index, gap, color=style.INK, linewidth=0.5, alpha=0.5)
    size, is_sure = np.clip(60 / np.sqrt(len(gap)), 1.2, 4), chances.reindex(gap.index) >= _SURE
    groups = [(is_sure[name], *look) for name, look in _REGIMES.items()]
    for is_in, label, colour, marker in [*groups, (~is_sure.any(axis=1), "unsure", style.INK, ".")]:
        if len(shown := gap[is_in].dropna()):
            ax.plot(shown.index, shown, marker, color=colour, markersize=size, mew=0, label=label)
