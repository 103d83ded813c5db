"""The proposal of Beaumont, Cornuet, Marin and Robert (2009): pick a particle, add normal noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from skcbp.core.stats.weights import regular_cholesky, weighted_moments
from skcbp.core.typing import Floats

_BLOCK_VALUES = 2**17  # 1 MB, which stays in the cache
_LEAST_SHARE = 1 / 8  # of the particles stay as centres, lest a small mode be lost
_LEAST_CENTRES = 50  # for the same reason, in a small population


@dataclass(frozen=True)
class Perturbation:
    """A normal kernel on each weighted particle, with twice the particles' covariance."""

    centres: Floats
    weights: Floats
    factor: Floats

    @classmethod
    def fit(cls, points: Floats, weights: Floats) -> Self:
        """Centre the kernels on ``points``, whose ``weights`` sum to one."""
        return cls(points, weights, regular_cholesky(2 * weighted_moments(points, weights)[1]))

    def focused(self, distances: Floats, tolerance: float) -> Self:
        """The same kernel on only the particles that meet the next tolerance, or come nearest.

        They are centred on the next target, so more proposals hit and the weights are more even.
        """
        order = np.argsort(distances, kind="stable")
        order = order[self.weights[order] > 0]
        least = max(int(_LEAST_SHARE * len(order)), _LEAST_CENTRES)
        rows = order[: max(int((distances[order] <= tolerance).sum()), least)]
        weights = self.weights[rows]
        return replace(self, centres=self.centres[rows], weights=weights / weights.sum())

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` points, grouped by particle: shuffle them before taking a part."""
        points = np.repeat(self.centres, rng.multinomial(n, self.weights), axis=0)
        noise = rng.standard_normal((points.shape[1], n))
        for column, shifts in zip(
            points.T, np.einsum("kj,jn->kn", self.factor, noise), strict=True
        ):
            column += shifts  # NumPy is slow along short rows
        return points

    def logpdf(self, points: Floats) -> Floats:
        """Log density of each row, in blocks so that memory does not grow as the square."""
        centres, white = (
            np.ascontiguousarray(solve_triangular(self.factor, x.T, lower=True).T / np.sqrt(2))
            for x in (self.centres - self.centres[0], points - self.centres[0])
        )
        logs = np.empty(len(points))
        step = max(1, _BLOCK_VALUES // len(centres))
        for start in range(0, len(points), step):
            squares = cdist(white[start : start + step], centres, "sqeuclidean")
            least = squares.min(axis=1, keepdims=True)
            terms = np.exp(np.subtract(least, squares, out=squares), out=squares)
            logs[start : start + step] = np.log(terms @ self.weights + 1e-300) - least[:, 0]
        return logs - np.log(np.sqrt(2 * np.pi) * np.diag(self.factor)).sum()
