"""What the tests' results share."""

from typing import Any

from tvecm_bayes.core.arguments import finite_number


def checked_level(level: Any) -> float:
    if not 0 < finite_number("level", level) < 0.5:
        raise ValueError(f"level is the tests' size, such as 0.05, and cannot be {level!r}.")
    return float(level)


def p_text(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
