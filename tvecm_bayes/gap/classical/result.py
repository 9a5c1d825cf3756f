"""A test whose null distribution is simulated."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import recorded_seed
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = (0.01, 0.05, 0.1)

type Simulation = tuple[int, np.random.Generator]  # how many series, and from what


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTest(Result):
    """A statistic, beside its values in series simulated under the null with the same holes.

    Attributes
    ----------
    name, null : str
    statistic : float
    simulated : numpy.ndarray
    rejects_below : bool
        Whether small values, rather than large ones, speak against the null.
    lags : int or None
        Lagged changes, in a Dickey-Fuller regression.

    Examples
    --------
    >>> test = tb.gap.dickey_fuller(np.log(oil["Brent"] / oil["WTI"]), lags=2, random_seed=1)
    >>> round(test.statistic, 2), list(test.critical_values.index)
    (-2.77, ['1%', '5%', '10%'])
    """

    name: str
    null: str
    statistic: float
    simulated: Floats
    rejects_below: bool = False
    lags: int | None = None

    @property
    def p_value(self) -> float:
        """The share of series, these data included, with a statistic at least as extreme."""
        sign = -1 if self.rejects_below else 1
        extreme = (sign * self.simulated >= sign * self.statistic).sum()
        return float((extreme + 1) / (len(self.simulated) + 1))

    @property
    def critical_values(self) -> pd.Series:
        """The statistic's critical values at 1%, 5% and 10%."""
        tails = [level if self.rejects_below else 1 - level for level in _LEVELS]
        return pd.Series(np.quantile(self.simulated, tails), [f"{level:.0%}" for level in _LEVELS])

    def summary(self) -> pd.DataFrame:
        """Tabulate the statistic, its p-value and its critical values, in one row."""
        critical = {f"critical_{level}": value for level, value in self.critical_values.items()}
        return pd.DataFrame(
            {"statistic": self.statistic, "p_value": self.p_value, **critical}, [self.name]
        )

    def findings(self) -> list[str]:
        """State the null and the verdict at 5%."""
        lags = "" if self.lags is None else f" with {counted(self.lags, 'lagged change')}"
        verdict = "is rejected" if self.p_value <= 0.05 else "is not rejected"
        return [
            f"{self.name} test{lags}. The null, that {self.null}, {verdict} at 5% "
            f"(p = {number(self.p_value)}, from {len(self.simulated):,} series simulated with the "
            "same holes)."
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the statistic against its null distribution."""
        from tvecm_bayes.plots.gap import null_distribution

        return null_distribution(self.simulated, self.statistic, f"{self.name} test", ax)


def simulation(simulations: Any, random_seed: Seed) -> Simulation:
    """Check the two arguments that every simulated test takes."""
    count = whole_number("simulations", simulations, 19)
    return count, np.random.default_rng(recorded_seed(random_seed))
