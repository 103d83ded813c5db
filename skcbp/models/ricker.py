"""The noisy Ricker map under Poisson sampling, with the summaries of Zhou and Fukumizu (2018)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_choice, check_count
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats

_PRIOR = Prior(
    {"log_r": stats.uniform(3, 2), "sigma": stats.loguniform(0.1, 1), "phi": stats.uniform(5, 10)}
)
_MAX_LAG = 5
_MAX_POISSON_MEAN = 1e18  # NumPy refuses larger ones.


class Ricker(BaseEstimator):
    """A chaotic population, seen through Poisson counts.

    N(t+1) = r N(t) exp(−N(t) + σ e(t)), with standard normal e(t) and N(0) = 1. A row holds the
    counts y(t) ~ Poisson(φ N(t)) that follow the burn-in.

    Parameters
    ----------
    summary : {"E0", "E1", "E2"}, default="E0"
        The default summary. Each set begins with the one before.

        - E0, 13 numbers: the mean; autocovariances at lags 0 to 5; the linear, quadratic and cubic
          coefficients of the sorted differences on those of ``reference``; the coefficients of
          y(t+1)^0.3 on y(t)^0.3 and y(t)^0.6; the number of zeros.
        - E1, 28: the numbers of ones to fours; log(1 + variance); log(1 + Σ y^j) for j = 2 to 6;
          autocorrelations at lags 1 to 5.
        - E2, 426 for 50 counts: y, y² and log(1 + y), and then the differences, each in time
          order and sorted by y.
    n_observations : int, default=50
    burn_in : int, default=50
    reference : array-like of shape (n_observations,), optional
        The series for the cubic regression, usually the observed one. By default normal scores
        stand in for its sorted differences, so that one table serves every observation.
    prior : Prior
        Of log r, σ and φ, in that order. By default ``log_r`` is uniform on [3, 5], ``sigma``
        log-uniform on [0.1, 1] and ``phi`` uniform on [5, 15].

    Examples
    --------
    >>> from skcbp import simulate
    >>> model = Ricker("E1")
    >>> X, y = simulate(model, 10, random_state=0)
    >>> X.shape, model.default_summary()(X).shape
    ((10, 50), (10, 28))
    """

    releases_gil = True

    def __init__(
        self,
        summary: str = "E0",
        *,
        n_observations: int = 50,
        burn_in: int = 50,
        reference: ArrayLike | None = None,
        prior: Prior = _PRIOR,
    ) -> None:
        self.summary = summary
        self.n_observations = n_observations
        self.burn_in = burn_in
        self.reference = reference
        self.prior = prior

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        """Return one series of counts per row of ``params``; NaN where the map overflows."""
        length = check_count(self.n_observations, "n_observations", _MAX_LAG + 1)
        n_steps = check_count(self.burn_in, "burn_in", 0) + length
        params = np.array(params, dtype=float, ndmin=2)
        if params.shape[1] != 3 or not np.all(params[:, 1:] >= 0):
            raise ValueError("Ricker takes rows of (log_r, sigma, phi), with sigma and phi >= 0.")
        log_r, sigma, phi = params.T
        sizes = rng.standard_normal((n_steps, len(params)))
        sizes *= sigma
        sizes += log_r
        # On the log scale a crash cannot underflow to a zero that the map never leaves.
        log_size, size = np.zeros(len(params)), np.ones(len(params))
        with np.errstate(over="ignore", invalid="ignore"):
            for step in sizes:  # Each step's growth rate is overwritten by its size.
                log_size += step
                log_size -= size
                size = np.exp(log_size, out=step)
            means = (sizes[-length:] * phi).T
        failed = ~(means < _MAX_POISSON_MEAN)
        return np.where(failed, np.nan, rng.poisson(np.where(failed, 0.0, means)))

    def default_summary(self) -> Callable[[Floats], Floats]:
        """The function from a batch of series to the set that ``summary`` names."""
        check_choice(self.summary, "summary", ("E0", "E1", "E2"))
        return partial(_summarize, name=self.summary, cubic=self._cubic_regression())

    def _cubic_regression(self) -> Floats:
        """The matrix that takes sorted differences to their three coefficients."""
        length = check_count(self.n_observations, "n_observations", _MAX_LAG + 1)
        if self.reference is None:
            scores = special.ndtri((np.arange(length - 1) + 0.5) / (length - 1))
        else:
            reference = np.ravel(np.asarray(self.reference, dtype=float))
            if reference.size != length or not np.isfinite(reference).all():
                raise ValueError(f"reference must be one series of {length} finite counts.")
            scores = np.sort(np.diff(reference))
        return np.linalg.pinv(np.vander(scores, 4, increasing=True))[1:].T


def _summarize(X: ArrayLike, *, name: str, cubic: Floats) -> Floats:
    y = np.array(X, dtype=float, ndmin=2, order="C")
    length = len(cubic) + 1
    if y.shape[1] != length:
        raise ValueError(f"The series have {y.shape[1]} counts, but n_observations is {length}.")
    mean = y.mean(axis=1)
    centred = y - mean[:, None]
    lagged = [_dot(centred[:, lag:], centred[:, : length - lag]) for lag in range(_MAX_LAG + 1)]
    covariances = np.column_stack(lagged) / length
    shape = np.sort(np.diff(y), axis=1) @ cubic
    columns = [mean, covariances, shape, _power_autoregression(y), (y == 0).sum(axis=1)]
    if name != "E0":
        variance, square = covariances[:, :1], y * y
        cube = square * y
        factors = [(y, y), (square, y), (square, square), (cube, square), (cube, cube)]
        columns += [(y == count).sum(axis=1) for count in range(1, 5)]
        columns += [np.log1p(variance * length / (length - 1))]
        columns += [np.log1p(_dot(*pair)) for pair in factors]
        columns += [covariances[:, 1:] / np.where(variance > 0, variance, 1.0)]
    if name == "E2":
        ordered = np.sort(y, axis=1)
        for transform in (np.asarray, np.square, np.log1p, np.diff):
            columns += [transform(y), transform(ordered)]
    return np.column_stack(columns)


def _power_autoregression(y: Floats) -> Floats:
    root = y**0.3
    first, response = root[:, :-1], root[:, 1:]
    second = first * first
    a, b, c = _dot(first, first), _dot(first, second), _dot(second, second)
    u, v = _dot(first, response), _dot(second, response)
    # A faint ridge gives the shortest solution where a series has one non-zero value, or none.
    ridge = 1e-10 * (a + c + 1)
    a, c = a + ridge, c + ridge
    return np.column_stack([c * u - b * v, a * v - b * u]) / (a * c - b * b)[:, None]


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)
