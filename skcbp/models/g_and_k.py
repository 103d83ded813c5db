"""The g-and-k distribution, which has a quantile function but no closed-form density."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_count
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats

_PRIOR = Prior({name: stats.uniform(0, 10) for name in ("A", "B", "g", "k")})
_ASYMMETRY = 0.8  # the customary c, under which the quantile function rises for k >= 0
_SUMMARY_LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
_EQUATION_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


class GAndK(BaseEstimator):
    """Independent draws of A + B (1 + 0.8 tanh(g z / 2)) z (1 + z²)^k, for standard normal z.

    A is the location, B the scale, g the skewness and k the weight of the tails. The default
    summary has one number for each, made from five quantiles. The model can be coupled, and has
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
        """The median, log interquartile range, Bowley's skewness, and log of a tail ratio."""
        return _quantile_summary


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


def _quantile_summary(X: Floats) -> Floats:
    ordered = np.sort(X, axis=1)  # Quicker than np.quantile, which partitions once per level.
    positions = _SUMMARY_LEVELS * (ordered.shape[1] - 1)
    below, above = (ordered[:, rounded(positions).astype(int)] for rounded in (np.floor, np.ceil))
    low, lower, median, upper, high = (below + positions % 1 * (above - below)).T
    spread = upper - lower
    skewness = (upper + lower - 2 * median) / spread
    return np.column_stack([median, np.log(spread), skewness, np.log((high - low) / spread)])
