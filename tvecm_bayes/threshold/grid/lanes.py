"""Many small factorisations side by side, one a vector lane.

The arithmetic is written out in vector instructions. The size of the matrices is known only at run
time, so that a change of lags or regressors compiles nothing.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tvecm_bayes.arrays import Floats
from tvecm_bayes.compiler.jit import IS_TESTED

LANES = 64


class VectorCode:
    """Instructions for ``width`` lanes at a time. LLVM splits them to fit the registers.

    An array by (row,) is common to all lanes. Any other is by (row, lane).
    """

    def __init__(self, context: Any, builder: Any, width: int) -> None:
        self.context, self.builder, self.width = context, builder, width
        self.type = ir.VectorType(ir.DoubleType(), width)
        self.zero, self.one = (ir.Constant(self.type, [value] * width) for value in (0.0, 1.0))

    @contextmanager
    def every_lane(self, lanes: Any = LANES) -> Iterator[None]:
        """Repeat the instructions emitted inside until so many lanes are done."""
        with self.loop(0, lanes, self.width) as self.first_lane:
            yield

    @contextmanager
    def loop(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, *map(_index, (start, stop, step))) as (at, _):
            yield at

    def indices(self, stop: Any) -> Iterator[Any]:
        """Count up to a Python integer, for straight-line code, or else emit a loop."""
        if isinstance(stop, int):
            yield from range(stop)
        else:
            with self.loop(0, stop) as at:
                yield at

    def variable(self, value: Any) -> Any:
        """Return the address of a value that a loop updates."""
        return cgutils.alloca_once_value(self.builder, value)

    def plus(self, one: Any, other: Any) -> Any:
        if isinstance(one, int) and isinstance(other, int):
            return one + other
        return self.builder.add(_index(one), _index(other))

    def triangle(self, size: Any) -> Any:
        """Return the number of entries in a packed triangle."""
        if isinstance(size, int):
            return size * (size + 1) // 2
        return self.builder.lshr(self.builder.mul(size, self.plus(size, 1)), _index(1))

    def rows(self, kind: Any, value: Any) -> "Rows":
        return Rows(
            self, self.context.make_array(kind)(self.context, self.builder, value), kind.ndim
        )

    def broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(self.zero, scalar, cgutils.int32_t(0))
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, self.width), [0] * self.width)
        return self.builder.shuffle_vector(first, self.zero, mask)

    def less_product(self, value: Any, left: Any, right: Any) -> Any:
        fused = ("contract",)
        return self.builder.fsub(value, self.builder.fmul(left, right, flags=fused), flags=fused)

    def eliminate(self, size: Any, entry: Callable[[Any], Any], floor: Any, space: Any) -> Any:
        """Emit an L D L' factorisation, and return the rows of ``pivots``.

        ``space`` holds L, with 1 / D as its diagonal, and one row. A dict keeps them in registers.
        """
        builder, unscaled = self.builder, self.triangle(size)
        found = leading, inverse, penultimate, last = [self.variable(self.one) for _ in range(4)]

        def reduced(row: Any, b: Any) -> Any:
            value, above = self.variable(entry(self.plus(row, b))), self.triangle(b)
            for k in self.indices(b):
                pair = space[self.plus(unscaled, k)], space[self.plus(above, k)]
                builder.store(self.less_product(builder.load(value), *pair), value)
            return builder.load(value)

        for a in self.indices(size):
            row = self.triangle(a)
            for b in self.indices(a):
                space[self.plus(unscaled, b)] = value = reduced(row, b)
                diagonal = space[self.plus(self.triangle(b), b)]
                space[self.plus(row, b)] = builder.fmul(value, diagonal)
            pivot = reduced(row, a)
            space[self.plus(row, a)] = reciprocal = self._reciprocal(pivot, floor)
            with builder.if_then(builder.icmp_signed("<", _index(self.plus(a, 2)), _index(size))):
                for total, value in (leading, pivot), (inverse, reciprocal):
                    builder.store(builder.fmul(builder.load(total), value), total)
            builder.store(builder.load(last), penultimate)
            builder.store(pivot, last)
        return [builder.load(each) for each in found]

    def _reciprocal(self, pivot: Any, floor: Any) -> Any:
        is_new = self.builder.fcmp_ordered(">", pivot, self.broadcast(floor))
        return self.builder.select(is_new, self.builder.fdiv(self.one, pivot), self.zero)


class Space:
    """Working space for the current lanes: vectors end to end, after some rows of an array."""

    def __init__(self, code: VectorCode, data: Any, rows: Any = 0) -> None:
        self._code = code
        self._data = code.builder.gep(data, [code.builder.mul(_index(rows), _index(LANES))])

    def __getitem__(self, row: Any) -> Any:
        return self._code.builder.load(self._address(_index(row)), align=8)

    def __setitem__(self, row: Any, value: Any) -> None:
        self._code.builder.store(value, self._address(_index(row)), align=8)

    def _offset(self, row: Any) -> Any:
        return self._code.builder.mul(row, _index(self._code.width))

    def _address(self, row: Any) -> Any:
        first = self._code.builder.gep(self._data, [self._offset(row)])
        return self._code.builder.bitcast(first, self._code.type.as_pointer())


class Rows(Space):
    """Loads and stores the current lanes of an array's rows."""

    def __init__(self, code: VectorCode, array: Any, axes: int) -> None:
        super().__init__(code, array.data)
        self._is_common = axes == 1
        self.count = code.builder.extract_value(array.shape, 0)

    def __getitem__(self, row: Any) -> Any:
        if self._is_common:
            builder = self._code.builder
            return self._code.broadcast(builder.load(builder.gep(self._data, [_index(row)])))
        return super().__getitem__(row)

    def after(self, rows: Any) -> Space:
        return Space(self._code, self._data, rows)

    def _offset(self, row: Any) -> Any:
        return self._code.plus(self._code.first_lane, self._code.builder.mul(row, _index(LANES)))


def _index(value: Any) -> Any:
    return cgutils.intp_t(value) if isinstance(value, int) else value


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
        if IS_TESTED:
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

        def emit(width: int, size: Any) -> None:
            code = VectorCode(context, builder, width)
            left, right, out = (code.rows(signature.args[k], arguments[k]) for k in (2, 3, 5))

            def entry(index: Any) -> Any:
                return builder.fadd(left[index], right[index])

            with code.every_lane(lanes):
                space: Any = {} if isinstance(size, int) else out.after(_PIVOT_ROWS)
                for row, value in enumerate(code.eliminate(size, entry, floor, space)):
                    out[row] = value

        # Several registers' worth, so that one's divisions run while the others wait.
        with builder.if_else(builder.icmp_signed("==", size, size.type(usual))) as (then, other):
            with then:
                emit(2 * _LINE, usual)
            with other:
                emit(4 * _LINE, size)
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
