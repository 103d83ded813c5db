"""Robust scaling of a table, and the rows that lie near an observation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skcbp.core.stats.scales import MAD_TO_STD
from skcbp.core.typing import Floats, Indices, Mask

_SCALING_ROWS = 20_000
_FAR = 1e100  # Sums of squares of such values are still finite.


def evenly_spaced(n: int, limit: int) -> Indices:
    """At most ``limit`` of ``range(n)``, spread over all of it."""
    count = min(n, limit)
    return np.arange(count) * n // count


@dataclass(frozen=True)
class Scaling:
    """A centre and a positive spread for each column."""

    center: Floats
    scale: Floats

    @classmethod
    def fit(cls, X: Floats, fallback_quantile: float = 0.5) -> Self:
        """Use the median and the MAD, or where that is 0 a quantile of the non-zero deviations."""
        sample = X[evenly_spaced(len(X), _SCALING_ROWS)]
        center = np.median(sample, axis=0)
        scale = MAD_TO_STD * np.median(np.abs(sample - center), axis=0)
        for column in np.flatnonzero(scale == 0):
            deviations = np.abs(X[:, column] - center[column])
            deviations = deviations[deviations > 0]
            scale[column] = np.quantile(deviations, fallback_quantile) if deviations.size else 1.0
        return cls(center, scale)

    def __call__(self, X: Floats, limit: float = _FAR) -> Floats:
        """Standardised values, clipped to ``[-limit, limit]``."""
        with np.errstate(over="ignore"):
            scaled = X - self.center
            scaled /= self.scale
        return np.clip(scaled, -limit, limit, out=scaled)


@dataclass(frozen=True)
class Region:
    """A ball in the coordinates of `Neighborhoods`."""

    scaling: Scaling
    center: Floats
    squared_radius: float

    def contains(self, X: Floats) -> Mask:
        """Which rows lie in the ball."""
        squared = cdist(self.center[None], np.arcsinh(self.scaling(X)), "sqeuclidean")[0]
        return squared <= self.squared_radius


class Neighborhoods:
    """Find the rows of one table that are nearest to each of many observations.

    Distance is Euclidean in the arcsinh of the standardised columns: linear in the bulk and
    logarithmic in the tails, so that one heavy-tailed column cannot outweigh the rest.
    """

    def __init__(self, X: Floats) -> None:
        # Too small a scale costs little under a logarithm. Too large a one hides the column.
        self._scaling = Scaling.fit(X, fallback_quantile=0.1)
        self.points = self.compress(X)

    def compress(self, X: Floats) -> Floats:
        """Rows in the coordinates in which distance is measured."""
        scaled = self._scaling(X)
        return np.arcsinh(scaled, out=scaled)

    def squared_distances(self, observed: Floats) -> Floats:
        """From one observation to each row of the table."""
        return cdist(self.compress(observed[None]), self.points, "sqeuclidean")[0]

    def region(self, observed: Floats, rows: Indices) -> Region:
        """The smallest ball about the observation that holds ``rows``."""
        center = self.compress(observed[None])
        squared_radius = cdist(center, self.points[rows], "sqeuclidean").max()
        return Region(self._scaling, center[0], squared_radius * (1 + 1e-9))

    def around(self, observed: Floats, size: int) -> tuple[Indices, Floats]:
        """The ``size`` nearest rows, nearest first, and their triweight weights."""
        squared = self.squared_distances(observed)
        # Copies of one row, such as extinct paths, show no direction: they get half the places.
        tied = np.flatnonzero(squared == squared.min())
        ranking = squared.copy()
        ranking[tied[size // 2 :]] = np.inf
        rows = np.sort(np.argpartition(ranking, size - 1)[:size])
        rows = rows[np.argsort(squared[rows], kind="stable")]
        nearest, farthest = squared[rows[[0, -1]]]
        if nearest == farthest:
            return rows, np.ones(size)
        # Zhou and Fukumizu's u is the ratio of the squared distances.
        return rows, (1 - (squared[rows] / farthest) ** 2) ** 3
