"""The decision tree of García-Hiernaux and Guerrero's Table 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvecm_bayes.classical.bootstrap import Plan
from tvecm_bayes.classical.result import HypothesisTest, warn
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import number
from tvecm_bayes.gap.classical.likelihood import transition_test, zero_gap_tests
from tvecm_bayes.gap.classical.unit_roots import residual_test, shin_fuller_test
from tvecm_bayes.gap.design import Design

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
    steps: Mapping[str, tuple[HypothesisTest, ...]]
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
                "critical 5%": test.critical_values["5%"],
                "p_value": test.p_value,
                "rejects": test.rejects,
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
        paragraphs += [_described(step, *tests) for step, tests in self.steps.items()]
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
        doubts = (text for decides, *_ in self.steps.values() for text in decides._doubts())
        return list(dict.fromkeys(doubts))


def classify(design: Design, lags: int | None, plan: Plan, checks_gain: bool) -> Classification:
    gain_plan = replace(plan, level=plan.level / _STRICTER) if checks_gain else None
    (gain_plan or plan).check_resolution()
    result = _follow_the_table(design, lags, plan, gain_plan)
    warn(result._doubts())
    return result


def _follow_the_table(
    design: Design, lags: int | None, plan: Plan, gain_plan: Plan | None
) -> Classification:
    steps = {WITHOUT_PATH: _unit_root_tests(design, False, lags, plan)}

    def rejects(step: str) -> bool:
        return step in steps and steps[step][0].rejects

    if rejects(WITHOUT_PATH) and gain_plan:
        steps[GAIN] = (transition_test(design, gain_plan),)
    if rejects(GAIN) or not rejects(WITHOUT_PATH):
        steps[WITH_PATH] = _unit_root_tests(design, True, lags, plan)
    if not rejects(WITHOUT_PATH) and not rejects(WITH_PATH):
        return Classification("none", None, None, steps, plan.level)
    kind = "catching-up" if rejects(WITH_PATH) else "steady-state"
    chosen = design if rejects(WITH_PATH) else replace(design, transition=None)
    gap, wald, ratio = zero_gap_tests(chosen, plan)
    steps[ZERO_GAP] = ratio, wald
    return Classification("weak" if ratio.rejects else "strong", kind, gap, steps, plan.level)


def _unit_root_tests(
    design: Design, with_path: bool, lags: int | None, plan: Plan
) -> tuple[HypothesisTest, ...]:
    tests = [residual_test(design, with_path, lags, plan, gls=gls) for gls in (False, True)]
    if "slope" not in design.terms:  # the paper offers it for a known slope only
        tests.append(shin_fuller_test(design, with_path, plan))
    return tuple(tests)


def _described(step: str, test: HypothesisTest, *others: HypothesisTest) -> str:
    where = {WITHOUT_PATH: "Without the path, the", WITH_PATH: "With the path, the"}
    text = (
        f"{where.get(step, 'The')} {test.name} test {'rejects' if test.rejects else 'keeps'} "
        f"the null that {test.null} (p = {number(test.p_value)}"
        f"{f', against {test.level:g}' if step == GAIN else ''})."
    )
    if dissent := [other.name for other in others if other.rejects != test.rejects]:
        text += f" The other way: {' and '.join(dissent)}."
    return " ".join([text, *test._doubts()])
