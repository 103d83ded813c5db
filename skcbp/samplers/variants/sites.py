"""The algebra of expectation propagation: normal sites, and what each leaves out.

A site is a (d, d + 1) array of natural parameters: the precision, then precision times mean.
Multiplying densities adds their sites.
"""

import numpy as np
from scipy.special import chdtri

from skcbp.core.stats.weights import normalize_log_weights, regular_cholesky, weighted_moments
from skcbp.core.typing import Floats
from skcbp.engines.mixture import StudentMixture
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Target

_PRIOR_DRAWS = 10_000  # for the prior's site and the result; they cost no simulation
_OUTSIDE = 1e-9  # of the normal's mass. Beyond it a noisy site could outgrow the prior's tails.


def site_of(points: Floats, weights: Floats | None = None) -> Floats:
    """The normal density with the moments of these points; its precision is unbiased."""
    n, d = points.shape
    mean, covariance = weighted_moments(points, np.ones(n) if weights is None else weights)
    inverse = np.linalg.inv(regular_cholesky(covariance))
    precision = inverse.T @ inverse * (n - d - 2) / n
    return np.column_stack([precision, precision @ mean])


def is_proper(site: Floats) -> bool:
    """Whether the site is a density."""
    return bool(np.isfinite(site).all() and np.linalg.eigvalsh(site[:, :-1])[0] > 0)


def mean_and_factor(site: Floats) -> tuple[Floats, Floats]:
    """The mean of a proper site, and the Cholesky factor of its covariance."""
    covariance = np.linalg.inv(site[:, :-1]).astype(float)
    return covariance @ site[:, -1], regular_cholesky(covariance)


def cumulants(points: Floats) -> Floats:
    """Of whitened points z: the means of z_i z_j², and in a last column the excess kurtoses.

    To first order, those of the factors' tilted distributions add up to the posterior's.
    """
    mean, covariance = weighted_moments(points, np.ones(len(points)))
    white = np.linalg.solve(regular_cholesky(covariance), (points - mean).T)
    squares = white**2
    return np.column_stack([white @ squares.T / len(points), np.mean(squares**2, axis=1) - 3])


def with_exact_prior(
    space: Target, sites: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Weighted points of the prior times the factors' sites. The last site stands for the prior."""
    mean, factor = mean_and_factor(sites.sum(axis=0))
    proposal = Proposal(space, StudentMixture(np.ones(1), mean[None], factor[None]), 0.0)
    points = proposal.sample(_PRIOR_DRAWS, rng)
    squares = np.sum(np.linalg.solve(factor, (points - mean).T) ** 2, axis=0)
    log_prior = space.locate(points)[1]
    kept = (squares < chdtri(len(mean), _OUTSIDE)) & (log_prior > -np.inf)
    points, log_prior = points[kept], log_prior[kept]
    site, offsets = sites[:-1].sum(axis=0), points - mean
    slope = site[:, -1] - site[:, :-1] @ mean
    log_likelihood = offsets @ slope - np.vecdot(offsets @ site[:, :-1], offsets) / 2
    log_weights = log_prior + log_likelihood - proposal.logpdf(points, log_prior)
    return points, normalize_log_weights(log_weights)
