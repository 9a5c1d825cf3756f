"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]
type Booleans = NDArray[np.bool_]
# A NumPy array or a PyTensor variable, in code that the engines and the graph share.
type Tensor = Any
type Seed = int | np.random.Generator | None
