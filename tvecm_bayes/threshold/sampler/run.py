"""Run chains: warm up, learn the proposals, and draw."""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.parts.blocks import stacked
from tvecm_bayes.threshold.design import Design
from tvecm_bayes.threshold.parameters import Draws
from tvecm_bayes.threshold.priors import Priors
from tvecm_bayes.threshold.sampler.chain import Chain
from tvecm_bayes.threshold.sampler.pool import SURVEY_COMPONENTS, Pool
from tvecm_bayes.threshold.sampler.state import State, build_problem, named_draws
from tvecm_bayes.threshold.sampler.survey import survey

_FEWEST_PILOTS = 4  # chains in the warm-up, however few are kept
_ROUNDS = (0.2, 0.3, 0.5)  # shares of the warm-up; the proposals are rebuilt after each
_ROW_SWEEPS_A_TASK = 300_000  # about a tenth of a second, so that an interrupt acts at once


class Sampler:
    """Chains that start apart, at points from the grid, and share their proposals."""

    def __init__(
        self, design: Design, priors: Priors, chains: int, rng: np.random.Generator
    ) -> None:
        self._design, self._priors, self._kept, self._rng = design, priors, chains, rng
        self.problem = build_problem(design, priors)
        self._pool = Pool(design, priors, self.problem.prior, rng)
        self.chains = [
            Chain(design, priors, self.problem, own.choice(self._pool.centres), own)
            for own in rng.spawn(max(chains, _FEWEST_PILOTS))
        ]
        self._anchor = np.ones(len(design.rows))
        periods = self.problem.geometry.rows
        _, here, there = np.intersect1d(periods, design.complete_rows, return_indices=True)
        self._anchor[here] = priors.row_weights[there]
        self._visited = self._empty_trace(1, 0)
        self.adapt()
        self.chains[0].run(self.proposals, 1, 1)  # compile now, before any process is forked

    def adapt(self) -> None:
        """Rebuild the proposals from the latest run, which thereby becomes warm-up."""
        visited, found = np.concatenate(self._visited.point), None
        if self.problem.student and len(visited):
            chain = self.chains[self._rng.integers(len(self.chains))]
            sample = visited[self._rng.integers(len(visited), size=500)]
            found = survey(chain, sample, SURVEY_COMPONENTS, self._rng)
        self.proposals = self._pool.proposals(self._visited, self._anchor, self._rng, found)

    def warm_up(self, sweeps: int, workers: Workers) -> None:
        for number, share in enumerate(_ROUNDS, start=1):
            stage = f"Warming up ({number} of {len(_ROUNDS)})"
            trace, _ = self._run(self.chains, int(np.ceil(share * sweeps)), 1, workers, stage)
            self._visited = State(*(array[:, array.shape[1] // 4 :] for array in trace))
            self.adapt()
        for chain in self.chains:
            chain.blocks.tuning = False

    def draw(self, draws: int, thin: int, workers: Workers) -> Draws:
        stage = "Sampling" if thin == 1 else f"Sampling, {thin} sweeps a draw"
        self._visited, parts = self._run(self.chains[: self._kept], draws, thin, workers, stage)
        return stacked(parts) | named_draws(self._design, self._priors, self._visited)

    def _empty_trace(self, chains: int, draws: int) -> State:
        return State(*(np.empty((chains, draws, *array.shape)) for array in self.chains[0].state))

    def _run(
        self, chains: list[Chain], draws: int, thin: int, workers: Workers, stage: str
    ) -> tuple[State, list[list[Draws]]]:
        parts: list[list[Draws]] = [[] for _ in chains]
        trace = self._empty_trace(len(chains), draws)
        batch = max(_ROW_SWEEPS_A_TASK // (thin * (len(self._design.rows) + 500)), 1)
        starts, anchor = range(0, draws, batch), np.zeros_like(self._anchor)
        workers.stage(stage, len(starts) * len(chains))
        for start in starts:
            count = min(batch, draws - start)

            def advance(chain: Chain, count: int = count) -> tuple[State, Floats, list[Draws]]:
                return chain.run(self.proposals, count, thin)

            for number, (part, weights, values) in enumerate(workers.map(advance, chains)):
                parts[number] += values
                anchor += weights * count / (draws * len(chains))
                for whole, piece in zip(trace, part, strict=True):
                    whole[number, start : start + count] = piece
        self._anchor = anchor
        return trace, parts
