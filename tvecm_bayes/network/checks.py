"""What a network's draws predict of its own sample, and checks of the fit against that."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.checks import row_correlation
from tvecm_bayes.core.diagnostics import CAUTION, Check, check, flat_price_check, residual_checks
from tvecm_bayes.core.words import counted
from tvecm_bayes.network import equation
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.equation import Values, first_state, local_shocks, simulate
from tvecm_bayes.parts.shocks import TAILS

_CELLS_AT_ONCE = 2_000_000
_FEWEST_DRAWS = 100  # to give an explanation a normal law of its own


def log_densities(design: Design, values: Values) -> Floats:
    """Return the graph's log likelihood by (draw, quote), of prices in the user's units."""
    known, found = design.is_quoted[1:], []
    for own, shocks, scale in _innovations(design, values):
        found.append(stats.t.logpdf(shocks, own[TAILS][:, None, None], 0, scale)[:, known])
    return np.concatenate(found) - design.prices.values[1:][known] * design.prices.log


def predictions(design: Design, values: Values, rng: np.random.Generator) -> Floats:
    """Draw each quote anew, given all that its likelihood is given, by (draw, quote)."""
    quotes, known, found = design.parts.quotes, design.is_quoted[1:], []
    previous = np.take_along_axis(design.bridged, design.latest_quoted, axis=0)[:-1]
    for own, shocks, scale in _innovations(design, values):
        prices = quotes.true_values(own)[:, 1:] - shocks
        prices += scale * rng.standard_t(own[TAILS][:, None, None], shocks.shape)
        found.append(quotes.recorded(prices, own, rng, previous)[:, known])
    return np.concatenate(found)


def histories(design: Design, values: Values, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Simulate quotes by (draw, period, market) from the first period, and the common shocks."""
    start = first_state(design, values, rng)
    path = [start, *simulate(design, values, start, design.later_waves, rng)]
    prices = np.stack([each.prices for each in path], axis=1)
    if design.parts.quotes.faults:
        prices[:, 1:] = design.parts.quotes.recorded(prices, values, rng)[:, 1:]
    return prices, np.stack([each.common_shock for each in path], axis=1)


def statistics(design: Design, paths: Floats) -> Iterator[tuple[str, Floats]]:
    """Describe the data and then each history, on the data's quotes and over all markets."""
    routes = design.routes
    prices = np.where(design.is_quoted, np.concatenate([design.prices.values[None], paths]), np.nan)
    gaps = prices[..., routes.first] - prices[..., routes.second]
    gaps = gaps[..., np.isfinite(gaps[0]).any(axis=0)]
    gaps, changes = gaps - np.nanmean(gaps, axis=1, keepdims=True), np.diff(prices, axis=1)
    samples = {"spread of the routes' gaps": gaps, "spread of changes": changes}
    for name, values in samples.items():
        if (known := np.isfinite(values[0])).any():
            yield name, stats.iqr(values[:, known], axis=1)
    if (known := np.isfinite(changes[0])).any():
        yield "largest change", np.abs(changes[:, known]).max(axis=1)
    pairs = {
        "persistence of the routes' gaps": (gaps[:, 1:], gaps[:, :-1]),
        "persistence of changes": (changes[:, 1:], changes[:, :-1]),
        "clustering of large changes": (np.abs(changes[:, 1:]), np.abs(changes[:, :-1])),
        "correlation of neighbours' changes": (
            changes[..., routes.first],
            changes[..., routes.second],
        ),
    }
    for name, (one, other) in pairs.items():
        if (known := np.isfinite(one[0] + other[0])).sum() > 2:
            # Of ranks, since one wild shock and its reversal would decide any other.
            yield (
                name,
                row_correlation(*(stats.rankdata(v[:, known], axis=1) for v in (one, other))),
            )


def implied_log_likelihood(parameters: Floats, log_prior: Floats, band: Floats) -> Floats:
    """Return the log likelihood of parameters by (draw, parameter), with all else integrated out.

    By Bayes' rule it is the log posterior less the log prior, up to a constant. Under each
    explanation the posterior is taken as normal, after Box-Cox transformations.
    """
    kinds = [band == 0, band == 1]
    if min(map(np.sum, kinds)) < _FEWEST_DRAWS:
        kinds = [np.ones(len(band), bool)]
    found = -log_prior
    for is_own in kinds:
        own = parameters[is_own][:, np.ptp(parameters[is_own], axis=0) > 0]
        for column in own.T:
            if column.min() > 0:
                unit = column / np.median(column)
                transformed, power = stats.boxcox(unit)
                found[is_own] += (power - 1) * np.log(unit) - np.log(np.median(column))
                column[:] = transformed
        scores = stats.zscore(own)
        law = stats.multivariate_normal(cov=np.cov(scores.T), allow_singular=True)
        found[is_own] += law.logpdf(scores) - np.log(own.std(axis=0)).sum() + np.log(is_own.mean())
    return found


def _innovations(design: Design, values: Values) -> Iterator[tuple[Values, Floats, Floats]]:
    """Yield batches of draws, each price's surprise by (draw, period, market), and its scale.

    A price is predicted from the true past, the common shock and earlier neighbours' shocks.
    """
    periods = np.arange(1, len(design.is_quoted))
    size = max(_CELLS_AT_ONCE // (len(periods) * design.earlier.size), 1)
    for first in range(0, len(values[TAILS]), size):
        own = {name: draws[first : first + size] for name, draws in values.items()}
        local = local_shocks(design, own, periods)
        expected, scale = equation.given_earlier(design, own, local)
        shocks = (local - expected) * own["local_scale"]
        yield own, shocks.swapaxes(0, 1), (scale * own["local_scale"])[:, None]


_ADVICE = {
    "autocorrelation": "The model has one lag. Try quotes='noisy', or other seasons.",
    "volatility": "The model has one scale for all periods, so intervals are too narrow in "
    "turbulent spells and too wide in calm ones.",
}
_APART = 12  # empty periods between markets, so that no lag joins two of them
_FEWEST = 12  # changes in a market, to judge how many are 0


def model_checks(design: Design, one_draw: Values) -> Iterator[Check]:
    """``one_draw``, since the mean of latent prices is smoother than any draw of them."""
    known, routes = design.is_quoted, design.routes
    _, shocks, scale = next(_innovations(design, one_draw))
    shocks = np.where(known[1:], (shocks / scale)[0], np.nan)
    shocks = np.pad(shocks, ((0, _APART), (0, 0)), constant_values=np.nan)
    tails = float(one_draw[TAILS][0])
    for found in residual_checks(shocks.T.reshape(-1, 1), np.eye(1), tails, [""], _ADVICE):
        finding = found.finding.replace(", strongest in .", ", over all markets.")
        yield Check(found.name, found.verdict, finding, found.advice)

    changes = np.diff(design.prices.values, axis=0)
    counts = (~np.isnan(changes)).sum(axis=0)
    if counts.max() >= _FEWEST and not {"stale", "rounded"} & set(design.parts.quotes.faults):
        worst = np.argmax((changes == 0).sum(axis=0) / counts.clip(1) * (counts >= _FEWEST))
        own = changes[:, worst]
        yield flat_price_check(own[~np.isnan(own), None], [routes.markets[worst]])
    finding = f"The {counted(len(routes), 'route')} come from the " + (
        "prices themselves." if routes.is_guessed else "geography that was given."
    )
    advice = (
        "Pass coordinates, distances or adjacency before reading their costs as those of roads."
    )
    yield check("routes", routes.is_guessed, CAUTION, finding, advice)
