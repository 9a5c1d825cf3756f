"""Emits LLVM vector instructions, for the functions in ``lanes``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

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

    def variable(self, value: Any) -> Any:
        """Return the address of a value that a loop updates."""
        return cgutils.alloca_once_value(self.builder, value)

    def plus(self, one: Any, other: Any) -> Any:
        return self.builder.add(_index(one), _index(other))

    def triangle(self, size: Any) -> Any:
        """Return the number of entries in a packed triangle."""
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

    def product(self, values: list[Any]) -> Any:
        result = self.one
        for value in values:
            result = self.builder.fmul(result, value)
        return result

    def eliminate(self, size: int, entry: Callable[[Any], Any], floor: Any) -> list[Any]:
        """Emit an L D L' factorisation in straight-line code. Return the rows of ``pivots``."""
        builder = self.builder
        factor: list[list[Any]] = []
        inverses: list[Any] = []
        found = []
        for a in range(size):
            unscaled: list[Any] = []
            factor.append([])
            for b in range(a + 1):
                value = entry(a * (a + 1) // 2 + b)
                for k in range(b):
                    value = self.less_product(value, unscaled[k], factor[b][k])
                if b < a:
                    unscaled.append(value)
                    factor[a].append(builder.fmul(value, inverses[b]))
            found.append(value)
            inverses.append(self._reciprocal(value, floor))
        return [self.product(found[:-2]), self.product(inverses[:-2]), *found[-2:]]

    def eliminate_any(
        self, size: Any, entry: Callable[[Any], Any], floor: Any, space: "Space"
    ) -> list[Any]:
        """Emit the same as loops. ``space`` holds L, with 1 / D as its diagonal, and one row."""
        builder, unscaled = self.builder, self.triangle(size)
        found = leading, inverse, penultimate, last = [self.variable(self.one) for _ in range(4)]

        def reduced(row: Any, b: Any) -> Any:
            value, above = self.variable(entry(self.plus(row, b))), self.triangle(b)
            with self.loop(0, b) as k:
                pair = space[self.plus(unscaled, k)], space[self.plus(above, k)]
                builder.store(self.less_product(builder.load(value), *pair), value)
            return builder.load(value)

        with self.loop(0, size) as a:
            row = self.triangle(a)
            with self.loop(0, a) as b:
                space[self.plus(unscaled, b)] = value = reduced(row, b)
                diagonal = space[self.plus(self.triangle(b), b)]
                space[self.plus(row, b)] = builder.fmul(value, diagonal)
            pivot = reduced(row, a)
            space[self.plus(row, a)] = reciprocal = self._reciprocal(pivot, floor)
            with builder.if_then(builder.icmp_signed("<", self.plus(a, 2), size)):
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
