"""Stand in for the noise that a deterministic simulator lacks.

Such a simulator pins its parameters to any precision by a few columns, and the noise in the
observed ones then throws the posterior many of its own widths off. With as much noise added as
the observation shows, the answer is about that of least squares.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.typing import Floats

_NEAREST_ROWS = 40
_ROUNDING = 1e-6
_NOISIER = 3.0  # than the simulations, for the observation's roughness to count as noise


@dataclass(frozen=True)
class Noise:
    """The sd of the observation about the simulated curves, and whether they lack that much."""

    sd: float
    is_missing: bool

    @classmethod
    def estimate(cls, data: Floats, observed: Floats) -> Self:
        """Measure what the main axes of the nearest data sets leave unexplained."""
        offsets = np.clip(data - observed, -1e100, 1e100)
        nearest = offsets[np.argsort(np.einsum("nj,nj->n", offsets, offsets))[:_NEAREST_ROWS]]
        fitted, held_out = nearest[::2], nearest[1::2]
        centre, rank = fitted.mean(axis=0), min(len(fitted) - 1, len(observed) // 2)
        axes = np.linalg.svd(fitted - centre, full_matrices=False)[2][:rank]
        deviations = np.vstack([-centre, held_out - centre])
        squares = np.zeros((len(deviations), rank + 1))
        squares[:, 1:] = (deviations @ axes.T) ** 2
        left = np.sum(deviations**2, axis=1, keepdims=True) - squares.cumsum(axis=1)
        sds = np.sqrt(np.maximum(left, 0) / (len(observed) - np.arange(rank + 1)))
        # Each axis costs a degree of freedom, so take no more than the curves need.
        is_enough = sds[0] > _NOISIER * np.median(sds[1:] if len(held_out) else sds, axis=0)
        own = sds[0, np.argmax(is_enough) if is_enough.any() else rank]
        return cls(float(own), bool(is_enough.any() and own > _ROUNDING * np.abs(observed).max()))
