"""One test, judged by its published law or by simulation."""

from typing import Any, NamedTuple

import numpy as np

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.linear.design import Design
from tvecm_bayes.nulls.draws import Draws

_MANY_PRICES = 5000


class Plan(NamedTuple):
    """How many samples to simulate, if any, and the size of the tests."""

    samples: int
    seed: int
    level: float

    def stream(self) -> np.random.Generator:
        """Start afresh for each test, so that no p-value depends on the order of the markets."""
        return np.random.default_rng(self.seed)


class Hypothesis(NamedTuple):
    test: str
    subject: str
    null: str
    statistic: float
    p_value: float
    critical: float  # at 5%
    rows: int
    tabulated_p: float
    doubt: str = ""

    def judged_by(self, draws: Draws | None, level: float) -> "Hypothesis":
        """Replace the published law by simulated values. None stands for a null that explodes."""
        if draws is None:
            return self._replace(doubt="the estimated null explodes, so it is the tabulated one")
        return self._replace(
            p_value=float(draws.p_value(self.statistic)),
            critical=draws.critical_value(0.05),
            doubt=draws.doubt(self.statistic, level),
        )


def upper_tail(
    test: str, subject: str, null: str, statistic: float, law: Any, rows: int
) -> Hypothesis:
    """Judge a likelihood ratio by a SciPy distribution. Rounding can leave one just below 0."""
    statistic = max(float(statistic), 0.0)
    p_value = float(law.sf(statistic))
    return Hypothesis(test, subject, null, statistic, p_value, law.ppf(0.95), rows, p_value)


def checked_plan(design: Design, simulations: Any, random_seed: Seed, level: float) -> Plan:
    """By default, long series get fewer samples, and a small level more."""
    if simulations is None:
        prices = len(design.complete_rows) * len(design.markets)
        simulations = max(199 if prices > _MANY_PRICES else 499, round(2 / level) - 1)
    if 0 < whole_number("simulations", simulations, 0) < round(1 / level - 1, 9):
        raise ValueError(
            f"simulations={simulations} can give no p-value as small as {level:g}. Use at least "
            f"{np.ceil(1 / level - 1):.0f}, or 0 for the published tables."
        )
    return Plan(simulations, int(generator(random_seed).integers(2**63)), level)
