"""Checks on arguments, with errors that say what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, minimum: int) -> int:
    """Return ``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def finite_number(name: str, value: Any, alternative: str = "") -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        other = f" or {alternative}" if alternative else ""
        raise ValueError(f"{name} must be a finite number{other}, not {value!r}.")
    return float(value)


def one_of[T](name: str, value: Any, choices: Collection[T]) -> T:
    """Return the choice that equals ``value``."""
    for choice in choices:
        if np.ndim(value) == 0 and value == choice:
            return choice
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, refusing text such as "no"."""
    return one_of(name, value, (False, True))
