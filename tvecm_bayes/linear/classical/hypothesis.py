"""One row of the tests that come before the model."""

from typing import Any, NamedTuple


class Hypothesis(NamedTuple):
    test: str
    subject: str
    null: str
    statistic: float
    p_value: float
    critical: float  # at 5%
    rows: int


def upper_tail(
    test: str, subject: str, null: str, statistic: float, law: Any, rows: int
) -> Hypothesis:
    """Judge a likelihood ratio by a SciPy distribution. Rounding can leave one just below 0."""
    statistic = max(float(statistic), 0.0)
    return Hypothesis(test, subject, null, statistic, law.sf(statistic), law.ppf(0.95), rows)
