"""A mixture of Student laws, fitted to a posterior by adaptive importance sampling.

Gibbs sweeps ask for its density at a few points each, so unlike the ABC samplers' mixture, which
is built for large batches, it keeps its inverse factors.
"""

from typing import Self

import numpy as np
from scipy.special import softmax

from skcbp.branching.inference.newton import Peak
from skcbp.branching.inference.profiles import crest_components
from skcbp.branching.inference.target import Target
from skcbp.core.typing import Floats
from skcbp.core.weights import (
    effective_size,
    normalize_log_weights,
    regular_cholesky,
    weighted_moments,
)

_DEGREES = 6.0
_COMPONENTS = 6
_ROUNDS = 4
_CREST_SHARE = 0.25
_FLATTEN = 0.7  # light parts get more than their share, so that chains do not stick there
_GOOD_ENOUGH = 0.6  # effective draws per draw


class Mixture:
    """``factors`` holds the Cholesky factor of each component's scale matrix."""

    def __init__(self, shares: Floats, centres: Floats, factors: Floats) -> None:
        self.shares, self.centres, self.factors = shares, centres, factors
        log_volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        self._offsets = (np.log(shares) - log_volumes)[:, None]
        self._whiten = np.linalg.inv(factors).transpose(0, 2, 1).copy()

    @classmethod
    def around(cls, target: Target, modes: list[Peak], rng: np.random.Generator) -> Self:
        """Start from normal approximations along the crest, and refit to weighted draws."""
        log_masses, centres, covariances = map(
            np.array, zip(*crest_components(target, modes), strict=True)
        )
        factors = np.array([regular_cholesky(covariance, 1e-14) for covariance in covariances])
        mixture = crest = cls(softmax(_FLATTEN * log_masses), centres, factors)
        n_draws = 300 * (centres.shape[1] + 1)
        pool, log_pool = np.empty((0, centres.shape[1])), np.empty(0)
        for _ in range(_ROUNDS):
            points, log_weights = mixture.weighted_draws(target, n_draws, rng)
            if log_weights.max() == -np.inf:
                break
            weights = normalize_log_weights(log_weights)
            if effective_size(weights) > _GOOD_ENOUGH * n_draws:
                break
            # Each round counts by its effective size, so that a poor one does little harm.
            pool = np.vstack([pool, points])
            log_pool = np.append(log_pool, np.log(weights * effective_size(weights) + 1e-300))
            mixture = cls._fit(pool, _tempered(log_pool, n_draws / 15), rng)._blend(crest)
        return mixture

    def weighted_draws(
        self, target: Target, n: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draws, and the log of the target's density over the mixture's."""
        chosen = rng.choice(len(self.shares), n, p=self.shares)
        noise = rng.standard_normal((n, self.centres.shape[1]))
        noise *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (n, 1)))
        points = self.centres[chosen] + np.einsum("nij,nj->ni", self.factors[chosen], noise)
        return points, target(points) - self.log_density(points)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        return np.logaddexp.reduce(self._parts(points), axis=0)

    def _blend(self, crest: Self) -> Self:
        return type(self)(
            np.append((1 - _CREST_SHARE) * self.shares, _CREST_SHARE * crest.shares),
            np.vstack([self.centres, crest.centres]),
            np.concatenate([self.factors, crest.factors]),
        )

    def _parts(self, points: Floats) -> Floats:
        white = (points - self.centres[:, None]) @ self._whiten
        power = (_DEGREES + points.shape[1]) / 2
        return self._offsets - power * np.log1p((white * white).sum(axis=2) / _DEGREES)

    @classmethod
    def _fit(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Weighted EM, with each component drawn a little towards the whole sample."""
        mean, covariance = weighted_moments(points, weights)
        doubt = (points.shape[1] + 2) / effective_size(weights)
        mixture = cls(
            np.full(_COMPONENTS, 1 / _COMPONENTS),
            points[rng.choice(len(points), _COMPONENTS, p=weights)],
            np.array([regular_cholesky(covariance)] * _COMPONENTS),
        )
        for _ in range(12):
            members = softmax(mixture._parts(points), axis=0) * weights + 1e-300
            shares = members.sum(axis=1)
            centres, spreads = zip(*(weighted_moments(points, w) for w in members), strict=True)
            factors = [
                regular_cholesky((share * spread + doubt * covariance) / (share + doubt))
                for share, spread in zip(shares, spreads, strict=True)
            ]
            mixture = cls(shares / shares.sum(), np.array(centres), np.array(factors))
        # One broad component keeps the weights bounded in tails that the draws missed.
        return cls(
            np.append(0.9 * mixture.shares, 0.1),
            np.vstack([mixture.centres, mean]),
            np.concatenate([mixture.factors, [1.5 * regular_cholesky(covariance)]]),
        )


def _tempered(log_weights: Floats, least: float) -> Floats:
    """Flatten the weights until their effective size is ``least``."""
    for power in 0.7 ** np.arange(40):
        weights = normalize_log_weights(power * log_weights)
        if effective_size(weights) >= least:
            break
    return weights
