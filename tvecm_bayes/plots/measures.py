"""Quantities derived from a threshold fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvecm_bayes.core.summary import interval, interval_name
from tvecm_bayes.plots import style
from tvecm_bayes.threshold.half_life import HalfLifeByGap


def regime_probabilities(table: pd.DataFrame, ax: Any) -> Figure:
    ax, steps = style.axes(ax, (7.5, 3.0)), table.index.diff()[1:]
    # Break the areas where the model explains no row.
    holes = table.index[:-1][steps > 5 * steps.min()] + steps.min()
    table = table.reindex(table.index.union(holes))
    tops = table.cumsum(axis=1)
    for name in table:
        colour = "#DDDDDD" if name == "middle" else style.REGIME_COLOURS[name]
        bottom = tops[name] - table[name]
        ax.fill_between(table.index, bottom, tops[name], step="mid", color=colour, lw=0, label=name)
    ax.margins(0)
    return style.finish(ax, "Regimes", "", "probability")


def half_life_by_gap(result: HalfLifeByGap, ax: Any) -> Figure:
    ax, gaps = style.axes(ax), result.draws["gap"].to_numpy()
    found = interval(result.draws.to_numpy())
    for side, label in (gaps < result.usual_gap, interval_name()), (gaps > result.usual_gap, None):
        shown = found[:, side].clip(max=result.horizon)
        style.ribbon(ax, gaps[side], shown, style.BLUE, label and f"median and {label}", marker=".")
    if np.isinf(found).any():
        ax.axhline(result.horizon, color=style.ORANGE, linewidth=1, label="this long or longer")
    ax.axvline(result.usual_gap, color=style.GREY, linestyle=":", label="usual gap")
    ax.set_ylim(bottom=0)
    return style.finish(ax, "Half-life by the size of the gap", "gap", f"{result.period}s")
