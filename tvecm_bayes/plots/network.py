"""Pictures of a network's fit."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.sparse import csgraph

from tvecm_bayes.core.summary import interval, interval_columns, interval_name
from tvecm_bayes.network import anomalies
from tvecm_bayes.network.routes import Routes
from tvecm_bayes.plots import markets, parts, style

if TYPE_CHECKING:
    from tvecm_bayes.network.fit import NetworkFit
    from tvecm_bayes.network.responses import ShockSpread

_MOST_SCORES, _MOST_ALERTS, _MOST_IN_OVERVIEW = 45, 15, 20
_SHADES = LinearSegmentedColormap.from_list(
    "routes", ["#DADAE6", "#33334D"]
)  # colour is for grades
_UNGRADED = "no recent grade"
_LOOKS: dict[str, dict[str, Any]] = {
    _UNGRADED: {"color": "white"},
    "normal": {"color": style.SKY},
    "high": {"color": style.YELLOW, "marker": "^"},
    "very high": {"color": "#B3261E", "marker": "D"},
}


def overview(fit: "NetworkFit") -> Figure:
    second = (
        partial(trade_costs, fit, most=_MOST_IN_OVERVIEW) if fit._has_costs else fit.plot_alerts
    )
    return style.overview(
        fit.plot_routes, second, lambda ax: isolation(fit, ax, _MOST_IN_OVERVIEW), fit.plot_quotes
    )


def routes(fit: "NetworkFit", ax: Any) -> Figure:
    design, draws, ax = fit._design, fit._pooled, style.axes(ax, (7.5, 6.2))
    network, period = design.routes, design.prices.calendar.period
    if fit._has_costs:
        values, name = draws["trade_cost"], f"Trade cost{_unit(fit)}"
    else:
        both = draws["openness"][:, network.first] + draws["openness"][:, network.second]
        values = draws["route_pull"] * both
        name = f"Share of the gap that the route closes in a {period}"
    places = network.geography.coordinates
    is_mapped, places = places is not None, _sketch(network) if places is None else places
    points = places.to_numpy()
    lines = LineCollection(
        list(np.stack([points[network.first], points[network.second]], axis=1)),
        array=np.median(values, axis=0),
        cmap=_SHADES,
        linewidths=2.4 if len(network) <= 200 else 1.0,
    )
    ax.add_collection(lines)
    size = 70 if len(points) <= markets.MOST_NAMES else 22 if len(points) <= 150 else 8
    levels = _levels(fit)
    for level, look in _LOOKS.items():
        if (chosen := levels == level).any():
            named = level if levels.nunique() > 1 or level != _UNGRADED else None
            ax.scatter(*points[chosen].T, size, **look, ec=style.INK, lw=0.6, zorder=3, label=named)
    ax.get_figure().colorbar(lines, ax=ax, shrink=0.7, label=name)
    title = "Latest grades, and routes" if (levels != _UNGRADED).any() else "Routes"
    title += " guessed from the prices" * network.is_guessed
    if not is_mapped:
        ax.set_axis_off()
    return markets.finish_map(ax, places, title + "; not a map" * (not is_mapped))


def trade_costs(fit: "NetworkFit", ax: Any, most: int = _MOST_SCORES) -> Figure:
    table, network = fit.trade_costs(), fit._design.routes
    title, cost = f"Trade costs, with {interval_name()}s", f"cost{_unit(fit)}"
    if len(table) <= most:
        table = table.sort_values("median", ascending=False, kind="stable")
        names = table["first"] + " \u2013 " + table["second"]
        if unit := network.geography.unit:
            names += table["distance"].map(f", {{:,.0f}} {unit}".format)
        ax = _rows(ax, pd.Index(names), table["median"], table[interval_columns()])
        ax.set_xlim(left=0)
        return style.finish(ax, title, cost, "")
    ax = style.axes(ax)
    if network.lengths_differ:
        unit = network.geography.unit
        x, name = table["distance"], "Length of the route" + f" ({unit})" * bool(unit)
    else:
        x, name = table["median"].rank(method="first").astype(int), "Routes, from the cheapest"
    style.dots(ax, x, style.band_of(table), style.BLUE)
    ax.set_ylim(bottom=0)
    return style.finish(ax, title, name, cost)


def isolation(fit: "NetworkFit", ax: Any, most: int = _MOST_SCORES) -> Figure:
    every = fit.isolation()
    table, period = every.iloc[:most], fit._design.prices.calendar.period
    ax = _rows(ax, table.index, table["median"], table[interval_columns()])
    ax.axvline(every["median"].mean(), color=style.GREY, linestyle="--", label="all markets' mean")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    title = "Isolation" + f": the {most} most cut off" * (len(every) > most)
    return style.finish(ax, title, f"share of a local jump in price left a {period} later", "")


def alerts(fit: "NetworkFit", ax: Any) -> Figure:
    table, is_log = fit.alerts(0).iloc[:_MOST_ALERTS], fit._design.prices.log
    shown = table[["price", *interval_columns()]]
    shown = (
        shown.div(table["expected"], axis=0) - 1 if is_log else shown.sub(table["expected"], axis=0)
    )
    ax = _rows(ax, table.index, None, shown[interval_columns()])
    is_alert = table.index.isin(fit.alerts().index)
    for chosen, colour, label in (is_alert, style.ORANGE, "alert"), (~is_alert, style.INK, "price"):
        if chosen.any():
            ax.plot(shown["price"][chosen], np.flatnonzero(chosen), "o", color=colour, label=label)
    ax.plot([], [], color=style.BLUE, label=f"prediction: {interval_name()}")
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    if is_log:
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return style.finish(ax, "The most surprising latest prices", "above the expected price", "")


def completed(true: pd.DataFrame, suspect: pd.DataFrame, shown: list[str], ax: Any) -> Figure:
    true, suspect = (each[each.index.isin(shown, level="market")] for each in (true, suspect))
    return parts.quotes(true.loc[:, shown, :], suspect, ax)


def shock_spread(result: "ShockSpread", shown: list[str], ax: Any) -> Figure:
    ax = style.axes(ax)
    for k, name in enumerate(shown):
        found = interval(result.draws.sel(market=name).to_numpy())
        style.ribbon(ax, result.draws["horizon"], found, style.market_colour(k), name)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    title = f"A jump of {result.size:+.3g} in {result.market}, and the markets it moves most"
    effect = f"effect on {'log ' * result.log}price"
    return style.finish(ax, title, f"{result.period}s after the jump", effect)


def _levels(fit: "NetworkFit") -> pd.Series:
    prices, levels = fit._design.prices, pd.Series()
    if anomalies.has_dates(prices):
        levels = anomalies.latest(fit.anomalies()).query("is_current")["level"]
    return levels.astype(object).reindex(prices.markets).fillna(_UNGRADED)


def _unit(fit: "NetworkFit") -> str:
    return " (log points)" if fit._design.prices.log else ""


def _rows(ax: Any, names: pd.Index, centres: Any, ends: pd.DataFrame) -> Any:
    """Draw an interval for each name, the first at the top."""
    ax, rows = style.axes(ax, (7.5, 1.9 + 0.19 * len(names))), np.arange(len(names))
    ax.hlines(rows, *ends.to_numpy().T, color=style.BLUE)
    if centres is not None:
        ax.plot(centres, rows, "o", color=style.BLUE, markersize=4)
    ax.set_yticks(rows, [style.literal(name) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def _sketch(network: Routes) -> pd.DataFrame:
    """Place the markets by classical scaling of their distances, or of the routes between them."""
    apart, count = network.geography.distance, len(network.markets)
    if apart is None:
        joined = np.zeros((count, count))
        joined[network.first, network.second] = 1
        apart = csgraph.shortest_path(joined, directed=False)
        apart = np.where(np.isinf(apart), apart[np.isfinite(apart)].max() + 1, apart)
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ apart**2 @ centring / 2)
    points = axes[:, -2:][:, ::-1] * np.sqrt(sizes[-2:][::-1].clip(0))
    # Markets with the same neighbours would coincide.
    turn = 2.4 * np.arange(count)
    points += 0.06 * np.ptp(points) * np.c_[np.cos(turn), np.sin(turn)]
    return pd.DataFrame(points, network.markets, ["x", "y"])
