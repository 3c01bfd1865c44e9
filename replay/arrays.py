"""Names for the kinds of NumPy array."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.int64]
#: Item numbers. They are unsigned, which spares compiled code the check for a negative index.
Items = NDArray[np.uint32]
