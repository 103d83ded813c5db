"""A smooth estimate of the Kalman filter's error, from the exact filter's values at some draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.typing import Floats

_REACH = 4.0  # sds of the draws, past which the surface is flat
_RIDGE = 0.01  # per draw, on the squares and products, which few draws cannot all fix
_FAR_UNDER = 3.0  # times the spread of the errors: it is enough to know that such draws are poor


@dataclass(frozen=True)
class Correction:
    """A quadratic in the coordinates of a chart. It only guides draws, so it need not be right."""

    centre: Floats
    scale: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, points: Floats, errors: Floats) -> Self | None:
        """Regress the errors on the points; None if too few of them are finite."""
        if np.count_nonzero(is_finite := np.isfinite(errors)) < points.shape[1] + 2:
            return None
        middle, high = np.quantile(errors[is_finite], [0.5, 0.95])
        errors = np.fmax(errors, middle - _FAR_UNDER * (high - middle + 1))
        centre, scale = points.mean(axis=0), points.std(axis=0) + 1e-12
        terms = _quadratic((points - centre) / scale)
        is_curved = np.arange(terms.shape[1]) > points.shape[1]
        ridge = np.diag(np.where(is_curved, 1 + _RIDGE * len(terms), 1e-6))
        return cls(centre, scale, np.linalg.solve(terms.T @ terms + ridge, terms.T @ errors))

    def __call__(self, points: Floats) -> Floats:
        return _quadratic((points - self.centre) / self.scale) @ self.coefficients


def _quadratic(points: Floats) -> Floats:
    points = np.clip(points, -_REACH, _REACH)
    first, second = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])
