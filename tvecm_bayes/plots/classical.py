"""Plots of the classical threshold estimators and tests."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from tvecm_bayes.plots import style
from tvecm_bayes.threshold.findings import switch_name
from tvecm_bayes.threshold.hypotheses.result import ThresholdTest

if TYPE_CHECKING:
    from tvecm_bayes.threshold.classical.empirical_bayes import EmpiricalBayes
    from tvecm_bayes.threshold.classical.profile import ProfileLikelihood


def profile(result: "ProfileLikelihood", ax: Any) -> Figure:
    if result.profile.empty:
        raise ValueError("The thresholds were given, so there is no profile. Leave them out.")
    ax = style.axes(ax)
    profile_curves(result, ax)
    x = f"threshold in the {switch_name(result._design)}"
    return style.finish(ax, "Profile likelihood", x, "sum of squared residuals")


def profile_curves(result: "ProfileLikelihood", ax: Any) -> None:
    curves = result.profile.groupby("boundary", sort=False)
    for (name, curve), best in zip(curves, result.thresholds, strict=True):
        colour, curve = style.REGIME_COLOURS[name], curve.sort_values("threshold")
        ax.step(curve.threshold, curve.ssr, where="post", color=colour, linewidth=1, label=name)
        ax.plot(best, result.ssr, "o", color=colour)


def empirical_bayes(result: "EmpiricalBayes", ax: Any) -> Figure:
    ax = style.axes(ax)
    ends = result.posterior[["left", "right"]].to_numpy()
    marginals = result.posterior.groupby("boundary", sort=False)
    for (name, cells), median in zip(marginals, result.thresholds, strict=True):
        # Equal bins: the density in a cell between two nearly tied gaps would dwarf the rest.
        colour, edges = style.REGIME_COLOURS[name], np.histogram_bin_edges(ends, 150)
        below = np.interp(
            edges, np.r_[cells.left.iloc[0], cells.right], np.r_[0, cells.probability.cumsum()]
        )
        density = np.diff(below) / np.diff(edges)
        ax.stairs(density, edges, fill=True, color=colour, alpha=0.5, label=name)
        ax.axvline(median, color=colour, linestyle="--", linewidth=1)
    x = f"threshold in the {switch_name(result._design)}"
    return style.finish(ax, "Empirical-Bayes posterior, with medians", x, "density")


def hypothesis(result: ThresholdTest, ax: Any) -> Figure:
    ax = style.axes(ax)
    if len(result.profile) == 1:
        ax.hist(result.simulated, 40, color=style.GREY, label="under the null")
        ax.axvline(result.statistic, color=style.ORANGE, label="in the data")
        return style.finish(ax, result.name, "statistic", "bootstrap samples")
    for name, curve in result.profile.groupby("boundary", sort=False):
        colour, label = style.REGIME_COLOURS[name], None if name == "single" else name
        ax.step(curve.threshold, curve.statistic, where="post", color=colour, lw=1, label=label)
    if len(result.simulated):
        critical = result.critical_values["5%"]
        ax.axhline(critical, color=style.GREY, linestyle="--", label="5% critical value")
    return style.finish(ax, result.name, "threshold", "statistic")
