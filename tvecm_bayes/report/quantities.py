"""The posterior's quantities as a reader knows them: their names, units and meanings."""

from typing import Any

from tvecm_bayes.core.fit import Fit

# For a reader who has not seen the manual.
_MEANINGS = {
    "threshold": "A value of the gap at which the prices' behaviour changes.",
    "band_width": "The distance between the two thresholds.",
    "probability": "How probable an explanation is. Its interval shows the computation's error.",
    "margin": "The middle of the band, or the value that the gap tends to.",
    "adjustment_share": "A market's part in closing the gap. The two sum to one.",
    "adjustment": "A price's change in the next period, for each unit of gap.",
    "total_adjustment": "The share of a gap that closes in one period.",
    "half_life": "The number of periods until half of a gap has closed.",
    "outside_adjustment": "The share of a distance outside the band that closes in one period.",
    "outside_half_life": "The number of periods until half of a distance outside the band closes.",
    "persistence": "The share of a deviation that is left one period later. At 1 it never fades.",
    "slope": "How much of the second price is taken from the first to make the gap.",
    "impact": "The share of a change in the cost that is passed on in the same period.",
    "move_probability": "How often the price moves, when it has to rise or to fall.",
    "shrinkage": "How far the coefficients may differ between regimes or directions.",
    "shock_scale": "The usual size of one period's shock.",
    "initial_gap": "The gap before the move.",
    "gain": "The whole move of the gap after the start.",
    "long_run_gap": "The gap once the move is complete.",
    "mean_lag": "The average number of periods that the move takes.",
    "start": "The last period before the move.",
    "completion": "When most of the move is done.",
    "degrees_of_freedom": "How heavy the shocks' tails are. Below about 10, outliers are common.",
    "volatility_persistence": "The share of a calm or turbulent spell left one period later.",
    "volatility_innovation": "How much the logarithm of the shocks' variance moves in a period.",
    "band": "1 in the draws that have bands, so that its mean is their probability.",
    "typical_cost": "The mean of the routes' trade costs. It is 0 under linear adjustment.",
    "distance_cost": "What a further 100 km, or 100 units of distance, add to a route's cost.",
    "covariate_effect": "What one more unit of a covariate adds to a route's cost.",
    "pull": "The share of a gap, beyond its cost, by which a route moves each end in one period.",
    "common_pull": "The share of a deviation from the common price that closes without a route.",
    "common_scale": "The usual size of the shock that all markets share.",
    "neighbour_correlation": "How alike the local shocks are at the two ends of a route.",
    "mean_cost": "The cost of trade to a market, averaged over the periods.",
    "cost_effect": "What one more unit of an outside series adds to the cost.",
    "parity_share": "The share of periods in which the gap equals the cost of trade.",
    "inside_share": "The share of periods in which the gap is too small for trade to pay.",
    "outside_share": "The share of periods in which the gap exceeds the cost, leaving a profit.",
    "stale_share": "The share of quotes that repeat the last and carry no news.",
    "spike_share": "The share of quotes that are wild.",
    "quote_noise": "The standard deviation of the error on each quote.",
    "shift_date": "The first period of the new equilibrium. Dates are decimal years.",
    "shift_size": "How far the equilibrium shifts.",
    "drift_scale": "The standard deviation of the equilibrium's move in one period.",
    "equilibrium_effect": "The equilibrium's rise for each unit of an outside series.",
}
# Where a model gives one of those names another sense.
_OWN_MEANINGS = {
    "PassThrough": {
        "slope": "The long-run pass-through: the price's move for each unit of the cost.",
        "margin": "What the price tends to, beyond the slope times the cost.",
        "total_adjustment": "The share of a gap that closes in one period, when the price has "
        "to rise or to fall.",
    },
}
_LABELS = {
    "band": "Indicator of bands",
    "half_life": "Half-life",
    "outside_half_life": "Half-life outside the band",
    "outside_adjustment": "Adjustment outside the band",
    "long_run_gap": "Long-run gap",
    "ma": "Moving average",
    "distance_cost": "Cost of a further 100 km or units of distance",
    "common_pull": "Pull to the common price",
    "common_scale": "Scale of the common shock",
}
_UNITS = {
    "{gap}": "threshold band_width margin shock_scale initial_gap gain long_run_gap mean_gap "
    "typical_cost distance_cost common_scale mean_cost noise_scale quote_noise shift_size "
    "drift_scale",
    "{gap} for each unit": "covariate_effect cost_effect equilibrium_effect",
    "{period}s": "half_life outside_half_life mean_lag cycle_period",
    "share a {period}": "adjustment total_adjustment outside_adjustment pull common_pull",
}


def meanings(fit: Fit[Any], rows: Any) -> dict[str, str]:
    known = _MEANINGS | _OWN_MEANINGS.get(type(fit.model).__name__, {})
    return {name: known[name] for name in map(_variable, rows) if name in known}


def label(row: str) -> str:
    """Write ``half_life[upper]`` as "Half-life, upper". What the brackets hold stays as it is."""
    name, _, which = row.partition("[")
    text = _LABELS.get(name, name.replace("_", " ").capitalize())
    return f"{text}, {which.removesuffix(']')}" if which else text


def unit(fit: Fit[Any], row: str, of_prices: str = "price units") -> str:
    """Return a summary row's unit, or nothing for a pure number."""
    prices = fit._design.prices
    found = next((text for text, names in _UNITS.items() if _variable(row) in names.split()), "")
    return found.format(
        gap="log points" if prices.log else of_prices, period=prices.calendar.period
    )


def _variable(row: str) -> str:
    return row.partition("[")[0]
