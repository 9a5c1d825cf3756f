"""What every plot shares."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
)
GREY, INK = "#8C8C8C", "#222222"
MARKET_COLOURS = (GREEN, PURPLE, BLUE, ORANGE, SKY, YELLOW)
REGIME_COLOURS = {"lower": BLUE, "middle": "#5A5A5A", "upper": ORANGE, "single": INK}


def market_colour(position: int) -> str:
    return MARKET_COLOURS[position % len(MARKET_COLOURS)]


def literal(text: Any) -> str:
    """Keep a name from being read as mathematics, or hidden for its leading underscore."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axes(ax: Any, size: tuple[float, float] = (7.5, 4.0)) -> Any:
    """Return the user's axes, or new ones."""
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def finish(ax: Any, title: str, x: str, y: str, *, legend: bool = True) -> Figure:
    """Label the axes and return their figure. The legend goes below, clear of the data."""
    ax.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(locator := ax.xaxis.get_major_locator(), AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if legend and (count := len(ax.get_legend_handles_labels()[0])):
        below = ax.get_figure().dpi_scale_trans
        place = ax.transAxes + ScaledTranslation(0, -0.45 if x else -0.25, below)
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=place,
            ncols=count if count <= 4 else 3,
            frameon=False,
            fontsize="small",
        )
    return ax.get_figure(root=True)


def ribbon(ax: Any, x: Any, found: Any, colour: str, label: str | None = None, **line: Any) -> None:
    """Draw the result of ``interval``: a median in its band."""
    ax.fill_between(x, found[0], found[2], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, found[1], color=colour, label=label and literal(label), **line)


def overview(*panels: Callable[[Any], Figure]) -> Figure:
    """Draw panels two abreast."""
    rows = (len(panels) + 1) // 2
    figure, grid = plt.subplots(rows, 2, figsize=(12.5, 4.2 * rows), layout="constrained")
    for draw, ax in zip(panels, np.ravel(grid), strict=False):
        draw(ax)
    if len(panels) % 2:
        np.ravel(grid)[-1].remove()
    return figure
