"""A summary learned from simulations: canonical variates of the data against the parameters.

Like Fearnhead and Prangle (2012), it regresses on powers of the data. The targets include squares
and products of the parameters, so that spread and mirror-image modes count as well as location.
A second regression, on random smooth functions of the first variates, then finds what no
polynomial of low degree can, such as the log of a variance or a correlation. Each feature adds
noise, so the powers and the second regression are used only where they pay for their parameters.
"""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Self

import numpy as np
from scipy.stats import rankdata

from skcbp.core.mixture import NATS_PER_PARAMETER
from skcbp.core.scales import centres_and_spreads
from skcbp.core.typing import Floats

_CLIP = 6.0  # robust standard deviations, which normal data never reach
_ROWS_PER_FEATURE = 10  # the usual least for a regression
_MAX_COLUMNS_WITH_PRODUCTS = 20  # which already give 230 features
_LINEAR, _SQUARES, _PRODUCTS = range(3)
_ROWS_PER_RIDGE = 40  # more than for a plain feature, since most random ones only add noise
_MAX_RIDGES = 200  # every simulation pays for each
_BLOCK_ROWS = 512  # so that the features stay in the cache


@dataclass(frozen=True)
class Refinement:
    """The second regression. Its features are the variates, and the tanh of random combinations."""

    centre: Floats
    spread: Floats
    slopes: Floats  # (n_variates, n_ridges)
    intercepts: Floats
    loadings: Floats

    @classmethod
    def learn(
        cls, variates: Floats, targets: Floats, rng: np.random.Generator
    ) -> tuple[Self, float]:
        """The refinement, and the information in its output."""
        n, k = variates.shape
        n_ridges = min(n // _ROWS_PER_RIDGE, 4 * k**2, _MAX_RIDGES)
        slopes = rng.normal(0, 1.5 / np.sqrt(k), (k, n_ridges))
        draft = cls(*centres_and_spreads(variates), slopes, rng.normal(size=n_ridges), np.empty(0))
        loadings, information = _canonical_loadings(draft._features(variates), targets, k)
        return replace(draft, loadings=loadings), information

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

    @classmethod
    def learn(cls, data: Floats, params: Floats, rng: np.random.Generator) -> Self | None:
        """The most informative for its size. None if the rows are too few, or show nothing."""
        (n, p), d = data.shape, params.shape[1]
        if n < _ROWS_PER_FEATURE * p:
            return None
        # Ranks, since a few parameters far out in a tail would otherwise set the fit.
        ranks = rankdata(params, axis=0)
        targets = _orthonormal(_expand(ranks, *centres_and_spreads(ranks), _affordable(n, d)))[0]
        scales, price = centres_and_spreads(data), NATS_PER_PARAMETER / n
        candidates: list[tuple[float, Self]] = []
        for expansion in range(_affordable(n, p) + 1):
            features = _expand(data, *scales, expansion)
            loadings, information = _canonical_loadings(features, targets, min(2 * d, p))
            if not loadings.size:
                continue
            plain = cls(*scales, expansion, loadings)
            candidates.append((information - price * loadings.size, plain))
            refinement, information = Refinement.learn(features @ loadings, targets, rng)
            if size := refinement.loadings.size:
                refined = replace(plain, refinement=refinement)
                candidates.append((information - price * (loadings.size + size), refined))
        return max(candidates, key=itemgetter(0))[1] if candidates else None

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


def _canonical_loadings(features: Floats, targets: Floats, most: int) -> tuple[Floats, float]:
    """Combinations of features that predict orthonormal targets, and their mutual information.

    Each is scaled by its signal over its noise.
    """
    basis, to_basis = _orthonormal(features)
    directions, correlations, _ = np.linalg.svd(basis.T @ targets, full_matrices=False)
    chance = (np.sqrt(basis.shape[1]) + np.sqrt(targets.shape[1])) ** 2 / len(features)
    explained = np.minimum((correlations**2 - chance) / max(1 - chance, 1e-9), 1 - 1e-6)
    count = min(int((explained > 0.01).sum()), most)
    signal_to_noise = np.sqrt(explained[:count] / (1 - explained[:count]))
    loadings = to_basis @ directions[:, :count] * (np.sqrt(len(features)) * signal_to_noise)
    return loadings, -float(np.log1p(-np.minimum(correlations[:count] ** 2, 1 - 1e-6)).sum()) / 2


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
