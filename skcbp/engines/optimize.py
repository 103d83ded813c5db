"""Newton ascent on a function that is quicker on many points at once.

Curvatures can differ by up to ten orders of magnitude between axes, so each axis gets its own
finite-difference step, and a step is taken only if it raises the function.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.engines.target import Target

Function = Callable[[Floats], Floats]

_LENGTHS = np.array([4, 2, 1, 0.5, 0.2, 0.05, 1e-2, 1e-3])  # of Newton's step, tried in one batch
_LONGEST_MOVE = 2.0  # in the chart; a quadratic model seldom holds farther
_WIDEST_STEP = 0.01  # of a finite difference, so that third derivatives stay negligible
_FAR = 5.0  # a logit beyond this is within 1% of its bound
_CANDIDATES = 64  # prior draws to start from: about the cost of a few Newton steps
_MODE_TOL = 1e-4  # nats; a mode only centres a proposal or a box


@dataclass(frozen=True)
class Peak:
    """Where an ascent ended. ``path`` holds the value after each of its steps."""

    point: Floats
    value: float
    curvature: Floats  # minus the Hessian
    path: list[float]
    converged: bool

    def covariance(self, widest: float) -> Floats:
        """The inverse curvature, with no standard deviation above ``widest``."""
        values, vectors = np.linalg.eigh(self.curvature)
        return (vectors / np.maximum(values, widest**-2)) @ vectors.T


def find_modes(target: Target, n_starts: int = 3) -> list[Peak]:
    """Local maxima of the density, highest first, from the best of a fixed set of prior draws.

    The list is empty if the density is zero at all of those draws.
    """
    points = target.chart.to_points(target.prior.sample(_CANDIDATES, stream(0)))
    # A very diffuse prior draws values on its bounds, where the density gives no guidance.
    points = np.concatenate([points, np.clip(points[:8], -_FAR, _FAR)])
    values = target.smooth(points)
    best = np.argsort(-values, kind="stable")[:n_starts]
    peaks = [climb(target.smooth, points[k], _MODE_TOL) for k in best if values[k] > -np.inf]
    return sorted(peaks, key=lambda peak: -peak.value)


def climb(function: Function, point: Floats, tol: float, max_iter: int = 200) -> Peak:
    """Ascend from ``point`` until a step gains less than ``tol``."""
    steps = np.full(len(point), 1e-4)
    path: list[float] = []
    while True:
        value, gradient, curvature, steps = _derivatives(function, point, steps)
        values, vectors = np.linalg.eigh(curvature)
        moves = gradient @ vectors / np.maximum(np.abs(values), 1e-7)
        clipped = np.clip(moves, -_LONGEST_MOVE, _LONGEST_MOVE)
        # Along a curved valley only the stiff directions can be trusted.
        stiff = np.where(np.abs(values) >= 1e-3 * np.abs(values).max(), clipped, 0)
        trials = point + np.vstack([np.outer(_LENGTHS, clipped), stiff]) @ vectors.T
        heights = function(trials)
        enough = value + tol + 1e-14 * abs(value)
        if not heights.max() > enough and np.abs(point).max() > _FAR:
            trials = _retreats(point)
            heights = function(trials)
        best = int(np.argmax(heights))
        converged = not heights[best] > enough
        if converged or len(path) >= max_iter:
            return Peak(point, value, curvature, path, converged)
        point = trials[best]
        path.append(float(heights[best]))


def _retreats(point: Floats) -> Floats:
    """Points nearer the origin. Far out a bound flattens the function, whichever way it slopes."""
    far = np.abs(point) > _FAR
    pulls = np.vstack([np.diag(far)[far], far, np.arange(len(point)) > 0]) * point
    reach = np.maximum(np.abs(pulls).max(axis=1, keepdims=True), _FAR)
    return np.vstack([point - pulls * (1 - size / reach) for size in (0, 2, 3.5, 5, 8, 12)])


def _derivatives(
    function: Function, point: Floats, steps: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The value, gradient and curvature, and the steps that suit that curvature."""
    n = len(point)
    first, second = np.triu_indices(n, 1)
    for _ in range(4):
        axes = np.diag(steps)
        offsets = np.vstack([axes, axes[first] + axes[second]])
        heights = function(point + np.vstack([np.zeros(n), offsets, -offsets]))
        value = float(heights[0])
        with np.errstate(invalid="ignore"):
            ahead, behind = (heights[1:] - value).reshape(2, -1)
        # Beside a wall, pretend that the function is symmetric.
        ahead, behind = (
            np.where(np.isfinite(near), near, np.where(np.isfinite(far), -np.abs(far), 0))
            for near, far in ((ahead, behind), (behind, ahead))
        )
        bends = -(ahead + behind)
        curvature = np.diag(bends[:n])
        curvature[first, second] = (bends[n:] - bends[first] - bends[second]) / 2
        curvature[second, first] = curvature[first, second]
        curvature /= np.outer(steps, steps)
        gradient = (ahead - behind)[:n] / (2 * steps)
        wanted = 1e-3 + 1e-10 * min(abs(value), 1e100)  # a bend well above the rounding error
        better = np.sqrt(wanted / np.maximum(np.abs(np.diag(curvature)), 1e-30))
        better = np.clip(better, 1e-10, _WIDEST_STEP)
        if np.all((better < 10 * steps) & (steps < 10 * better)):
            break
        steps = better
    return value, gradient, curvature, better
