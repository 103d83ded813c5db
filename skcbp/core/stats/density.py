"""A smooth density for weighted points: a normal mixture, after skew and tails are taken out.

A kernel estimate would be too wide by its bandwidth, and its tails would end at the last point,
just where the next data may pull a posterior that has become a prior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from skcbp.core.stats.mixture import NATS_PER_PARAMETER, fit_mixture
from skcbp.core.stats.weights import effective_size, systematic_resample
from skcbp.core.typing import Floats

_MAX_POINTS = 20_000  # More would add time and no visible accuracy.
_MAX_EM_STEPS = 200  # a cap; EM stops when it gains too little
# Shift, log scale, skew and tail weight. Lighter tails than these would be unsafe in a prior.
_WARP_LIMITS = [(-2.0, 2.0), (-1.5, 1.5), (-1.5, 1.5), (0.4, 1.2)]


@dataclass(frozen=True)
class _Warp:
    """The sinh-arcsinh transform of each column (Jones and Pewsey, 2009)."""

    centre: Floats
    scale: Floats
    skew: Floats
    tail: Floats

    @classmethod
    def linear(cls, points: Floats, weights: Floats) -> Self:
        centre = weights @ points
        scale = np.sqrt(weights @ (points - centre) ** 2)
        return cls(centre, np.where(scale > 0, scale, 1), 0 * centre, np.ones_like(centre))

    @classmethod
    def fit(cls, points: Floats, weights: Floats) -> Self:
        """Make each column as normal as it can be, by maximum likelihood."""
        start = cls.linear(points, weights)

        def loss(settings: Floats, column: Floats) -> float:
            shift, log_scale, skew, tail = settings[:, None]
            warped, log_slope = cls(shift, np.exp(log_scale), skew, tail)(column[:, None])
            return float(np.log(cls.linear(warped, weights).scale[0]) - weights @ log_slope)

        columns = start(points)[0].T
        fits = [minimize(loss, [0, 0, 0, 1], (c,), bounds=_WARP_LIMITS, tol=1e-5) for c in columns]
        shift, log_scale, skew, tail = np.transpose([fit.x for fit in fits])
        return cls(start.centre + start.scale * shift, start.scale * np.exp(log_scale), skew, tail)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The warped points, and the log Jacobian of each."""
        standard = (points - self.centre) / self.scale
        angle = self.tail * np.arcsinh(standard) - self.skew
        slopes = self.tail * np.cosh(angle) / (self.scale * np.hypot(1, standard))
        return np.sinh(angle), np.log(slopes).sum(axis=1)

    def inverse(self, warped: Floats) -> Floats:
        return self.centre + self.scale * np.sinh((np.arcsinh(warped) + self.skew) / self.tail)


@dataclass(frozen=True)
class SmoothDensity:
    """A mixture of multivariate normal densities for warped points."""

    warp: _Warp
    shares: Floats  # (K,)
    means: Floats  # (K, d)
    factors: Floats  # (K, d, d), Cholesky

    @classmethod
    def fit(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Fit with and without the warp, which would bend a straight ridge, and keep the better."""
        if len(points) > _MAX_POINTS:
            drawn = systematic_resample(weights, _MAX_POINTS, rng)
            rows, counts = np.unique(drawn, return_counts=True)
            points, weights = points[rows], counts.astype(float)
        weights, d = weights / weights.sum(), points.shape[1]
        linear = _Warp.linear(points, weights)
        if not d:
            return cls(linear, np.ones(1), np.empty((1, 0)), np.empty((1, 0, 0)))
        price = NATS_PER_PARAMETER * 2 * d / effective_size(weights)
        scores, densities = [], []
        for warp, penalty in ((linear, 0.0), (_Warp.fit(points, weights), price)):
            warped, log_slopes = warp(points)
            fit = fit_mixture(warped, weights, rng, max_iter=_MAX_EM_STEPS)
            scores.append(fit.score + weights @ log_slopes - penalty)
            densities.append(cls(warp, fit.shares, fit.coefficients[:, 0], fit.factors))
        return densities[int(np.argmax(scores))]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` independent points."""
        components = rng.choice(len(self.shares), n, p=self.shares)
        points = rng.standard_normal((n, self.means.shape[1]))
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[components == k] = mean + points[components == k] @ factor.T
        return self.warp.inverse(points)

    def logpdf(self, points: Floats) -> Floats:
        """Log density of each row."""
        warped, log_slopes = self.warp(points)
        logs = []
        for share, mean, factor in zip(self.shares, self.means, self.factors, strict=True):
            squares = np.square(np.linalg.solve(factor, (warped - mean).T)).sum(axis=0)
            log_volume = np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum()
            logs.append(np.log(share) - log_volume - squares / 2)
        return logsumexp(logs, axis=0) + log_slopes
