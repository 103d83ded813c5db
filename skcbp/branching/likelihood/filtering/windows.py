"""Where the filter looks for each hidden size, and how finely."""

from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.laws.environment import OUTLIER_SD
from skcbp.branching.likelihood.filtering.settings import LARGEST_LOG
from skcbp.core.typing import Floats

WIDEST_STRIDE = 0.35  # the weight 1 / (1 + z) and the lattice's own bend need this much
FINEST_STRIDE = 1e-15  # whole numbers, up to the largest count

# In a gap, a Kalman smoother with a wider sd than the first is no guide. Past the second, a window
# is better widened only where the backward pass asks for it.
_TRUSTED_SD, _WIDEST_SD = 0.4, 1.2
_HEAVY_TAILS = 1.3  # widens a first window under extremes; wider costs more than a second pass
_HEAPED = 0.02  # this much mass on an edge says that the peak lies beyond it


class Windows(NamedTuple):
    """The least and largest x = log(1 + size) and the stride in x, each (rows, times)."""

    low: Floats
    high: Floats
    stride: Floats

    def take(self, rows: Any) -> "Windows":
        """Some of the rows."""
        return Windows(*(values[rows] for values in self))

    def widened(self, below: Floats, above: Floats) -> "Windows":
        """Move out each edge that holds any mass."""
        span = self.high - self.low + 3 * np.exp(-self.high)
        down, up = (
            span * np.where(mass > _HEAPED, 1.0, 0.4 * (mass > 0)) for mass in (below, above)
        )
        return bounded_windows(self.low - down, self.high + up, self.stride)


def bounded_windows(low: Floats, high: Floats, stride: Floats) -> Windows:
    """Windows that are finite and in order, whatever is given: their lengths size arrays."""
    low = np.fmin(np.fmax(low, 0), LARGEST_LOG)
    high = np.fmin(np.fmax(high, low), LARGEST_LOG)
    return Windows(low, high, np.fmax(np.fmin(stride, WIDEST_STRIDE), FINEST_STRIDE))


def place_windows(models: Any, steps: Any, passes: Any) -> tuple[Windows, Floats]:
    """The windows around smoothed passes, and the strides that each size's sd spans."""
    model, seen = models[:, None], steps["seen"]
    has_shocks, has_outliers = model["shocks"] > 0, model["outliers"] > 0
    # A count of 0 may be an absence, and is then as a gap.
    is_seen = np.isfinite(seen) & ~((steps["count"] == 0) & (steps["absence"] > 0))
    mean, sd = np.maximum(passes["mean"], 0), np.minimum(np.sqrt(passes["variance"]), _WIDEST_SD)
    bridge, is_bridged = mean, ~is_seen & (sd > _TRUSTED_SD)
    if is_bridged.any():
        bridge = np.where(is_bridged, _bridges(seen, is_seen), mean)
        mean = np.clip(mean, bridge - 2 * _WIDEST_SD, bridge + 2 * _WIDEST_SD)
    reach = sd * model["reach"] * np.where(has_shocks | has_outliers, _HEAVY_TAILS, 1)
    low, high = np.minimum(mean, bridge) - reach, np.maximum(mean, bridge) + reach
    # Demographic noise has a long lower tail on the log scale.
    low -= reach**2 / (4 + 4 * np.exp(mean) * model["sd"] ** 2 / model["index"])

    # An odd count is either true, after an extreme year, or far from its neighbours' level.
    seen, error = np.where(is_seen, seen, np.nan), np.sqrt(steps["error"])
    if has_shocks.any():
        jump = model["reach"] * OUTLIER_SD * model["sd"]
        low = np.fmin(low, np.maximum(seen - 3 * error, mean - jump))
        high = np.fmax(high, np.minimum(seen + 3 * error, mean + jump))
    if has_outliers.any():
        jump = (model["reach"] + 2) * np.sqrt(steps["gross_error"])
        padded = np.column_stack([mean[:, 0], mean, mean[:, -1]])
        before, after = padded[:, :-2], padded[:, 2:]
        low = np.fmin(low, np.maximum(np.minimum(before, after) - sd, seen - jump))
        high = np.fmax(high, np.minimum(np.maximum(before, after) + sd, seen + jump))

    incoming, outgoing = np.exp(np.minimum(sd, 1)) / (passes["noise"] + 1e-30), passes["sharpness"]
    incoming[:, 0] = 0
    precision = outgoing + np.where(is_bridged, np.maximum(incoming, outgoing), incoming)
    precision += np.where(is_seen, 1 / (steps["error"] + 1e-30), 0)
    windows = bounded_windows(low, high, model["spacing"] / np.sqrt(precision))
    return windows, sd / np.maximum(windows.stride, np.exp(-mean))  # none is under one individual


def _bridges(seen: Floats, is_seen: np.ndarray) -> Floats:
    """The x on the line between the counts on either side of a gap, or at the last count."""
    times, n = np.arange(seen.shape[1]), seen.shape[1]
    before = np.maximum.accumulate(np.where(is_seen, times, 0), axis=1)
    after = np.minimum.accumulate(np.where(is_seen, times, n)[:, ::-1], axis=1)[:, ::-1]
    after = np.where(after == n, before, after)
    start, end = (np.take_along_axis(seen, at, axis=1) for at in (before, after))
    return start + (end - start) * (times - before) / np.maximum(after - before, 1)
