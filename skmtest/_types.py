"""Names for the arrays that pass between all parts of the package."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
# A block that is in either of those, as its caller chose.
Reals = NDArray[np.floating]
# The same, where a function gives back the precision that it got.
Block = TypeVar("Block", Floats, Singles)
Flags = NDArray[np.bool_]
# Row or column numbers, counted from 0.
Places = NDArray[np.intp]
Integers = NDArray[np.integer]
# Some columns: a run of them, their numbers or a mask.
ColumnIndex = slice | Integers | Flags
# Labels or numbers as a user gave them, in whatever dtype.
Items = np.ndarray
