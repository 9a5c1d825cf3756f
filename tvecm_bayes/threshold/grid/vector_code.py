"""Emits LLVM vector instructions, for the functions in ``lanes``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 64
LINE = 8  # numbers in a cache line


class VectorCode:
    """Instructions for ``width`` lanes at a time. LLVM splits them to fit the registers.

    An array's axes say how it is read: (row,) is common to all lanes, (row, lane) is plain, and
    (line, row, lane in line) keeps each lane's rows close together.
    """

    def __init__(self, context: Any, builder: Any, width: int) -> None:
        self.context, self.builder, self.width = context, builder, width
        self.type = ir.VectorType(ir.DoubleType(), width)
        self.zero, self.one = (ir.Constant(self.type, [value] * width) for value in (0.0, 1.0))

    @contextmanager
    def every_lane(self) -> Iterator[None]:
        """Repeat the instructions emitted inside until all lanes are done."""
        with cgutils.for_range(self.builder, cgutils.intp_t(LANES // self.width)) as loop:
            self.first_lane = self.builder.mul(loop.index, cgutils.intp_t(self.width))
            yield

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

    def eliminate(
        self, size: int, entry: Callable[[int], Any], floor: Any
    ) -> tuple[list[Any], list[Any]]:
        """Emit an L D L' factorisation, row by row. Return D and its reciprocals."""
        builder, floor = self.builder, self.broadcast(floor)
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
            is_new = builder.fcmp_ordered(">", value, floor)
            inverses.append(builder.select(is_new, builder.fdiv(self.one, value), self.zero))
        return found, inverses


class Rows:
    """Loads and stores the current lanes of an array's rows."""

    def __init__(self, code: VectorCode, array: Any, axes: int) -> None:
        self._code, self._array, self._axes = code, array, axes
        self.count = code.builder.extract_value(array.shape, int(axes == 3))

    def __getitem__(self, row: Any) -> Any:
        code = self._code
        if self._axes == 1:
            return code.broadcast(
                code.builder.load(code.builder.gep(self._array.data, [_index(row)]))
            )
        return code.builder.load(self._address(row), align=8)

    def __setitem__(self, row: Any, value: Any) -> None:
        self._code.builder.store(value, self._address(row), align=8)

    def _address(self, row: Any) -> Any:
        builder, first = self._code.builder, self._code.first_lane
        if self._axes == 3:
            assert self._code.width == LINE
            offset = builder.add(
                builder.mul(first, self.count), builder.mul(_index(row), _index(LINE))
            )
        else:
            offset = builder.add(first, builder.mul(_index(row), _index(LANES)))
        return builder.bitcast(
            builder.gep(self._array.data, [offset]), self._code.type.as_pointer()
        )


def _index(value: Any) -> Any:
    return cgutils.intp_t(value) if isinstance(value, int) else value
