"""The M/G/1 queue, seen through the times between departures."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_count
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import as_generator
from skcbp.core.typing import Floats, RandomState

_SERVICE_RANGE = 10.0
_MAX_RATE = 1 / 3


class _QueuePrior(Prior):
    """θ1 and θ2 − θ1 are uniform on [0, 10], and θ3 on [0, 1/3]."""

    def __init__(self) -> None:
        widths = {"theta1": _SERVICE_RANGE, "theta2": 2 * _SERVICE_RANGE, "theta3": _MAX_RATE}
        super().__init__({name: stats.uniform(0, width) for name, width in widths.items()})

    def sample(self, n: int, rng: RandomState = None) -> Floats:
        uniforms = 1 - as_generator(rng).random((n, 3))  # never 0, which is no rate
        params = uniforms * [_SERVICE_RANGE, _SERVICE_RANGE, _MAX_RATE]
        params[:, 1] += params[:, 0]
        return params

    def logpdf(self, params: ArrayLike) -> Floats:
        in_box = super().logpdf(params)
        low, high, rate = np.asarray(params, dtype=float).T
        inside = (low <= high) & (high <= low + _SERVICE_RANGE) & (rate > 0)
        return in_box + np.where(inside, np.log(2), -np.inf)  # The band fills half of the box.


_PRIOR = _QueuePrior()


class MG1Queue(BaseEstimator):
    """One server, first come first served, starting empty.

    Service times are uniform on [θ1, θ2], and customers arrive at rate θ3. A row holds the times
    between departures.

    Parameters
    ----------
    n_departures : int, default=50
    n_quantiles : int, default=20
        The default summary is this many evenly spaced quantiles, from the minimum to the maximum.
    prior : Prior
        Of θ1, θ2 and θ3, in that order. By default ``theta1`` and ``theta2 - theta1`` are uniform
        on [0, 10], and ``theta3`` on [0, 1/3].

    Examples
    --------
    >>> from skcbp import simulate
    >>> model = MG1Queue()
    >>> X, y = simulate(model, 10, random_state=0)
    >>> X.shape, model.default_summary()(X).shape
    ((10, 50), (10, 20))
    """

    releases_gil = True

    def __init__(
        self, n_departures: int = 50, *, n_quantiles: int = 20, prior: Prior = _PRIOR
    ) -> None:
        self.n_departures = n_departures
        self.n_quantiles = n_quantiles
        self.prior = prior

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        """Return the inter-departure times for each row of ``params``."""
        params = np.array(params, dtype=float, ndmin=2)
        if params.shape[1] != 3:
            raise ValueError(
                f"MG1Queue takes rows of (theta1, theta2, theta3), got {params.shape}."
            )
        low, high, rate = params.T
        if not np.all((low >= 0) & (high >= low) & (rate > 0)):
            raise ValueError("MG1Queue needs 0 <= theta1 <= theta2 and theta3 > 0.")
        shape = (check_count(self.n_departures, "n_departures"), len(params))
        services = low + (high - low) * rng.random(shape)
        gaps = rng.standard_exponential(shape) / rate
        # Lindley's recursion; differences of clock times would lose digits at low rates.
        times, sojourn = np.empty(shape), np.zeros(len(params))
        for time, service, gap in zip(times, services, gaps, strict=True):
            backlog = sojourn - gap
            time[:] = service - np.minimum(backlog, 0)
            sojourn = service + np.maximum(backlog, 0)
        return np.ascontiguousarray(times.T)

    def default_summary(self) -> Callable[[Floats], Floats]:
        """The function from a batch of rows to their quantiles."""
        return partial(_quantiles, n_quantiles=check_count(self.n_quantiles, "n_quantiles", 2))


def _quantiles(X: ArrayLike, *, n_quantiles: int) -> Floats:
    # One sort is several times as quick as the repeated partitions of np.quantile.
    ordered = np.sort(np.atleast_2d(np.asarray(X, dtype=float)), axis=1)
    position = np.linspace(0, ordered.shape[1] - 1, n_quantiles)
    below = ordered.take(np.floor(position).astype(int), axis=1)
    above = ordered.take(np.ceil(position).astype(int), axis=1)
    return below + (above - below) * (position % 1)
