"""Robust centres and spreads of columns."""

import numpy as np

from skcbp.core.typing import Floats

MAD_TO_STD = 1.4826


def median(values: Floats) -> float:
    """The median of a vector, several times as fast as ``np.median``."""
    # That selects at several positions, which misses NumPy's far quicker path for one.
    half = len(values) // 2
    split = np.partition(values, half)
    return float(split[half] if len(values) % 2 else split[half] / 2 + split[:half].max() / 2)


def centre_and_spread(column: Floats) -> tuple[float, float]:
    """The median, and the median absolute deviation as a normal sd; never zero."""
    column = np.ascontiguousarray(column)
    centre = median(column)
    deviations = np.abs(column - centre)
    if not (mad := median(deviations)):  # as happens whenever over half the rows share a value
        if not deviations.any():
            return centre, abs(centre) or 1.0
        mad = median(deviations[deviations > 0])
    return centre, MAD_TO_STD * mad


def centres_and_spreads(values: Floats) -> tuple[Floats, Floats]:
    """`centre_and_spread` of each column."""
    centres, spreads = zip(*map(centre_and_spread, values.T), strict=True)
    return np.array(centres), np.array(spreads)
