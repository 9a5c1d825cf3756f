"""The decision tree of García-Hiernaux and Guerrero's Table 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import finite_number, flag
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import number
from tvecm_bayes.gap.classical.long_run import transition_test, zero_gap_tests
from tvecm_bayes.gap.classical.result import SimulatedTest, Simulation, simulation
from tvecm_bayes.gap.classical.unit_root_tests import likelihood_test, residual_test
from tvecm_bayes.gap.design import Design
from tvecm_bayes.nulls.draws import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WITHOUT_PATH, WITH_PATH = "unit root, no path", "unit root, with path"
GAIN, ZERO_GAP = "zero gain", "zero long-run gap"
_STRICTER = 5  # how much surer than the table a gain must be to overrule it


@dataclass(frozen=True, eq=False, repr=False)
class Classification(Result):
    """The result of ``Convergence.classify``.

    Attributes
    ----------
    strength : {"strong", "weak", "none"}
    kind : {"steady-state", "catching-up"} or None
    long_run_gap : float or None
        Its maximum-likelihood estimate, in the model that the steps led to.
    steps : dict
        For each step taken, its tests. The first decides, and the others are shown beside it.
    level : float

    Examples
    --------
    >>> result = tb.Convergence(oil[:200], log=True, start=1995).classify(random_seed=1)
    >>> result.summary().index[0]
    ('unit root, no path', 'Dickey-Fuller')
    """

    strength: str
    kind: str | None
    long_run_gap: float | None
    steps: Mapping[str, tuple[SimulatedTest, ...]]
    level: float

    @property
    def reliable(self) -> bool:
        """Whether every deciding test can be trusted. If not, printing the result says why."""
        return not self._doubts()

    def summary(self) -> pd.DataFrame:
        """Tabulate each step's tests: whether each ``rejects``, and which ``decides``."""
        rows = {
            (step, test.name): {
                "statistic": test.statistic,
                "critical_5%": test.critical_values["5%"],
                "p_value": test.p_value,
                "rejects": test.p_value <= _level(step, self.level),
                "decides": test is tests[0],
            }
            for step, tests in self.steps.items()
            for test in tests
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["step", "test"])

    def findings(self) -> list[str]:
        """Give the verdict, and each step that led to it."""
        how = {"steady-state": " in a steady state", "catching-up": " by catching up", None: ""}
        verdict = "No" if self.kind is None else self.strength.capitalize()
        paragraphs = [f"{verdict} convergence{how[self.kind]}, at the level {self.level:g}."]
        if self.long_run_gap is not None:
            paragraphs[0] += f" The long-run gap is {number(self.long_run_gap)}."
        paragraphs[0] += " This verdict is unreliable, as said below." * (not self.reliable)
        for step, (test, *others) in self.steps.items():
            level = _level(step, self.level)
            rejects = test.p_value <= level
            where = {WITHOUT_PATH: "Without the path, the", WITH_PATH: "With the path, the"}
            text = (
                f"{where.get(step, 'The')} {test.name} test {'rejects' if rejects else 'keeps'} "
                f"the null that {test.null} (p = {number(test.p_value)}"
                f"{f', against {level:g}' if step == GAIN else ''})."
            )
            if dissent := [t.name for t in others if (t.p_value <= level) != rejects]:
                text += f" The other way: {' and '.join(dissent)}."
            paragraphs.append(" ".join([text, *test._doubts(level)]))
        if self.strength != "weak":
            paragraphs.append(
                "This verdict rests on a null that was kept, which short or noisy series favour. "
                "fit().class_probabilities() weighs the classes against each other."
            )
        return paragraphs

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each test's p-value against the level."""
        from tvecm_bayes.plots.gap import bars

        values = self.summary()["p_value"]
        labelled = values.set_axis([f"{step}: {test}" for step, test in values.index])
        return bars(labelled, "Steps to the class", "p-value", ax, self.level)

    def _doubts(self) -> list[str]:
        doubts = (tests[0]._doubts(_level(step, self.level)) for step, tests in self.steps.items())
        return list(dict.fromkeys(text for each in doubts for text in each))


def classify(
    design: Design,
    level: float,
    lags: int | None,
    check_transition: bool,
    bootstrap: str,
    simulations: int,
    random_seed: Seed,
) -> Classification:
    if not 0 < finite_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    checks = flag("check_transition", check_transition)
    plan = simulation(simulations, random_seed, bootstrap)
    smallest = _level(GAIN, level) if checks else level
    if 1 / (plan.samples + 1) > smallest:
        raise ValueError(
            f"simulations={simulations} can give no p-value as small as {smallest:g}. Use at "
            f"least {round(1 / smallest)}."
        )
    result = _follow_the_table(design, level, lags, checks, plan)
    warn(result._doubts())
    return result


def _follow_the_table(
    design: Design, level: float, lags: int | None, checks: bool, plan: Simulation
) -> Classification:
    steps = {WITHOUT_PATH: _unit_root_tests(design, False, lags, plan)}

    def rejects(step: str) -> bool:
        return step in steps and steps[step][0].p_value <= _level(step, level)

    if rejects(WITHOUT_PATH) and checks:
        steps[GAIN] = (transition_test(design, plan),)
    if rejects(GAIN) or not rejects(WITHOUT_PATH):
        steps[WITH_PATH] = _unit_root_tests(design, True, lags, plan)
    if not rejects(WITHOUT_PATH) and not rejects(WITH_PATH):
        return Classification("none", None, None, steps, level)
    kind = "catching-up" if rejects(WITH_PATH) else "steady-state"
    chosen = design if rejects(WITH_PATH) else replace(design, transition=None)
    gap, wald, ratio = zero_gap_tests(chosen, plan)
    steps[ZERO_GAP] = ratio, wald
    return Classification("weak" if rejects(ZERO_GAP) else "strong", kind, gap, steps, level)


def _level(step: str, level: float) -> float:
    return level / _STRICTER if step == GAIN else level


def _unit_root_tests(
    design: Design, with_path: bool, lags: int | None, plan: Simulation
) -> tuple[SimulatedTest, ...]:
    tests = [residual_test(design, with_path, lags, plan, gls=gls) for gls in (False, True)]
    if "slope" not in design.terms:  # the paper offers it for a known slope only
        tests.append(likelihood_test(design, with_path, plan))
    return tuple(tests)
