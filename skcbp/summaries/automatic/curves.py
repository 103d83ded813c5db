"""Features of columns that each follow the parameters in their own way, as points on a curve do.

The columns are regressed on the parameters, which takes few simulations however many columns
there are. A data set's coordinates along the fitted directions are then its weighted least-squares
estimates, and what is left gives the scale of its noise (Cook, 2007: principal fitted components).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcbp.core.stats.columns import (
    CLIP,
    TINY,
    Standardizer,
    combine,
    mean_product,
    orthonormal,
    polynomial,
    row_means,
    safe_log,
)
from skcbp.core.typing import Floats, Mask
from skcbp.summaries.automatic.directions import (
    N_FOLDS,
    Offsets,
    Slopes,
    local_slopes,
    logit_slopes,
    polynomial_slopes,
)
from skcbp.summaries.automatic.shrinkage import denoised

_ROWS_PER_TERM = 8
_MAX_TERMS = 30
_MANY_COLUMNS = 50  # per parameter; then a useless direction costs the residuals nothing
_HEAVY_TAILS = 3.6  # kurtosis of the residuals
_CORRELATED = 0.15  # lag-one correlation of the residuals; ignoring less loses under 5%
_RELATIVE_NOISE = 0.12  # coefficient of variation, below which logs change little
_ROBUST_WIDTHS = (1.6, 0.7)  # in typical residuals: the square of their mean root
_ROBUST_STEPS = 3
_LEAST_HEIGHT = 0.1  # in noise sds; counts can be exactly zero along a direction
_LEAST_SATURATED = 0.02  # share of the values at their maximum, for counts to be out of a total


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
        return self.decorrelated(self.standardizer(safe_log(data) if self.takes_logs else data))

    def decorrelated(self, z: Floats) -> Floats:
        """Whiten standardised columns, in place."""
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
        return safe_log(mean_product(offsets, offsets) + _LEAST_HEIGHT**2)[:, None]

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
                size = row_means(np.sqrt(np.abs(residuals))) ** 2
                weights = 1 / (1 + (residuals / (width * size[:, None] + TINY)) ** 2)
                slope = row_means(weights * (0.5 + 0.5 * weights))
                step = combine(weights * residuals, self.directions) / slope[:, None]
                coordinates = coordinates + step
                residuals = residuals - np.einsum("nk,kj->nj", step, self.directions)
            features += [coordinates, safe_log(row_means(np.sqrt(np.abs(residuals))))]
        return np.column_stack(features)

    def __call__(self, data: Floats) -> Floats:
        return self.features(self.whitened(data))


@dataclass(frozen=True)
class Rows:
    """What a curve is fitted to."""

    data: Floats
    basis: Floats  # orthonormal, centred functions of the near rows' parameters
    offsets: Offsets | None  # None if all rows are near
    least_rank: int

    @property
    def is_whole(self) -> bool:
        """Whether the values are whole numbers."""
        return np.array_equal(self.data[-8:], np.rint(self.data[-8:]))

    @property
    def n_trials(self) -> float:
        """If the data look like successes out of a fixed number, that number; else 0."""
        top = float(self.data.max()) if self.is_whole and self.data.min() >= 0 else 0.0
        return top if top and np.mean(self.data == top) >= _LEAST_SATURATED else 0.0


@dataclass(frozen=True)
class CurveFit:
    """A fitted curve, and the features of its own rows, each from a fit that left that row out."""

    curve: Curve
    held_out: Floats
    correlation: float  # of neighbouring residuals
    relative_noise: float

    @classmethod
    def fit(cls, rows: Rows, *, takes_logs: bool = False, is_serial: bool = False) -> Self:
        """The noise is that of the near rows, and the directions may come from far ones too."""
        values, basis = safe_log(rows.data) if takes_logs else rows.data, rows.basis
        near = values if rows.offsets is None else values[rows.offsets.is_near]
        standardizer = Standardizer.fit(near)
        z = standardizer(near)
        residuals = z - z.mean(axis=0) - basis @ (basis.T @ z)
        variances = np.einsum("nj,nj->j", residuals, residuals) + 1e-20
        products = np.einsum("nj,nj->j", residuals[:, 1:], residuals[:, :-1])
        correlations = products / np.sqrt(variances[1:] * variances[:-1])
        carry = products / variances[:-1] if is_serial else np.empty(0)
        if is_serial:
            residuals[:, 1:] -= carry * residuals[:, :-1]
        noise, kurtosis, row_noise = _noise(residuals, standardizer.spread)
        weights = np.where(np.isfinite(standardizer.spread), 1 / noise, 0.0)
        is_robust = kurtosis > _HEAVY_TAILS and not rows.is_whole
        none = np.empty((0, len(weights)))
        curve = Curve(
            standardizer, takes_logs, carry, weights, none, none, none[:, 0], none, is_robust, False
        )
        if rows.offsets is None:
            z = curve.decorrelated(z)
            slopes = local_slopes(z, basis, row_noise)
        else:
            z = curve.whitened(rows.data)
            slopes = _slopes_with_far_rows(curve, rows, values, row_noise)
        parts = _along(curve, slopes, z, rows)
        folds = [part.features(z[k::N_FOLDS]) for k, part in enumerate(parts[1:])]
        held_out = np.empty((len(z), folds[0].shape[1]))
        for k, fold in enumerate(folds):
            held_out[k::N_FOLDS] = fold
        sizes = np.sqrt(variances / len(near)) * standardizer.spread
        sizes /= np.abs(standardizer.centre) + TINY
        return cls(parts[0], held_out, float(correlations.mean()), float(np.median(sizes)))


def fit_curves(data: Floats, params: Floats, is_near: Mask) -> list[CurveFit]:
    """The plain fit, and those to logs and for serial noise where its residuals call for them."""
    near = params[is_near]
    (n, d), p = near.shape, data.shape[1]
    targets = Standardizer.fit(near, CLIP)(near)
    basis = orthonormal(polynomial(targets, min(n / _ROWS_PER_TERM, _MAX_TERMS)))
    if not basis.size or n < max(2 * N_FOLDS, 2 * basis.shape[1] + 4) or p < 2:
        return []
    with np.errstate(all="ignore"):
        offsets = None if is_near.all() else Offsets.of(params, is_near)
        rows = Rows(data, basis, offsets, d if p >= _MANY_COLUMNS * d else 0)
        fits = [CurveFit.fit(rows)]
        takes_logs = fits[0].relative_noise > _RELATIVE_NOISE and bool(data[is_near].min() > 0)
        if takes_logs:
            fits.append(CurveFit.fit(rows, takes_logs=True))
        if abs(fits[-1].correlation) > _CORRELATED:
            fits.append(CurveFit.fit(rows, takes_logs=takes_logs, is_serial=True))
    return fits


def _slopes_with_far_rows(curve: Curve, rows: Rows, values: Floats, row_noise: Floats) -> Slopes:
    offsets, scaler = rows.offsets, curve.standardizer
    assert offsets is not None
    # No linear curve gets further than this, and an explosive one must not swamp the fit.
    bound = scaler.clip + 3 * np.sqrt(offsets.values.shape[1]) * offsets.distances[:, None]
    z = curve.decorrelated(np.clip((values - scaler.centre) / scaler.spread, -bound, bound))
    slopes = polynomial_slopes(
        z, offsets, rows.basis.shape[1], row_noise, is_robust=curve.is_robust
    )
    if curve.takes_logs or curve.carry.size or not (n_trials := rows.n_trials):
        return slopes
    noise = np.where(curve.weights > 0, scaler.spread / (curve.weights + TINY), 0.0)
    logit = logit_slopes(values / n_trials, n_trials, offsets, noise)
    return replace(logit, centres=slopes.centres)


def _along(curve: Curve, slopes: Slopes, z: Floats, rows: Rows) -> list[Curve]:
    """The curve with the directions of these slopes: from all rows, then less each fold."""
    centres, directions = slopes.centres, slopes.directions(rows.least_rank)
    has_residuals = directions.shape[1] < np.count_nonzero(curve.weights)
    curve = replace(curve, centre=centres[0], directions=directions[0], has_residuals=has_residuals)
    if not (curve.takes_logs or curve.carry.size):
        zero = -curve.standardizer.centre / curve.standardizer.spread * curve.weights
        curve = replace(curve, origin=directions[0] @ (zero - centres[0]))
    noise_directions = directions[:, :0]
    if has_residuals:
        noise_directions = _noise_directions(curve.residuals(z)[1], rows)
    return [
        replace(curve, centre=centre, directions=own, noise_directions=other)
        for centre, own, other in zip(centres, directions, noise_directions, strict=True)
    ]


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


def _noise_directions(residuals: Floats, rows: Rows) -> Floats:
    """Directions in which the pattern of the noise, and not only its level, changes."""
    sizes = np.abs(residuals)
    sizes /= row_means(sizes)[:, None] + TINY
    is_near = np.ones(len(sizes), bool) if rows.offsets is None else rows.offsets.is_near
    weights, design = is_near.astype(float), np.ones((len(sizes), 1 + rows.basis.shape[1]))
    design[is_near, 1:] = rows.basis
    sizes -= weights @ sizes / weights.sum()
    sizes /= np.sqrt(weights @ (sizes * sizes) / weights.sum()) + 1e-9
    return Slopes.fit(sizes, design, weights, mean_product(sizes, sizes)).directions(0)
