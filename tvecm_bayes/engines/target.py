"""A posterior for sequential Monte Carlo, on the unit cube where its prior is uniform."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.compiler.jit import compiled
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.priors import FAMILIES, REAL, Prior, PriorTable, Support

_REACH, _KNOTS = 20.0, 1601  # of the tables of quantiles, in log odds
_LOG_ODDS = np.linspace(-_REACH, _REACH, _KNOTS)
_MAPPED = 0.8  # the share of a coordinate that an importance map takes up
_EMPHASIS = 2.5
_NONE: Mapping[str, Any] = MappingProxyType({})
_IN_SCIPY: dict[str, Callable[..., Any]] = {
    "Normal": lambda mu=0.0, sigma=1.0: stats.norm(mu, sigma),
    "StudentT": lambda nu, mu=0.0, sigma=1.0: stats.t(nu, mu, sigma),
    "Cauchy": lambda alpha=0.0, beta=1.0: stats.cauchy(alpha, beta),
    "Laplace": lambda mu, b: stats.laplace(mu, b),
    "HalfNormal": lambda sigma=1.0: stats.halfnorm(0, sigma),
    "HalfCauchy": lambda beta: stats.halfcauchy(0, beta),
    "LogNormal": lambda mu=0.0, sigma=1.0: stats.lognorm(sigma, 0, np.exp(mu)),
    "Exponential": lambda lam: stats.expon(0, 1 / lam),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta),
    "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, 0, beta),
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    "Uniform": lambda lower=0.0, upper=1.0: stats.uniform(lower, upper - lower),
    "TruncatedNormal": lambda mu=0.0, sigma=1.0, lower=-np.inf, upper=np.inf: stats.truncnorm(
        (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
    ),
}

type Values = dict[str, Floats]  # by name, and then by (draw, ...)
type ImportanceMap = tuple[Floats, Floats]  # knots on the cube, and the prior's levels there


def _distribution(name: str, prior: Prior, drawn: Mapping[str, Floats]) -> Any:
    """Return the prior as SciPy has it, given any hyperparameters among ``drawn``."""
    family = _IN_SCIPY[one_of(f"The distribution of {name}", prior.distribution, _IN_SCIPY)]
    given = {
        key: drawn[f"{name}_{key}"][:, None] if isinstance(each, Prior) else np.ravel(each) * 1.0
        for key, each in prior.parameters.items()
    }
    try:
        return family(**given)
    except TypeError:
        names = ", ".join(FAMILIES[prior.distribution])
        raise ValueError(f"Give {prior!r}, for {name}, the parameters {names}.") from None


class _Variable(NamedTuple):
    prior: Prior
    shape: tuple[int, ...]
    labels: list[str]  # of its elements
    limits: tuple[float, float]

    @property
    def is_nested(self) -> bool:
        return any(isinstance(each, Prior) for each in self.prior.parameters.values())


class Quantiles:
    """The priors' quantile functions, tabulated because SciPy's are slow.

    Each number has a label: its parameter's name, such as ``cost[0]`` for an element. The table of
    a nested prior is of its marginal, roughly, and is only for pilot searches.

    Attributes
    ----------
    owners
        By label, the parameter that it is, or is an element or a hyperparameter of.
    bounds
        By name, the ends of the prior's support.
    """

    def __init__(self, priors: PriorTable) -> None:
        self.owners: dict[str, str] = {}
        self.bounds: dict[str, tuple[float, float]] = {}
        self._tables: Values = {}
        self._variables: dict[str, _Variable] = {}
        self._fixed = {k: v for k in priors.named if (v := priors.fixed(k)) is not None}
        self._prior_draws: Values = {}
        for name, each in priors.drawn.items():
            self._add(name, priors.named[name], each.shape, each.support or REAL, name)

    def _add(
        self, name: str, prior: Prior, shape: tuple[int, ...], support: Support, owner: str
    ) -> None:
        for key, each in prior.parameters.items():
            if isinstance(each, Prior):
                self._add(f"{name}_{key}", each, (), REAL, owner)
        size, law = math.prod(shape), _distribution(name, prior, self._prior_draws)
        low, high = law.support()
        if isinstance(lower := prior.parameters.get("lower"), float | int):
            low = np.maximum(low, lower)  # SciPy's may round to just under it
        if not np.all((support.low <= low + math.ulp(0)) & (low < high) & (high <= support.high)):
            raise ValueError(
                f"{name} must {support.words}, and {prior!r} is no distribution within that "
                "range. Check its parameters, or choose another family."
            )
        if np.shape(low)[-1] not in (1, size):
            raise ValueError(f"{name} is one number, so {prior!r} must hold single numbers.")
        labels = [f"{name}[{k}]" for k in range(size)] if shape else [name]
        limits = (1e-12, 1 - 1e-12) if support.high == 1 else (-np.inf, np.inf)
        variable = self._variables[name] = _Variable(prior, shape, labels, limits)
        self.bounds[name] = np.min(low), np.max(high)
        order = np.random.default_rng(len(self._tables)).permutation(_KNOTS)
        even = (order + 0.5) / _KNOTS
        if name != owner or variable.is_nested:
            self._prior_draws[name] = (drawn := law.ppf(even[:, None]))[:, 0]
        if variable.is_nested:
            table = np.quantile(drawn, special.expit(_LOG_ODDS), axis=0)
        else:
            table = law.ppf(special.expit(_LOG_ODDS)[:, None])
        table = np.broadcast_to(table.clip(*limits), (_KNOTS, size))
        self._tables |= dict(zip(labels, table.T, strict=True))
        self.owners |= dict.fromkeys(labels, owner)

    def __call__(self, label: str, levels: Floats | float) -> Floats:
        return np.asarray(np.interp(special.logit(levels), _LOG_ODDS, self._tables[label]))

    def levels(self, label: str, values: Floats) -> Floats:
        return special.expit(np.interp(values, self._tables[label], _LOG_ODDS))

    def with_hyperparameters(self, names: Sequence[str]) -> list[str]:
        return [
            *names,
            *(k for k in self._variables if self.owners.get(k, k) in names and k not in names),
        ]

    def draw(self, count: int, rng: np.random.Generator) -> Values:
        """Draw every parameter from its prior."""
        return self.assembled({label: self.element(label, count, rng) for label in self.owners})

    def log_prior(self, values: Values, idle: Mapping[str, Booleans]) -> Values:
        """Return by draw, for power-scaling, the top-level log priors of the keys of ``idle``.

        In the draws where a parameter has no effect, its prior's mean log density stands in. That
        integrates it out. Its own draws would add noise, and a zero would depend on its units.
        """
        found, levels = {}, (np.arange(_KNOTS)[:, None] + 0.5) / _KNOTS
        for name, each in self._variables.items():
            if (owner := self.owners[each.labels[0]]) in idle and not each.is_nested:
                law, count = _distribution(name, each.prior, {}), len(values[name])
                even = np.broadcast_to(law.ppf(levels), (_KNOTS, len(each.labels)))
                # A share may round to 0 or 1, where its prior's density is infinite.
                ends = np.add(self.bounds[name], [1e-15, -1e-15])
                both = np.vstack([values[name].reshape(count, -1), even]).clip(*ends)
                density = law.logpdf(both).sum(axis=1)
                found[name] = np.where(idle[owner], density[count:].mean(), density[:count])
        return found

    def table(self, label: str) -> Floats:
        """Tabulate what ``assembled`` takes: a quantile, or under a nested prior its log odds."""
        variable = self._variables.get(label.partition("[")[0])
        return _LOG_ODDS if not variable or variable.is_nested else self._tables[label]

    def element(self, label: str, count: int, rng: np.random.Generator) -> Floats:
        return np.interp(special.logit(rng.random(count)), _LOG_ODDS, self.table(label))

    def assembled(self, elements: Values) -> Values:
        """Join elements into parameters, apply their hyperparameters, and add the fixed ones."""
        found, count = dict(elements), len(next(iter(elements.values())))
        for name, each in self._variables.items():
            if (each.shape or each.is_nested) and each.labels[0] in found:
                joined = np.column_stack([found.pop(label) for label in each.labels])
                if each.is_nested:
                    law = _distribution(name, each.prior, found)
                    joined = law.ppf(special.expit(joined)).clip(*each.limits)
                found[name] = joined.reshape(count, *each.shape)
        return found | {name: np.full(count, value) for name, value in self._fixed.items()}


class Submodel(NamedTuple):
    """A part of the model with proposals and a bridge of its own. Reversible jumps join them."""

    prior: float = 1.0
    chances: Mapping[str, float] = _NONE  # of every indicator, within it
    idle: Collection[str] = ()  # parameters that have no effect in it
    claim: float = 1.0  # on the chains, while tempering: more for one that pays late


class Target:
    """Maps points, by (point, coordinate), and their submodels to parameters and likelihoods.

    Parameters
    ----------
    log_likelihood
        Takes parameters, and indicators that are 0 or 1, by (draw, ...). It must return a finite
        number for each draw, such as -1e6 where the data are impossible.
    quantiles, submodels
        The prior.
    names
        The parameters to use, if not all.
    slabs
        By parameter, an indicator that shares its coordinate, and is off where it is smallest.
    signed
        Those of the slabs whose effect is smallest at their median.
    mirrored
        Parameters whose coordinates run backwards, so that mirrored data give mirrored draws.
    emphasised
        Parameters that are proposed more often.
    maps
        By label, a stretch that gives likely values more of the cube, as in VEGAS. Its Jacobian
        joins the likelihood, which leaves the posterior and the evidence as they are.
    pseudo_priors
        By label, an indicator without which it has no effect. Its map is then a pseudo-prior.
    """

    def __init__(
        self,
        log_likelihood: Callable[[Values], Floats],
        quantiles: Quantiles,
        submodels: Sequence[Submodel] = (Submodel(),),
        *,
        names: Collection[str] | None = None,
        slabs: Mapping[str, str] = _NONE,
        signed: Collection[str] = (),
        mirrored: Collection[str] = (),
        emphasised: Collection[str] = (),
        maps: Mapping[str, ImportanceMap] = _NONE,
        pseudo_priors: Mapping[str, str] = _NONE,
    ) -> None:
        self._log_likelihood, self._quantiles = log_likelihood, quantiles
        self._pseudo_priors, owners = pseudo_priors, quantiles.owners
        alone = [name for name in submodels[0].chances if name not in slabs.values()]
        labels = [k for k, owner in owners.items() if names is None or owner in names] + alone
        self._indicators = {k: slabs.get(k, k) for k in labels if k in slabs or k in alone}

        def chance(label: str, own: Submodel) -> float:
            return own.chances[self._indicators[label]] if label in self._indicators else 1.0

        def is_free(label: str, own: Submodel) -> bool:
            if label in alone:
                return 0 < chance(label, own) < 1
            return chance(label, own) > 0 and owners[label] not in own.idle

        # Labels without any effect get no coordinate, and keep their prior.
        self.coordinates = [k for k in labels if any(is_free(k, own) for own in submodels)]
        self._labels = labels = list(dict.fromkeys([*self.coordinates, *labels]))
        free = np.array([[is_free(k, own) for k in labels] for own in submodels])
        self.free = free[:, : len(self.coordinates)]
        self.emphasis = np.array(
            [_EMPHASIS if owners.get(k) in emphasised else 1.0 for k in self.coordinates]
        )
        self.log_priors = np.log([own.prior for own in submodels])
        self.claims = np.array([own.claim for own in submodels])
        line = np.array([0.0, 1.0])
        stretches = [maps.get(label, (line, line)) for label in labels]
        self._layout = (
            np.array([label in mirrored for label in labels]),
            np.cumsum([0, *(len(knots) for knots, _ in stretches)]),
            np.hstack(stretches),
            free & [label in maps for label in labels],
            np.array([[chance(label, own) for label in labels] for own in submodels], float),
            np.array([label in signed for label in labels]),
            np.array([quantiles.table(label) for label in labels]),
        )

    def __call__(self, points: Floats, submodels: Integers) -> Floats:
        found, log_slope = self._elements(points, submodels)
        return self._log_likelihood(self._quantiles.assembled(found)) + log_slope

    def values(self, points: Floats, submodels: Integers, rng: np.random.Generator) -> Values:
        """Return parameters and indicators. Those without an effect are drawn from the prior."""
        idle = rng.random((len(points), len(self._labels) - len(self.coordinates)))
        found = self._elements(np.hstack([points, idle]), submodels)[0]
        for label, indicator in self._pseudo_priors.items():
            redrawn = self._quantiles.element(label, len(points), rng)
            found[label] = np.where(found[indicator], found[label], redrawn)
        return self._quantiles.assembled(found)

    def _elements(self, points: Floats, submodels: Integers) -> tuple[Values, Floats]:
        sizes, on, slopes = _transform(np.ascontiguousarray(points), submodels, *self._layout)
        found = dict(zip(self._labels, sizes, strict=True))
        found |= {name: on[self._labels.index(k)] for k, name in self._indicators.items()}
        for label, indicator in self._pseudo_priors.items():
            slopes[self._labels.index(label), found[indicator] == 0] = 1.0
        return found, np.log(slopes.prod(axis=0))


def importance_map(levels: Floats, masses: Floats) -> ImportanceMap:
    """Stretch a coordinate towards a histogram of the prior's levels."""
    below = np.r_[0, masses.cumsum()] / masses.sum()
    levels, first = np.unique(np.r_[0.0, levels, 1.0].round(12), return_index=True)
    below = np.r_[np.r_[0.0, below, 1.0][first[:-1]], 1.0]
    return _MAPPED * below + (1 - _MAPPED) * levels, levels


@compiled
def _transform(
    points: Floats,
    submodels: Integers,
    mirrored: Booleans,
    starts: Integers,
    maps: Floats,
    is_mapped: Booleans,
    chances: Floats,
    signed: Booleans,
    tables: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return sizes, indicators and the importance maps' Jacobians, by (name, point)."""
    shape = len(signed), len(points)
    sizes, on, slopes = np.empty(shape), np.empty(shape), np.ones(shape)
    for j in range(len(signed)):
        knots, levels = maps[0, starts[j] : starts[j + 1]], maps[1, starts[j] : starts[j + 1]]
        for i, submodel in enumerate(submodels):
            u = points[i, j] if j < points.shape[1] else 0.5
            u = 1 - u if mirrored[j] else u
            # An indicator in doubt is on in half of its coordinate if its slab has a map.
            chance = room = chances[submodel, j]
            if is_mapped[submodel, j] and chance < 1:
                room = 0.5
            # A signed size is off in the middle of its coordinate, and any other at the start.
            below = room / 2 if signed[j] else 0.0
            on[j, i] = room == 1 or (room > 0 and not below <= u < below + 1 - room)
            if on[j, i]:
                u, slopes[j, i] = (u if u < below else u - (1 - room)) / room, chance / room
            else:
                u, slopes[j, i] = (u - below) / (1 - room), (1 - chance) / (1 - room)
            if on[j, i] and is_mapped[submodel, j]:
                k = min(max(int(np.searchsorted(knots, u)) - 1, 0), len(knots) - 2)
                slope = (levels[k + 1] - levels[k]) / (knots[k + 1] - knots[k])
                u = levels[k] + slope * (u - knots[k])
                slopes[j, i] *= slope
            u = min(max(u, 3e-9), 1 - 3e-9)
            place = (np.log(u / (1 - u)) + _REACH) * ((_KNOTS - 1) / (2 * _REACH))
            k = int(place)
            sizes[j, i] = tables[j, k] + (place - k) * (tables[j, k + 1] - tables[j, k])
    return sizes, on, slopes
