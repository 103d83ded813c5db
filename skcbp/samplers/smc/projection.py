"""A summary learned from one generation: canonical variates of the data against the parameters.

Like Fearnhead and Prangle (2012), it regresses on powers of the data. The targets include squares
and products of the parameters, so that spread and mirror-image modes count as well as location.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcbp.core.typing import Floats
from skcbp.samplers.distances import Metric

_CLIP = 6.0
_ROWS_PER_FEATURE = 10
_MAX_COLUMNS_WITH_PRODUCTS = 20
_LINEAR, _SQUARES, _PRODUCTS = range(3)


@dataclass(frozen=True)
class Projection:
    """Maps data to variates whose scale reflects how much each says about the parameters."""

    centre: Floats
    spread: Floats
    expansion: int
    loadings: Floats

    @classmethod
    def learn(cls, data: Floats, params: Floats) -> Self | None:
        """Return None where the rows are too few, or show no dependence."""
        n, p = data.shape
        if n < _ROWS_PER_FEATURE * p:
            return None
        projection = cls(*_location_and_spread(data), _affordable(n, p), np.empty(0))
        features = projection._features(data)
        targets = _expand(params, *_location_and_spread(params), _affordable(n, params.shape[1]))
        (basis, to_basis), (target_basis, _) = _orthonormal(features), _orthonormal(targets)
        directions, correlations, _ = np.linalg.svd(basis.T @ target_basis, full_matrices=False)
        chance = (np.sqrt(basis.shape[1]) + np.sqrt(target_basis.shape[1])) ** 2 / n
        explained = np.minimum((correlations**2 - chance) / max(1 - chance, 1e-9), 1 - 1e-6)
        count = min(int((explained > 0.01).sum()), 2 * params.shape[1], p)
        if not count:
            return None
        signal_to_noise = np.sqrt(explained[:count] / (1 - explained[:count]))
        loadings = to_basis @ directions[:, :count] * (np.sqrt(n) * signal_to_noise)
        return replace(projection, loadings=loadings)

    def _features(self, data: Floats) -> Floats:
        return _expand(data, self.centre, self.spread, self.expansion)

    def __call__(self, data: Floats) -> Floats:
        return np.einsum("nj,jk->nk", self._features(data), self.loadings)


def _location_and_spread(values: Floats) -> tuple[Floats, Floats]:
    return np.median(values, axis=0), Metric.fit("euclidean", "mad", values).divisors


def _affordable(n: int, p: int) -> int:
    if p <= _MAX_COLUMNS_WITH_PRODUCTS and n >= _ROWS_PER_FEATURE * p * (p + 3) / 2:
        return _PRODUCTS
    return _SQUARES if n >= _ROWS_PER_FEATURE * 2 * p else _LINEAR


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


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the centred columns, and the matrix that leads to it."""
    centred = columns - columns.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    kept = values > 1e-10 * values.max()
    to_basis = vectors[:, kept] / np.sqrt(values[kept])
    return centred @ to_basis, to_basis
