"""Narrow wide data for a density: drop the columns that are noise, and compress the others.

Either step gives a statistic of the data, so it can widen a posterior but not bias it.

References
----------
Fearnhead and Prangle (2012), Constructing summary statistics for approximate Bayesian computation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special, stats

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.samplers.surrogate.columns import Encoder

_SCREENING_ROWS = 10_000
_FAMILY_LEVEL = 1e-3  # the chance that a test of all columns, or of all pairs, finds one wrongly
_DISCOVERY_RATE = 0.02
_MAX_PAIRED_COLUMNS = 300  # The pairs' cost grows as the square.
_PENALTIES = np.logspace(-5, 2, 15)  # of the ridge, per row
_LEAST_GAIN = 0.03  # in R², for the estimate of a squared parameter to be kept


def informative_columns(inputs: Floats, data: Floats) -> Indices:
    """The columns that depend on the parameters: alone, in pairs, or through one that does.

    All tests are on normal scores, of levels and of squares. If none succeeds, all are returned.
    """
    step = -(-len(data) // _SCREENING_ROWS)
    varying = np.flatnonzero((data[::step] != data[0]).any(axis=0))
    scores, effects = _normal_scores(data[::step, varying]), _normal_scores(inputs[::step])
    basis = np.linalg.qr(_standardized(np.hstack([effects, effects**2])))[0]
    levels, squares = _standardized(scores), _standardized(scores**2)
    chances = np.minimum(_chance(basis, levels), _chance(basis, squares))
    chances = np.minimum(2 * chances, 1)
    sure = chances < _FAMILY_LEVEL / max(len(varying), 1)
    if len(varying) <= _MAX_PAIRED_COLUMNS:
        sure |= _in_dependent_pairs(basis, levels, ~sure)
    if not sure.any():
        return np.arange(data.shape[1])
    kept = sure | (stats.false_discovery_control(chances) < _DISCOVERY_RATE)
    # A column free of the parameters still matters if it explains the noise of one that is not.
    for others in (levels, squares):
        for targets in (levels[:, sure], squares[:, sure]):
            noise = targets - basis @ (basis.T @ targets)
            kept |= _is_significant(_z_scores(others, noise)).any(axis=1)
    return varying[kept]


def _normal_scores(values: Floats) -> Floats:
    return special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values))


def _standardized(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 1e-9, spread, np.inf)


def _z_scores(first: Floats, second: Floats) -> Floats:
    """Each cross-product of columns over its own standard error, which heavy tails cannot fool."""
    return first.T @ second / np.sqrt(np.square(first).T @ np.square(second) + 1e-30)


def _is_significant(z_scores: Floats, n_repeats: int = 4) -> Mask:
    return np.abs(z_scores) > -special.ndtri(_FAMILY_LEVEL / (2 * n_repeats * z_scores.size))


def _chance(basis: Floats, columns: Floats) -> Floats:
    """For each column, the p-value of having nothing to do with the basis."""
    return stats.chi2.sf(np.square(_z_scores(basis, columns)).sum(axis=0), basis.shape[1])


def _in_dependent_pairs(basis: Floats, levels: Floats, tested: Mask) -> Mask:
    """Which of the tested columns has a correlation with another that the parameters change."""
    found = np.zeros(len(tested), bool)
    levels = levels.astype(np.float32)
    for effect in basis.T.astype(np.float32) if tested.any() else ():
        z_scores = _z_scores(levels[:, tested] * effect[:, None], levels)
        found[tested] |= _is_significant(z_scores, basis.shape[1]).any(axis=1)
    return found


@dataclass(frozen=True)
class Compression:
    """Ridge estimates of the parameters, and of their squares where those say more."""

    encoder: Encoder
    with_squares: bool
    centre: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, inputs: Floats, data: Floats) -> tuple[Self, Floats]:
        """Also return the rows' own estimates, each from a fit that left the row out.

        A row's fitted value is closer to its parameters than a new row's would be, so a density
        learned from fitted values would be too sure.
        """
        encoder = Encoder.fit(inputs, data)
        values, d = encoder(data).values, inputs.shape[1]
        targets = _standardized(np.hstack([inputs, inputs**2]))
        options = []
        for with_squares in (False, True):
            features = _features(values, with_squares)
            centre = features.mean(axis=0)
            coefficients, estimates = _ridge(features - centre, targets)
            error = np.square(estimates - targets).mean()
            kept = np.append(np.arange(d), d + _useful_squares(estimates, targets, d))
            fitted = cls(encoder, with_squares, centre, coefficients[:, kept])
            options.append((error, fitted, estimates[:, kept]))
        return min(options, key=lambda option: option[0])[1:]

    def __call__(self, data: Floats) -> Floats:
        features = _features(self.encoder(data).values, self.with_squares)
        return (features - self.centre) @ self.coefficients


def _features(values: Floats, with_squares: bool) -> Floats:
    # The hyperbola is a square near zero, but no steeper than a line in a heavy tail.
    return np.hstack([values, 2 * np.hypot(1, values)]) if with_squares else values


def _ridge(features: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Coefficients and leave-one-out estimates for centred arrays, at each target's best ridge."""
    n = len(features)
    left, singular, right = np.linalg.svd(features, full_matrices=False)
    projected, squared = left.T @ targets, np.square(left)
    coefficients = np.zeros((features.shape[1], targets.shape[1]))
    estimates, least = np.zeros(targets.shape), np.full(targets.shape[1], np.inf)
    for penalty in n * _PENALTIES:
        kept = singular**2 / (singular**2 + penalty)
        leverage = (squared @ kept)[:, None]
        # The intercept is not refitted: a mean without the row would give the row's target away.
        left_out = (left @ (kept[:, None] * projected) - leverage * targets) / (1 - leverage)
        errors = np.square(targets - left_out).mean(axis=0)
        better = errors < least
        gains = singular / (singular**2 + penalty)
        coefficients[:, better] = right.T @ (gains[:, None] * projected[:, better])
        estimates[:, better], least[better] = left_out[:, better], errors[better]
    return coefficients, estimates


def _useful_squares(estimates: Floats, targets: Floats, d: int) -> Indices:
    """The parameters whose squares are estimated better directly than from the others' estimates."""
    means = _standardized(estimates[:, :d])
    basis = np.linalg.qr(np.column_stack([np.ones(len(means)), means, means**2]))[0]
    rest, missed = (part[:, d:] - basis @ (basis.T @ part[:, d:]) for part in (estimates, targets))
    gains = np.maximum((_standardized(rest) * missed).mean(axis=0), 0) ** 2
    return np.flatnonzero(gains > _LEAST_GAIN)
