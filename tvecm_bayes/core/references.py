"""Hand a named tuple of arrays to compiled code as one pointer.

Numba passes a tuple field by field, and an array as seven numbers or more. A call with a sampler's
state then has hundreds of arguments, which are slow to compile and to pass.
"""

import hashlib
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_WORD = 8  # bytes


def by_reference[T: type](cls: T) -> T:
    """Mark a named tuple of arrays, numbers and other such tuples.

    Compiled code can read its fields by name and pass it on. It borrows the arrays, so it can
    neither make such a tuple nor return any part of one.
    """
    typeof_impl.register(cls)(lambda value, _: _Reference(value))
    return cls


class _Reference(types.Type):
    """A pointer to the fields, laid end to end. ``fields`` gives each one's type and offset."""

    def __init__(self, value: Any) -> None:
        self.fields, self.size = {}, 0
        for name, item in zip(value._fields, value, strict=True):
            kind = numba.typeof(item)
            self.fields[name] = kind, self.size
            self.size += _size(kind)
        # Short, since it goes into the name of every function that takes it.
        digest = hashlib.sha256(repr(self.fields).encode()).hexdigest()[:12]
        super().__init__(f"{type(value).__name__}_{digest}")


def _size(kind: Any) -> int:
    if isinstance(kind, _Reference):
        return kind.size
    if isinstance(kind, types.Array):
        return _WORD * (5 + 2 * kind.ndim)
    if isinstance(kind, types.Integer | types.Float | types.Boolean):
        return _WORD
    raise TypeError(f"A tuple passed by reference holds arrays and numbers, not {kind}.")


@register_model(_Reference)
class _Model(models.OpaqueModel):
    def from_argument(self, builder: Any, value: Any) -> Any:
        # Nothing writes to the fields. Told so, LLVM reads them once, and can vectorise loops.
        if isinstance(value, ir.Argument):
            value.add_attribute("noalias")
            value.attributes.dereferenceable = self.fe_type.size
        return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.fields[name][0] if name in reference.fields else None


@lower_getattr_generic(_Reference)
def _read(context: Any, builder: Any, reference: _Reference, start: Any, name: str) -> Any:
    kind, offset = reference.fields[name]
    address = builder.gep(start, [cgutils.intp_t(offset)], inbounds=True)
    if isinstance(kind, _Reference):
        return address
    value = builder.load(builder.bitcast(address, context.get_value_type(kind).as_pointer()))
    return imputils.impl_ret_untracked(context, builder, kind, value)


@unbox(_Reference)
def _unbox(reference: _Reference, value: Any, c: Any) -> Any:
    words = cgutils.alloca_once(c.builder, ir.ArrayType(ir.IntType(64), reference.size // _WORD))
    start = c.builder.bitcast(words, cgutils.voidptr_t)
    return NativeValue(start, is_error=_fill(reference, value, start, c))


def _fill(reference: _Reference, value: Any, start: Any, c: Any) -> Any:
    """Emit code that copies a Python tuple's fields, and return whether it failed."""
    builder, failed = c.builder, cgutils.false_bit
    for index, (kind, offset) in enumerate(reference.fields.values()):
        item = c.pyapi.tuple_getitem(value, index)
        address = builder.gep(start, [cgutils.intp_t(offset)], inbounds=True)
        if isinstance(kind, _Reference):
            error = _fill(kind, item, address, c)
        elif isinstance(kind, types.Array):  # with no owner, so that nothing is counted
            form = ir.FunctionType(cgutils.int32_t, [item.type, address.type])
            adapt = cgutils.get_or_insert_function(builder.module, form, "numba_adapt_ndarray")
            error = cgutils.is_not_null(builder, builder.call(adapt, [item, address]))
        else:
            native = c.unbox(kind, item)
            builder.store(native.value, builder.bitcast(address, native.value.type.as_pointer()))
            error = native.is_error
        failed = builder.or_(failed, error)
    return failed
