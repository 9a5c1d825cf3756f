"""The gap under each explanation, and the pull that tells them apart."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvecm_bayes.arbitrage.checks import SURE
from tvecm_bayes.arbitrage.responses import next_change
from tvecm_bayes.core.summary import interval, interval_name
from tvecm_bayes.core.words import probability
from tvecm_bayes.plots import style

if TYPE_CHECKING:
    from tvecm_bayes.arbitrage.explanation_fit import ExplanationFit
    from tvecm_bayes.arbitrage.responses import GapResponse

_COLOURS = {"band": style.ORANGE, "linear": style.BLUE, "unrelated": style.GREY}
_BIN_EDGES = [0.03, 0.08, 0.16, 0.28, 0.42, 0.58, 0.72, 0.84, 0.92, 0.97]


def plot_gap(fit: "ExplanationFit", ax: Any) -> Figure:
    ax, design, colour = style.axes(ax), fit.model._design, _COLOURS[fit.explanation]
    dates, title = design.index, "The gap, if the prices are unrelated"
    style.broken_line(ax, dates, design.gap, style.INK, "gap")
    if fit.explanation == "band":
        title, margin = "The gap, if there is a band", fit._paths.margin
        edges = zip((fit._paths.lower, fit._paths.upper), fit._extent.edge_chances, strict=True)
        shown = [edge for edge, chance in edges if chance >= SURE]
        label = f"{'edges' if len(shown) == 2 else 'only edge'}, with {interval_name()}"
        for edge, named in zip(shown, (label, None), strict=False):
            exists = np.isfinite(edge[:, 0])
            style.ribbon(ax, dates, interval((margin + edge)[exists]), colour, named)
    elif fit.explanation == "linear":
        title, label = "The gap, if adjustment is linear", f"margin, with {interval_name()}"
        style.ribbon(ax, dates, interval(fit._paths.margin), colour, label)
    return style.finish(ax, title, "", design.formula)


def plot_pull(
    fit: "ExplanationFit", shown: Iterable["ExplanationFit"], title: str, ax: Any
) -> Figure:
    """Draw the changes as ``fit`` reads them, and what each explanation in ``shown`` expects."""
    ax, paths, period = style.axes(ax), fit._paths, fit.model._design.period
    sound = np.isnan(paths.change).mean(axis=0) < 0.5
    start, change = paths.start[:, sound].mean(axis=0), np.nanmean(paths.change[:, sound], axis=0)
    ax.plot(start, change, ".", color=style.GREY, alpha=0.45, markersize=4.5, markeredgewidth=0)
    reach = 1.15 * np.quantile(np.abs(start), 0.99)
    for each in shown:
        grid = _gaps_shown(each, reach)
        label, attrs = each.explanation, each._tree["posterior"].attrs
        label += f": {probability(attrs['probability'])}" if "probability" in attrs else ""
        colour, rng = _COLOURS[each.explanation], np.random.default_rng(0)
        expected, simulated = next_change(each._draws.thinned(2000), grid, rng)
        style.ribbon(ax, grid, interval(expected), colour, label)
        if each.explanation != "unrelated":
            ends = pd.DataFrame(np.quantile(simulated, [0.05, 0.95], axis=0).T)
            smooth = ends.rolling(3, center=True, min_periods=1).mean()
            ax.plot(grid, smooth, ":", color=colour, linewidth=1.1)
    ax.plot([], [], ":", color=style.INK, label="range of 90% of changes")
    edges = np.quantile(start, _BIN_EDGES if len(start) > 100 else _BIN_EDGES[2:-1:2])
    groups = pd.DataFrame({"start": start, "change": change}).groupby(np.digitize(start, edges))
    means, errors = groups.mean(), groups["change"].sem().fillna(0)
    marks = {"fmt": "o", "color": style.INK, "markersize": 4, "linewidth": 1}
    ax.errorbar(*means.to_numpy().T, errors, label="observed mean ± s.e.", **marks)
    height = max(np.quantile(np.abs(change), 0.98), 1.15 * (means["change"].abs() + errors).max())
    ax.set(xlim=(-reach, reach), ylim=(-height, height))
    return style.finish(ax, title, "gap, less its margin", f"change in the next {period}")


def _gaps_shown(fit: "ExplanationFit", reach: float) -> np.ndarray:
    """Keep to a lone edge's side, since some draws bend at another that was not shown."""
    grid = np.linspace(-reach, reach, 81)
    if fit.explanation != "band":
        return grid
    has_lower, has_upper = fit._extent.edge_chances >= SURE
    return grid if has_lower == has_upper else grid[(grid >= 0) if has_upper else (grid <= 0)]


def plot_response(result: "GapResponse", ax: Any) -> Figure:
    ax, draws = style.axes(ax), result.draws.isel(shock=0, size=0, response=-1)
    colours = {"lower edge": style.BLUE, "centre": style.INK, "upper edge": style.ORANGE}
    for start in draws["start"].values:
        found = interval(draws.sel(start=start).to_numpy())
        style.ribbon(ax, draws["horizon"], found, colours[start], f"from the {start}")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.locator_params(axis="x", integer=True)
    title = f"The gap after a move of {draws['size'].item():+g} shocks in {draws['shock'].item()}"
    return style.finish(ax, title, f"{result.period}s after the move", "effect on the gap")
