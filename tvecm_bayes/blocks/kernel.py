"""A Numba function as a node of a PyTensor graph.

A recursion over rows written with ``scan`` takes several times as long to compile and to run.
"""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable


class Kernel(Op):
    """Apply a function from arrays of floats to a tuple of them, of the dimensions ``ndims``.

    With ``has_gradient``, it returns an array of one number, and then that number's gradient with
    respect to each of the first inputs.
    """

    __props__ = ("function", "ndims", "has_gradient")

    def __init__(
        self, function: Callable, ndims: tuple[int, ...], has_gradient: bool = False
    ) -> None:
        self.function, self.ndims, self.has_gradient = function, ndims, has_gradient

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        inputs = tuple(pt.as_tensor(each).astype("float64") for each in inputs)
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.ndims]
        return Apply(self, inputs, outputs)

    def compiled(self, inputs: Sequence[Any]) -> Callable:
        return _compile(self.function, tuple(each.ndim for each in inputs))

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list]) -> None:
        for cell, value in zip(storage, self.compiled(inputs)(*inputs), strict=True):
            cell[0] = value

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[TensorVariable]:
        first, *others = cotangents
        if not self.has_gradient or any(not isinstance(c.type, DisconnectedType) for c in others):
            return [grad_not_implemented(self, k, each) for k, each in enumerate(inputs)]
        gradients = [first[0] * gradient for gradient in outputs[1:]]
        return gradients + [pt.zeros_like(each) for each in inputs[len(gradients) :]]


@cache
def _compile(function: Callable, ndims: tuple[int, ...]) -> Callable:
    """One signature that takes any layout, or Numba would compile for each."""
    arrays = tuple(numba.types.Array(numba.float64, ndim, "A", readonly=True) for ndim in ndims)
    return numba.njit(arrays, cache=True, error_model="numpy", no_cfunc_wrapper=True)(function)


@register_funcify_and_cache_key(Kernel)
def _for_numba(op: Kernel, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    compiled = op.compiled(node.inputs)

    def only_output(*inputs: Any) -> Any:
        return compiled(*inputs)[0]

    def all_outputs(*inputs: Any) -> Any:
        return compiled(*inputs)

    call = numba_njit(only_output if len(op.ndims) == 1 else all_outputs)
    source = inspect.getsource(inspect.getmodule(op.function) or op.function)
    return call, hashlib.sha256(f"{op}{source}".encode()).hexdigest()
