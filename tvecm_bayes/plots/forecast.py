"""The fan chart."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tvecm_bayes.core.forecast import Forecast
from tvecm_bayes.core.summary import interval, interval_name, pooled
from tvecm_bayes.plots import style
from tvecm_bayes.plots.prices import broken_line


def fan_chart(forecast: Forecast, ax: Any) -> Figure:
    ax, dates = style.axes(ax), forecast.draws["time"].to_index()
    paths = pooled(forecast.draws).reshape(-1, len(dates), forecast.history.shape[1])
    past = forecast.history.iloc[-max(3 * len(dates), 36) :]
    joined = past.index[-1:].append(dates)
    most = len(style.MARKET_COLOURS)
    for k, (name, values) in enumerate(past.iloc[:, :most].items()):
        colour = style.market_colour(k)
        broken_line(ax, past.index, values.to_numpy(), colour, name)
        for prob in (0.5, None):
            found = np.c_[np.full(3, values.iloc[-1]), interval(paths[..., k], prob)]
            style.ribbon(ax, joined, found, colour, linestyle="--", linewidth=1)
    ax.fill_between([], [], color=style.GREY, alpha=0.4, label=f"50% and {interval_name()}s")
    title = "Forecast" + f": the first {most} of {past.shape[1]} markets" * (past.shape[1] > most)
    return style.finish(ax, title, "", str(forecast.draws.name or ""))
