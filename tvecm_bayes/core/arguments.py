"""Checks on arguments, with errors that say what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats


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
    if isinstance(value, str | bool) or np.ndim(value) == 0:
        for choice in choices:
            if value == choice:
                return choice
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, refusing text such as "no"."""
    return one_of(name, value, (False, True))


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """Return finite numbers of this shape, repeated along any leading axes that they lack."""
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape).copy()
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers of shape {shape}, not {value!r}.")
    return array


def positive_definite(name: str, value: Any, size: int) -> Floats:
    """Return a symmetric, positive definite matrix."""
    matrix = np.array(value, dtype=float)
    is_square = matrix.shape == (size, size) and np.isfinite(matrix).all()
    if is_square and np.allclose(matrix, matrix.T, atol=0) and (np.diag(matrix) > 0).all():
        scale = np.sqrt(np.diag(matrix))
        if np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > 0:
            return matrix
    raise ValueError(f"{name} needs a symmetric, positive definite {size} by {size} matrix.")
