"""Markov chains on the parameters that cannot be integrated out, with a proposal that learns.

The proposal works on normal scores, whose prior is standard normal.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import optimize, special

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.engines.runner import Kernel, Runner, Trace, stacked
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.fit import GapFit
from tvecm_bayes.gap.kernel.density import Target
from tvecm_bayes.gap.kernel.mean import GapMean
from tvecm_bayes.gap.parameters import Priors, reported
from tvecm_bayes.parts.shocks import TAILS, draw_weights, log_likelihood

_TAILS = 8.0
_DEFENSIVE = 0.1  # the weight of the components that return to the prior
_MOST_COMPONENTS = 8


@dataclass(frozen=True)
class Proposal:
    """A mixture of Student-t distributions."""

    weights: Floats
    means: Floats
    roots: Floats

    @classmethod
    def prior(cls, size: int) -> Self:
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def fitted(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Fit weighted points, and keep a way back to the prior in each coordinate and in all."""
        kept = weights > 1e-4 * weights.mean()
        points, weights, size = points[kept], weights[kept] / weights[kept].sum(), points.shape[1]
        effective = 1 / (weights**2).sum()
        centre = weights @ points
        overall = ((points - centre).T * weights) @ (points - centre) + 1e-14 * np.eye(size)
        count = int(np.clip(effective / (10 * size + 2 * size**2), 1, _MOST_COMPONENTS))
        seeds = points[rng.choice(len(points), count, replace=False, p=weights)]
        found = cls(np.full(count, 1 / count), seeds, np.linalg.cholesky([overall / 2] * count))
        for _ in range(1 if count == 1 else 15):
            found = found._improved(points, weights * effective, np.diag(np.diag(overall)))
        frees = np.vstack([np.eye(size), np.ones(size)])
        wide = [overall * np.outer(1 - free, 1 - free) + np.diag(free) for free in frees]
        return cls(
            np.r_[(1 - _DEFENSIVE) * found.weights, np.full(size + 1, _DEFENSIVE / (size + 1))],
            np.vstack([found.means, centre * (1 - frees)]),
            np.concatenate([found.roots, np.linalg.cholesky(wide)]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps /= np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        for k, root in enumerate(self.roots):
            steps[chosen == k] = self.means[k] + steps[chosen == k] @ root.T
        return steps

    def prior_ratio(self, points: Floats) -> Floats:
        """Return the log of the prior's density over this one, up to a constant."""
        total = np.full(len(points), -np.inf)
        for distance, height in zip(*self._distances(points), strict=True):
            power = (_TAILS + points.shape[1]) / 2
            total = np.logaddexp(total, height - power * np.log1p(distance / _TAILS))
        return -0.5 * (points**2).sum(axis=1) - total

    def _distances(self, points: Floats) -> tuple[Floats, Floats]:
        """Return squared distances by (component, point), and the components' log heights."""
        pairs = zip(self.means, np.linalg.inv(self.roots), strict=True)
        distances = [((inverse @ (points - mean).T) ** 2).sum(axis=0) for mean, inverse in pairs]
        widths = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.array(distances), np.log(self.weights) - widths

    def _improved(self, points: Floats, weights: Floats, floor: Floats) -> Self:
        """Take one EM step. ``floor`` counts for a fraction of a point, so that none collapses."""
        distances, heights = self._distances(points)
        shares = special.softmax(heights[:, None] - distances / 2, axis=0) * weights + 1e-12
        totals = shares.sum(axis=1)
        means = shares @ points / totals[:, None]
        spreads = [
            (((points - mean).T * share) @ (points - mean) + 0.2 * floor) / (total + 0.2)
            for mean, share, total in zip(means, shares, totals, strict=True)
        ]
        return type(self)(totals / totals.sum(), means, np.linalg.cholesky(spreads))


def tempered(log_weights: Floats, least: float) -> tuple[Floats, bool]:
    """Return weights, flattened until they are worth ``least`` points, and whether they were."""
    finite = np.maximum(log_weights - log_weights.max(), -1e12)

    def surplus(log_power: float) -> float:
        weights = np.exp(np.exp(log_power) * finite)
        return float(weights.sum() ** 2 / (weights**2).sum() - least)

    if surplus(0.0) >= 0:
        return special.softmax(finite), False
    power = np.exp(optimize.brentq(surplus, -40.0, 0.0, xtol=1e-2))
    return special.softmax(power * finite), True


_TRIES = 3  # proposals in a sweep
_TASK = 250  # points in a thread's task; fixed, so that the cores do not change the draws
_TAIL_STEPS = 5
_WINDOWS = 4  # of the warm-up
_SCALE, _DEGREES = 0, 1  # the columns of the shocks' scores


def by_chain(design: Design, values: Mapping[str, Floats], chains: int) -> dict[str, Floats]:
    """Return the reported variables by (chain, draw, ...), from values with the chains pooled."""
    return {k: v.reshape(chains, -1, *v.shape[1:]) for k, v in reported(design, values).items()}


def start_group(design: Design, chances: Floats) -> dict[str, xr.Dataset]:
    if not design.transition or len(chances) < 2:
        return {}
    dates = design.dates[design.transition.starts].rename("date")
    return {"start_posterior": xr.Dataset({"probability": ("date", chances)}, {"date": dates})}


class NormalKernel(Kernel):
    """Independence Metropolis. Proposals ignore the chain, so all are evaluated in advance."""

    tune, monitored = 400, GapFit._MONITORED

    def __init__(self, priors: Priors, chains: int, rng: np.random.Generator) -> None:
        self._priors, self._target, self._chains, self._rng = priors, Target(priors), chains, rng
        self._size = sum(priors.design.shape_sizes.values()) + 1
        self.most_thin = int(np.clip(100_000 // (len(priors.design.response) + 2000), 4, 32))
        self._chances: list[Floats] = []  # of each start date, summed over some draws

    def start(self, runner: Runner, sweeps: int) -> list[int]:
        """Move the proposal from the prior to the posterior by tempered importance sampling."""
        count = max(sweeps + 100 * self._size, 400)
        self._proposal = Proposal.prior(self._size)
        settled: list[tuple[Floats, Floats]] = []
        for _ in range(12 + 4 * self._size):
            points = self._proposal.draw(count, self._rng)
            log_weights = self._log_weights(runner, points, "Finding the posterior")
            if not np.isfinite(log_weights).any():
                raise ValueError("The priors give the data no chance. Widen them.")
            weights, flattened = tempered(log_weights, count / 5)
            settled = [] if flattened else [*settled, (points, weights)]
            if len(settled) == 3:
                points, weights = (np.concatenate(part) for part in zip(*settled, strict=True))
            self._proposal = Proposal.fitted(points, weights, self._rng)
            if len(settled) == 3:
                break
        self._scores = points[
            self._rng.choice(len(points), self._chains, p=weights / weights.sum())
        ]
        return []

    def adapt(self, trace: Trace) -> None:
        """Learn from the last run's proposals."""
        points, log_weights = (part[:40_000] for part in self._tried)
        weights, _ = tempered(log_weights, min(len(points) / 5, 100 * self._size))
        self._proposal = Proposal.fitted(points, weights, self._rng)

    def draw(self, runner: Runner, draws: int, thin: int) -> Trace:
        self._chances = []
        return by_chain(self._priors.design, self._pooled(runner, draws, thin), self._chains)

    def groups(self) -> dict[str, xr.Dataset]:
        chances = np.sum(self._chances, axis=0)
        return start_group(self._priors.design, chances / chances.sum())

    def _pooled(self, runner: Runner, draws: int, thin: int) -> dict[str, Floats]:
        """Continue the chains, and return values with the chains pooled."""
        chains, steps = self._chains, _TRIES * thin
        proposed = self._proposal.draw(chains * draws * steps, self._rng)
        points = np.vstack([self._scores, proposed])
        log_weights = self._log_weights(runner, points, "Sampling")
        self._tried = proposed, log_weights[chains:]
        heights = log_weights.tolist()
        reaches = (log_weights + self._rng.standard_exponential(len(points))).tolist()
        visited = []
        for chain in range(chains):
            current, first = chain, chains + chain * draws * steps
            for candidate in range(first, first + draws * steps):
                current = candidate if reaches[candidate] > heights[current] else current
                visited.append(current)
        scores = points[visited[steps - 1 :: steps]]
        self._scores = scores[draws - 1 :: draws]
        return self._completed(runner, scores)

    def _log_weights(self, runner: Runner, points: Floats, stage: str) -> Floats:
        def evaluate(part: Floats) -> Floats:
            likelihood = self._target.log_likelihood(self._priors.values(part))
            return likelihood + self._proposal.prior_ratio(part)

        parts = _tasks(points, 2 * _TASK)
        runner.stage(stage, len(parts))
        return np.concatenate(list(runner.map(evaluate, parts)))

    def _completed(self, runner: Runner, scores: Floats) -> dict[str, Floats]:
        def complete(task: tuple[Floats, np.random.Generator]) -> dict[str, Any]:
            values = self._priors.values(task[0])
            return self._kept(values | self._target.complete(values, None, task[1]))

        parts = _tasks(scores, _TASK)
        runner.stage("Drawing the missing values", len(parts))
        tasks = zip(parts, self._rng.spawn(len(parts)), strict=True)
        found = list(runner.map(complete, tasks))
        self._chances += [part.pop("chances") for part in found]
        return {name: np.concatenate([part[name] for part in found]) for name in found[0]}

    def _kept(self, found: Mapping[str, Any]) -> dict[str, Any]:
        last = found["shocks"][:, ::-1][:, : self._priors.design.ma_order].copy()
        return {k: v for k, v in found.items() if k not in ("shocks", "squares")} | {"last": last}


class StudentKernel(NormalKernel):
    """Gibbs sampling for heavy tails and parts: each shock has a variance. Chains move in step."""

    def start(self, runner: Runner, sweeps: int) -> list[int]:
        """Start from the posterior under normal errors, and learn from the chains themselves."""
        super().start(runner, sweeps)
        self._seen: list[tuple[Floats, Floats, Floats]] = []  # points, chances and tails' scores
        self._shapes = self._scores[:, :-1]
        self._tails = np.c_[self._scores[:, -1], self._rng.standard_normal(self._chains)]
        self._variances = np.ones((self._chains, len(self._priors.design.response)))
        has_parts = self._priors.design.parts.features()
        self._parts = GapMean(self._priors, self._chains, self._rng) if has_parts else None
        self.blocks = self._parts.blocks if self._parts else ()
        self._stride = 0.2 * np.eye(2)
        points = self._proposal.draw(2000, self._rng)[:, :-1]
        weights, _ = tempered(-np.abs(points - np.median(points, axis=0)).sum(axis=1), 1500)
        self._proposal = Proposal.fitted(points, weights, self._rng)
        return [max(sweeps // _WINDOWS, 10)] * _WINDOWS

    def batch(self, thin: int) -> int:
        return sys.maxsize if self.is_tuning else super().batch(thin)

    def adapt(self, trace: Trace) -> None:
        points, weights, tails = (np.concatenate(part) for part in zip(*self._seen, strict=True))
        self._proposal = Proposal.fitted(points[-40_000:], weights[-40_000:], self._rng)
        self._stride = np.linalg.cholesky(np.cov(tails[len(tails) // 2 :].T) + 1e-10 * np.eye(2))
        self._seen = []

    def _pooled(self, runner: Runner, draws: int, thin: int) -> dict[str, Floats]:
        trace = runner.run(self, draws, thin)
        pooled = {k: v.reshape(self._chains * draws, *v.shape[2:]) for k, v in trace.items()}
        return pooled | self._priors.design.parts.reported(pooled)

    def advance(self, stream: int, draws: int, thin: int) -> Trace:
        """Draw a batch's proposals at once, which is faster than a sweep's at a time."""
        # Given many latent values, the posterior is narrower than the proposal.
        is_narrow = self._parts and self._parts.alternates
        tries = 12 if self.is_tuning else 10 if is_narrow else _TRIES + 1
        sweeps, chains, rng, kept = draws * thin, self._chains, self._rng, []
        proposed = self._proposal.draw(sweeps * tries * chains, rng)
        ratios = self._proposal.prior_ratio(proposed).reshape(sweeps, tries, chains)
        ratio, each = self._proposal.prior_ratio(self._shapes), np.arange(chains)
        for sweep, offered in enumerate(proposed.reshape(sweeps, tries * chains, -1)):
            shapes, offsets = np.vstack([self._shapes, offered]), np.vstack([ratio, ratios[sweep]])
            values = self._priors.values(np.c_[shapes, np.tile(self._tails, (tries + 1, 1))])
            targets = self._targets()
            log_weights = self._log_likelihood(targets, values) + offsets
            chances = special.softmax(log_weights, axis=0)
            if self._parts and self._parts.alternates:
                chosen = _opposite(chances, shapes[:, 0].reshape(chances.shape), rng)
            else:
                chosen = (log_weights + rng.gumbel(size=offsets.shape)).argmax(axis=0)
            chosen = chosen * chains + each
            self._shapes, ratio = shapes[chosen], offsets.ravel()[chosen]
            values = {name: value[chosen] for name, value in values.items()}
            found = values | self._complete(targets, values)
            if sweep % thin == thin - 1:
                self._chances.append(found.pop("chances"))
                kept.append(self._kept(found) | (self._parts.values() if self._parts else {}))
            self._update_shocks(found)
            if not sweep % thin:
                self._seen.append((shapes, chances.ravel(), self._tails))
        return stacked(kept)

    def _targets(self) -> list[Target]:
        """Return one for each chain, or none where all chains have the same response."""
        responses = self._parts.responses if self._parts else None
        return [] if responses is None else [self._target.of_response(own) for own in responses]

    def _log_likelihood(self, targets: list[Target], values: Mapping[str, Floats]) -> Floats:
        """Evaluate rows of values that take the chains in turn. Return them by (try, chain)."""
        if not targets:
            return self._target.log_likelihood(values, self._variances).reshape(-1, self._chains)
        return np.transpose(
            [t.log_likelihood(*self._own(values, k)) for k, t in enumerate(targets)]
        )

    def _complete(self, targets: list[Target], values: Mapping[str, Floats]) -> dict[str, Any]:
        if not (targets and self._parts):
            return self._target.complete(values, self._variances, self._rng)
        each = [t.complete(*self._own(values, k), self._rng) for k, t in enumerate(targets)]
        found = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
        return found | {"filled": found["filled"] + self._parts.offset}

    def _own(self, values: Mapping[str, Floats], chain: int) -> tuple[dict[str, Floats], Floats]:
        return {k: v[chain :: self._chains] for k, v in values.items()}, self._variances[[chain]]

    def _update_shocks(self, found: Mapping[str, Floats]) -> None:
        """Move the scale, tails and parts with the variances integrated out, then draw those."""
        rng, priors, start_squares = self._rng, self._priors, found["squares"]
        squares = found["shocks"] ** 2 * (self._parts.precision if self._parts else 1.0)
        count = squares.shape[1]

        def parameters(scores: Floats) -> tuple[Floats, Floats]:
            scale = priors.quantile("shock_scale", scores[:, [_SCALE]])[:, 0]
            if TAILS not in priors.named:
                return scale, np.full(len(scale), np.inf)
            return scale, priors.quantile(TAILS, scores[:, [_DEGREES]])[:, 0]

        def log_density(scores: Floats) -> Floats:
            scale, tails = parameters(scores)
            return (
                log_likelihood(squares, tails, 1, scale**-2)
                - (count + priors.design.state_size) * np.log(scale)
                - 0.5 * (start_squares / scale**2 + (scores**2).sum(axis=1))
            )

        steps = 0 if self._parts and self._parts.moves_shocks else _TAIL_STEPS
        current = log_density(self._tails) if steps else np.empty(0)
        for _ in range(steps):
            reach = np.exp(rng.uniform(-0.7, 0.7, (self._chains, 1)))
            moved = self._tails + reach * rng.standard_normal(self._tails.shape) @ self._stride.T
            proposed = log_density(moved)
            accepted = proposed + rng.standard_exponential(self._chains) > current
            self._tails = np.where(accepted[:, None], moved, self._tails)
            current = np.where(accepted, proposed, current)
        (scale, tails), precision = parameters(self._tails), np.ones(1)
        distance = squares / scale[:, None] ** 2
        if self._parts:
            scale, tails, shocks = self._parts.update(found, scale, tails, rng)
            distance, precision = shocks**2 * self._parts.precision, self._parts.precision
            self._take_scores(scale, tails)
        self._variances = 1 / (precision * draw_weights(distance, tails[:, None], 1, rng))

    def _take_scores(self, scale: Floats, tails: Floats) -> None:
        """Invert ``Priors.quantile``, for the priors under which the parts may move these."""
        self._tails = self._tails.copy()
        if prior := self._priors.of_family("shock_scale", "HalfNormal"):
            self._tails[:, _SCALE] = -special.ndtri(2 * special.ndtr(-scale / prior["sigma"]))
        if prior := self._priors.of_family(TAILS, "Gamma"):
            place = prior["alpha"], prior["beta"] * tails
            below, above = special.gammainc(*place), special.gammaincc(*place)
            self._tails[:, _DEGREES] = np.sign(above - below) * special.ndtri(
                np.minimum(below, above)
            )


def _opposite(chances: Floats, places: Floats, rng: np.random.Generator) -> Integers:
    """Choose, of the points by (try, chain), that at the opposite quantile to the first.

    This is ordered over-relaxation (Neal 1998). It speeds a chain that latent values hold back.
    """
    order, chains = places.argsort(axis=0), np.arange(places.shape[1])
    below = np.take_along_axis(chances, order, axis=0).cumsum(axis=0)
    present = below[order.argmin(axis=0), chains] - chances[0] * rng.random(len(chains))
    return order[(below < below[-1] - present).sum(axis=0).clip(max=len(order) - 1), chains]


def _tasks(rows: Any, size: int) -> list[Any]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]
