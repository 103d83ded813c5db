"""Keep far rows from passing for the observation under a summary that holds only near it.

A local summary is extrapolated to the whole table, where rows with quite other parameters may
land on the observed value. Fearnhead and Prangle truncate the prior against this. A transformer
cannot, so it moves those rows aside. That is still a function of the data alone, so ABC on it
stays valid.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.typing import Floats, Indices
from skcbp.summaries.neighborhood import Region, Scaling

_TRIAL_ROWS = (20, 200)
_TARGET_LIMIT = 30.0  # robust standard deviations
_CLEARED_SHARE = 0.25  # of the neighbourhood, which then lies nearer than any outside row


@dataclass(frozen=True)
class Fence:
    """Moves the summaries of rows outside ``region`` at least ``radius`` from the observed ones."""

    region: Region
    observed: Floats
    scale: Floats
    radius: float

    @classmethod
    def if_needed(
        cls, summaries: Floats, y: Floats, inside: Indices, region: Region, observed: Floats
    ) -> Self | None:
        """A fence, if a trial of rejection ABC is clearly sharper on the ``inside`` rows alone."""
        scale = Scaling.fit(summaries).scale
        distances = _norms(Scaling(observed, scale)(summaries))
        k = min(int(np.clip(len(inside) // 10, *_TRIAL_ROWS)), len(inside))
        free = np.argpartition(distances, k - 1)[:k]
        fenced = inside[np.argpartition(distances[inside], k - 1)[:k]]
        scaling = Scaling.fit(y[inside])
        targets = np.stack([scaling(y[rows], _TARGET_LIMIT) for rows in (free, fenced)])
        errors = np.square(targets - targets[1].mean(axis=0)).mean(axis=(1, 2))
        radius = float(np.quantile(distances[inside], _CLEARED_SHARE))
        # The ratio of two variances of k normal values has a standard error of 2 / √k.
        if radius > 0 and errors[0] > errors[1] * (1 + 3 / np.sqrt(k)):
            return cls(region, observed, scale, radius)
        return None

    def __call__(self, X: Floats, summaries: Floats) -> Floats:
        offsets = Scaling(self.observed, self.scale)(summaries)
        distances = _norms(offsets)
        rows = np.flatnonzero(distances < 2 * self.radius)
        rows = rows[~self.region.contains(X[rows])]
        directions = offsets[rows]
        directions[distances[rows] == 0, 0] = 1.0
        # Distances from 0 to twice the radius keep their order, in the outer half of that range.
        stretch = (self.radius + distances[rows] / 2) / _norms(directions)
        moved = summaries.copy()
        moved[rows] = self.observed + directions * stretch[:, None] * self.scale
        return moved


def _norms(offsets: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
