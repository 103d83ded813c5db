"""A proposal from a regression: where the parameters would be at the observed summaries.

The nearest simulations alone narrow a proposal by a factor of two or so per generation. Their
residuals narrow it as far as the regression is linear, often by ten or a hundred.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from skcbp.core.stats.columns import orthonormal
from skcbp.core.stats.mixture import fit_mixture, log_determinants
from skcbp.core.stats.weights import (
    effective_size,
    largest_power,
    regular_cholesky,
    weighted_moments,
)
from skcbp.core.typing import Floats
from skcbp.engines.mixture import StudentMixture
from skcbp.samplers.adjustment.regression import decorrelated, local_linear, standardized_offsets

_ROWS_PER_INPUT = 4
_EM_STEPS, _MAX_COMPONENTS = 12, 16
_PARTIAL_SHIFTS = (0.3, 1.1)
_MAX_STEP = 1.5  # times the range of the rows
_LEAST_SHARE = 1e-3
_MAX_WIDENING = 2.0  # of the prior's variance, so that a failing regression cannot run away
_TRUSTED_REACH = 3.0  # sds of the summaries; beyond it a slope may be followed only in part
_WORKING_VARIANCE = 2.0  # over the t's scale; about that of the t's with their defensive share
_DEFENSIVE_SHARE, _DEFENSIVE_WIDTH = 0.1, 2.0  # A wide component keeps the tails' weights tame.


@dataclass(frozen=True)
class RoughPosterior:
    """A rough posterior in free coordinates: a mixture of normals, and its overall moments."""

    shares: Floats  # (K,)
    means: Floats  # (K, d)
    factors: Floats  # (K, d, d), Cholesky
    mean: Floats
    spreads: Floats  # mean absolute deviations, scaled to be a normal's sds

    @classmethod
    def of_prior(cls, free: Floats) -> Self:
        """One normal, from draws of the prior."""
        free = np.clip(free, -1e100, 1e100)
        return cls.of_draws(free, np.full(len(free), 1 / len(free)), np.ones((1, len(free))))

    @classmethod
    def of_draws(cls, draws: Floats, weights: Floats, memberships: Floats) -> Self:
        """``weights`` sum to one, and so does each column of ``memberships`` (K, n)."""
        masses = memberships * weights
        masses = masses[masses.sum(axis=1) > _LEAST_SHARE]
        shares, factors = masses.sum(axis=1) / masses.sum(), []
        means, covariances = map(
            np.array, zip(*(weighted_moments(draws, m) for m in masses), strict=True)
        )
        pooled = np.tensordot(shares, covariances, 1)
        for mass, covariance in zip(masses, covariances, strict=True):
            pseudo = (draws.shape[1] + 1) / effective_size(mass)
            factors.append(regular_cholesky((covariance + pseudo * pooled) / (1 + pseudo)))
        mean = weights @ draws
        spreads = np.sqrt(np.pi / 2) * weights @ np.abs(draws - mean)
        return cls(shares, means, np.array(factors), mean, spreads)

    def log_density(self, free: Floats) -> Floats:
        """Up to a constant."""
        white = (free - self.means[:, None]) @ np.linalg.inv(self.factors).mT
        heights = np.log(self.shares) - log_determinants(self.factors)
        return np.logaddexp.reduce(heights[:, None] - np.sum(white * white, axis=2) / 2)

    def log_working_ratio(self, free: Floats, log_prior: Floats) -> Floats:
        """The log of the prior over the *working prior*: the prior times a power of the likelihood.

        That resembles the proposal, so rows are cheaply weighted to it. Unlike the proposal it is
        normal where the model is, and then a linear adjustment is exact.
        """
        return (log_prior - self.log_density(free)) / (
            _WORKING_VARIANCE * _inflation(len(self.mean))
        )

    def proposal(self, prior: Self) -> StudentMixture:
        """Student-t's at the prior times a power of the likelihood, if both were normal.

        They are wider than the posterior, most where the prior leaves room.
        """
        inflation, root, centre = _inflation(len(self.mean)), prior.factors[0], prior.means[0]
        to_white, means, factors = np.linalg.inv(root), [], []
        for mean, factor in zip(self.means, self.factors, strict=True):
            axes, sds, _ = np.linalg.svd(to_white @ factor)
            variances = np.clip(sds**2, 1e-24, _MAX_WIDENING)
            shrinkage = 1 / (1 + (inflation - 1) * np.minimum(variances, 1))
            means.append(centre + root @ axes @ (shrinkage * (axes.T @ to_white @ (mean - centre))))
            wider = root @ axes * np.sqrt(inflation * shrinkage * variances)
            factors.append(regular_cholesky(wider @ wider.T))
        shares = np.sqrt(self.shares) / np.sqrt(self.shares).sum()
        mixture = StudentMixture(shares, np.array(means), np.array(factors))
        wide = StudentMixture(shares, mixture.means, _DEFENSIVE_WIDTH * mixture.factors)
        return mixture.blend(wide, _DEFENSIVE_SHARE)


def regression_draws(
    free: Floats,
    summaries: Floats,
    target: Floats,
    log_ratio: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Draws adjusted by a mixture of regressions, their weights, and their memberships.

    ``log_ratio`` gives the prior over the proposals from which the rows came.
    """
    n = len(free)
    even = np.full(n, 1 / n)
    offsets = decorrelated(standardized_offsets(summaries, target, even), even)
    offsets = offsets[:, : max(n // _ROWS_PER_INPUT - 1, 0)]
    most = 1 if _looks_normal(free - local_linear(offsets, free, even)[0]) else _MAX_COMPONENTS
    experts = fit_mixture(free, even, rng, covariates=offsets, max_iter=_EM_STEPS, most=most)
    components = experts.draw_components(np.arange(n), rng)
    shifts = np.einsum("nk,nkd->nd", offsets, experts.coefficients[components, 1:])
    centre = offsets.mean(axis=0)
    low, high = free.min(axis=0), free.max(axis=0)
    if centre @ centre > _TRUSTED_REACH**2 + offsets.shape[1]:
        overshoot = np.max(np.abs(shifts.mean(axis=0)) / (high - low + 1e-300))
        shifts *= rng.uniform(*_PARTIAL_SHIFTS, (n, 1)) / max(overshoot / _MAX_STEP, 1)
    margin = 2 * _MAX_STEP * (high - low)
    draws = np.clip(free - shifts, low - margin, high + margin)
    logs = np.maximum(log_ratio(draws), -1e4)
    logs = largest_power(logs, n / 2) * logs + _log_gates(offsets, experts.memberships)[components]
    return draws, softmax(logs), experts.memberships


def _inflation(d: int) -> float:
    """Of the posterior's variance; more than `StudentMixture.fit`'s, since slopes need spread."""
    return 1 + 4 / (d + 1)


def _log_gates(offsets: Floats, memberships: Floats) -> Floats:
    """A heavy-tailed density of each component's summaries, at the observed ones."""
    sizes = memberships.sum(axis=1, keepdims=True) + 1e-9
    means = memberships @ offsets / sizes
    variances = memberships @ offsets**2 / sizes - means**2 + 0.1
    return -np.log(variances).sum(axis=1) / 2 - 2 * np.log1p(
        np.sum(means**2 / variances, axis=1) / 3
    )


def _looks_normal(residuals: Floats) -> bool:
    """Whether one component will do. Modes and arcs show as skewness or as short tails."""
    axes = np.hstack([orthonormal(residuals), *map(orthonormal, residuals.T[:, :, None])])
    z = np.clip(axes * np.sqrt(len(axes)), -3, 3)
    variances = np.mean(z**2, axis=0)
    bends = np.abs((z * z).T @ z) / len(z)
    return bool(np.all(np.mean(z**4, axis=0) > 2.2 * variances**2) and np.all(bends < 0.5))
