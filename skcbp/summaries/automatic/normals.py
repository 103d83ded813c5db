"""How well a data set fits each of several models, if their data were multivariate normal.

That is exact for linear models with normal priors. For others it holds near one observation, where
each model's curves lie close to a plane.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.stats.columns import TINY, Standardizer, combine, mean_product, safe_log
from skcbp.core.typing import Floats

_MAX_AXES = 10
_MAX_ROWS, _MAX_VALUES = 2_000, 2**19
_DECISIVE = 4.0  # nats; a log likelihood ratio is compressed beyond this


@dataclass(frozen=True)
class Normal:
    """A few main axes and independent noise (Tipping and Bishop, 1999)."""

    centre: Floats
    noise: Floats
    axes: Floats  # (r, p), orthonormal
    variances: Floats  # along the axes, in units of the noise

    @classmethod
    def fit(cls, z: Floats, spread: Floats) -> Self:
        """Fit to standardised rows. The noise starts out equal in the data's own units."""
        spread = np.minimum(spread, 1e300)
        z = z[: min(_MAX_ROWS, max(_MAX_VALUES // z.shape[1], 100))]
        (n, p), centre = z.shape, z.mean(axis=0)
        deviations, noise = (
            z - centre,
            np.where(spread < 1e300, np.maximum(spread.min() / spread, 1e-20), 1.0),
        )
        fits = [cls._refined(centre, deviations, start) for start in (noise, np.ones(p))]
        price = np.log(n) * p / (2 * n)  # of an axis, by BIC
        return min(fits, key=lambda fit: fit.scores(z)[0].mean() + price * len(fit.axes))

    @classmethod
    def _refined(cls, centre: Floats, deviations: Floats, noise: Floats) -> Self:
        """Find the axes under this noise, estimate the noise from them, and find them again."""
        axes, _, left = _main_axes(deviations / noise)
        own = left / np.maximum(1 - np.sum(axes**2, axis=0), 0.05)
        noise = noise * np.sqrt(np.maximum(own, 1e-2 * np.median(own)) + 1e-20)
        axes, variances, left = _main_axes(deviations / noise)
        level = left.sum() / (len(noise) - len(axes)) + 1e-20
        return cls(centre, noise * np.sqrt(level), axes, np.maximum(variances / level, 1))

    def scores(self, z: Floats) -> tuple[Floats, Floats]:
        """Each row's negative log density, up to a constant, and its log residual variance."""
        scaled = (z - self.centre) / self.noise
        coordinates = combine(scaled, self.axes)
        scaled -= np.einsum("nk,kj->nj", coordinates, self.axes)
        residual = mean_product(scaled, scaled)
        squares = residual * z.shape[1] + np.sum(coordinates**2 / self.variances, axis=1)
        return (squares + np.log(self.variances).sum()) / 2 + np.log(
            self.noise + TINY
        ).sum(), safe_log(residual)


@dataclass(frozen=True)
class NormalFits:
    """A family of features: log likelihood ratios and residual variances. The last is the least."""

    standardizer: Standardizer
    normals: tuple[Normal, ...]

    @classmethod
    def fit(cls, groups: list[Floats]) -> Self:
        """``groups`` holds some data sets of each model."""
        standardizer = Standardizer.fit(np.vstack(groups), clip=10.0)
        return cls(
            standardizer,
            tuple(Normal.fit(standardizer(rows), standardizer.spread) for rows in groups),
        )

    @property
    def description(self) -> str:
        """What the features are."""
        return "the likelihood and the residuals under a normal approximation to each model"

    def __call__(self, data: Floats) -> Floats:
        z = self.standardizer(data)
        costs, residuals = np.transpose([normal.scores(z) for normal in self.normals], (1, 2, 0))
        first, second = np.triu_indices(len(self.normals), 1)
        ratios = _DECISIVE * np.arcsinh((costs[:, first] - costs[:, second]) / _DECISIVE)
        gaps = residuals[:, first] - residuals[:, second]
        return np.column_stack(
            [ratios, np.arcsinh(gaps * z.shape[1]), residuals, residuals.min(axis=1)]
        )


def _main_axes(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The principal axes that stand out, their variances, and what they leave of each column's."""
    n, p = rows.shape
    values, vectors = np.linalg.eigh(rows.T @ rows if n >= p else rows @ rows.T)
    # Marchenko and Pastur's edge, with room for columns that differ a little in their noise.
    edge = 1.3 * np.median(values) * (1 + np.sqrt(min(p / n, n / p))) ** 2
    rank = min(int(np.sum(values > max(edge, 1e-12 * values[-1]))), _MAX_AXES, min(n, p) // 2)
    axes = vectors[:, len(values) - rank :]
    axes = axes.T if n >= p else np.linalg.qr(rows.T @ axes)[0].T
    coordinates = rows @ axes.T
    return axes, np.mean(coordinates**2, axis=0), np.mean((rows - coordinates @ axes) ** 2, axis=0)
