"""A blocked Gibbs sampler for Student-t errors, missing prices and estimated gaps.

All chains advance together, as the first axis of each array. Only what involves the parts is
compiled.
"""

import numpy as np
from scipy.special import polygamma

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.linear.parameters import Draws
from tvecm_bayes.linear.posterior.conjugate import Conjugate, Split
from tvecm_bayes.linear.posterior.latent import LatentPrices
from tvecm_bayes.linear.priors import Priors
from tvecm_bayes.parts.shocks import draw_weights, log_likelihood

_SWEEPS_A_TASK = 50  # between updates of the progress bar, and in warm-up of the proposal
_CANDIDATES = 8  # for the degrees of freedom, the present value among them
_CANDIDATE_SPREAD = 1.4  # in posterior standard deviations
_LEAPS = 16  # candidates for the offsets, the present ones among them
_LEAP_SIZES = (0.1, 2.0)  # their least and greatest spread, in widths of the prior


class Sampler:
    """The chains' state. ``Conjugate`` explains the root, and ``Design`` the offsets."""

    def __init__(self, priors: Priors, chains: int, rng: np.random.Generator) -> None:
        design = self._design = priors.design
        self._priors, self._conjugate, self._rng = priors, Conjugate(priors), rng
        self._chains, self._rows = chains, len(design.rows)
        self._latent = LatentPrices(design) if len(design.missing) else None
        self._parts = None
        if design.parts.features():
            from tvecm_bayes.linear.posterior.mean import LinearMean  # Numba is slow to import

            self._parts = LinearMean(priors, self._conjugate, chains, rng)
        prices, self._offset = design.prices.values, None
        if self._parts:
            prices, self._offset = self._parts.prices, self._parts.offset
        elif self._latent:
            prices = np.repeat(design.starting_prices[None], chains, axis=0)
        self._prices, self._columns = (
            prices,
            design.columns(prices, design.rows, offset=self._offset),
        )
        self._precision: Floats | float = 1.0
        self._weights = np.ones((chains, self._rows))
        self._offsets = np.zeros((chains, *priors.offsets[0].shape))
        tails = priors.tails
        self._tail_prior = tails if isinstance(tails, list) else None
        # Chains start apart, so that R-hat can show a failure to mix.
        self._tails = np.geomspace(2, 30, chains) if self._tail_prior else np.full(chains, tails)
        self._is_student = design.options.errors == "student"
        self._fixed_split: Split | None = None
        if not (self._is_student or self._latent or self._parts):
            self._fixed_split = self._conjugate.split(design.cross_products)

    def warm_up(self, sweeps: int, workers: Workers) -> None:
        def run(count: int) -> None:
            self._adapt()
            for _ in range(count):
                self._sweep()

        tasks = _tasks(sweeps, _SWEEPS_A_TASK // 5)
        workers.stage("Warming up", len(tasks))
        list(workers.map(run, tasks))
        if self._parts:
            self._parts.stop_tuning()

    def draw(self, draws: int, thin: int, workers: Workers) -> Draws:
        """Continue the chains. ``workers`` must have one core, as each task follows the last."""

        def run(count: int) -> list[Draws]:
            return [[self._sweep() for _ in range(thin)][-1] | self._latest() for _ in range(count)]

        tasks = _tasks(draws, max(_SWEEPS_A_TASK // thin, 1))
        workers.stage("Sampling" if thin == 1 else f"Sampling, {thin} sweeps a draw", len(tasks))
        states = [state for part in workers.map(run, tasks) for state in part]
        sampled = {name: np.stack([state[name] for state in states], axis=1) for name in states[0]}
        return self._conjugate.parameters(sampled.pop("root")) | sampled

    def _sweep(self) -> Draws:
        conjugate, design, rng = self._conjugate, self._design, self._rng
        if self._parts and self._parts.rounds:
            self._weights, self._tails = self._parts.alternate(
                self._offsets, self._weights, self._tails, rng
            )
        if design.parts.quotes or design.parts.equilibrium:
            design.columns(self._prices, design.rows, self._columns, self._offset)
        split = self._fixed_split
        if split is None:
            weighted = self._columns * np.sqrt(self._weights)[:, None]
            split = conjugate.split(weighted @ weighted.mT)
        if self._offsets.size:
            self._offsets = self._leap(split)
        root = conjugate.draw_long_run(split, self._offsets, self._rows, (self._chains,), rng)
        if self._offsets.size:
            self._offsets = self._draw_offsets(split.rest, root)
            root = conjugate.with_offsets(root, self._offsets)
        root = conjugate.draw_short_run(split, root, rng)
        state = {"root": root, "offsets": self._offsets}
        if self._fixed_split is not None:
            return state
        shocks = root.mT @ self._columns
        if self._is_student:
            distance = np.einsum("cer,cer->cr", shocks, shocks) * self._precision
            stretch = self._draw_tails(root, distance)[:, None, None]
            root *= stretch
            shocks *= stretch
            distance *= stretch[:, 0] ** 2
        if self._parts:
            shocks, self._precision = self._parts.update(root, shocks, self._tails, rng)
            distance = np.einsum("cer,cer->cr", shocks, shocks) * self._precision
        if self._is_student or self._parts:
            weights = draw_weights(distance, self._tails[:, None], len(design.markets), rng)
            self._weights = weights * self._precision
        if self._tail_prior:
            state["degrees_of_freedom"] = self._tails
        if self._latent:
            moves = self._latent.draw_moves(root, shocks, self._weights, rng)
            self._prices[:, *self._latent.sites.T] += moves
        return state

    def _latest(self) -> Draws:
        """Return the parts' variables by (chain, ...)."""
        if self._parts:
            return self._parts.values()
        return {"latent": self._prices[:, *self._design.missing.T]} if self._latent else {}

    def _leap(self, split: Split) -> Floats:
        """Move one gap's offsets with the root integrated out.

        Given the root they move only as far as its adjustment allows, and given them the
        adjustment hardly moves: a short series then holds both in place. The candidates are
        exchangeable with the present point, as in ``_draw_tails``, at a scale drawn at random.
        """
        rng, (chains, directions, gaps) = self._rng, self._offsets.shape
        low, high = np.log(_LEAP_SIZES)
        gap, size = rng.integers(gaps), np.exp(rng.uniform(low, high, (chains, 1)))
        steps = rng.standard_normal((_LEAPS, chains, directions)) * size
        candidates = np.repeat(self._offsets[None], _LEAPS, axis=0)
        candidates[..., gap] += (steps - steps[0]) * self._priors.offsets[1][:, gap]
        density = self._conjugate.log_marginal(split, candidates, self._rows)
        density += self._priors.log_offset_prior(candidates) + rng.gumbel(size=density.shape)
        return candidates[density.argmax(axis=0), np.arange(chains)]

    def _draw_offsets(self, rest: Floats, root: Floats) -> Floats:
        """Propose from a linear regression given the gaps' coefficients, under a normal prior."""
        directions, (mean, deviation) = self._conjugate.directions, self._priors.offsets
        pull = root[:, self._conjugate.gaps]
        without = self._conjugate.with_offsets(root, np.zeros_like(self._offsets))
        precision = np.einsum(
            "...ab,...gh->...agbh", rest[..., directions, directions], pull @ pull.mT
        ).reshape(self._chains, mean.size, mean.size) + np.diag(deviation.ravel() ** -2.0)
        linear = rest[..., directions, :] @ without @ pull.mT + mean / deviation**2
        noise = np.linalg.cholesky(precision) @ self._rng.standard_normal((len(root), mean.size, 1))
        offsets = np.linalg.solve(precision, linear.reshape(noise.shape) + noise)
        both = np.stack([self._offsets, offsets.reshape(self._offsets.shape)])
        # What the proposal leaves out: the true prior, and the normaliser of the coefficients'.
        adjusting = len(self._design.markets) - (self._design.exogenous is not None)
        present, proposed = (
            self._priors.log_offset_prior(both)
            + (((both - mean) / deviation) ** 2).sum(axis=(-2, -1)) / 2
            + adjusting / 2 * np.linalg.slogdet(self._priors.moments_at(both[..., 0, :]))[1]
        )
        accepted = proposed + self._rng.standard_exponential(self._chains) > present
        return np.where(accepted[:, None, None], both[1], both[0])

    def _draw_tails(self, root: Floats, distance: Floats) -> Floats:
        """Update the degrees of freedom, and return a factor for the root that goes with them.

        The weights are integrated out, or they would hold both in place. Candidates are drawn
        about a centre that is itself drawn about the present point, which makes them
        exchangeable with it; one is then chosen in proportion to its density.
        """
        rng, markets, rows = self._rng, root.shape[-1], self._rows
        steps = rng.standard_normal((self._chains, _CANDIDATES, 2)) @ self._proposal.T
        log_step, log_stretch = (steps - steps[:, :1]).transpose(2, 0, 1)
        tails, squared = self._tails[:, None] * np.exp(log_step), np.exp(2 * log_stretch)
        density = (
            log_likelihood(distance[:, None], tails, markets, squared)
            + (self._conjugate.prior_dimension + rows * markets) * log_stretch
            - squared / 2 * (self._conjugate.prior @ root * root).sum(axis=(1, 2))[:, None]
        )
        if self._tail_prior:
            density += self._tail_prior[0] * log_step - self._tail_prior[1] * tails
        chosen = np.arange(self._chains), (density + rng.gumbel(size=density.shape)).argmax(axis=1)
        self._tails = tails[chosen]
        return np.exp(log_stretch[chosen])

    def _adapt(self) -> None:
        """Shape the candidates by the Fisher information of the two logarithms."""
        if not self._is_student:
            return
        nu, size = float(np.exp(np.log(self._tails).mean())), len(self._design.markets)
        total = nu + size
        of_tails = (polygamma(1, nu / 2) - polygamma(1, total / 2)) / 4
        of_tails -= size * (total + 4) / (2 * nu * total * (total + 2))
        cross = 2 * nu * size / (total * (total + 2))
        information = self._rows * np.array(
            [[max(nu**2 * of_tails, 0.0), cross], [cross, 2 * nu * size / (total + 2)]]
        )
        information[1, 1] += 2 * self._conjugate.prior_dimension
        if self._tail_prior:
            information[0, 0] += max(self._tail_prior[0], 1.0)
            self._proposal = np.linalg.cholesky(np.linalg.inv(information)) * _CANDIDATE_SPREAD
        else:
            self._proposal = np.diag([0.0, information[1, 1] ** -0.5]) * _CANDIDATE_SPREAD


def _tasks(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]
