"""A short field with any covariance, written as a linear function of standard normal variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from skcbp.core.typing import Floats

_LEAST_WEIGHT = 1e-14  # lets a pseudo-observation of weight 0 keep its information


@dataclass(frozen=True)
class DenseField:
    """The latent values ``mean + loadings @ z``, for independent standard normal ``z``.

    Its time is cubic in the number of values, so it suits a few hundred.

    Parameters
    ----------
    mean : ndarray of shape (n,)
    loadings : ndarray of shape (n, n_normals)
    """

    mean: Floats
    loadings: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    @cached_property
    def covariance(self) -> Floats:
        return self.loadings @ self.loadings.T

    def condition(self, weight: Floats, information: Floats) -> "DenseGaussian":
        return DenseGaussian(self, weight, information)


class DenseGaussian:
    """A `DenseField` given pseudo-observations."""

    def __init__(self, field: DenseField, weight: Floats, information: Floats) -> None:
        self.field = field
        self._root = np.sqrt(np.maximum(weight, _LEAST_WEIGHT))
        balanced = field.covariance * self._root * self._root[:, None]
        balanced.flat[:: len(balanced) + 1] += 1
        # LAPACK is called directly, since SciPy's checks take longer than it does at these sizes.
        self._factor, failed = lapack.dpotrf(balanced.T, lower=True, overwrite_a=True)
        if failed:
            raise FloatingPointError("The field's variances are too large for its weights.")
        self._scaled = (information - weight * field.mean) / self._root
        self._residual = self._root * self._solve(self._scaled)
        self.mean = field.mean + field.covariance @ self._residual
        self.log_det = 2 * float(np.log(self._factor.diagonal()).sum())

    @property
    def normals(self) -> Floats:
        """The mean of ``z``."""
        return self._residual @ self.field.loadings

    @cached_property
    def variance(self) -> Floats:
        scaled = self._root[:, None] * self.field.covariance
        explained = np.sum(scaled * self._solve(scaled), axis=0)
        return np.maximum(self.field.covariance.diagonal() - explained, 0)

    @property
    def log_fit(self) -> float:
        """The log density of the pseudo-observations, but for a term in their weights alone."""
        return -float(self._scaled @ (self._residual / self._root) + self.log_det) / 2

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature of `log_fit` in moves of the mean along these columns."""
        scaled = self._root[:, None] * directions
        return self._residual @ directions, scaled.T @ self._solve(scaled)

    def draw(self, n: int, rng: Generator) -> Floats:
        """Draws of ``z``, of shape (n, n_normals). Each is the prior's, moved by the data."""
        scaled = self._root[:, None] * self.field.loadings
        prior = rng.standard_normal((n, scaled.shape[1]))
        observed = prior @ scaled.T + rng.standard_normal((n, len(scaled)))
        return self.normals + prior - observed @ self._solve(scaled)

    def _solve(self, right: Floats) -> Floats:
        return lapack.dpotrs(self._factor, right, lower=True)[0]
