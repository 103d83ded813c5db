"""Choose a tolerance from pilot distances, and estimate the error that it causes."""

import numpy as np

from skcbp.core.stats.least_squares import least_squares
from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import Floats
from skcbp.samplers.matching.kernels import KERNELS

_MIN_SPARE_ROWS = 30  # residual degrees of freedom, below which a regression says nothing


def kernel_values(kernel: str, distances: Floats, tolerance: float) -> Floats:
    """The kernel at each distance. A tolerance of zero accepts exact matches."""
    if tolerance == 0:
        return (distances == 0).astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(distances < np.inf, KERNELS[kernel](distances / tolerance), 0.0)


def nearest_threshold(distances: Floats, n: int) -> float:
    """The distance that keeps about ``n`` rows, stepping below a large tie where it can."""
    finite = np.sort(distances[np.isfinite(distances)])
    value = finite[min(n, len(finite)) - 1]
    below, within = np.searchsorted(finite, value), np.searchsorted(finite, value, "right")
    return float(finite[below - 1] if below * within > n * n / 2 and within > 2 * n else value)


def tolerance_for(kernel: str, distances: Floats, n_hits: float) -> float:
    """The tolerance at which the kernel values add up to about ``n_hits``."""
    tolerance = nearest_threshold(distances, int(n_hits))
    if kernel == "uniform":
        return tolerance
    candidates = tolerance * np.geomspace(1 / 8, 8, 97)
    totals = np.array([kernel_values(kernel, distances, value).sum() for value in candidates])
    return float(candidates[np.argmin(np.abs(totals - n_hits))])


def tolerance_error(points: Floats, gaps: Floats, weights: Floats) -> tuple[float, float]:
    """What a regression of the hits on their ``gaps`` to the observation would remove.

    Returns the share of the variance, and the shift of the mean in standard deviations, each for
    the worst parameter and less what chance explains. Both vanish with the tolerance.
    """
    ess, k = effective_size(weights), gaps.shape[1]
    if ess - k - 1 < _MIN_SPARE_ROWS:
        return 0.0, 0.0
    points, gaps, weights = points[weights > 0], gaps[weights > 0], weights[weights > 0]
    weights = weights / weights.sum()
    size = np.abs(gaps).max(axis=0)
    gaps = gaps / np.where(size > 0, size, 1)
    offset, response = weights @ gaps, points - weights @ points
    response /= np.sqrt(weights @ response**2)
    slopes = least_squares(gaps - offset, response, weights)
    explained = weights @ np.square((gaps - offset) @ slopes)
    shift = np.abs(offset @ slopes) - 2 * np.sqrt(explained / ess)
    return float(1 - (1 - explained.max()) * (ess - 1) / (ess - k - 1)), float(shift.max())
