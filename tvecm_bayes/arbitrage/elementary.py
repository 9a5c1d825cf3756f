"""Elementary functions that take NumPy arrays, PyTensor variables, or floats in compiled code.

With them the filter is written once, for the graph and for the engine.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special

from tvecm_bayes.arrays import Tensor
from tvecm_bayes.core.compiled import compiled_as, vector_exp

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_MILLS_RATE = 0.25


def shared[F: Callable[..., Any]](function: F) -> F:
    """Leave a function as it is for Python, and inline it into compiled callers."""
    return cast(F, compiled_as(function)(function))


def _library(*values: Tensor) -> Any:
    if any(hasattr(value, "owner") for value in values):
        import pytensor.tensor as pt

        return pt
    return np


@compiled_as(lambda x: vector_exp(x))
def exp(x: Tensor) -> Tensor:
    return _library(x).exp(x)


@compiled_as(lambda x: np.sqrt(x))
def sqrt(x: Tensor) -> Tensor:
    return _library(x).sqrt(x)


@compiled_as(lambda condition, yes, no: yes if condition else no)
def where(condition: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    return _library(condition, yes, no).where(condition, yes, no)


def _mills_coefficients() -> tuple[float, ...]:
    """Interpolate Mills' ratio by a polynomial in 1 / (1 + x / 4), to about eight digits."""

    def ratio(k: Any) -> Any:
        return special.erfcx((1 / k - 1) / _MILLS_RATE / np.sqrt(2)) * ROOT_TWO_PI / 2 / k

    series = np.polynomial.Chebyshev.interpolate(ratio, 10, domain=[0.2, 1])
    return tuple(float(c) for c in series.convert(kind=np.polynomial.Polynomial).coef[::-1])


_MILLS = _mills_coefficients()


def _polynomial_tail(x: float) -> tuple[float, float]:
    # The cap keeps products of densities from becoming subnormal numbers, which are slow.
    size = min(abs(x), 16.0)
    density = vector_exp(-0.5 * size * size) * (1 / ROOT_TWO_PI)
    k = 1.0 / (1.0 + _MILLS_RATE * size)
    series = 0.0
    for coefficient in _MILLS:
        series = series * k + coefficient
    tail = density * k * series
    return density, tail if x > 0 else 1.0 - tail


@compiled_as(_polynomial_tail)
def normal_tail(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the standard normal's density at x, and its mass above x."""
    library = _library(x)
    erfc = special.erfc if library is np else library.erfc
    return library.exp(-0.5 * x * x) / ROOT_TWO_PI, 0.5 * erfc(x / np.sqrt(2.0))
