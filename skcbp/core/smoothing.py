"""Draws from a kernel density estimate whose kernels follow the local shape of the sample."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from skcbp.core.typing import Floats, Indices
from skcbp.core.weights import effective_size, regular_cholesky, weighted_moments

_MAX_POINTS = 20_000
_CHUNK = 2_000


def jitter(points: Floats, weights: Floats, chosen: Indices, rng: np.random.Generator) -> Floats:
    """Move each of ``points[chosen]`` by a normal kernel shaped like its neighbourhood.

    One global kernel would blur thin or separate modes. Each point is also drawn towards the
    mean of its neighbours, which offsets the variance that the kernel adds.
    """
    varying = np.ptp(points, axis=0) > 0
    moved = points[chosen]
    if not varying.any():
        return moved
    mean, covariance = weighted_moments(points[:, varying], weights)
    factor = regular_cholesky(covariance)
    white = solve_triangular(factor, (points[:, varying] - mean).T, lower=True).T
    pool = np.unique(
        white[weights > 1e-3 * weights[chosen].mean()] if chosen.size else white, axis=0
    )
    if len(pool) > _MAX_POINTS:
        pool = pool[rng.choice(len(pool), _MAX_POINTS, replace=False)]
    n_dims = white.shape[1]
    k = min(len(pool), max(10 * n_dims, round(np.sqrt(effective_size(weights)) / 2)))
    bandwidth = min(0.9, 1.2 * k ** (-1 / (n_dims + 2)))
    tree = KDTree(pool)
    for start in range(0, len(chosen), _CHUNK):
        centres = white[chosen[start : start + _CHUNK]]
        neighbours = pool[tree.query(centres, k, eps=0.5)[1].reshape(len(centres), k)]
        local_mean = neighbours.mean(axis=1)
        # A random combination of the centred neighbours has exactly their covariance.
        mix = rng.standard_normal((len(centres), k)) / np.sqrt(k)
        noise = np.einsum("nk,nkd->nd", mix, neighbours - local_mean[:, None])
        shrunk = local_mean + np.sqrt(1 - bandwidth**2) * (centres - local_mean)
        moved[start : start + _CHUNK, varying] = mean + (shrunk + bandwidth * noise) @ factor.T
    return moved
