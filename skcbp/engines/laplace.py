"""Laplace approximations at the modes of a posterior, and along its profiles.

Draws around the mode rarely find a long thin plateau or the mouth of a funnel, such as a capacity
that may be any large number, and chains that miss one look converged. Following a profile does.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import softmax

from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import Floats, Mask
from skcbp.engines.mixture import StudentMixture
from skcbp.engines.optimize import Peak, climb
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Target

Component = tuple[float, Floats, Floats]  # log mass, centre, covariance

_WIDEST = 3.0  # standard deviation in a flat direction: about the prior's in a chart
_DROP = 9.0  # nats by which a profile falls before it ends: about a ten-thousandth of the mass
_MAX_STEPS = 40  # of up to 1.5 units each, which crosses any chart
_FLATTEN = 0.7  # light parts get more than their share, so that chains do not stick there


def laplace_proposal(target: Target, modes: list[Peak]) -> Proposal:
    """A component at each mode, and a row of them along each of the target's profile axes.

    Without a mode it is the prior.
    """
    if not modes:
        return Proposal(target)
    components = [_component(mode.value, mode.point, mode.covariance(_WIDEST)) for mode in modes]
    for axis in target.profile_axes:
        for direction in (-1, 1):
            components += _follow(target, modes[0], axis, direction)
    log_masses, centres, covariances = map(np.array, zip(*components, strict=True))
    kept = log_masses > log_masses.max() - 2 * _DROP
    factors = np.array([regular_cholesky(covariance, 1e-14) for covariance in covariances[kept]])
    mixture = StudentMixture(softmax(_FLATTEN * log_masses[kept]), centres[kept], factors)
    return Proposal(target, mixture, target.prior_share)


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
