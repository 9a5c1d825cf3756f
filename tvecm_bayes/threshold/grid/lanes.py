"""Many small factorisations side by side, one a vector lane.

The arithmetic is written out in vector instructions for each size of matrix, so that it runs in
registers. That is several times faster than loops over a size known only at run time.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import compiled
from tvecm_bayes.threshold.grid.vector_code import LANES, LINE, VectorCode

PIVOT_ROWS = 4  # of the result of ``pivots``
LEADING, LEADING_INVERSE, PENULTIMATE, LAST = range(PIVOT_ROWS)

type Size = tuple[int, ...]


def compile_time_size(size: int) -> Size:
    """Return a value whose type tells the compiler the size of the matrices."""
    return (0,) * size


def into_tiles(table: Floats) -> Floats:
    """Turn (split, ...) into (tile, ..., lane), padded with copies of the last split."""
    padding = [(0, -len(table) % LANES)] + [(0, 0)] * (table.ndim - 1)
    tiles = np.pad(table, padding, mode="edge").reshape(-1, LANES, *table.shape[1:])
    tiles = np.moveaxis(tiles, 1, -1)
    aligned = aligned_zeros(tiles.size).reshape(tiles.shape)
    aligned[...] = tiles
    return aligned


@compiled
def aligned_zeros(count: int) -> Floats:
    """Start on a cache line, because a vector that straddles two takes two loads."""
    memory = np.zeros(count + LINE)
    start = -np.int64(memory.ctypes.data // 8) % LINE
    return memory[start : start + count]


def _widest_vectors(_: Any) -> Any:
    """Let the calling function's loops use 512-bit registers, which LLVM avoids on Intel."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        # llvmlite's own ``add`` knows only the attributes that take no value.
        builder.function.attributes.update(['"prefer-vector-width"="512"'])
        return context.get_dummy_value()

    return types.void(), generate


def _pivots(_: Any, size: Any, one: Any, other: Any, floor: Any, out: Any) -> Any:
    """Eliminate ``one + other``, a packed lower triangle, for every lane.

    ``out`` receives the last pivot, the one before, the product of the others, and one over
    that. A column whose pivot is under ``floor`` repeats earlier ones: it is passed over, and its
    reciprocal counts as zero.
    """
    if any(array.layout != "C" for array in (one, other, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Two registers' worth, so that one's divisions run while the other waits.
        code = VectorCode(context, builder, 2 * LINE)
        left, right, result = (code.rows(signature.args[k], arguments[k]) for k in (1, 2, 4))
        with code.every_lane():
            found, inverses = code.eliminate(
                len(size), lambda entry: builder.fadd(left[entry], right[entry]), arguments[3]
            )
            result[LEADING] = code.product(found[:-2])
            result[LEADING_INVERSE] = code.product(inverses[:-2])
            result[PENULTIMATE], result[LAST] = [code.one, *found][-2:]
        return context.get_dummy_value()

    return types.void(size, one, other, types.float64, out), generate


def _side_at(_: Any, size: Any, packed: Any, kappa: Any, out: Any) -> Any:
    """Compute ``Side.at`` from ``Side.packed``, with a kappa for each lane in one row.

    ``out`` receives the entries and, in a last row, the determinant.
    """
    if any(array.layout != "C" for array in (packed, kappa, out)):
        return None
    entries = len(size) * (len(size) + 1) // 2

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, index = VectorCode(context, builder, LINE), cgutils.intp_t
        table, variance, result = (code.rows(signature.args[k], arguments[k]) for k in (1, 2, 3))
        sums = [cgutils.alloca_once(builder, code.type) for _ in range(entries + 1)]
        with code.every_lane():
            for entry, total in enumerate(sums):
                builder.store(table[entry] if entry < entries else code.one, total)
            span = index(entries), table.count, index(entries + 1)
            with cgutils.for_range_slice(builder, *span) as (row, _):
                inflation = builder.fadd(code.one, builder.fmul(variance[0], table[row]))
                shrink = builder.fdiv(variance[0], inflation)
                for entry, total in enumerate(sums[:-1]):
                    outer = table[builder.add(row, index(entry + 1))]
                    builder.store(code.less_product(builder.load(total), shrink, outer), total)
                builder.store(builder.fmul(builder.load(sums[-1]), inflation), sums[-1])
            for entry, total in enumerate(sums):
                result[entry] = builder.load(total)
        return context.get_dummy_value()

    return types.void(size, packed, kappa, out), generate


widest_vectors: Any = intrinsic(_widest_vectors)
pivots: Any = intrinsic(_pivots)
side_at: Any = intrinsic(_side_at)
