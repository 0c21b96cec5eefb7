"""Names for the arrays that pass between all parts of the package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
# Row or column numbers, counted from 0.
Places = NDArray[np.intp]
Integers = NDArray[np.integer]
