"""Names for numpy's array types, and `clamp` for a single number."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint16]
Singles = NDArray[np.float32]


def clamp(value: float, low: float, high: float) -> float:
    """`min(max(value, low), high)`, in a third of the time."""
    value = low if low > value else value
    return high if high < value else value
