"""Draws from a kernel density estimate whose kernels follow the local shape of the sample."""

import numpy as np

from skcbp.core.stats.mixture import fit_mixture
from skcbp.core.stats.weights import effective_size, systematic_resample
from skcbp.core.typing import Floats, Indices

_MAX_BANDWIDTH = 0.9  # in a component's sds; at 1, a draw would forget its point
_MAX_POINTS = 10_000  # EM's time grows with them, and they only shape the kernels
# Few points get wide kernels, which blur two modes if EM happened to give them one component.
_FEW_POINTS, _STARTS = 3_000, 4


def jitter(points: Floats, weights: Floats, chosen: Indices, rng: np.random.Generator) -> Floats:
    """Move each of ``points[chosen]`` by a normal kernel.

    One global kernel would blur thin or separate modes, so each point takes the shape of its
    component in a fitted mixture. It is also drawn towards that component's mean by just enough
    to keep the variance (Liu and West, 2001), which allows a wider kernel than Silverman's.
    """
    moved = points[chosen]
    varying = np.ptp(points[weights > 0], axis=0) > 0
    if not varying.any():
        return moved
    rows = np.flatnonzero(weights > 0)
    mass = weights[rows]
    if len(rows) > max(len(chosen), _MAX_POINTS):
        extra = systematic_resample(weights, _MAX_POINTS, rng)
        rows, counts = np.unique(np.concatenate([chosen, extra]), return_counts=True)
        mass = counts.astype(float)
    n_starts = _STARTS if effective_size(weights) < _FEW_POINTS else 1
    fits = (fit_mixture(points[rows][:, varying], mass, rng) for _ in range(n_starts))
    mixture = max(fits, key=lambda fit: fit.score)
    components = mixture.draw_components(np.searchsorted(rows, chosen), rng)
    sizes = np.maximum(effective_size(weights) * mixture.shares, 1)
    bandwidths = np.minimum(1.3 * sizes ** (-1 / (varying.sum() + 4)), _MAX_BANDWIDTH)
    for k, (bandwidth, factor) in enumerate(zip(bandwidths, mixture.factors, strict=True)):
        block = np.ix_(components == k, varying)
        mean = mixture.coefficients[k, 0]
        noise = rng.standard_normal(moved[block].shape) @ factor.T
        moved[block] = mean + np.sqrt(1 - bandwidth**2) * (moved[block] - mean) + bandwidth * noise
    return moved
