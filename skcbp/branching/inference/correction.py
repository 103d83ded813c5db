"""A smooth estimate of the Kalman filter's error, from the exact filter's values at some draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.stats.weights import largest_power, normalize_log_weights
from skcbp.core.typing import Floats

_REACH = 4.0  # sds of the draws, past which the surface is flat
_RIDGE = 0.01  # per draw, on the squares and products, which few draws cannot all fix
_LEAST_EFFECTIVE = 0.5  # of the draws, once they are weighted
_FAR_UNDER = 3.0  # times the spread of the errors: it is enough to know that such draws are poor


@dataclass(frozen=True)
class Correction:
    """A quadratic in the coordinates of a chart. It only guides draws, so it need not be right."""

    centre: Floats
    scale: Floats
    coefficients: Floats
    bounds: tuple[float, float]  # of the errors seen; beyond them it would lead draws astray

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
        # It matters most where the exact posterior lies, which is where the errors are high.
        power = largest_power(errors, _LEAST_EFFECTIVE * len(errors))
        weighted = terms.T * len(errors) * normalize_log_weights(power * errors)
        coefficients = np.linalg.solve(weighted @ terms + ridge, weighted @ errors)
        return cls(centre, scale, coefficients, (errors.min(), errors.max()))

    def __call__(self, points: Floats) -> Floats:
        values = _quadratic((points - self.centre) / self.scale) @ self.coefficients
        return np.clip(values, *self.bounds)


def _quadratic(points: Floats) -> Floats:
    points = np.clip(points, -_REACH, _REACH)
    first, second = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])
