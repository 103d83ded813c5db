"""Robust centres and spreads of columns."""

import numpy as np

from skcbp.core.typing import Floats

MAD_TO_STD = 1.4826  # one over the upper quartile of the standard normal


def centre_and_spread(column: Floats) -> tuple[float, float]:
    """The median, and the median absolute deviation as a normal sd; never zero."""
    values = np.array(column, dtype=float)
    centre = _median(values)
    deviations = np.abs(np.subtract(values, centre, out=values), out=values)
    if not (mad := _median(deviations)):  # as happens whenever over half the rows share a value
        if not deviations.any():
            return centre, abs(centre) or 1.0
        mad = _median(deviations[deviations > 0])
    return centre, MAD_TO_STD * mad


def centres_and_spreads(values: Floats) -> tuple[Floats, Floats]:
    """`centre_and_spread` of each column."""
    centres, spreads = zip(*map(centre_and_spread, values.T), strict=True)
    return np.array(centres), np.array(spreads)


def _median(values: Floats) -> float:
    """The median of a vector, which it reorders."""
    # np.median selects at several positions, which misses NumPy's far quicker path for one.
    half = len(values) // 2
    values.partition(half)
    return float(values[half] if len(values) % 2 else values[half] / 2 + values[:half].max() / 2)
