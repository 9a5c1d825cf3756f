"""Marginal likelihoods by bridge sampling, and from them probabilities and a verdict."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy import special

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.summary import mixing

DECISIVE_ODDS = 10.0
_ERRORS = 2.0  # the odds must be decisive by this many Monte Carlo errors
_PRECISION = 2.5e-4  # of a bridge's root
_STATE_WORTH = 0.25  # of a state of a chain, beside an independent proposal
_FAR = 100.0  # a distance between log ratios beyond which their weights are exponential


@dataclass(frozen=True)
class Evidence:
    """Log marginal likelihoods, with their errors. The explanations start equally probable."""

    names: tuple[str, ...]
    log: Floats
    error: Floats
    spell: str = ""  # the periods that the odds hang on, if they do
    tied: float = 0.0  # the share of the last evidence that is a multiple of the others' sum

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        names = tuple(map(str, dataset["explanation"].values))
        log, error = dataset["log_evidence"].to_numpy(), dataset["error"].to_numpy()
        spell, tied = dataset.attrs.get("spell", ""), dataset.attrs.get("tied", 0.0)
        return cls(names, log, error, str(spell), float(tied))

    def to_dataset(self) -> xr.Dataset:
        values = {"log_evidence": ("explanation", self.log), "error": ("explanation", self.error)}
        attrs = {"tied": self.tied} | ({"spell": self.spell} if self.spell else {})
        return xr.Dataset(values, {"explanation": list(self.names)}, attrs)

    @property
    def _loadings(self) -> Floats:
        """Of each log evidence on the samplers' independent errors."""
        found = np.diag(self.error)
        if self.tied:
            found[-1, :-1] = self.tied * special.softmax(self.log[:-1]) * self.error[:-1]
        return found

    @property
    def probabilities(self) -> Floats:
        return special.softmax(self.log)

    @property
    def probability_errors(self) -> Floats:
        p = self.probabilities
        return p * np.linalg.norm((np.eye(len(p)) - p) @ self._loadings, axis=1)

    @property
    def leader(self) -> str:
        return self.names[self.log.argmax()]

    @property
    def log_odds(self) -> tuple[float, float]:
        """Those of the leader against the others together, and their error."""
        if len(self.names) == 1:
            return np.inf, 0.0
        is_best = np.arange(len(self.log)) == self.log.argmax()
        slopes = is_best - special.softmax(np.where(is_best, -np.inf, self.log))
        error = np.linalg.norm(slopes @ self._loadings)
        return self.log_odds_on(self.leader), float(error)

    def log_odds_on(self, name: str) -> float:
        own = self.names.index(name)
        return float(self.log[own] - special.logsumexp(np.delete(self.log, own)))

    @property
    def verdict(self) -> str:
        odds, error = self.log_odds
        is_decisive = odds - _ERRORS * error >= np.log(DECISIVE_ODDS)
        return self.leader if is_decisive and not self.spell else "undecided"

    def close_call(self) -> list[str]:
        """Name the explanations whose Monte Carlo error could change the verdict."""
        odds, error = self.log_odds
        if not -error < odds - np.log(DECISIVE_ODDS) < 2 * _ERRORS * error:
            return []
        floor = 0.1 * np.sort(self.probabilities)[-2]
        return [name for name, p in zip(self.names, self.probabilities, strict=True) if p >= floor]


def log_evidence(drawn: Floats, members: Integers, proposed: Floats, aimed: Integers) -> Floats:
    """Return each submodel's, given log ratios of its density to a normalised proposal.

    They are at posterior draws, whose submodels are ``members``, and at independent proposals. Half
    a draw is added, so that with few draws or none it is truncated importance sampling.
    """
    proposals = np.bincount(aimed)
    draws = _STATE_WORTH * np.bincount(members, minlength=len(proposals)) + 0.5

    ends = proposed.max() - 200, proposed.max() + 56
    odds = np.log(draws / proposals)
    return _meng_wong(drawn, members, proposed, aimed, odds, ends, _STATE_WORTH, 0.5)


def log_bayes_factor(first: Floats, second: Floats) -> tuple[float, float]:
    """Return that of the second of two models on one space over the first, and its error.

    Each argument holds the log ratio of the second's density to the first's, by (chain, draw), at
    the draws of that model.
    """
    first, second = np.clip(first, -1e6, 1e6), np.clip(second, -1e6, 1e6)
    sizes = [np.nan_to_num(mixing(each)[0], nan=1.0) for each in (first, second)]
    odds, apart = np.log([sizes[1] / sizes[0]]), max(second.min() - first.max(), 0)
    # Drawing both sets together keeps their weights from underflowing, and leaves the root.
    nearer = max(apart - _FAR, 0) / 2
    there, back = first.ravel() + nearer, second.ravel() - nearer
    ends = min(there.min(), back.min()) - 50, max(there.max(), back.max()) + 50
    worth = sizes[1] / back.size * there.size / sizes[0]
    members, aimed = np.zeros(back.size, int), np.zeros(there.size, int)
    [estimate] = _meng_wong(back, members, there, aimed, odds, ends, worth, 0.0)
    logs = special.log_expit(there - estimate + odds), special.log_expit(estimate - back - odds)
    weights = [np.exp(each - each.max()) for each in logs]
    variance = sum(w.var() / w.mean() ** 2 / size for w, size in zip(weights, sizes, strict=True))
    # Where the two sets of ratios do not overlap, the answer may lie anywhere between them.
    return float(estimate), float(np.sqrt(variance) + apart / 4)


def _meng_wong(
    drawn: Floats,
    members: Integers,
    proposed: Floats,
    aimed: Integers,
    odds: Floats,
    ends: tuple[float, float],
    worth: float,
    extra: float,
) -> Floats:
    """Solve for several optimal bridges (Meng and Wong, 1996) at once, by bisection.

    ``odds`` are the logs of their effective draws over their proposals. A draw counts as ``worth``
    proposals, and ``extra`` draws are added where the proposal is far the denser.
    """
    low, high = (np.full(len(odds), end) for end in ends)
    for _ in range(int(np.ceil(np.log2((ends[1] - ends[0]) / _PRECISION)))):
        middle = (low + high) / 2
        level = middle - odds
        gained = np.bincount(aimed, special.expit(proposed - level[aimed]))
        lost = np.bincount(members, special.expit(level[members] - drawn), len(odds))
        is_low = gained > worth * lost + extra
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return (low + high) / 2
