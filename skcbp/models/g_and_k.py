"""The g-and-k distribution, which has a quantile function but no closed-form density."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_count
from skcbp.core.prior import Prior
from skcbp.core.typing import Floats

_PRIOR = Prior({name: stats.uniform(0, 10) for name in ("A", "B", "g", "k")})
_ASYMMETRY = 0.8
_EQUATION_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


class GAndK(BaseEstimator):
    """Independent draws of A + B (1 + 0.8 tanh(g z / 2)) z (1 + z²)^k, for standard normal z.

    A is the location, B the scale, g the skewness and k the weight of the tails. The default
    summary has one number for each, made from the octiles. The model can be coupled, and has
    estimating equations for empirical likelihood.

    Parameters
    ----------
    n_observations : int, default=200
    prior : Prior
        Of A, B, g and k, in that order. By default each is uniform on [0, 10].

    Examples
    --------
    >>> model = GAndK(n_observations=100)
    >>> model.simulate([[3.0, 1.0, 2.0, 0.5]], np.random.default_rng(0)).shape
    (1, 100)
    >>> model.simulate_from([[3.0, 1.0, 2.0, 0.5]], [[0.5]])
    array([[3.]])
    """

    releases_gil = True

    def __init__(self, n_observations: int = 200, *, prior: Prior = _PRIOR) -> None:
        self.n_observations = n_observations
        self.prior = prior

    @property
    def n_uniforms(self) -> int:
        """How many uniform numbers make one data set."""
        return check_count(self.n_observations, "n_observations")

    def simulate(self, params: ArrayLike, rng: np.random.Generator) -> Floats:
        """Return one sample per row of ``params``."""
        rows = _checked(params)
        return _from_normal(rows, rng.standard_normal((len(rows), self.n_uniforms)))

    def simulate_from(self, params: ArrayLike, uniforms: ArrayLike) -> Floats:
        """The quantile function of each row of ``params``, at that row of ``uniforms``."""
        return _from_normal(_checked(params), special.ndtri(uniforms))

    def equations(self, data: Floats, params: Floats) -> Floats:
        """Estimating equations that match the 5, 25, 50, 75 and 95% quantiles."""
        return (data[:, None] <= self.simulate_from(params, _EQUATION_LEVELS)) - _EQUATION_LEVELS

    def default_summary(self) -> Callable[[Floats], Floats]:
        """The median, log interquartile range, Bowley's skewness and log of Moors' kurtosis."""
        return _octile_summary


def _checked(params: ArrayLike) -> Floats:
    rows = np.array(params, dtype=float, ndmin=2)
    if rows.shape[1] != 4 or np.any(rows[:, 1] < 0) or np.any(rows[:, 3] < -0.5):
        raise ValueError("GAndK takes rows of (A, B, g, k), with B >= 0 and k >= -0.5.")
    return rows


def _from_normal(params: Floats, z: Floats) -> Floats:
    location, scale, skewness, tails = params.T[:, :, None]
    values = np.tanh(skewness / 2 * z)
    values *= _ASYMMETRY * scale
    values += scale
    values *= z
    with np.errstate(over="ignore"):
        values *= np.exp(tails * np.log(1 + z * z))
    values += location
    return values


def _octile_summary(X: Floats) -> Floats:
    ordered = np.sort(X, axis=1)  # Quicker than np.quantile, which partitions once per level.
    positions = np.arange(1, 8) / 8 * (ordered.shape[1] - 1)
    below, above = (
        ordered[:, np.floor(positions).astype(int)],
        ordered[:, np.ceil(positions).astype(int)],
    )
    e1, e2, e3, e4, e5, e6, e7 = (below + positions % 1 * (above - below)).T
    spread = e6 - e2
    skewness, kurtosis = (e6 + e2 - 2 * e4) / spread, (e7 - e5 + e3 - e1) / spread
    return np.column_stack([e4, np.log(spread), skewness, np.log(kurtosis)])
