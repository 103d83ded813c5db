"""The learned summaries that checkpoints of format 1 hold, which a resumed run must still apply.

They are canonical variates of powers of the data, and perhaps of smooth functions of those.
"""

from dataclasses import dataclass

import numpy as np

from skcbp.core.typing import Floats

_CLIP = 6.0  # robust standard deviations, which normal data never reach
_LINEAR, _SQUARES, _PRODUCTS = range(3)
_BLOCK_ROWS = 512  # so that the features stay in the cache


@dataclass(frozen=True)
class Refinement:
    """The second regression. Its features are the variates, and the tanh of random combinations."""

    centre: Floats
    spread: Floats
    slopes: Floats  # (n_variates, n_ridges)
    intercepts: Floats
    loadings: Floats

    def _features(self, variates: Floats) -> Floats:
        tamed = 2 * np.arcsinh((variates - self.centre) / (2 * self.spread))
        ridges = np.einsum("nj,jk->nk", tamed, self.slopes)
        ridges += self.intercepts
        return np.hstack([tamed, np.tanh(ridges, out=ridges)])

    def __call__(self, variates: Floats) -> Floats:
        return _combine(self._features(variates), self.loadings)


@dataclass(frozen=True)
class Projection:
    """Maps data to variates whose scale reflects how much each says about the parameters."""

    centre: Floats
    spread: Floats
    expansion: int
    loadings: Floats
    refinement: Refinement | None = None

    @property
    def n_variates(self) -> int:
        """The number of columns of the output."""
        return int((self.refinement or self).loadings.shape[1])

    def __call__(self, data: Floats) -> Floats:
        output = np.empty((len(data), self.n_variates))
        for start in range(0, len(data), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            features = _expand(data[block], self.centre, self.spread, self.expansion)
            variates = _combine(features, self.loadings)
            output[block] = variates if self.refinement is None else self.refinement(variates)
        return output


def _combine(features: Floats, loadings: Floats) -> Floats:
    # einsum on contiguous rows, unlike BLAS, rounds a row the same way in every batch.
    return np.einsum("nj,kj->nk", np.ascontiguousarray(features), np.ascontiguousarray(loadings.T))


def _expand(values: Floats, centre: Floats, spread: Floats, expansion: int) -> Floats:
    with np.errstate(over="ignore"):
        z = np.nan_to_num((values - centre) / spread)
    # Logarithmic beyond the clip: heavy tails stay ordered, and cannot dominate the fit.
    if (beyond := np.abs(z) > _CLIP).any():
        z[beyond] = np.copysign(_CLIP + np.log1p(np.abs(z[beyond]) - _CLIP), z[beyond])
    if expansion == _PRODUCTS:
        first, second = np.triu_indices(z.shape[1])
        return np.hstack([z, z[:, first] * z[:, second]])
    return np.hstack([z, z**2]) if expansion == _SQUARES else z
