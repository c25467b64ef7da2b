"""The names of the array types that every layer passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Numbers = float | Floats
"""One number for all runs, or an array with one for each."""
