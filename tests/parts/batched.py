"""A graph's density at many points at once, without compiling it."""

from contextlib import suppress
from unittest import mock

import numpy as np
import pytensor
from pytensor.tensor.blockwise import Blockwise

_one_at_a_time = Blockwise.perform


def _perform(op, node, inputs, outputs):
    """PyTensor loops in Python over each small matrix, where NumPy takes the whole stack."""
    core, kind = op.core_op, type(op.core_op).__name__
    with suppress(np.linalg.LinAlgError):  # the loop then gives NaN for those matrices alone
        if kind == "Cholesky" and core.lower:
            outputs[0][0] = np.linalg.cholesky(inputs[0])
            return
        if kind == "SolveTriangular" and not core.unit_diagonal:
            inverse = np.linalg.inv((np.tril if core.lower else np.triu)(inputs[0]))
            product = "...ij,...j->...i" if core.b_ndim == 1 else "...ij,...jk->...ik"
            outputs[0][0] = np.einsum(product, inverse, inputs[1])
            return
    _one_at_a_time(op, node, inputs, outputs)


def batched_function(inputs, output):
    """Return a function of the inputs by name, each with a leading axis."""
    batches = {
        v: pytensor.tensor.tensor(v.name, dtype=v.dtype, shape=(None, *v.type.shape))
        for v in inputs
    }
    output = pytensor.graph.vectorize_graph(output, batches)
    with mock.patch.object(Blockwise, "perform", _perform):
        return pytensor.function(
            list(batches.values()), output, mode=pytensor.compile.Mode("py", None)
        )
