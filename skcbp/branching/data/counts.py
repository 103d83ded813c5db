"""Counts as float64, which never wraps around."""

import numpy as np
from numpy.typing import NDArray

MAX_COUNT = 1e100  # its cube is still finite, so that moments of simulations can be taken
EXACT_BELOW = 1e15  # float64 adds whole numbers without rounding up to here


def is_count(values: NDArray) -> NDArray:
    """Tell which values are finite, non-negative and whole."""
    return np.isfinite(values) & (values >= 0) & (values == np.floor(values))
