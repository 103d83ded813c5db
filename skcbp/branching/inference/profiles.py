"""Normal approximations strung along the crest of a posterior.

Draws around the mode rarely find a long thin plateau or the mouth of a funnel, such as a capacity
that may be any large number, and chains that miss one look converged. Following the crest does.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skcbp.branching.inference.newton import Peak, climb
from skcbp.branching.inference.target import Target
from skcbp.core.typing import Floats, Mask

Component = tuple[float, Floats, Floats]  # log mass, centre, covariance

_WIDEST = 3.0
_DROP = 9.0
_MAX_STEPS = 40


def crest_components(target: Target, modes: list[Peak]) -> list[Component]:
    """One component for each notable mode, and a chain of them along each axis from the first."""
    n_dims = len(target.chart)
    components = [_component(mode.value, mode.point, mode.covariance(_WIDEST)) for mode in modes]
    # The shape of a categorical law has many axes, and the sampling rounds cover them.
    axes = [k for k in range(n_dims) if not 0 < k <= target.chart.n_shapes] if n_dims > 1 else []
    for axis in axes:
        for direction in (-1, 1):
            components += _follow(target, modes[0], axis, direction)
    heaviest = max(log_mass for log_mass, _, _ in components)
    return [component for component in components if component[0] > heaviest - 2 * _DROP]


def _follow(target: Target, mode: Peak, axis: int, direction: int) -> Iterator[Component]:
    others = np.arange(len(mode.point)) != axis
    covariance = mode.covariance(widest=1.0)
    point, move = mode.point, direction * covariance[axis] / np.sqrt(covariance[axis, axis])
    move = move * min(1, 0.5 / abs(move[axis]))
    highest, last_volume = -np.inf, None
    for _ in range(_MAX_STEPS):
        ahead = point + move
        peak = climb(partial(_section, target, ahead, others), ahead[others], 0.05, max_iter=8)
        if peak.value == -np.inf:
            return
        ahead[others], section = peak.point, peak.covariance(_WIDEST)
        volume = np.linalg.slogdet(section)[1] / 2
        point, move = ahead, ahead - point
        covariance = np.outer(move, move) / 2
        covariance[np.ix_(others, others)] += section
        yield _component(peak.value, point, covariance)
        highest = max(highest, peak.value + volume)
        if peak.value + volume < highest - _DROP:
            return
        # Go faster while the section keeps its width.
        change = 0.5 if last_volume is None else abs(volume - last_volume)
        move = move * min(np.clip(0.7 / (change + 1e-3), 0.5, 1.3), 1.5 / abs(move[axis]))
        last_volume = volume


def _section(target: Target, through: Floats, others: Mask, places: Floats) -> Floats:
    points = np.tile(through, (len(places), 1))
    points[:, others] = places
    return target.smooth(points)


def _component(height: float, centre: Floats, covariance: Floats) -> Component:
    return height + np.linalg.slogdet(covariance)[1] / 2, centre, covariance
