"""The law of a gap model, and the shocks behind a series.

The law's series is the response: the gap, or under a free slope a price.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tvecm_bayes.analysis.law import Law, States
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.classical.arma import regress
from tvecm_bayes.core import kalman
from tvecm_bayes.errors import DataError
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.kernel.density import draw_shocks
from tvecm_bayes.gap.parameters import dimensions, filter_form, gap_from, gap_mean, pushes
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.shocks import TAILS, draw_standard, draw_weights

FIRST_SCORES, MISSING_SCORES = "first_state_score", "missing_shock_score"
_GIBBS_ROUNDS = 15


@dataclass(frozen=True, kw_only=True)
class GapLaw(Law):
    """A mean, with ARMA noise about it."""

    mean: Floats  # (draw, period), with any moving equilibrium
    push: Floats  # (draw, period): what the second price's changes add to the shocks

    @classmethod
    def on(cls, design: Design, draws: Values) -> Self:
        """If the design runs on past the fitted one, so must the paths among the draws."""
        scale, mean = (
            draws["shock_scale"],
            gap_mean(design, draws) + second_price_part(design, draws),
        )
        return cls(
            covariance=scale[:, None, None] ** 2,
            tails=draws.get(TAILS, np.full(len(scale), np.inf)),
            volatility=draws.get("volatility"),
            design=design,
            draws=draws,
            mean=mean,
            push=np.broadcast_to(pushes(design, draws), mean.shape),
        )

    @property
    def depth(self) -> int:
        return max(self.design.order, self.design.ma_order)

    @property
    def rows(self) -> Integers:
        seen, depth = self.design.seen, self.depth
        runs = np.flatnonzero(np.convolve(seen, np.ones(depth), "valid") == depth)
        if not runs.size:
            raise DataError(f"Predictions need {depth} known gaps in a row to start from.")
        return np.arange(runs[0] + depth, len(seen))

    @property
    def reads_surprises(self) -> bool:
        return self.design.ma_order > 0

    def state_at(self, periods: Integers | None = None) -> Floats:
        response = self.draws["state"] + second_price_part(self.design, self.draws)
        return (response if periods is None else response[:, periods])[..., None]

    def step(self, states: States, now: Integers) -> tuple[Floats, Floats]:
        design, dates = self.design, now[:, None] + np.arange(-self.depth, 1)
        level = self.mean[:, dates] + states.drift.sum(axis=-1)
        noise = (states.values[..., 0] - level)[..., -1 - design.order : -1]
        expected = level[..., -1] + self.push[:, now]
        if self.reads_surprises:
            shocks = (states.surprises[..., 0] + self.push[:, dates])[
                ..., -1 - design.ma_order : -1
            ]
            expected += (shocks * self.draws["ma"][:, None, ::-1]).sum(axis=-1)
        ar = self.draws["ar"].reshape(len(self), -1, design.order)[..., ::-1]
        expected += (noise * ar[:, design.regimes[now]]).sum(axis=-1)
        scale = np.ones_like(expected) if self.volatility is None else self.volatility[:, now]
        return expected[..., None], scale[..., None]

    def simulate(self, rng: np.random.Generator) -> Floats:
        design, (ar, ma) = self.design, filter_form(self.design, self.draws)
        start = start_states(ar, ma, design.regimes, kalman.FINITE_PAST, rng)
        start *= self.draws["shock_scale"][:, None]
        shocks = new_shocks(self.draws, len(design.seen), rng) + self.push
        return (self.mean + kalman.simulate(ar, ma, design.regimes, start, shocks))[..., None]

    def latent_variables(self, states: States) -> dict[str, tuple[tuple[str, ...], Floats]]:
        design, draws = self.design, self.draws
        found = {"state": states.values[..., 0] - second_price_part(design, draws)}
        if design.ma_order:
            shocks = states.surprises[..., 0] + self.push
            found["last_shock"] = shocks[:, : -1 - design.ma_order : -1]
        return {name: (dimensions(design, name), values) for name, values in found.items()}


def second_price_part(design: Design, draws: Values) -> Any:
    """Return the response less the gap, by (draw, period)."""
    if "slope" not in design.terms:
        return 0.0
    return -gap_from(design, 0.0, {"slope": draws["slope"][:, None]})


def noise_of(design: Design, found: Values) -> Floats:
    """Return the ARMA noise by (draw, period). It is NaN only in holes after the fitted span."""
    gap = np.tile(design.response, (len(found["ar"]), 1)) - second_price_part(design, found)
    gap[:, : found["state"].shape[1]] = found["state"]
    if "slope" in found:
        ar, ma = filter_form(design, found)
        gap -= kalman.simulate(ar, ma, design.regimes, np.zeros_like(ma), pushes(design, found))
    return gap - gap_mean(design, found)


def _start_roots(design: Design, ar: Floats, ma: Floats) -> Floats:
    """Return each row's map from scores to the state before the data, for shocks of variance 1."""
    return np.linalg.cholesky(kalman.start_covariances(ar, ma, design.regimes, kalman.FINITE_PAST))


def hidden_scores(design: Design, found: Values, rng: np.random.Generator) -> dict[str, Floats]:
    """Return what the graph has as variables under Student-t errors, given the filled series.

    The shocks are linear in the first state's scores, which a fit does not keep. So those are drawn
    by Gibbs sampling, from the early periods in which they have any effect.
    """
    (ar, ma), regimes = filter_form(design, found), design.regimes
    noise = noise_of(design, found) / found["shock_scale"][:, None]

    def unfiltered(series: Floats) -> Floats:
        known = np.ones(len(design.seen), bool)
        shocks = regress(ar, ma, known, [series], regimes=regimes, doublings=kalman.NO_PAST)
        return shocks.innovations / found.get("volatility", 1.0)

    starts = np.moveaxis(_start_roots(design, ar, ma), -1, 0).copy()
    free = (kalman.simulate(ar, ma, regimes, start, np.zeros_like(noise)) for start in starts)
    shocks, effects = unfiltered(noise), np.stack([unfiltered(each) for each in free], axis=1)
    early = np.flatnonzero(np.abs(effects).mean(axis=(0, 1)) > 1e-4)
    first, slopes, weights = shocks[:, None, early], effects[..., early], np.ones(1)
    for _ in range(_GIBBS_ROUNDS):
        root = np.linalg.cholesky(np.eye(len(starts)) + (slopes * weights) @ slopes.mT)
        centre = np.linalg.solve(root, (slopes * weights) @ first.mT)
        scores = np.linalg.solve(root.mT, centre + rng.standard_normal(centre.shape)).mT
        weights = draw_weights((first - scores @ slopes) ** 2, found[TAILS][:, None, None], 1, rng)
    missing = (shocks - (scores @ effects)[:, 0])[:, ~design.seen]
    return {FIRST_SCORES: scores[:, 0]} | ({MISSING_SCORES: missing} if missing.size else {})


def completed(design: Design, found: Values, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw what the graph integrates out. Return what the holes' states lack, and all shocks."""
    (ar, ma), scale = filter_form(design, found), found["shock_scale"][:, None]
    noise, roots = noise_of(design, found) / scale, _start_roots(design, ar, ma)
    spread = np.ones_like(noise) * found.get("volatility", 1.0)
    starts, shocks = np.zeros_like(ma), np.zeros_like(noise)
    if FIRST_SCORES in found:  # these are given, so they have no spread left
        starts, roots = np.einsum("dij,dj->di", roots, found[FIRST_SCORES]), 0 * roots
        shocks[:, ~design.seen] = spread[:, ~design.seen] * found.get(MISSING_SCORES, 0.0)
        spread *= design.seen
    left = noise - kalman.simulate(ar, ma, design.regimes, starts, shocks)
    for row, root in enumerate(roots):
        system = ar[row], ma[row], design.regimes, design.seen
        gain, precision, _ = kalman.gains(system, spread[row] ** 2, root @ root.T, 0)
        normals = rng.standard_normal(len(design.seen) + len(root))
        more, scores = draw_shocks(system, (gain, precision), left[row], spread[row], root, normals)
        shocks[row] += more
        starts[row] += root @ scores
    lacking = kalman.simulate(ar, ma, design.regimes, starts, shocks) - noise
    return scale * lacking * ~design.seen, scale * shocks


def start_states(
    ar: Floats, ma: Floats, regimes: Integers, doublings: int, rng: np.random.Generator
) -> Floats:
    """Draw each row's state in the period before the first, for shocks of variance 1."""
    sizes, axes = np.linalg.eigh(kalman.start_covariances(ar, ma, regimes, doublings))
    return np.einsum("dij,dj->di", axes, np.sqrt(sizes.clip(0)) * rng.standard_normal(ma.shape))


def new_shocks(found: Values, length: int, rng: np.random.Generator) -> Floats:
    """Return those of the last ``length`` periods that any volatility covers."""
    tails = found.get(TAILS, np.full(len(found["ar"]), np.inf))
    shocks = found["shock_scale"][:, None] * draw_standard(tails, length, 1, rng)[..., 0]
    return shocks * found["volatility"][:, -length:] if "volatility" in found else shocks
