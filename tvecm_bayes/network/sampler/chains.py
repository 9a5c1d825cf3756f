"""The chains of one explanation, tuned together."""

from functools import partial

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.network.priors import Priors
from tvecm_bayes.network.sampler import metric
from tvecm_bayes.network.sampler.state import Problem
from tvecm_bayes.network.sampler.walker import Walker

_ACCEPTANCE = 0.72
_WINDOWS = (0.03, 0.05, 0.08, 0.14, 0.2, 0.35, 0.15)  # shares of the warm-up
_SETTLED = 4  # the first window whose draws may shape the directions and the warp


class Chains:
    def __init__(
        self, priors: Priors, problem: Problem, band: int, count: int, rng: np.random.Generator
    ) -> None:
        self.walkers = [Walker(priors, problem, band, each) for each in rng.spawn(count)]
        self._leading, design = problem.common, priors.design
        scales = np.ones_like(self.walkers[0].chain.position)
        scales[: problem.common] = 3 / np.sqrt(problem.quoted.max())
        scales[: problem.level] = 2 / np.sqrt(problem.quotes)
        quoted = design.is_quoted[1:].sum(axis=1)
        scales[problem.common : problem.missing] = design.scales.local / np.sqrt(1 + quoted)
        self.metric = metric.diagonal(scales)

    def warm_up(self, sweeps: int, workers: Workers, name: str) -> Floats:
        """Tune the metric and the step. Return the late draws of the leading coordinates."""
        workers.stage(f"Warming up {name}", len(_WINDOWS) * len(self.walkers))
        late: list[Floats] = []
        for window, share in enumerate(_WINDOWS):
            tune = partial(self._tune, max(round(share * sweeps), 3))
            moments, visited = zip(*workers.map(tune, self.walkers), strict=True)
            late += visited if window >= _SETTLED else ()
            if window < len(_WINDOWS) - 1:
                old = self.metric.scales
                scales = metric.balanced_scales(*np.mean(moments, axis=0)).clip(old / 10, old * 10)
                self.metric = (
                    metric.with_directions(scales, *np.concatenate(late).swapaxes(0, 1))
                    if late
                    else metric.diagonal(scales)
                )
        step = float(np.median([walker.step for walker in self.walkers]))
        for walker in self.walkers:
            walker.step = step
        return np.concatenate(late)[:, 0]

    def advance(self, chain: int, sweeps: int) -> Walker:
        walker = self.walkers[chain]
        for _ in range(sweeps):
            walker.travel(self.metric)
            walker.stir()
        return walker

    def _tune(self, sweeps: int, walker: Walker) -> tuple[Floats, Floats]:
        """Tune a chain's step.

        Return the position's variance and its gradient's mean square, and then both as they were
        in each sweep, for the leading coordinates.
        """
        chain, leading = walker.chain, self._leading
        sums, steps, visited = np.zeros((3, len(chain.position))), [], []
        start = chain.position.copy()
        for sweep in range(sweeps):
            surplus = walker.travel(self.metric) - _ACCEPTANCE
            walker.step = min(walker.step * np.exp(surplus * 1.5 / (sweep + 3) ** 0.7), 1.0)
            steps.append(walker.step)
            moved = chain.position - start
            sums += moved, moved**2, chain.gradient**2
            visited.append(np.array([chain.position[:leading], chain.gradient[:leading]]))
            walker.stir()
        walker.step = float(np.exp(np.log(steps[sweeps // 2 :]).mean()))
        mean, square, gradient = sums / sweeps
        return np.array([square - mean**2, gradient]), np.array(visited)
