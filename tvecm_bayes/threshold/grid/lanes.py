"""Many small factorisations side by side, one a vector lane.

Gaussian elimination is written out in vector instructions for each size of matrix, so that it
runs in registers. That is several times faster than loops over a size known only at run time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tvecm_bayes.arrays import Floats

LANES = 64
LEADING, PENULTIMATE, LAST = range(3)  # rows of the result of ``pivots``
_WIDTH = 8  # LLVM splits this into narrower registers where it must

type Size = tuple[int, ...]


def compile_time_size(size: int) -> Size:
    """Return a value whose type tells the compiler the size of the matrices."""
    return (0,) * size


def into_tiles(table: Floats) -> Floats:
    """Turn (split, ...) into (tile, ..., lane), padded with copies of the last split."""
    padding = [(0, -len(table) % LANES)] + [(0, 0)] * (table.ndim - 1)
    tiles = np.pad(table, padding, mode="edge").reshape(-1, LANES, *table.shape[1:])
    return np.ascontiguousarray(np.moveaxis(tiles, 1, -1))


def _pivots(_: Any, size: Any, common: Any, lanes: Any, floor: Any, out: Any) -> Any:
    """Eliminate ``common + lanes[:, lane]``, a packed lower triangle, for every lane.

    ``out`` receives the last pivot, the one before, and the product of the others. A column
    whose pivot is under ``floor`` repeats earlier ones and is passed over.
    """
    if any(array.layout != "C" for array in (common, lanes, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common_data, lanes_data, out_data = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data
            for k in (1, 2, 4)
        )
        with cgutils.for_range(builder, cgutils.intp_t(LANES // _WIDTH)) as loop:
            code = _VectorCode(builder, builder.mul(loop.index, cgutils.intp_t(_WIDTH)))
            found = code.eliminate(len(size), common_data, lanes_data, arguments[3])
            *leading, penultimate, last = [code.one, code.one, *found]
            product = leading[0]
            for pivot in leading[1:]:
                product = builder.fmul(product, pivot)
            for row, value in enumerate((product, penultimate, last)):
                builder.store(value, code.address(out_data, row), align=8)
        return context.get_dummy_value()

    return types.void(size, common, lanes, types.float64, out), generate


pivots: Any = intrinsic(_pivots)


class _VectorCode:
    """Emits instructions for the ``_WIDTH`` lanes that begin at ``first_lane``."""

    def __init__(self, builder: Any, first_lane: Any) -> None:
        self.builder, self.first_lane = builder, first_lane
        self.type = ir.VectorType(ir.DoubleType(), _WIDTH)
        self.zero, self.one = (ir.Constant(self.type, [value] * _WIDTH) for value in (0.0, 1.0))

    def address(self, data: Any, row: int) -> Any:
        offset = self.builder.add(self.first_lane, cgutils.intp_t(row * LANES))
        return self.builder.bitcast(self.builder.gep(data, [offset]), self.type.as_pointer())

    def broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(self.zero, scalar, cgutils.int32_t(0))
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, _WIDTH), [0] * _WIDTH)
        return self.builder.shuffle_vector(first, self.zero, mask)

    def eliminate(self, size: int, common: Any, lanes: Any, floor: Any) -> list[Any]:
        """Emit an L D L' factorisation, row by row, and return D."""
        builder, fused = self.builder, ("contract",)
        floor = self.broadcast(floor)
        factor: list[list[Any]] = []
        inverses: list[Any] = []
        found = []
        for a in range(size):
            unscaled: list[Any] = []
            factor.append([])
            for b in range(a + 1):
                entry = a * (a + 1) // 2 + b
                shared = self.broadcast(builder.load(builder.gep(common, [cgutils.intp_t(entry)])))
                value = builder.fadd(shared, builder.load(self.address(lanes, entry), align=8))
                for k in range(b):
                    term = builder.fmul(unscaled[k], factor[b][k], flags=fused)
                    value = builder.fsub(value, term, flags=fused)
                if b < a:
                    unscaled.append(value)
                    factor[a].append(builder.fmul(value, inverses[b]))
            found.append(value)
            is_new = builder.fcmp_ordered(">", value, floor)
            inverses.append(builder.select(is_new, builder.fdiv(self.one, value), self.zero))
        return found
