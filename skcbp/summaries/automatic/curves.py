"""Features of columns that each follow the parameters in their own way, as points on a curve do.

The columns are regressed on the parameters, which takes few simulations however many columns
there are. A data set's coordinates along the fitted directions are then its weighted least-squares
estimates, and what is left gives the scale of its noise (Cook, 2007: principal fitted components).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcbp.core.typing import Floats
from skcbp.summaries.automatic.numerics import (
    TINY,
    Standardizer,
    combine,
    mean_product,
    orthonormal,
    polynomial,
    row_means,
    safe_log,
)
from skcbp.summaries.automatic.shrinkage import denoised

_N_FOLDS = 5
_ROWS_PER_TERM = 8
_MAX_TERMS = 30
_MANY_COLUMNS = 50  # per parameter; then a useless direction costs the residuals nothing
_HEAVY_TAILS = 3.6  # kurtosis of the residuals
_CORRELATED = 0.15  # lag-one correlation of the residuals; ignoring less loses under 5%
_RELATIVE_NOISE = 0.12  # coefficient of variation, below which logs change little
_ROBUST_WIDTHS = (1.0, 0.5)  # in mean absolute residuals
_ROBUST_STEPS = 3


@dataclass(frozen=True)
class Curve:
    """The coordinates of a data set along fitted directions, and the size of its residuals."""

    standardizer: Standardizer
    takes_logs: bool
    carry: Floats  # the share of each column's noise that is left in the next; empty if none
    weights: Floats  # one over each column's noise
    centre: Floats
    directions: Floats  # (r, p), about orthonormal
    origin: Floats  # the coordinates of zero data; empty after logs or for serial noise
    noise_directions: Floats  # along which the squared residuals follow the parameters
    is_robust: bool
    has_residuals: bool

    @property
    def description(self) -> str:
        """What the features are."""
        scale = " to the logs" if self.takes_logs else ""
        kind = "robust" if self.is_robust else "least-squares"
        noise = ", with serially correlated noise" if self.carry.size else ""
        residuals = ", and the scale of its residuals" if self.has_residuals else ""
        return f"a {kind} fit of the mean curve{scale}{noise}{residuals}"

    def whitened(self, data: Floats) -> Floats:
        """Columns whose noise is about independent, and of unit variance."""
        z = self.standardizer(safe_log(data) if self.takes_logs else data)
        if self.carry.size:
            z[:, 1:] -= self.carry * z[:, :-1]
        z *= self.weights
        return z

    def residuals(self, whitened: Floats) -> tuple[Floats, Floats]:
        """The coordinates, and what they leave unexplained."""
        deviations = whitened - self.centre
        coordinates = combine(deviations, self.directions)
        deviations -= np.einsum("nk,kj->nj", coordinates, self.directions)
        return coordinates, deviations

    def _log_height(self, coordinates: Floats) -> Floats:
        """The log of the distance from zero data, which is linear in the log of an amplitude."""
        if not self.origin.size:
            return coordinates[:, :0]
        offsets = coordinates - self.origin
        return safe_log(mean_product(offsets, offsets))[:, None]

    def features(self, whitened: Floats) -> Floats:
        """As calling it, on rows that are `whitened` already."""
        if not self.has_residuals:
            coordinates = combine(whitened - self.centre, self.directions)
            return np.hstack([coordinates, self._log_height(coordinates)])
        coordinates, residuals = self.residuals(whitened)
        variance, size = mean_product(residuals, residuals), row_means(np.abs(residuals))
        features = [coordinates, safe_log(variance), np.sqrt(variance), safe_log(size)]
        features += [self._log_height(coordinates), safe_log(np.abs(residuals).max(axis=1))]
        features += [mean_product(residuals[:, 1:], residuals[:, :-1]) / (variance + TINY)]
        if len(self.noise_directions):
            features += [combine(residuals * residuals, self.noise_directions)]
            features += [features[-1] / (variance[:, None] + TINY)]
        for width in _ROBUST_WIDTHS if self.is_robust else ():
            for _ in range(_ROBUST_STEPS):
                weights = 1 / (1 + (residuals / (width * size[:, None] + TINY)) ** 2)
                step = combine(weights * residuals, self.directions) / row_means(weights)[:, None]
                coordinates = coordinates + step
                residuals = residuals - np.einsum("nk,kj->nj", step, self.directions)
            features += [coordinates, safe_log(row_means(np.sqrt(np.abs(residuals))))]
        return np.column_stack(features)

    def __call__(self, data: Floats) -> Floats:
        return self.features(self.whitened(data))


@dataclass(frozen=True)
class CurveFit:
    """A fitted curve, and the features of its own rows, each from a fit that left that row out."""

    curve: Curve
    held_out: Floats
    correlation: float  # of neighbouring residuals
    relative_noise: float

    @classmethod
    def fit(
        cls,
        data: Floats,
        basis: Floats,
        least_rank: int,
        *,
        takes_logs: bool = False,
        is_serial: bool = False,
        has_residuals: bool = True,
    ) -> Self:
        """``basis`` holds orthonormal, centred functions of the parameters."""
        (n, p), values = data.shape, safe_log(data) if takes_logs else data
        standardizer = Standardizer.fit(values)
        z = standardizer(values)
        residuals = z - z.mean(axis=0) - basis @ (basis.T @ z)
        variances = np.einsum("nj,nj->j", residuals, residuals) + 1e-20
        products = np.einsum("nj,nj->j", residuals[:, 1:], residuals[:, :-1])
        correlations = products / np.sqrt(variances[1:] * variances[:-1])
        carry = np.empty(0)
        if is_serial:
            carry = products / variances[:-1]
            z[:, 1:] -= carry * z[:, :-1]
            residuals[:, 1:] -= carry * residuals[:, :-1]
        noise, kurtosis, row_noise = _noise(residuals, standardizer.spread)
        weights = np.where(np.isfinite(standardizer.spread), 1 / noise, 0.0)
        z *= weights
        centres, directions = _directions(z, basis, row_noise, least_rank)
        has_residuals = has_residuals and directions.shape[1] < np.count_nonzero(weights)
        is_robust = kurtosis > _HEAVY_TAILS and not np.array_equal(data[:8], np.rint(data[:8]))
        zero = -standardizer.centre / standardizer.spread * weights - centres[0]
        curve = Curve(
            standardizer,
            takes_logs,
            carry,
            weights,
            centres[0],
            directions[0],
            directions[0] @ zero if not (takes_logs or is_serial) else np.empty(0),
            np.empty((0, p)),
            is_robust,
            has_residuals,
        )
        noise_directions = np.empty((_N_FOLDS + 1, 0, p))
        if has_residuals:
            noise_directions = _noise_directions(curve.residuals(z)[1], basis)
        parts = [
            replace(curve, centre=centre, directions=own, noise_directions=other)
            for centre, own, other in zip(centres, directions, noise_directions, strict=True)
        ]
        folds = [part.features(z[k::_N_FOLDS]) for k, part in enumerate(parts[1:])]
        held_out = np.empty((n, folds[0].shape[1]))
        for k, fold in enumerate(folds):
            held_out[k::_N_FOLDS] = fold
        sizes = np.sqrt(variances / n) * standardizer.spread / (np.abs(standardizer.centre) + TINY)
        return cls(parts[0], held_out, float(correlations.mean()), float(np.median(sizes)))


def fit_curves(data: Floats, params: Floats, *, is_wide: bool = False) -> list[CurveFit]:
    """The plain fit, and those to logs and for serial noise where its residuals call for them.

    A fit that ``is_wide`` spans far more than the posterior. Its directions are precise if the
    curve is linear, and its residuals mean little.
    """
    (n, p), d = data.shape, params.shape[1]
    basis = orthonormal(polynomial(params, 0 if is_wide else min(n / _ROWS_PER_TERM, _MAX_TERMS)))
    if not basis.size or n < max(2 * _N_FOLDS, 2 * basis.shape[1] + 4) or p < 2:
        return []
    least_rank = min(d, basis.shape[1]) if p >= _MANY_COLUMNS * d else 0
    with np.errstate(all="ignore"):
        fits = [CurveFit.fit(data, basis, least_rank, has_residuals=not is_wide)]
        if is_wide:
            return fits
        takes_logs = fits[0].relative_noise > _RELATIVE_NOISE and bool(data.min() > 0)
        if takes_logs:
            fits.append(CurveFit.fit(data, basis, least_rank, takes_logs=True))
        if abs(fits[-1].correlation) > _CORRELATED:
            fits.append(
                CurveFit.fit(data, basis, least_rank, takes_logs=takes_logs, is_serial=True)
            )
    return fits


def _noise(residuals: Floats, spread: Floats) -> tuple[Floats, float, Floats]:
    """Each column's residual sd, their kurtosis, and each row's relative residual variance."""
    n, p = residuals.shape
    varies = np.isfinite(spread)
    squares = residuals * residuals
    variances = squares.mean(axis=0) + 1e-20
    squares /= variances
    row_noise = row_means(squares) * p / max(varies.sum(), 1) + TINY
    # Rows differ in their noise where that is a parameter, which is no sign of heavy tails.
    squares /= (row_noise + 4 / p * row_noise.mean())[:, None] / (1 + 4 / p)
    relative = squares.mean(axis=0)
    fourth = np.einsum("nj,nj->j", squares, squares) / n / (relative**2 + TINY)
    kurtosis = float(np.mean(fourth[varies])) if varies.any() else 0.0
    noise = np.sqrt(variances * relative + 1e-20)
    if varies.sum() > 1:
        logs, error = np.log(noise * spread)[varies], np.sqrt(max(kurtosis - 1, 1) / (4 * n))
        smooth = logs.mean() + error * denoised(((logs - logs.mean()) / error)[None, None])[0, 0]
        noise[varies] = np.exp(smooth) / spread[varies]
    precisions = varies / noise**2 / max(varies.sum(), 1)
    return noise, kurtosis, np.einsum("nj,nj,j->n", residuals, residuals, precisions)


def _directions(
    z: Floats, basis: Floats, row_noise: Floats, least_rank: int
) -> tuple[Floats, Floats]:
    """Centres (folds + 1, p) and directions (folds + 1, r, p): from all rows, then less each fold.

    Only directions that stand out from the noise of the regression are kept.
    """
    (n, m), p = basis.shape, max(int(np.count_nonzero(z[:16].any(axis=0))), 1)
    design = np.column_stack([np.full(n, n**-0.5), basis])
    folds = [slice(k, None, _N_FOLDS) for k in range(_N_FOLDS)]
    sums = np.array([design[fold].T @ z[fold] for fold in folds])
    grams = np.array([design[fold].T @ design[fold] for fold in folds])
    total, identity = sums.sum(axis=0), np.eye(m + 1)
    without = np.linalg.inv(identity * (1 + 1e-9) - grams) @ (total - sums)
    coefficients = np.concatenate([total[None], without])
    # The sandwich covariance of the slopes, since rows may differ in their noise.
    covariance = (basis.T * row_noise) @ basis * n / (n - m - 1) + 1e-30 * np.eye(m)
    slopes = np.linalg.inv(np.linalg.cholesky(covariance)) @ coefficients[:, 1:]
    strengths, rotation = np.linalg.eigh(slopes[0] @ slopes[0].T)
    edge = (np.sqrt(p) + np.sqrt(m) + 1.5) ** 2
    rank = max(int(np.sum(strengths > max(edge, 1e-13 * strengths[-1]))), min(least_rank, p))
    if not rank:
        return coefficients[:, 0] / np.sqrt(n), slopes[:, :0]
    directions = denoised(rotation[:, ::-1][:, :rank].T @ slopes)
    directions /= np.linalg.norm(directions[0], axis=1, keepdims=True) + TINY
    lengths, axes = np.linalg.eigh(directions[0] @ directions[0].T)
    kept = lengths > 1e-8
    directions = (axes[:, kept] / np.sqrt(lengths[kept])).T @ directions
    # Each fold is made orthonormal in the way that moves it least.
    left, _, right = np.linalg.svd(directions, full_matrices=False)
    return coefficients[:, 0] / np.sqrt(n), left @ right


def _noise_directions(residuals: Floats, basis: Floats) -> Floats:
    """Directions in which the pattern of the noise, and not only its level, changes."""
    sizes = np.abs(residuals)
    sizes /= row_means(sizes)[:, None] + TINY
    sizes -= sizes.mean(axis=0)
    spread = np.sqrt(np.einsum("nj,nj->j", sizes, sizes) / len(sizes)) + 1e-9
    sizes /= spread
    return _directions(sizes, basis, mean_product(sizes, sizes), 0)[1]
