"""The directions in which the parameters move a data set, with and without each fold of the rows.

Near the observation, the parameters move a data set little more than its noise does, so directions
fitted there are noisy. Far rows have more leverage, and count for as long as the curve stays
linear or quadratic in the parameters. Prediction error on the near rows says how far that is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from skcbp.core.stats.columns import TINY, Standardizer, polynomial
from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import Floats, Mask
from skcbp.summaries.automatic.shrinkage import denoised

N_FOLDS = 5
_FOLDS = [slice(k, None, N_FOLDS) for k in range(N_FOLDS)]
_BANDWIDTHS = (3.0, 8.0, 25.0, 1e4)  # in sds of the near rows' parameters
_CORE = 3.0  # sds, within which rows judge a fit
_FARTHEST = 1e5  # sds; powers of more would lose their digits
_ROBUST_STEPS, _ROBUST_WIDTH = 2, 1.5  # Newton steps of an M-estimate, and its width in residuals
_LOGIT_BANDWIDTHS = (2.5, 8.0, 1e4)
_NEWTON_STEPS = 2  # at each bandwidth, which starts from the fit of the one before
_LOGIT_RIDGE = 0.5  # keeps the fit finite for a column that hardly varies


@dataclass(frozen=True)
class Offsets:
    """Parameters (n, d) of near and far rows, whitened by those of the near ones."""

    values: Floats
    is_near: Mask
    distances: Floats  # root mean squares

    @classmethod
    def of(cls, params: Floats, is_near: Mask) -> Self:
        """Parameters that do not vary are left out."""
        scaler = Standardizer.fit(params[is_near], clip=_FARTHEST)
        values = scaler(params)[:, np.isfinite(scaler.spread)]
        near = np.clip(values[is_near], -4, 4)
        near -= (centre := near.mean(axis=0))
        factor = regular_cholesky(near.T @ near / len(near), floor=1e-8)
        values = np.clip((values - centre) @ np.linalg.inv(factor).T, -_FARTHEST, _FARTHEST)
        return cls(values, is_near, np.sqrt(np.mean(values**2, axis=1)))

    @property
    def is_core(self) -> Mask:
        """The near rows, but for those far out in a proposal's tail."""
        return self.is_near & (self.distances < _CORE)

    def design(self, most_terms: float) -> Floats:
        """A constant, the offsets, and as many of their products as allowed."""
        return np.column_stack([np.ones(len(self.values)), polynomial(self.values, most_terms)])

    def weights(self, bandwidth: float, degree: int) -> Floats:
        """One over the noise plus the square of what a polynomial of this degree leaves out."""
        return 1 / (1 + (self.distances / bandwidth) ** (2 * degree + 2))


@dataclass(frozen=True)
class Slopes:
    """Regressions of all columns: on all rows, and then without each fold."""

    centres: Floats  # (folds + 1, p)
    values: Floats  # (folds + 1, m, p)
    covariance: Floats  # (m, m), of one column's slopes
    n_varying: int  # columns

    @classmethod
    def fit(cls, z: Floats, design: Floats, weights: Floats, row_noise: Floats) -> Self:
        """Weighted least squares. The design's first column is constant, and the others centred."""
        (n, m), weighted = design.shape, design * weights[:, None]
        sums = np.array([weighted[fold].T @ z[fold] for fold in _FOLDS])
        grams = np.array([weighted[fold].T @ design[fold] for fold in _FOLDS])
        total, gram = sums.sum(axis=0), grams.sum(axis=0)
        inverses = _inverse(np.concatenate([[gram], gram - grams]))
        fits = inverses @ np.concatenate([[total], total - sums])
        # The sandwich covariance, since rows may differ in their noise.
        influence = weighted @ inverses[0][:, 1:]
        covariance = (influence.T * row_noise) @ influence * n / (n - m) + 1e-30 * np.eye(m - 1)
        n_varying = max(int(np.count_nonzero(z[:16].any(axis=0))), 1)
        return cls(fits[:, 0] * design[0, 0], fits[:, 1:], covariance, n_varying)

    def directions(self, least_rank: int) -> Floats:
        """Those that stand out from the noise, orthonormal, of shape (folds + 1, r, p)."""
        m, p = len(self.covariance), self.n_varying
        slopes = np.linalg.inv(regular_cholesky(self.covariance)) @ self.values
        strengths, rotation = np.linalg.eigh(slopes[0] @ slopes[0].T)
        edge = (np.sqrt(p) + np.sqrt(m) + 1.5) ** 2
        rank = max(int(np.sum(strengths > max(edge, 1e-13 * strengths[-1]))), min(least_rank, p, m))
        if not rank:
            return slopes[:, :0]
        directions = denoised(rotation[:, ::-1][:, :rank].T @ slopes)
        directions /= np.linalg.norm(directions[0], axis=1, keepdims=True) + TINY
        lengths, axes = np.linalg.eigh(directions[0] @ directions[0].T)
        kept = lengths > 1e-8
        directions = (axes[:, kept] / np.sqrt(lengths[kept])).T @ directions
        # Each fold is made orthonormal in the way that moves it least.
        left, _, right = np.linalg.svd(directions, full_matrices=False)
        return left @ right


def local_slopes(z: Floats, basis: Floats, row_noise: Floats) -> Slopes:
    """The regression of columns (n, p) on orthonormal, centred functions of the parameters."""
    ones = np.ones(len(z))
    return Slopes.fit(z, np.column_stack([ones, basis]), ones, row_noise)


def polynomial_slopes(
    z: Floats, offsets: Offsets, most_terms: float, noise: Floats, *, is_robust: bool
) -> Slopes:
    """The local polynomial with the least Mallows' Cp, for columns (n, p) of unit noise.

    ``noise`` is the relative residual variance of each near row.
    """
    d, full, is_core = offsets.values.shape[1], offsets.design(most_terms), offsets.is_core
    core, row_noise = full * is_core[:, None], np.ones(len(z))
    row_noise[offsets.is_near] = noise
    options = [
        (m, weights)
        for degree, m in enumerate(dict.fromkeys([d + 1, full.shape[1]]), 1)
        for weights in (is_core.astype(float), *(offsets.weights(h, degree) for h in _BANDWIDTHS))
    ]
    weighted = [full[:, :m] * weights[:, None] for m, weights in options]
    ends = np.cumsum([m for m, _ in options])
    *sums, core_sums = np.split(np.hstack([*weighted, core]).T @ z, ends)
    core_gram, n_varying, risks = core.T @ core, np.count_nonzero(z[:16].any(axis=0)), []
    for (m, _), design, own in zip(options, weighted, sums, strict=True):
        inverse = _inverse(design.T @ full[:, :m])
        fit = inverse @ own
        optimism = 2 * n_varying * np.sum(inverse * ((design.T * row_noise) @ core[:, :m]))
        risks.append(np.sum(fit * (core_gram[:m, :m] @ fit - 2 * core_sums[:m])) + optimism)
    m, weights = options[int(np.argmin(np.nan_to_num(risks, nan=np.inf)))]
    design = full[:, :m].copy()
    design[:, 1:] -= design[is_core, 1:].mean(axis=0)
    slopes = Slopes.fit(z, design, weights, row_noise)
    for _ in range(_ROBUST_STEPS * is_robust):
        fitted = slopes.centres[0] + design[:, 1:] @ slopes.values[0]
        scale = np.mean(np.sqrt(np.abs(z - fitted)[is_core]), axis=0) ** 2 + TINY
        pulls = np.tanh((z - fitted) / (_ROBUST_WIDTH * scale))
        pulls *= _ROBUST_WIDTH * scale / (1 - np.mean(pulls[is_core] ** 2))
        row_noise = np.full(len(z), np.sum(pulls[is_core] ** 2) / is_core.sum() / max(n_varying, 1))
        slopes = Slopes.fit(fitted + pulls, design, weights, row_noise)
    return slopes


def logit_slopes(shares: Floats, n_trials: float, offsets: Offsets, noise: Floats) -> Slopes:
    """A logistic regression of each column, with slopes per ``noise``, in successes.

    They weight the columns as a sufficient statistic does, and often hold across the prior.
    """
    design, is_core = offsets.design(0), offsets.is_core
    (n, m), ridge = design.shape, _LOGIT_RIDGE * np.eye(design.shape[1]) / n_trials
    squares = (design[:, :, None] * design[:, None]).reshape(n, m * m)
    fit, means = np.zeros((shares.shape[1], m)), shares[is_core].mean(axis=0)
    options: list[tuple[float, Floats, Floats, Floats]] = []
    fit[:, 0] = np.log((means + 0.01) / (1.01 - means))
    chances = np.broadcast_to(expit(fit[:, 0]), shares.shape)
    for bandwidth in _LOGIT_BANDWIDTHS:
        weights = offsets.weights(bandwidth, 1)[:, None]
        for _ in range(_NEWTON_STEPS):
            variances = chances * (1 - chances)
            inverse = _inverse((variances.T @ (weights * squares)).reshape(-1, m, m) + ridge)
            gradient = (shares - chances).T @ (weights * design) - fit @ ridge
            fit = fit + np.clip(np.einsum("jab,jb->ja", inverse, gradient), -2, 2)
            logits = np.clip(design @ fit.T, -30, 30)
            chances = 1 / (1 + np.exp(-logits))
        own = variances.T @ (weights * squares * is_core[:, None])
        optimism = np.sum(inverse.reshape(own.shape) * own) / n_trials
        loss = optimism - is_core @ np.sum(shares * logits + np.log(1 - chances), axis=1)
        if options and not loss < options[-1][0]:
            break
        options.append((loss, fit, inverse, weights * (shares - chances)))
    _, fit, inverse, residuals = options[-1]
    # One Newton step takes a fold out.
    pulls = np.array([residuals[fold].T @ design[fold] for fold in _FOLDS])
    without = fit - np.einsum("jab,kjb->kja", inverse, pulls) * N_FOLDS / (N_FOLDS - 1)
    fits, n_varying = np.concatenate([[fit], without]), max(int(np.count_nonzero(noise)), 1)
    covariance = np.tensordot(noise**2, inverse[:, 1:, 1:], 1) / n_trials / n_varying
    return Slopes(np.zeros(fits.shape[:2]), fits[:, :, 1:].mT * noise, covariance, n_varying)


def _inverse(grams: Floats) -> Floats:
    """Of symmetric matrices whose rows differ vastly in scale, and may be dependent."""
    scale = np.sqrt(np.diagonal(grams, axis1=-2, axis2=-1)) + 1e-100
    scales = scale[..., :, None] * scale[..., None, :]
    return np.linalg.inv(grams / scales + 1e-10 * np.eye(grams.shape[-1])) / scales
