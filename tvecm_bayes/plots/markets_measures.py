"""Pictures of measures across markets."""

from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from tvecm_bayes.plots import style
from tvecm_bayes.plots.markets import NO_FIT, capital, plain_logs, whole_numbers

if TYPE_CHECKING:
    from tvecm_bayes.markets.measures.cross_section import Dispersion, PatternCorrelations
    from tvecm_bayes.markets.measures.distribution import HalfLifeDistribution
    from tvecm_bayes.markets.measures.moran import MoransI


def dispersion(found: "Dispersion", ax: Any) -> Figure:
    ax, table = style.axes(ax), found.by_year
    for column, name, colour in (
        ("mean_dispersion", "Mean of the year's periods", style.BLUE),
        ("dispersion_of_means", "Of the year's mean prices", style.ORANGE),
    ):
        ax.plot(table.index, table[column], color=colour, marker=".", label=name)
    ax.set_ylim(bottom=0)
    whole_numbers(ax.xaxis, table.index)
    axis = f"Standard deviation of {'log ' * found.log}prices"
    return style.finish(ax, "Dispersion across markets", "Year", axis)


def correlations(found: "PatternCorrelations", ax: Any) -> Figure:
    ax, years = style.axes(ax, (6.8, 5.6)), found.correlations.index
    shades = mpl.colormaps["RdBu_r"].with_extremes(bad=NO_FIT)
    step = np.diff(years).min() if len(years) > 1 else 1
    extent = (years[0] - step / 2, years[-1] + step / 2) * 2
    image = ax.imshow(
        found.correlations, shades, vmin=-1, vmax=1, origin="lower", extent=extent,
        interpolation="nearest",
    )  # fmt: skip
    ax.get_figure().colorbar(image, ax=ax, shrink=0.8, label="Correlation of markets' mean prices")
    for axis in ax.xaxis, ax.yaxis:
        whole_numbers(axis, years)
    return style.finish(ax, "The pattern of prices from year to year", "Year", "Year")


def morans_i(found: "MoransI", ax: Any) -> Figure:
    ax, table = style.axes(ax), found.table
    low, high = (table["expected"] + reach * table["sd"] for reach in (-1.96, 1.96))
    name = "No spatial pattern, 95% of the time"
    ax.fill_between(table.index, low, high, color=NO_FIT, linewidth=0, step="mid", label=name)
    ax.plot(table.index, table["morans_i"], ".", color=style.BLUE, markersize=3, label="A period")
    whole_numbers(ax.xaxis, table.index)
    return style.finish(ax, "How alike near markets' prices are", "", "Moran's I")


def distribution(found: "HalfLifeDistribution", ax: Any) -> Figure:
    ax, runs = style.axes(ax), list(dict.fromkeys(run for run, _ in found.half_lives))
    for (run, among), lives in found.half_lives.items():
        finite = np.sort(lives[np.isfinite(lives)]).clip(1e-2)
        if len(finite):
            ax.step(
                np.r_[finite[0], finite],
                np.arange(len(finite) + 1) / lives.count(),
                where="post",
                color=style.market_colour(runs.index(run) + 2),
                linestyle="-" if among == "all" else "--",
                label=style.literal(capital(f"{run}, {among} pairs")),
            )
    ax.set(xscale="log", ylim=(0, 1.02))
    plain_logs(ax.xaxis, *ax.get_xlim())
    x, y = f"Half-life ({found.period}s)", "Share of pairs at or below"
    return style.finish(ax, "The distribution of half-lives", x, y)
