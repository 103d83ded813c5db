"""Choose among features, and combine them into a few variates.

The first variates are regression estimates of the parameters (Fearnhead and Prangle, 2012). More
are added where other features say something further, such as how wide the posterior is or where
its mirror-image modes lie: they are canonical variates against powers of the parameters.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.stats.columns import (
    TINY,
    bounded_powers,
    orthonormal,
    smooth_functions,
    uniform_scores,
)
from skcbp.core.stats.selection import ROWS_PER_FEATURE, select
from skcbp.core.typing import Floats

_MAX_FEATURES = 150
_LEAST_EXPLAINED = 0.02  # of a target's variance, for a variate to be worth a dimension
_MAX_SIGNAL = 4.0  # in posterior sds; a sharper variate would crowd the others out of the distance
# A needless feature only adds a little noise to an estimate, but a needless variate is a dimension.
_FALSE_FEATURES, _FALSE_VARIATES = 0.01, 0.001


@dataclass(frozen=True)
class Regression:
    """``z @ loadings.T`` are the variates of standardised features."""

    loadings: Floats  # (k, n_features), zero for those not chosen
    centre: Floats
    to_white: Floats  # makes the features of the parameters' estimates orthonormal

    @classmethod
    def fit(cls, z: Floats, targets: Floats) -> Self:
        """There are no variates if no feature says anything about the targets."""
        centre = z.mean(axis=0)
        z = z - centre
        gram, linear = z.T @ z, orthonormal(targets)
        most = min(len(z) // ROWS_PER_FEATURE, _MAX_FEATURES, z.shape[1])
        first = select(z, gram, linear, most=most, false_discoveries=_FALSE_FEATURES)
        aims = linear
        if len(first) > linear.shape[1]:
            first, aims = _without_bending(z, gram, linear, first, most)
        loadings, to_white = _canonical(z[:, first], aims, len(first) / len(z), linear.shape[1])
        loadings, to_white = (_spread(part, first, z.shape[1]) for part in (loadings, to_white))
        further = _further(z, gram, loadings, targets, (most - len(first)) // 2 + 1)
        return cls(np.vstack([loadings, further]), centre, to_white)

    def error_at(self, z: Floats) -> float:
        """The standard error of the estimates at one row, in residual sds."""
        return float(np.linalg.norm(self.to_white @ (z - self.centre)))


def _without_bending(
    z: Floats, gram: Floats, targets: Floats, chosen: list[int], most: int
) -> tuple[list[int], Floats]:
    """Choose again, given smooth functions of the estimates; also the targets less those.

    A feature that only stands in for such a function brings its own noise along.
    """
    estimates = orthonormal(z[:, chosen] @ np.linalg.lstsq(z[:, chosen], targets)[0])
    curved = smooth_functions(estimates)
    curved = orthonormal(curved - estimates @ (estimates.T @ curved))
    again = select(z, gram, targets, curved, most=most, false_discoveries=_FALSE_FEATURES)
    if len(again) < targets.shape[1]:
        return chosen, targets
    slopes = np.linalg.lstsq(np.hstack([curved, z[:, again]]), targets)[0]
    return again, orthonormal(targets - curved @ slopes[: curved.shape[1]])


def _further(z: Floats, gram: Floats, loadings: Floats, targets: Floats, most: int) -> Floats:
    """Loadings of what the features say beyond any smooth function of the first variates."""
    estimates = z @ loadings.T
    known, powers = (
        smooth_functions(estimates),
        orthonormal(bounded_powers(uniform_scores(targets))),
    )
    chosen = select(z, gram, powers, known, most=most, false_discoveries=_FALSE_VARIATES)
    if not chosen:
        return loadings[:0]
    extra = z[:, chosen] - known @ (known.T @ z[:, chosen])
    rest = orthonormal(powers - known @ (known.T @ powers))
    chance = (np.sqrt(len(chosen)) + np.sqrt(rest.shape[1])) ** 2 / (len(z) - known.shape[1])
    slopes = _canonical(extra, rest, chance, targets.shape[1] + 1)[0]
    further = _spread(slopes, chosen, z.shape[1])
    if len(loadings):
        further -= np.linalg.lstsq(estimates, z @ further.T)[0].T @ loadings
    # What they share with powers of the estimates must not swell them.
    factors = np.linalg.norm(extra @ slopes.T, axis=0) / np.linalg.norm(z @ further.T, axis=0)
    return further * factors[:, None]


def _canonical(
    features: Floats, targets: Floats, chance: float, most: int
) -> tuple[Floats, Floats]:
    """Combinations of centred features that predict orthonormal targets better than ``chance``.

    Returns their slopes, scaled by signal over noise, and what makes the features orthonormal.
    """
    if not features.size:
        return np.empty((0, 0)), np.empty((0, 0))
    values, vectors = np.linalg.eigh(features.T @ features)
    to_white = (vectors / np.sqrt(np.maximum(values, 1e-13 * values[-1] + TINY))).T
    left, correlations, _ = np.linalg.svd(to_white @ (features.T @ targets), full_matrices=False)
    explained = np.minimum((correlations**2 - chance) / max(1 - chance, 1e-9), 1 - 1e-12)
    explained = explained[explained > _LEAST_EXPLAINED][:most]
    signal = np.minimum(np.sqrt(explained / (1 - explained)), _MAX_SIGNAL)
    return (to_white.T @ left[:, : len(signal)] * signal).T * np.sqrt(len(features)), to_white


def _spread(values: Floats, columns: list[int], width: int) -> Floats:
    """The values in these columns of a wider matrix of zeros."""
    wide = np.zeros((len(values), width))
    wide[:, columns] = values
    return wide
