"""Names for the array types used throughout the package, and a test of their spacing."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def has_common_ratio(values: Floats) -> bool:
    """Tell whether there are at least three, all above zero, and evenly spaced on a log scale."""
    return bool(len(values) > 2 and values.min() > 0 and np.ptp(np.diff(np.log(values))) < 1e-9)
