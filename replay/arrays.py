"""Names for the kinds of NumPy array, and an array that compiled and plain code share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.int64]
#: Item numbers. They are unsigned, which spares compiled code the check for a negative index.
Items = NDArray[np.uint32]


def prior_wins(depth: int) -> Floats:
    """For a fit of examination: one win each way between neighbouring positions, linking all."""
    return np.eye(depth, k=1) + np.eye(depth, k=-1)
