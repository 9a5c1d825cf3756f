"""Prices over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.summary import interval_name
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.plots import style


def plot_prices(prices: PriceTable, missing: pd.DataFrame, ax: Any) -> Figure:
    """Draw the quotes, and the rows of ``missing_prices`` as dotted lines in their intervals."""
    ax, dates = style.axes(ax), prices.calendar.index
    for k, market in enumerate(prices.markets):
        colour, quotes = style.market_colour(k), prices.in_user_units(prices.values[:, k])
        broken_line(ax, dates, quotes, colour, market)
        own = missing[missing.index.get_level_values("market") == market].droplevel("market")
        if len(own):
            found = own.reindex(dates).to_numpy().T[[1, 0, 2]]
            # Tie each hole to the quotes on either side, so that a single period shows.
            beside = np.convolve(~np.isnan(found[0]), [1, 0, 1], "same") > 0
            found = np.where(np.isnan(found) & beside, quotes, found)
            style.ribbon(ax, dates, found, colour, linestyle=":", linewidth=1)
    if len(missing):
        ax.plot([], [], ":", color=style.INK, label=f"missing: median and {interval_name()}")
    return style.finish(ax, "Prices", "", "price")


def broken_line(ax: Any, dates: pd.Index, values: Floats, colour: str, label: str | None) -> None:
    """Draw a line that breaks at holes, with a dot for a value that has no neighbour."""
    known = ~np.isnan(values)
    alone = known & (np.convolve(known, [1, 0, 1], "same") == 0)
    ax.plot(dates, values, color=colour, linewidth=1.1, label=label and style.literal(label))
    ax.plot(dates[alone], values[alone], ".", color=colour, markersize=3)
