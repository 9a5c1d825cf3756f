"""Stochastic volatility: one factor on all markets' shocks, whose log variance is an AR(1).

The factor's geometric mean over the explained periods is 1, so the covariance stays that of a
typical period.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.arguments import one_of, shaped
from tvecm_bayes.core.diagnostics import CAUTION, Check
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.priors import Parameter, Prior
from tvecm_bayes.core.words import number, probability, with_interval
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.parts.part import Block, Part, Sample, Values

if TYPE_CHECKING:
    from tvecm_bayes.parts.mean import Mean

PERSISTENCE, INNOVATION = "volatility_persistence", "volatility_innovation"
RIVAL = "regime_scale"  # a model's option under which the shocks' size already changes
ADVICE = "Calm and turbulent spells make intervals wrong. Use volatility='changing'."


class Volatility(Part):
    """``volatility_innovation`` is the standard deviation of the shocks to the log variance."""

    OPTION, setting = "volatility", "changing"
    DIMS: ClassVar[dict[str, tuple[str, ...]]] = {
        PERSISTENCE: (),
        INNOVATION: (),
        "volatility": ("time",),
    }
    HEADLINE = (PERSISTENCE, INNOVATION)

    def __init__(self, sample: Sample) -> None:
        self._sample = sample

    @staticmethod
    def options(arguments: Mapping[str, Any], prices: PriceTable) -> dict[str, Any]:
        choices = None, "auto", "constant", "changing"
        return {"volatility": one_of("volatility", arguments["volatility"], choices)}

    @classmethod
    def of(cls, sample: Sample, options: Mapping[str, Any]) -> Self | None:
        return cls(sample) if options.get("volatility") == "changing" else None

    def parameters(self) -> Iterator[Parameter]:
        # Without persistence, changing volatility could not be told from heavy tails.
        yield Parameter(PERSISTENCE, Prior("Beta", alpha=12.0, beta=1.2))
        yield Parameter(INNOVATION, Prior("HalfNormal", sigma=0.3))

    def graph(self, priors: Mapping[str, Prior]) -> dict[str, Tensor]:
        import pymc as pm

        found = super().graph(priors)
        scores = pm.Normal("volatility_score", shape=len(self._sample.values))
        # Non-centred, and the recursion is solved in strides that double: no loop over time.
        power = found[PERSISTENCE]
        path = found[INNOVATION] * scores[0].set(scores[0] / pm.math.sqrt(1 - power**2))
        for stride in (2**k for k in range((len(self._sample.values) - 1).bit_length())):
            path, power = path[stride:].inc(power * path[:-stride]), power**2
        return found | {"volatility": pm.math.exp((path - path[self._sample.rows].mean()) / 2)}

    def block(self, priors: Values, mean: "Mean", rng: np.random.Generator) -> Block:
        from tvecm_bayes.parts.volatility_block import VolatilityBlock

        persistence, innovation = priors[PERSISTENCE], priors[INNOVATION]
        prior = np.array([persistence["alpha"], persistence["beta"], innovation["sigma"]])
        return VolatilityBlock(prior, mean, rng)

    def free_values(self, draws: Values) -> dict[str, Floats]:
        level = usual_level(draws, np.random.default_rng(0))  # the same whenever a fit is opened
        path = 2 * np.log(draws["volatility"], dtype=float) - level[:, None]
        power = draws[PERSISTENCE][:, None]
        steps = np.c_[path[:, :1] * np.sqrt(1 - power**2), path[:, 1:] - power * path[:, :-1]]
        return {"volatility_score": steps / draws[INNOVATION][:, None]}

    def inputs(self, values: Values, xp: Any = np) -> dict[str, Tensor]:
        return {"volatility": values["volatility"]}

    def future(
        self, draws: Values, dates: pd.Index, given: Values, rng: np.random.Generator
    ) -> dict[str, Floats]:
        level, last = usual_level(draws, rng), 2 * np.log(draws["volatility"][:, -1], dtype=float)
        path = autoregression(last - level, draws[PERSISTENCE], draws[INNOVATION], len(dates), rng)
        return {"volatility": np.exp((level[:, None] + path) / 2)}

    def findings(self, draws: Values) -> Iterator[str]:
        rows, calendar = self._sample.rows, self._sample.prices.calendar
        path = draws["volatility"][:: max(len(draws["volatility"]) // 1000, 1), rows].astype(float)
        typical, third = np.median(path, axis=0), max(len(rows) // 3, 1)
        lives = half_life(1 - draws[PERSISTENCE]) * (self._sample.every.step or 1)
        ratio = np.exp(np.log(path[:, -third:] / path[:, :third]).mean(axis=1))
        yield (
            f"Shocks run from {number(typical.min())} times their usual size "
            f"({self._sample.label(rows[typical.argmin()])}) to {number(typical.max())} times "
            f"({self._sample.label(rows[typical.argmax()])}), and a spell halves in "
            f"{with_interval(lives, unit=calendar.period + 's')}. In the last third of the span "
            f"they are {with_interval(ratio)} times as large as in the first, and smaller with "
            f"probability {probability((ratio < 1).mean())}."
        )

    def checks(self, draws: Values, options: Mapping[str, Any]) -> Iterable[Check]:
        if options.get(RIVAL):
            finding = f"The data can hardly tell {RIVAL}=True from volatility='changing'."
            yield Check("volatility and regimes", CAUTION, finding, "Read neither alone.")


def usual_level(draws: Values, rng: np.random.Generator) -> Floats:
    """Draw the level that the log variance returns to, which centring hid."""
    past, persistence = 2 * np.log(draws["volatility"], dtype=float), draws[PERSISTENCE]
    ends = 1 + persistence + (past.shape[1] - 1) * (1 - persistence)
    steps = past[:, 1:].sum(axis=1) - persistence * past[:, :-1].sum(axis=1)
    spread = draws[INNOVATION] / np.sqrt((1 - persistence) * ends)
    return ((1 + persistence) * past[:, 0] + steps) / ends + spread * rng.standard_normal(len(past))


def known_volatility(setting: Any, periods: int, rng: np.random.Generator) -> Floats | None:
    """Return a simulator's factors on the shocks, by (1, period)."""
    if not isinstance(setting, str):
        factors = shaped("volatility", setting, (periods,))
        if factors.min() <= 0:
            raise ValueError("volatility multiplies the shocks, so it must be positive.")
        return factors[None]
    if one_of("volatility", setting, ("constant", "changing")) == "constant":
        return None
    path = autoregression(rng.standard_normal(1), 0.95, 0.3, periods, rng)
    return np.exp((path - path.mean()) / 2)


def autoregression(
    start: Floats, persistence: Any, innovation: Any, steps: int, rng: np.random.Generator
) -> Floats:
    """Simulate an AR(1) about 0 by (draw, step), from the period before the first."""
    path = rng.standard_normal((steps, len(start))) * innovation
    for step in range(steps):
        path[step] += persistence * (path[step - 1] if step else start)
    return path.T
