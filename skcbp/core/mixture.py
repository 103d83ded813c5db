"""Mixtures fitted to weighted points by EM, which scikit-learn offers only without weights."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.cluster import kmeans_plusplus

from skcbp.core.typing import Floats, Indices
from skcbp.core.weights import effective_size, regular_cholesky, weighted_moments

NATS_PER_PARAMETER = 2.0  # the price of a parameter: between AIC's and BIC's
_COMPONENT_COUNTS = (2, 4, 8, 16)


@dataclass(frozen=True)
class RegressionMixture:
    """Normal components whose means are linear in a design matrix with a leading column of ones.

    ``score`` is the mean log-likelihood of the fit, less a penalty for its parameters.
    """

    shares: Floats  # (K,)
    coefficients: Floats  # (K, n_design, d)
    factors: Floats  # (K, d, d), Cholesky
    memberships: Floats  # (K, n)
    score: float

    def draw_components(self, rows: Indices, rng: np.random.Generator) -> Indices:
        """Assign each of these fitted points to a component, at random by its memberships."""
        return (self.memberships[:-1, rows].cumsum(axis=0) < rng.random(len(rows))).sum(axis=0)


def fit_mixture(
    points: Floats,
    weights: Floats,
    rng: np.random.Generator,
    *,
    covariates: Floats | None = None,
    max_iter: int = 25,
) -> RegressionMixture:
    """Fit 1, 2, 4, ... components, and return the best.

    Covariates should have unit variance. Intercepts refer to their mean.
    """
    weights = weights / weights.sum()
    ones = np.ones((len(points), 1))
    design = ones if covariates is None else np.hstack([ones, covariates - weights @ covariates])
    mean, covariance = weighted_moments(points, weights)
    factor = regular_cholesky(covariance)
    white = solve_triangular(factor, (points - mean).T, lower=True).T
    best = _expectation_maximization(white, design, weights, ones.T, 1)
    misses = 0
    for count in _COMPONENT_COUNTS:
        if misses == 2 or effective_size(weights) < 8 * count * (points.shape[1] + design.shape[1]):
            break
        seed = int(rng.integers(2**31))
        # Standardised, not whitened: whitening hides the direction in which modes lie apart.
        scaled = white @ (factor / np.linalg.norm(factor, axis=1, keepdims=True)).T
        centres = kmeans_plusplus(scaled, count, sample_weight=weights, random_state=seed)[0]
        nearest = np.argmin(((scaled - centres[:, None]) ** 2).sum(axis=2), axis=0)
        start = (nearest == np.arange(count)[:, None]).astype(float)
        fit = _expectation_maximization(white, design, weights, start, max_iter)
        best, misses = (fit, 0) if fit.score > best.score else (best, misses + 1)
    coefficients = best.coefficients @ factor.T
    coefficients[:, 0] += mean
    score = best.score - np.log(np.diag(factor)).sum()
    return RegressionMixture(
        best.shares, coefficients, factor @ best.factors, best.memberships, score
    )


def _expectation_maximization(
    points: Floats, design: Floats, weights: Floats, memberships: Floats, max_iter: int
) -> RegressionMixture:
    ess, d, q = effective_size(weights), points.shape[1], design.shape[1]
    points, design = np.ascontiguousarray(points.T), np.ascontiguousarray(design.T)
    ridge = np.diag([1e-12] + [1 / ess] * (q - 1))
    previous = -np.inf
    for _ in range(max_iter):
        mass = memberships * weights
        mass = mass[mass.sum(axis=1) >= min(2 / ess, 1 / len(mass) - 1e-9)]
        shares = mass.sum(axis=1)
        weighted = mass[:, None] * design
        coefficients = np.linalg.solve(weighted @ design.T + ridge, weighted @ points.T)
        residuals = points - coefficients.mT @ design
        scatter = (residuals * mass[:, None]) @ residuals.mT
        # A few pseudo-points with the pooled covariance stop a component from collapsing.
        pseudo = (d + q) / ess
        covariances = (scatter + pseudo * scatter.sum(axis=0)) / (shares + pseudo)[:, None, None]
        factors = np.linalg.cholesky(covariances + 1e-12 * np.eye(d))
        logs = -0.5 * np.square(np.linalg.inv(factors) @ residuals).sum(axis=1)
        logs += (np.log(shares) - log_determinants(factors))[:, None]
        peak = logs.max(axis=0)
        memberships = np.exp(logs - peak)
        total = memberships.sum(axis=0)
        memberships /= total
        likelihood = float(weights @ (peak + np.log(total)))
        if likelihood - previous < 3e-4:
            break
        previous = likelihood
    n_parameters = len(shares) * (1 + q * d + d * (d + 1) / 2)
    score = likelihood - NATS_PER_PARAMETER * n_parameters / ess
    return RegressionMixture(shares / shares.sum(), coefficients, factors, memberships, score)


def log_determinants(factors: Floats) -> Floats:
    """Of a stack of triangular matrices."""
    return np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
