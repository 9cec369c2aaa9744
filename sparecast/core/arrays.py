"""Names for the array types used throughout, whose shapes the docstrings give, and what numpy lacks for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def true_runs(mask: Bools) -> Ints:
    """The start and the stop [runs, 2] of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def float32_thresholds(exact: Floats) -> Floats:
    """Rounded down, so that they split float32 values just as scikit-learn's float64 thresholds do."""
    rounded = exact.astype(np.float32)
    return np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded)
