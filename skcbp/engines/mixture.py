"""Student-t mixtures as proposals (Cappé and others, 2008), fitted by the EM of `core.mixture`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, softmax

from skcbp.core.stats.mixture import fit_mixture, log_determinants, normalize_columns
from skcbp.core.stats.weights import (
    effective_size,
    regular_cholesky,
    systematic_resample,
    weighted_moments,
)
from skcbp.core.typing import Floats

_DEGREES_OF_FREEDOM = 6.0  # tails heavier than an exponential's, at a small loss on a normal target
_MAX_POINTS = 1_500  # a proposal need not be precise, and EM's time grows with the points
_MAX_EM_STEPS = 20  # for the same reason
_BROAD_SHARE, _BROAD_WIDTH = 0.1, 1.5  # one wide component, for tails that the points missed
_SMALL_BATCH = 64  # points, up to which NumPy's overhead outweighs the arithmetic


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of multivariate Student-t densities: a proposal whose tails keep weights tame."""

    shares: Floats  # (K,)
    means: Floats  # (K, d)
    factors: Floats  # (K, d, d), Cholesky factors of the scale matrices

    @classmethod
    def fit(cls, points: Floats, weights: Floats, rng: Generator, *, widen: bool = True) -> Self:
        """Cover weighted points, however few of them carry the weight."""
        d = points.shape[1]
        rows = np.flatnonzero(weights > 0)
        points, weights = points[rows], _clipped(weights[rows], min(10 * d + 10, len(rows) / 2))
        if len(rows) > _MAX_POINTS:
            drawn = systematic_resample(weights, _MAX_POINTS, rng)
            rows, counts = np.unique(drawn, return_counts=True)
            points, weights = points[rows], counts.astype(float)
        fit = fit_mixture(points, weights, rng, max_iter=_MAX_EM_STEPS)
        if not widen:
            mean, covariance = weighted_moments(points, weights)
            broad = cls(np.ones(1), mean[None], _BROAD_WIDTH * regular_cholesky(covariance)[None])
            return cls(fit.shares, fit.coefficients[:, 0], fit.factors).blend(broad, _BROAD_SHARE)
        # Where simulations hit or miss, the best proposal is near the posterior's square root:
        # wider, and with more mass on diffuse components, where hits are rare and weights large.
        tempered = softmax((np.log(fit.shares) + log_determinants(fit.factors)) / 2)
        shares = (fit.shares + tempered) / 2
        return cls(shares, fit.coefficients[:, 0], np.sqrt(1 + 2 / (d + 1)) * fit.factors)

    def blend(self, other: Self, share: float) -> Self:
        """The mixture that draws from ``other`` with probability ``share``."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        means = np.concatenate([self.means, other.means])
        return type(self)(shares, means, np.concatenate([self.factors, other.factors]))

    def sample(self, n: int, rng: Generator) -> Floats:
        """Draw ``n`` points, grouped by component: shuffle them before taking a part."""
        noise = rng.standard_normal((self.means.shape[1], n))
        noise *= np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, n))
        counts = rng.multinomial(n, self.shares)
        parts = zip(self.factors, np.split(noise, np.cumsum(counts)[:-1], axis=1), strict=True)
        points = np.hstack([np.einsum("kj,jn->kn", factor, block) for factor, block in parts])
        points += np.repeat(self.means.T, counts, axis=1)
        return np.ascontiguousarray(points.T)

    def logpdf(self, points: Floats) -> Floats:
        """Log density of each row."""
        whitening, log_heights = self._constants
        exponent = -(_DEGREES_OF_FREEDOM + self.means.shape[1]) / 2
        if len(points) <= _SMALL_BATCH:
            white = (points - self.means[:, None]) @ whitening
            logs = np.log(_DEGREES_OF_FREEDOM + np.vecdot(white, white))
            return np.logaddexp.reduce(log_heights + exponent * logs)
        columns, logs = np.ascontiguousarray(points.T), np.empty((len(self.shares), len(points)))
        for squares, mean, inverse in zip(logs, self.means, whitening.mT, strict=True):
            white = inverse @ (columns - mean[:, None])
            np.einsum("jn,jn->n", white, white, out=squares)
        logs += _DEGREES_OF_FREEDOM
        np.log(logs, out=logs)
        logs *= exponent
        logs += log_heights
        return normalize_columns(logs)

    @cached_property
    def _constants(self) -> tuple[np.ndarray, Floats]:
        """The transposed inverse factors, and the log of each share times its constant."""
        nu, d = _DEGREES_OF_FREEDOM, self.means.shape[1]
        logs = np.log(self.shares) - log_determinants(self.factors)
        logs += gammaln((nu + d) / 2) - gammaln(nu / 2) + (nu * np.log(nu) - d * np.log(np.pi)) / 2
        return np.linalg.inv(self.factors).mT.copy(), logs[:, None]


def _clipped(weights: Floats, least_ess: float) -> Floats:
    """Cap the largest weights until the effective sample size is ``least_ess``."""
    for cap in np.sort(weights)[::-1][: int(least_ess) + 1]:
        weights = np.minimum(weights, cap)
        if effective_size(weights) >= least_ess:
            break
    return weights
