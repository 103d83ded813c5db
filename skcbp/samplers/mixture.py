"""Mixtures fitted to weighted points by EM, which scikit-learn offers only without weights."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, logsumexp
from sklearn.cluster import kmeans_plusplus

from skcbp.core.typing import Floats
from skcbp.core.weights import effective_size, regular_cholesky, weighted_moments

NATS_PER_PARAMETER = 2.0  # the price of a parameter: between AIC's and BIC's
_COMPONENT_COUNTS = (2, 4, 8, 16)
_DEGREES_OF_FREEDOM = 6.0
_MAX_PROPOSAL_POINTS = 2_000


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


def fit_mixture(
    points: Floats,
    weights: Floats,
    rng: np.random.Generator,
    *,
    covariates: Floats | None = None,
    max_iter: int = 25,
) -> RegressionMixture:
    """Fit 1, 2, 4, ... components, and return the best. Covariates should be standardised."""
    weights = weights / weights.sum()
    ones = np.ones((len(points), 1))
    design = ones if covariates is None else np.hstack([ones, covariates])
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
        logs += (np.log(shares) - _log_determinants(factors))[:, None]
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


def _log_determinants(factors: Floats) -> Floats:
    return np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of multivariate Student-t densities: a proposal whose tails keep weights tame."""

    shares: Floats  # (K,)
    means: Floats  # (K, d)
    factors: Floats  # (K, d, d), Cholesky factors of the scale matrices

    @classmethod
    def fit(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Cover weighted points, with a few dominant weights clipped so that it cannot collapse."""
        rows = np.flatnonzero(weights > 0)
        if len(rows) > _MAX_PROPOSAL_POINTS:
            rows = rng.choice(rows, _MAX_PROPOSAL_POINTS, replace=False)
        points, weights = points[rows], weights[rows]
        n_clipped = int(np.sqrt(len(rows)))
        fit = fit_mixture(points, np.minimum(weights, np.sort(weights)[-n_clipped]), rng)
        widening = np.sqrt(1 + 0.5 / points.shape[1])
        return cls(fit.shares, fit.coefficients[:, 0], widening * fit.factors)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` points, grouped by component: shuffle them before taking a part."""
        noise = rng.standard_normal((n, self.means.shape[1]))
        noise *= np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (n, 1)))
        blocks = np.split(noise, np.cumsum(rng.multinomial(n, self.shares))[:-1])
        parts = zip(blocks, self.means, self.factors, strict=True)
        return np.concatenate([mean + np.einsum("nj,kj->nk", z, f) for z, mean, f in parts])

    def logpdf(self, points: Floats) -> Floats:
        """Log density of each row."""
        nu, d = _DEGREES_OF_FREEDOM, self.means.shape[1]
        white = np.linalg.inv(self.factors) @ (points.T - self.means[:, :, None])
        logs = -(nu + d) / 2 * np.log1p(np.square(white).sum(axis=1) / nu)
        logs += (np.log(self.shares) - _log_determinants(self.factors))[:, None]
        constant = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * np.log(nu * np.pi)
        return logsumexp(logs, axis=0) + constant
