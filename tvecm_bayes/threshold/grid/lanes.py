"""Many small factorisations side by side, one a vector lane.

The arithmetic is written out in vector instructions. The size of the matrices is known only at run
time, so that a change of lags or regressors compiles nothing.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tvecm_bayes.arrays import Floats
from tvecm_bayes.threshold.grid.vector_code import LANES, VectorCode

_PIVOT_ROWS = 4  # of the result of ``pivots``
LEADING, LEADING_INVERSE, PENULTIMATE, LAST = range(_PIVOT_ROWS)
_LINE = 8  # numbers in a cache line
_DEFAULT_TERMS = 4  # with one lag, which gets straight-line code that is twice as fast


def into_tiles(table: Floats) -> Floats:
    """Turn (split, ...) into (tile, ..., lane), padded with copies of the last split."""
    padding = [(0, -len(table) % LANES)] + [(0, 0)] * (table.ndim - 1)
    tiles = np.pad(table, padding, mode="edge").reshape(-1, LANES, *table.shape[1:])
    tiles = np.moveaxis(tiles, 1, -1)
    aligned = aligned_zeros(*tiles.shape)
    aligned[...] = tiles
    return aligned


def aligned_zeros(*shape: int) -> Floats:
    """Start on a cache line, because a vector that straddles two takes two loads."""
    count = math.prod(shape)
    memory = np.zeros(count + _LINE)
    start = -(memory.ctypes.data // 8) % _LINE
    return memory[start : start + count].reshape(shape)


def pivot_space(size: int) -> Floats:
    """Return an ``out`` for ``pivots``: its result, and then working space."""
    return aligned_zeros(_PIVOT_ROWS + size * (size + 3) // 2, LANES)


def _widest_vectors(_: Any) -> Any:
    """Let the calling function's loops use 512-bit registers, which LLVM avoids on Intel."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        # llvmlite's own ``add`` knows only the attributes that take no value.
        builder.function.attributes.update(['"prefer-vector-width"="512"'])
        return context.get_dummy_value()

    return types.void(), generate


def _pivots(responses: int) -> Any:
    def pivots(_: Any, size: Any, lanes: Any, one: Any, other: Any, floor: Any, out: Any) -> Any:
        """Eliminate ``one + other``, a packed lower triangle, in at least the first ``lanes``.

        ``out`` receives the last pivot, the one before, the product of the others, and one over
        that. A column whose pivot is under ``floor`` repeats earlier ones: it is passed over, and
        its reciprocal counts as zero.
        """
        if any(array.layout != "C" for array in (one, other, out)):
            return None
        return types.void(types.intp, types.intp, one, other, types.float64, out), generate

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size, lanes, _, _, floor, _ = arguments
        usual = _DEFAULT_TERMS + responses

        def emit(width: int, is_usual: bool) -> None:
            code = VectorCode(context, builder, width)
            left, right, out = (code.rows(signature.args[k], arguments[k]) for k in (2, 3, 5))

            def entry(index: Any) -> Any:
                return builder.fadd(left[index], right[index])

            with code.every_lane(lanes):
                if is_usual:
                    found = code.eliminate(usual, entry, floor)
                else:
                    found = code.eliminate_any(size, entry, floor, out.after(_PIVOT_ROWS))
                for row, value in enumerate(found):
                    out[row] = value

        # Several registers' worth, so that one's divisions run while the others wait.
        with builder.if_else(builder.icmp_signed("==", size, size.type(usual))) as (then, other):
            with then:
                emit(2 * _LINE, True)
            with other:
                emit(4 * _LINE, False)
        return context.get_dummy_value()

    return intrinsic(pivots)


def _side_at(_: Any, size: Any, packed: Any, kappa: Any, out: Any) -> Any:
    """Compute ``Side.at`` from ``Side.packed``, with a kappa for each lane in one row.

    ``out`` receives the entries and, in the next row, the determinant. It needs a further row for
    each eigenvalue.
    """
    if any(array.layout != "C" for array in (packed, kappa, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = VectorCode(context, builder, 4 * _LINE)
        table, variance, result = (code.rows(signature.args[k], arguments[k]) for k in (1, 2, 3))
        entries = code.triangle(arguments[0])
        stride = code.plus(entries, 1)
        shrink, count = result.after(stride), builder.udiv(table.count, stride)
        with code.every_lane():
            total = code.variable(code.one)
            with code.loop(0, count) as m:
                eigenvalue = table[code.plus(entries, builder.mul(m, stride))]
                inflation = builder.fadd(code.one, builder.fmul(variance[0], eigenvalue))
                shrink[m] = builder.fdiv(variance[0], inflation)
                builder.store(builder.fmul(builder.load(total), inflation), total)
            result[entries] = builder.load(total)
            with code.loop(0, entries) as entry:
                builder.store(table[entry], total)
                with code.loop(0, count) as m:
                    outer = table[code.plus(entry, builder.mul(code.plus(m, 1), stride))]
                    builder.store(code.less_product(builder.load(total), shrink[m], outer), total)
                result[entry] = builder.load(total)
        return context.get_dummy_value()

    return types.void(types.intp, packed, kappa, out), generate


widest_vectors: Any = intrinsic(_widest_vectors)
equation_pivots: Any = _pivots(responses=1)
system_pivots: Any = _pivots(responses=2)
side_at: Any = intrinsic(_side_at)
