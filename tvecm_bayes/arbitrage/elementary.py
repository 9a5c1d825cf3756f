"""Elementary functions that are exact on NumPy arrays, and vectorise in compiled code.

With them the filter is written once, for the simulator and for the kernel.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special

from tvecm_bayes.arrays import Tensor
from tvecm_bayes.compiler.jit import compiled_as

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_MILLS_RATE = 0.25
_LOG_2 = float(np.log(2))


def shared[F: Callable[..., Any]](function: F) -> F:
    """Leave a function as it is for Python, and inline it into compiled callers."""
    return cast(F, compiled_as(function)(function))


@shared
def _rough_exp(x: float) -> float:
    """Return exp(x) to eight digits, for x from -700 to 700."""
    shifted = x * (1 / _LOG_2) + 1023.5
    whole = np.floor(shifted)
    r = (shifted - whole - 0.5) * _LOG_2
    r2 = r * r
    low = (1.0 + r) + (0.5 + r * (1 / 6)) * r2
    high = (1 / 24 + r * (1 / 120)) + (1 / 720 + r * (1 / 5040)) * r2
    return (low + high * (r2 * r2)) * np.int64(np.int64(np.int32(whole)) << 52).view(np.float64)


@compiled_as(lambda x: _rough_exp(x))
def exp(x: Tensor) -> Tensor:
    return np.exp(x)


@compiled_as(lambda condition, yes, no: yes if condition else no)
def where(condition: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    return np.where(condition, yes, no)


def _mills_coefficients() -> tuple[float, ...]:
    """Interpolate Mills' ratio by a polynomial in 1 / (1 + x / 4), to about eight digits."""

    def ratio(k: Any) -> Any:
        return special.erfcx((1 / k - 1) / _MILLS_RATE / np.sqrt(2)) * ROOT_TWO_PI / 2 / k

    series = np.polynomial.Chebyshev.interpolate(ratio, 10, domain=[0.2, 1])
    return tuple(float(c) for c in series.convert(kind=np.polynomial.Polynomial).coef[::-1])


_MILLS = _mills_coefficients()


@shared
def _estrin(c: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial of degree 10, highest term first, in parts that run side by side."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[10] + c[9] * x) + (c[8] + c[7] * x) * x2
    middle = (c[6] + c[5] * x) + (c[4] + c[3] * x) * x2
    return low + (middle + (c[2] + c[1] * x + c[0] * x2) * x4) * x4


def _polynomial_tail(x: float) -> tuple[float, float]:
    # The cap keeps products of densities from becoming subnormal numbers, which are slow.
    size = min(abs(x), 16.0)
    density = _rough_exp(-0.5 * size * size) * (1 / ROOT_TWO_PI)
    k = 1.0 / (1.0 + _MILLS_RATE * size)
    tail = density * k * _estrin(_MILLS, k)
    return density, tail if x > 0 else 1.0 - tail


@compiled_as(_polynomial_tail)
def normal_tail(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the standard normal's density at x, and its mass above x."""
    return np.exp(-0.5 * x * x) / ROOT_TWO_PI, 0.5 * special.erfc(x / np.sqrt(2.0))
