"""Weigh the two explanations, and draw from each in proportion to its probability."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from tvecm_bayes.arbitrage.evidence import Evidence
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.network.parameters import EXPLANATIONS
from tvecm_bayes.network.priors import Priors
from tvecm_bayes.network.sampler.bridge import Warp, log_bayes_factor
from tvecm_bayes.network.sampler.chains import Chains
from tvecm_bayes.network.sampler.metric import diagonal
from tvecm_bayes.network.sampler.state import problem_of

_SHORT = 2.0  # a trajectory's length at a stop
_MOST_ROUNDS = 4
_MOST_WORK = 4000  # a crossing's stops times the panel's cells, for each sweep of warm-up
# Weighing ends at this error in the log odds, or once they surely exceed the next.
_PRECISE, _SETTLED = 0.25, 3.0
_NO_OVERLAP = 1.5  # an error at which crossings need more stops
_BATCHES = 20  # between which the progress bar moves, and an interrupt takes effect


class Sampler:
    """An explanation's place is its value of ``band``."""

    def __init__(self, priors: Priors, chains: int, rng: np.random.Generator) -> None:
        self._priors, self._problem, self._rng = priors, problem_of(priors), rng
        self._prior = np.array([1 - priors.named["band"], priors.named["band"]])
        self._count = chains
        self.chains = {
            band: Chains(priors, self._problem, band, chains, rng)
            for band in np.flatnonzero(self._prior).tolist()
        }
        self.evidence = Evidence(tuple(EXPLANATIONS[k] for k in self.chains), *np.zeros((2, 1)))

    def warm_up(self, sweeps: int, workers: Workers) -> None:
        """Tune the chains, and sample each explanation until their probabilities are known."""
        names = "linear adjustment", "bands"
        visited = [each.warm_up(sweeps, workers, names[k]) for k, each in self.chains.items()]
        if len(visited) == 1:
            return
        warp, stops, ratios = Warp(self._problem, visited), 0, np.empty((2, self._count, 0))
        most = int(np.clip(_MOST_WORK * sweeps / self._problem.shocks, 40, 1.5 * sweeps + 40))
        for _ in range(_MOST_ROUNDS):
            crossings = max(sweeps // (5 + 2 * stops), 1 + (self._count < 3))
            ratios = np.dstack([ratios, self._ratios(warp, crossings, stops, workers)])
            estimate, error = log_bayes_factor(*ratios)
            weights = np.log(self._prior) + np.array([0.0, estimate])
            self.evidence = Evidence(EXPLANATIONS, weights, np.array([0.0, error]))
            if (
                self.evidence.log_odds[0] - 2 * error > _SETTLED
                or error < _PRECISE
                or stops == most
            ):
                break
            if error > _NO_OVERLAP:
                apart = np.median(ratios[1]) - np.median(ratios[0])
                stops, ratios = int(min(max(4 * stops, apart / 3, 12), most)), ratios[..., :0]
                stops = most if 2 * stops > most else stops

    def _ratios(self, warp: Warp, crossings: int, stops: int, workers: Workers) -> Floats:
        """Return the band's log density over the linear one, by (explanation, chain, crossing).

        Where the posteriors lie far apart, a crossing samples at ``stops`` on its way (Neal, 2001).
        """
        found, places = np.empty((2, self._count, crossings)), np.linspace(0, 1, stops + 2)
        metric = diagonal(np.minimum(self.chains[0].metric.scales, self.chains[1].metric.scales))
        step = 0.8 * min(each.walkers[0].step for each in self.chains.values())

        def cross(chain: int, crossing: int) -> None:
            for band, each in self.chains.items():
                scout, total = each.advance(chain, 1 + min(stops // 8, 10)).scout(), 0.0
                for origin, goal in pairwise(places[:: 1 - 2 * band].tolist()):
                    total += scout.shift(warp, origin, goal)
                    if total == -np.inf:
                        break
                    if 0 < goal < 1:
                        scout.step = step
                        scout.travel(metric, _SHORT)
                        scout.stir()
                found[band, chain, crossing] = (1 - 2 * band) * total

        self._each_draw(cross, crossings, workers, "Weighing the explanations")
        return found

    def draw(self, draws: int, thin: int, workers: Workers) -> dict[str, Floats]:
        """Continue the chains, and return what was sampled by (chain, draw, ...)."""
        shape, places = (self._count, draws), np.array(list(self.chains))
        evenly = (np.arange(draws) + self._rng.random((self._count, 1))) / draws
        chosen = (evenly > self.evidence.probabilities[0]).astype(int).clip(max=len(places) - 1)
        bands = places[self._rng.permuted(chosen, axis=1)]
        example = self.chains[places[0]].walkers[0].values()
        found = {k: np.empty((*shape, *v.shape), v.dtype) for k, v in example.items()}

        def keep(chain: int, draw: int) -> None:
            walker = self.chains[bands[chain, draw]].advance(chain, thin)
            for name, value in walker.values().items():
                found[name][chain, draw] = value

        stage = "Sampling" if thin == 1 else f"Sampling, {thin} sweeps a draw"
        self._each_draw(keep, draws, workers, stage)
        leading, first = found.pop("leading"), 0
        for name, dims in self._priors.shapes.items():
            size = int(np.prod(dims))
            found[name] = leading[..., first : first + size].reshape(*shape, *dims)
            first += size
        return found

    def _each_draw(
        self, step: Callable[[int, int], None], draws: int, workers: Workers, stage: str
    ) -> None:
        def run(span: list[int], chain: int) -> None:
            for draw in span:
                step(chain, draw)

        spans = np.array_split(np.arange(draws), min(_BATCHES, draws))
        workers.stage(stage, len(spans) * self._count)
        for span in spans:
            list(workers.map(partial(run, span.tolist()), range(self._count)))
