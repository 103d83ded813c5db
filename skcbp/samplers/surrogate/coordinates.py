"""The coordinates in which a surrogate sees parameters, and the regions that it is fitted on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.stats import skew

from skcbp.core.priors.prior import Prior
from skcbp.core.priors.support import Support
from skcbp.core.seeds import stream
from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import Floats, Mask
from skcbp.samplers.surrogate.columns import draw_in, robust_spread

_PRIOR_DRAWS = 2_000
_MILD_SKEW = 0.5  # Below it, a parameter keeps its own scale, on which models are often linear.
_LINEAR_RANGE = 10.0  # spreads; only the draws of a heavy-tailed prior go further


@dataclass(frozen=True)
class Coordinates:
    """Standardised parameters, each on its own scale or, if its prior is skewed, on a free one."""

    support: Support
    is_free: Mask
    centre: Floats | float = 0.0
    spread: Floats | float = 1.0

    @classmethod
    def of_prior(cls, prior: Prior) -> Self:
        """Choose each parameter's scale."""
        params = prior.sample(_PRIOR_DRAWS, stream(0))
        own, free = params[:, prior.support.free_columns], prior.support.to_free(params)
        is_free = [
            np.ptp(a) > 0 and abs(skew(a)) > max(abs(skew(b)), _MILD_SKEW)
            for a, b in zip(own.T, free.T, strict=True)
        ]
        return cls(prior.support, np.array(is_free, dtype=bool)).centred_on(params)

    def centred_on(self, params: Floats) -> Self:
        """The same scales, standardised on these rows."""
        values = self._unscaled(params)
        spread = np.array([robust_spread(column) for column in values.T])
        return replace(self, centre=np.median(values, axis=0), spread=spread)

    def __call__(self, params: Floats) -> Floats:
        return draw_in((self._unscaled(params) - self.centre) / self.spread, _LINEAR_RANGE)

    def _unscaled(self, params: Floats) -> Floats:
        own = params[:, self.support.free_columns]
        if not self.is_free.any():
            return own
        return np.where(self.is_free, self.support.to_free(params), own)


@dataclass(frozen=True)
class Region:
    """An ellipsoid of parameters, shaped like a sample."""

    coordinates: Coordinates
    mean: Floats
    whitening: Floats
    radius: float = np.inf

    @classmethod
    def around(cls, coordinates: Coordinates, params: Floats) -> Self:
        """The ellipsoid of these draws' covariance that just holds them all."""
        points = coordinates(params)
        factor = regular_cholesky(np.atleast_2d(np.cov(points.T)))
        region = cls(coordinates, points.mean(axis=0), np.linalg.inv(factor).T.astype(float))
        return replace(region, radius=float(region.distances(params).max()))

    def whitened(self, params: Floats) -> Floats:
        """Coordinates in which the ellipsoid is a ball about the origin."""
        return (self.coordinates(params) - self.mean) @ self.whitening

    def distances(self, params: Floats) -> Floats:
        """How far each row is from the centre."""
        return np.linalg.norm(self.whitened(params), axis=1)
