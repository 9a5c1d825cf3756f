"""A statistic's values under its null, and when the p-value that they give is unreliable."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.errors import WeakEvidenceWarning

if TYPE_CHECKING:
    from tvecm_bayes.nulls.noise import Dynamics, Noise

_PACKAGE = (str(Path(__file__).parents[1]),)
_LARGEST_LEVEL = 0.5
_LASTING = 0.45  # a walk that keeps less of each shock than this is mostly noise
_NOISY_WALK = "a random walk seen through much noise"
_SLOWER_GAP = "a gap that closes more slowly"
_TOO_NOISY = (
    f"the data look like {_NOISY_WALK}, where the test rejects too seldom. They may as well be "
    "stationary"
)


@dataclass(frozen=True, eq=False)
class Draws:
    """Simulated values of a statistic, with a column for each where there are several."""

    values: Floats
    below: bool = False  # whether small values speak against the null
    source: str = ""  # the simulated model, in words
    rival: Floats | None = None  # values under another null that fits about as well
    rival_name: str = ""
    blind: str = ""  # why keeping the null would say little here, if it would

    def column(self, k: int) -> "Draws":
        rival = None if self.rival is None else self.rival[:, k]
        return replace(self, values=self.values[:, k], rival=rival)

    def p_value(self, statistic: Any, values: Floats | None = None) -> Any:
        """Return the share of samples, the data among them, with a statistic as extreme."""
        values = self.values if values is None else values
        extreme = values <= statistic if self.below else values >= statistic
        return (extreme.sum(axis=0) + 1) / (len(values) + 1)

    def critical_value(self, level: float) -> float:
        return float(np.quantile(self.values, level if self.below else 1 - level))

    def doubt(self, statistic: float, level: float = 0.05) -> str:
        """Say why the verdict at this level is unreliable, or nothing if it is not."""
        if self.p_value(statistic) > level:
            return self.blind
        if self.rival is None or (other := self.p_value(statistic, self.rival)) <= level:
            return ""
        return (
            f"{self.rival_name} fits about as well, and under it "
            f"p = {other:.2g}. Only a longer span can tell the two apart"
        )


def under_a_unit_root(
    draw: Callable[[list["Noise"]], Floats],
    series: Sequence["Dynamics"],
    statistic: Any,
    *,
    below: bool = False,
) -> Draws:
    """Simulate from each series' walk, and check any rejection against their rivals."""
    walks, rivals = [each.walk for each in series], [each.rival for each in series]
    blind = _TOO_NOISY * (walks[0].lasting_share < _LASTING)
    found = Draws(draw(walks), below, str(walks[0]), blind=blind)
    if rivals == walks or np.min(found.p_value(statistic)) > _LARGEST_LEVEL:
        return found
    return replace(found, rival=draw(rivals), rival_name=_NOISY_WALK)


def under_a_closing_gap(
    draw: Callable[["Noise"], Floats], series: "Dynamics", statistic: Any
) -> Draws:
    """Simulate from the stationary fit, and check any rejection against a slower one.

    A short series understates its own persistence most where it strays furthest from its mean.
    """
    found = Draws(draw(series.stationary), source=str(series.stationary))
    if np.min(found.p_value(statistic)) > _LARGEST_LEVEL:
        return found
    return replace(found, rival=draw(series.slower), rival_name=_SLOWER_GAP)


def unreliable(subject: str, doubt: str) -> list[str]:
    """Return the paragraph that reports a doubt, if there is one."""
    return [f"The p-value of {subject} is unreliable: {doubt}."] if doubt else []


def warn(paragraphs: Sequence[str]) -> None:
    """Reach a user who reads only the p-value."""
    if paragraphs:
        warnings.warn(" ".join(paragraphs), WeakEvidenceWarning, skip_file_prefixes=_PACKAGE)
