"""The second stage: how the two prices share the gap's moves.

The prices lie half a gap either side of their midpoint. Its change is regressed on the gap's pull,
on the rest of the gap's expected change, and on the gap's surprise. Nothing feeds back to the gap.
That serves forecasts. Who adjusts is asked apart, given the lagged changes and the season, since a
market's momentum or its harvest would otherwise pass for its adjustment.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.filter import Outcome, Parameters
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.parts.quote_faults import change_scale

TERMS = ["pull", "other", "surprise", "trend"]
_PRIOR_SD = np.array([0.5, 0.5, 3.0, 0.1])  # the trend's is in the midpoint's usual changes
_TAILS = 5.0  # degrees of freedom of the midpoint's own shocks
_PRIOR_ROWS = 2.0
_LAGS = 2
_WILD = 5.0  # usual changes, beyond which a period loses weight


class Shares(NamedTuple):
    """The midpoint's regression, by draw. Series are by (draw, period)."""

    loadings: Floats  # by (draw, term)
    scale: Floats  # of its own shocks

    def moves(self, change: Floats, pull: Floats, residual: Floats) -> Floats:
        return (self.loadings[:, None] @ _terms(change, pull, residual))[:, 0]

    def shocks(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.scale[:, None] * rng.standard_t(_TAILS, shape)


def midpoint(design: Design) -> Floats:
    """Return it in the gap's usual changes."""
    return design.values @ [0.5, 0.5 * design.slope] / design.unit


def prior_shares(design: Design, count: int, rng: np.random.Generator) -> Shares:
    if design.constant is not None:
        return Shares(np.tile([design.constant - 0.5] * 3 + [0.0], (count, 1)), np.zeros(count))
    usual = _usual(design)
    spread = _PRIOR_SD * [1, 1, 0.1, usual]
    return Shares(spread * rng.standard_normal((count, 4)), np.full(count, usual))


def draw_shares(draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return what ``prior_shares`` does, given the prices, and the first market's share."""
    design = draws.design
    loadings, scales = prior_shares(design, len(draws), rng)
    if design.constant is not None:
        return loadings, scales, 0.5 + loadings[:, 0]
    rows = 1 + np.flatnonzero(design.used[1:] & design.used[:-1])
    response, usual = np.diff(midpoint(design))[rows - 1], _usual(design)
    size = np.hypot(response / usual, np.diff(design.gap)[rows - 1] / design.unit)
    weights = 1 / np.maximum(size / _WILD, 1) ** 2
    prior = np.diag((_PRIOR_SD * [1, 1, 1, usual]) ** -2)
    shares, basis = np.empty(len(draws)), _controls(design, rows, weights)
    change = np.diff(design.gap)[rows - 1] / design.unit
    noise = special.ndtri(rng.permutation(np.arange(len(draws)) + 0.5) / len(draws))  # stratified
    for part, p, _, outcome in draws.histories():
        terms, trust = _regressors(design, p, outcome, rows)
        shares[part] = _draw_share(
            response, change, terms[:, 0], np.sqrt(weights), trust, basis, noise[part]
        )
        weighted = terms * (trust * weights)[:, None]
        gram = weighted @ terms.mT + 1e-3 * prior
        estimate = np.linalg.solve(gram, weighted @ response[:, None])
        residual = response - (estimate.mT @ terms)[:, 0]
        # A sandwich, since the shocks are larger in some periods than in others.
        scores = weighted * residual[:, None]
        count = np.maximum(trust.sum(axis=1), 1)[:, None, None]
        meat = scores @ scores.mT + gram * (_PRIOR_ROWS * usual**2 / count)
        precision = gram @ np.linalg.solve(meat, gram) * (len(rows) > len(TERMS))
        root = np.linalg.cholesky(precision + prior)
        whitened = np.linalg.solve(root, precision @ estimate)
        loadings[part] = np.linalg.solve(root.mT, whitened + rng.standard_normal(whitened.shape))[
            ..., 0
        ]
        squares = (trust * weights * residual**2).sum(axis=1) + 0.1 * _PRIOR_ROWS * usual**2
        variance = squares / rng.chisquare(trust.sum(axis=1) + _PRIOR_ROWS)
        scales[part] = np.sqrt(variance * (_TAILS - 2) / _TAILS)
    return loadings, scales, shares


def _controls(design: Design, rows: Integers, weights: Floats) -> Floats:
    """Return an orthonormal basis of a constant, the season and both prices' lagged changes."""
    changes = np.diff(design.values, axis=0, prepend=np.nan)
    limits = _WILD * np.array([change_scale(price) for price in design.values.T])
    changes = np.nan_to_num(changes).clip(-limits, limits) / (limits + 1e-300)
    lags = min(_LAGS, len(rows) // 20)
    past = [changes[np.maximum(rows - lag, 0)] for lag in range(1, lags + 1)]
    controls = np.column_stack(
        [np.ones(len(rows)), design.seasons.waves(design.index)[rows], *past]
    )
    return linalg.orth(controls * np.sqrt(weights)[:, None])


def _draw_share(
    response: Floats,
    change: Floats,
    pull: Floats,
    root: Floats,
    trust: Floats,
    basis: Floats,
    noise: Floats,
) -> Floats:
    """Regress the midpoint's change on the gap's, with the pull as the instrument."""

    def net(values: Floats) -> Floats:
        return values * root - (values * root @ basis) @ basis.T

    def dot(a: Floats, b: Floats) -> Floats:
        return (a * b * trust).sum(axis=-1, keepdims=True)

    pull, response, change = net(pull), net(response), net(change)
    strength, moved = dot(pull, change), dot(pull, response)
    precision, loading = _PRIOR_SD[0] ** -2, 0.0 * moved
    for _ in range(2):  # the residuals are taken at the posterior mean, which is never wild
        variance = dot(pull**2 * trust, (response - loading * change) ** 2) + 1e-9
        variance *= max(len(root), 1) / max(len(root) - basis.shape[1] - 1, 1e-9)
        precision = strength**2 / variance + _PRIOR_SD[0] ** -2
        loading = strength * moved / variance / precision
    return 0.5 + (loading + noise[:, None] / np.sqrt(precision))[:, 0]


def _usual(design: Design) -> float:
    return max(change_scale(midpoint(design)), 1e-3)


def _terms(change: Floats, pull: Floats, residual: Floats) -> Floats:
    return np.stack([pull, change - residual - pull, residual, np.ones_like(pull)], axis=1)


def _regressors(
    design: Design, p: Parameters, outcome: Outcome, rows: np.ndarray
) -> tuple[Floats, Floats]:
    """Return terms by (draw, term, row), and the chance that both of a row's quotes are sound."""
    change = (design.gap[rows] - design.gap[rows - 1]) / design.unit
    sound = (1 - outcome.spike.T) * (1 - p.stale[:, None] * design.repeat)
    terms = _terms(change, outcome.pull[rows].T, outcome.residual[rows].T)
    return terms, sound[:, rows] * sound[:, rows - 1]
