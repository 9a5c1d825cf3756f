"""Markov chains on the parameters that the kernel cannot integrate out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.gap.engine.mean import GapMean
from tvecm_bayes.gap.engine.proposal import Proposal, tempered
from tvecm_bayes.gap.engine.target import Target
from tvecm_bayes.gap.priors import Priors
from tvecm_bayes.parts.shocks import TAILS, draw_weights, log_likelihood

_TRIES = 3  # proposals in a sweep
_TASK = 250  # points in a thread's task; fixed, so that the cores do not change the draws
_TAIL_STEPS = 5
_ROUNDS = 4


class NormalSampler:
    """Independence Metropolis. Proposals ignore the chain, so all are evaluated in advance."""

    def __init__(
        self, priors: Priors, chains: int, rng: np.random.Generator, workers: Workers
    ) -> None:
        self._priors, self._target, self._rng = priors, Target(priors), rng
        self._chains, self._workers = chains, workers
        self._size = sum(priors.design.shape_sizes.values()) + 1
        self.start_chances = np.zeros(0)

    def warm_up(self, tune: int) -> None:
        """Move the proposal from the prior to the posterior by tempered importance sampling."""
        count = max(tune + 100 * self._size, 400)
        self._proposal = Proposal.prior(self._size)
        settled: list[tuple[Floats, Floats]] = []
        for _ in range(12 + 4 * self._size):
            points = self._proposal.draw(count, self._rng)
            log_weights = self._log_weights(points, "Finding the posterior")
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

    def adapt(self) -> None:
        """Learn from the last run's proposals."""
        points, log_weights = (part[:40_000] for part in self._tried)
        weights, _ = tempered(log_weights, min(len(points) / 5, 100 * self._size))
        self._proposal = Proposal.fitted(points, weights, self._rng)

    def draw(self, draws: int, thin: int) -> dict[str, Floats]:
        """Continue the chains, and return values with the chains pooled."""
        chains, steps = self._chains, _TRIES * thin
        proposed = self._proposal.draw(chains * draws * steps, self._rng)
        points = np.vstack([self._scores, proposed])
        log_weights = self._log_weights(points, "Sampling")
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
        return self._completed(scores)

    def _log_weights(self, points: Floats, stage: str) -> Floats:
        def evaluate(part: Floats) -> Floats:
            likelihood = self._target.log_likelihood(self._priors.values(part))
            return likelihood + self._proposal.prior_ratio(part)

        parts = _tasks(points, 2 * _TASK)
        self._workers.stage(stage, len(parts))
        return np.concatenate(list(self._workers.map(evaluate, parts)))

    def _completed(self, scores: Floats) -> dict[str, Floats]:
        def complete(task: tuple[Floats, np.random.Generator]) -> dict[str, Any]:
            values = self._priors.values(task[0])
            return self._kept(values | self._target.complete(values, None, task[1]))

        parts = _tasks(scores, _TASK)
        self._workers.stage("Drawing the missing values", len(parts))
        tasks = zip(parts, self._rng.spawn(len(parts)), strict=True)
        return self._joined(list(self._workers.map(complete, tasks)))

    def _kept(self, found: Mapping[str, Any]) -> dict[str, Any]:
        last = found["shocks"][:, ::-1][:, : self._priors.design.ma_order].copy()
        return {k: v for k, v in found.items() if k not in ("shocks", "squares")} | {"last": last}

    def _joined(self, parts: list[dict[str, Any]]) -> dict[str, Floats]:
        chances = np.sum([part.pop("chances") for part in parts], axis=0)
        self.start_chances = chances / chances.sum() if chances.size else chances
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class StudentSampler(NormalSampler):
    """Gibbs sampling for heavy tails and parts: each shock has a variance. Chains move in step."""

    _seen: list[tuple[Floats, Floats, Floats]]  # points tried, their chances, and the tails' scores

    def warm_up(self, tune: int) -> None:
        """Start from the posterior under normal errors, and learn from the chains themselves."""
        super().warm_up(tune)
        self._shapes = self._scores[:, :-1]
        self._tails = np.c_[self._scores[:, -1], self._rng.standard_normal(self._chains)]
        self._variances = np.ones((self._chains, len(self._priors.design.response)))
        has_parts = self._priors.design.parts.features()
        self._parts = GapMean(self._priors, self._chains, self._rng) if has_parts else None
        self._stride = 0.2 * np.eye(2)
        points = self._proposal.draw(2000, self._rng)[:, :-1]
        weights, _ = tempered(-np.abs(points - np.median(points, axis=0)).sum(axis=1), 1500)
        self._proposal = Proposal.fitted(points, weights, self._rng)
        self._workers.stage("Warming up", _ROUNDS)
        for _ in range(_ROUNDS):
            list(self._workers.map(lambda n: self._run(n, 1, 12), [max(tune // _ROUNDS, 10)]))
            self.adapt()
        if self._parts:
            self._parts.stop_tuning()

    def adapt(self) -> None:
        points, weights, tails = (np.concatenate(part) for part in zip(*self._seen, strict=True))
        self._proposal = Proposal.fitted(points[-40_000:], weights[-40_000:], self._rng)
        self._stride = np.linalg.cholesky(np.cov(tails[len(tails) // 2 :].T) + 1e-10 * np.eye(2))

    def draw(self, draws: int, thin: int) -> dict[str, Floats]:
        # Given many latent values, the posterior is narrower than the proposal.
        parts, seen, tries = [], [], 10 if self._parts and self._parts.alternates else _TRIES + 1
        blocks = [len(block) for block in _tasks(np.arange(draws), max(50 // thin, 1))]
        self._workers.stage("Sampling", len(blocks))
        for block in blocks:  # one at a time, as each continues the last
            (found,) = self._workers.map(lambda n: self._run(n, thin, tries), [block])
            parts += found
            seen += self._seen[::thin]
        self._seen = seen
        by_chain = np.arange(draws * self._chains).reshape(draws, -1).T.ravel()
        joined = {name: values[by_chain] for name, values in self._joined(parts).items()}
        return joined | self._priors.design.parts.reported(joined)

    def _run(self, draws: int, thin: int, tries: int) -> list[dict[str, Any]]:
        sweeps, chains, rng, kept = draws * thin, self._chains, self._rng, []
        proposed = self._proposal.draw(sweeps * tries * chains, rng)
        ratios = self._proposal.prior_ratio(proposed).reshape(sweeps, tries, chains)
        ratio, each = self._proposal.prior_ratio(self._shapes), np.arange(chains)
        self._seen = []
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
                kept.append(self._kept(found) | (self._parts.values() if self._parts else {}))
            self._update_shocks(found)
            self._seen.append((shapes, chances.ravel(), self._tails))
        return kept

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
            scale = priors.quantile("shock_scale", scores[:, :1])[:, 0]
            if TAILS not in priors.named:
                return scale, np.full(len(scale), np.inf)
            return scale, priors.quantile(TAILS, scores[:, 1:])[:, 0]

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
            self._tails[:, 0] = -special.ndtri(2 * special.ndtr(-scale / prior["sigma"]))
        if prior := self._priors.of_family(TAILS, "Gamma"):
            place = prior["alpha"], prior["beta"] * tails
            below, above = special.gammainc(*place), special.gammaincc(*place)
            self._tails[:, 1] = np.sign(above - below) * special.ndtri(np.minimum(below, above))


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
