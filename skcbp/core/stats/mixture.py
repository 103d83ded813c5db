"""Mixtures fitted to weighted points by EM, which scikit-learn offers only without weights."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.cluster import kmeans_plusplus

from skcbp.core.stats.weights import (
    effective_size,
    regular_cholesky,
    systematic_resample,
    weighted_moments,
)
from skcbp.core.typing import Floats, Indices

NATS_PER_PARAMETER = 2.0  # the price of a parameter: between AIC's and BIC's
_COMPONENT_COUNTS = (2, 4, 8, 16)  # doubling, so that all the fits cost twice the largest
_POINTS_PER_VARIABLE = 8  # in each component; fewer give no usable covariance
_SEEDING_POINTS = 1_000  # k-means++ needs only a rough picture
_MAX_PRODUCTS = 2**22  # 32 MB
_LEAST_VARIANCE = 1e-10  # of whitened points; above the rounding error of their moments
_LEAST_GAIN = 3e-4  # in mean log-likelihood, for EM to go on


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
    most: float = np.inf,
) -> RegressionMixture:
    """Fit 1, 2, 4, ... components, up to ``most``, and return the best.

    Covariates should have unit variance. Intercepts refer to their mean.
    """
    weights = weights / weights.sum()
    ones = np.ones((1, len(points)))
    design = (
        ones if covariates is None else np.vstack([ones, (covariates - weights @ covariates).T])
    )
    mean, covariance = weighted_moments(points, weights)
    factor = regular_cholesky(covariance)
    products = _Products(np.vstack([design, np.linalg.inv(factor) @ (points - mean).T]))
    fit_from = partial(_expectation_maximization, products, len(design), weights)
    best, misses = fit_from(ones, 1), 0
    most = min(most, effective_size(weights) / (_POINTS_PER_VARIABLE * products.n_variables))
    if counts := [count for count in _COMPONENT_COUNTS if count <= most]:
        # Standardised, not whitened: whitening hides the direction in which modes lie apart.
        scaled = (points - mean) / np.linalg.norm(factor, axis=1)
        distances = _distances_to_seeds(scaled, weights, counts[-1], rng)
        for count in counts:
            nearest = distances[:, :count].argmin(axis=1)
            fit = fit_from((nearest == np.arange(count)[:, None]).astype(float), max_iter)
            best, misses = (fit, 0) if fit.score > best.score else (best, misses + 1)
            if misses == 2:
                break
    coefficients = best.coefficients @ factor.T
    coefficients[:, 0] += mean
    score = best.score - np.log(np.diag(factor)).sum()
    return RegressionMixture(
        best.shares, coefficients, factor @ best.factors, best.memberships, score
    )


def _distances_to_seeds(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Seeds are chosen one after another, so the first few also suit a smaller mixture."""
    sample = points[systematic_resample(weights, _SEEDING_POINTS, rng)]
    with config_context(assume_finite=True, skip_parameter_validation=True):
        seeds = kmeans_plusplus(sample, count, random_state=int(rng.integers(2**31)))[0]
    return cdist(points, seeds, "sqeuclidean")


class _Products:
    """The products of all pairs of variables, in which both steps of EM are one matrix product."""

    def __init__(self, variables: Floats) -> None:
        self.variables, self.n_variables = variables, len(variables)
        self.first, self.second = np.triu_indices(len(variables))
        self.table = None
        if len(self.first) * variables.shape[1] <= _MAX_PRODUCTS:
            self.table = variables[self.first] * variables[self.second]

    def second_moments(self, mass: Floats) -> Floats:
        """For each row of ``mass``, the weighted sum of the points' outer products."""
        if self.table is None:
            return np.array([(self.variables * row) @ self.variables.T for row in mass])
        moments = np.empty((len(mass), self.n_variables, self.n_variables))
        sums = mass @ self.table.T
        moments[:, self.first, self.second] = moments[:, self.second, self.first] = sums
        return moments

    def quadratic_forms(self, matrices: Floats) -> Floats:
        """The value at each point of each symmetric matrix's quadratic form."""
        if self.table is None:
            return np.array([((m @ self.variables) * self.variables).sum(axis=0) for m in matrices])
        return (
            matrices[:, self.first, self.second] * (1 + (self.first < self.second))
        ) @ self.table


def _expectation_maximization(
    products: _Products, q: int, weights: Floats, memberships: Floats, max_iter: int
) -> RegressionMixture:
    """The first ``q`` variables are the design, and the others the points."""
    ess, d = effective_size(weights), products.n_variables - q
    ridge, identity = np.diag([1e-12] + [1 / ess] * (q - 1)), np.eye(d)
    previous = -np.inf
    for _ in range(max_iter):
        moments = products.second_moments(memberships * weights)
        moments = moments[moments[:, 0, 0] >= min(2 / ess, 1 / len(moments) - 1e-9)]
        shares = moments[:, 0, 0]
        coefficients: Any = np.linalg.solve(moments[:, :q, :q] + ridge, moments[:, :q, q:])
        to_residuals = np.empty((len(shares), d, q + d))
        to_residuals[:, :, :q], to_residuals[:, :, q:] = -coefficients.mT, identity
        scatter = to_residuals @ moments @ to_residuals.mT
        # A few pseudo-points with the pooled covariance stop a component from collapsing.
        pseudo = (d + q) / ess
        covariances = (scatter + pseudo * scatter.sum(axis=0)) / (shares + pseudo)[:, None, None]
        factors = np.linalg.cholesky(covariances + _LEAST_VARIANCE * identity)
        to_white = np.linalg.solve(factors, to_residuals)
        forms = -0.5 * to_white.mT @ to_white
        forms[:, 0, 0] += np.log(shares) - log_determinants(factors)
        memberships = products.quadratic_forms(forms)
        likelihood = float(weights @ normalize_columns(memberships))
        if likelihood - previous < max(_LEAST_GAIN, 1 / ess):
            break
        previous = likelihood
    n_parameters = len(shares) * (1 + q * d + d * (d + 1) / 2)
    score = likelihood - NATS_PER_PARAMETER * n_parameters / ess
    return RegressionMixture(shares / shares.sum(), coefficients, factors, memberships, score)


def normalize_columns(logs: Floats) -> Floats:
    """Turn each column of logs into shares, in place, and return the log of its total."""
    peak = logs.max(axis=0)
    logs -= peak
    np.exp(np.maximum(logs, -100, out=logs), out=logs)  # Numbers that underflow are slow.
    total = logs.sum(axis=0)
    logs *= 1 / total
    return peak + np.log(total)


def log_determinants(factors: Floats) -> Floats:
    """Of a stack of triangular matrices."""
    return np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
