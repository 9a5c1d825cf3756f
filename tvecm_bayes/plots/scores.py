"""A few labelled numbers, one a line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvecm_bayes.plots import style


def plot_scores(
    table: pd.DataFrame,
    ax: Any,
    title: str,
    axis: str,
    *,
    marks: Sequence[float] = (),
    intervals: Any = None,
) -> Figure:
    """Draw each column as dots. ``intervals`` is by (row, end); ``marks`` are values to note."""
    ax, lines = style.axes(ax, (7.5, 1.6 + 0.3 * len(table))), -np.arange(len(table))
    if intervals is not None:
        ax.hlines(lines, *np.asarray(intervals).T, color=style.BLUE)
    looks = zip((style.BLUE, style.ORANGE, style.GREEN), "osD", strict=True)
    for (name, values), (colour, marker) in zip(table.items(), looks, strict=False):
        label = style.literal(name) if table.shape[1] > 1 else None
        ax.plot(values, lines, marker, color=colour, label=label)
    for mark in marks:
        ax.axvline(mark, color=style.GREY, linestyle=":", linewidth=1)
    ax.set_yticks(lines, [style.literal(name) for name in table.index])
    ax.set_ylim(lines[-1] - 0.6, 0.6)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    return style.finish(ax, title, axis, "")
