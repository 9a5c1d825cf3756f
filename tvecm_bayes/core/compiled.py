"""The compiler's settings, and a logarithm and an exponential that vectorise.

The C library's ``log`` and ``exp`` are opaque calls, which keep a whole loop scalar.
"""

import sys
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from tvecm_bayes.core.cache_key import cache_key

# Not "nnan" or "ninf": infinities mark impossible thresholds.
_SETTINGS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_LOG_2 = 0.6931471805599453
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ODD_RECIPROCALS = tuple(1 / k for k in range(21, 0, -2))
_FACTORIAL_RECIPROCALS = tuple(1 / float(np.prod(np.arange(1, k + 1))) for k in range(13, -1, -1))


def _jit[F: Callable[..., Any]](function: F, **options: Any) -> F:
    try:
        dispatcher = numba.njit(cache=True, **options, **_SETTINGS)(function)
        # Numba skips an index of another version unread, so it may name classes that are gone.
        index = dispatcher._cache._cache_file
        index._version = (index._version, cache_key(sys.modules[function.__module__]))
    except (RuntimeError, OSError, AttributeError):  # no folder, no source, or another cache design
        dispatcher = numba.njit(**options, **_SETTINGS)(function)
    return cast(F, dispatcher)


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use, cache on disk, and release the interpreter lock while running."""
    return _jit(function, nogil=True)


def inner[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that allocates nothing and that only compiled code calls.

    Without reference counting, a call that takes a tuple of arrays costs nanoseconds.
    """
    return _jit(function, _nrt=False, no_cfunc_wrapper=True)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that allocates nothing into each loop that calls it."""
    return _jit(function, forceinline=True, _nrt=False)


@inlined
def vector_log(x: float) -> float:
    """Return log(x) for a positive, finite, normal x."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _ODD_RECIPROCALS:
        series = series * (ratio * ratio) + coefficient
    return float(exponent * _LOG_2 + 2.0 * ratio * series)


@inlined
def vector_exp(x: float) -> float:
    """Return exp(x) for x up to 700. Below -700 it returns exp(-700)."""
    x = x if x > -700.0 else -700.0
    exponent = np.floor(x * (1 / _LOG_2) + 0.5)
    rest = x - exponent * _LOG_2
    series = 0.0
    for coefficient in _FACTORIAL_RECIPROCALS:
        series = series * rest + coefficient
    return float(series * np.int64((np.int64(exponent) + 1023) << 52).view(np.float64))
