"""A test whose null distribution is simulated."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.fit import recorded_seed
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted, number
from tvecm_bayes.nulls.draws import Draws, unreliable, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = (0.01, 0.05, 0.1)


class Simulation(NamedTuple):
    """How many series to simulate, from what, and whether from the data's own noise."""

    samples: int
    rng: np.random.Generator
    wild: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTest(Result):
    """A statistic, beside its values in series simulated under the null with the same holes.

    Attributes
    ----------
    name, null : str
    statistic : float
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
    _draws: Draws
    lags: int | None = None

    @property
    def simulated(self) -> Floats:
        """The statistic in each simulated series."""
        return self._draws.values

    @property
    def rejects_below(self) -> bool:
        """Whether small values, rather than large ones, speak against the null."""
        return self._draws.below

    @property
    def p_value(self) -> float:
        """The share of series, these data included, with a statistic at least as extreme."""
        return float(self._draws.p_value(self.statistic))

    @property
    def reliable(self) -> bool:
        """Whether the verdict at 5% can be trusted. If not, printing the result says why."""
        return not self._doubts()

    @property
    def critical_values(self) -> pd.Series:
        """The statistic's critical values at 1%, 5% and 10%."""
        return pd.Series({f"{level:.0%}": self._draws.critical_value(level) for level in _LEVELS})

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
        source = f" from an {self._draws.source}, and" * bool(self._draws.source)
        return [
            f"{self.name} test{lags}. The null, that {self.null}, {verdict} at 5% "
            f"(p = {number(self.p_value)}). {len(self.simulated):,} series were simulated{source} "
            "with the same holes.",
            *self._doubts(),
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the statistic against its null distribution."""
        from tvecm_bayes.plots.gap import null_distribution

        return null_distribution(self.simulated, self.statistic, f"{self.name} test", ax)

    def _doubts(self, level: float = 0.05) -> list[str]:
        return unreliable(f"the {self.name} test", self._draws.doubt(self.statistic, level))

    def _warned(self) -> Self:
        warn(self._doubts())
        return self


def simulation(simulations: Any, random_seed: Seed, bootstrap: Any = "wild") -> Simulation:
    """Check the arguments that every simulated test takes."""
    return Simulation(
        whole_number("simulations", simulations, 19),
        np.random.default_rng(recorded_seed(random_seed)),
        one_of("bootstrap", bootstrap, ("wild", "normal")) == "wild",
    )
