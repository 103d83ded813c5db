"""Distances between summaries, and the scales that make columns comparable.

The relative distances are those of González, Martínez, Minuesa and del Puerto (2019).
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skcbp.core.checks import check_choice
from skcbp.core.compiling import kernel
from skcbp.core.stats.scales import centre_and_spread
from skcbp.core.stats.weights import regular_cholesky, weighted_moments
from skcbp.core.typing import Floats
from skcbp.exceptions import PosteriorWarning

Distance = str | Callable[[Floats, Floats], Any]

_RELATIVE = ("relative_l1", "relative_l2", "relative_hellinger")
_UNIT_FREE = (*_RELATIVE, "total_shape")
DISTANCES = ("euclidean", "manhattan", "mahalanobis", *_UNIT_FREE)
_PROBED_COLUMNS = 200  # of a distance function; more would take memory as their square
SCALES = ("mad", "std", None)


def check_metric(distance: Any, scale: Any) -> None:
    """Raise unless these are valid ``distance`` and ``scale`` arguments."""
    if not callable(distance):
        check_choice(distance, "distance (if not a function)", DISTANCES)
    check_choice(scale, "scale", SCALES)


@dataclass(frozen=True)
class Metric:
    """A distance with its fitted scales. Call it as ``metric(summaries, observed)``."""

    distance: Distance
    divisors: Floats
    whitening: Floats | None = None  # for "mahalanobis", applied after the divisors

    @classmethod
    def fit(cls, distance: Distance, scale: str | None, summaries: Floats) -> Self:
        """Take the scales from finite reference summaries."""
        if distance == "mahalanobis":
            scale = "std"
        elif distance in _UNIT_FREE:
            scale = None
        elif callable(distance) and scale is not None:
            weights = _weights_of(distance, summaries.shape[1])
            if weights == "equal":
                warnings.warn(
                    f"The distance function gets summaries that were divided by their {scale}, so "
                    "a weight or a standard deviation inside it does not count as written. Pass "
                    "scale=None to give it the values themselves.",
                    PosteriorWarning,
                    stacklevel=2,
                )
            scale = None if weights == "own" else scale
        metric = cls(distance, np.array([_spread(column, scale) for column in summaries.T]))
        return metric._whitened(summaries)

    def refit_near(
        self, summaries: Floats, observed: Floats, accepted: Floats | None = None
    ) -> Self:
        """Rescale each column by the spread of these simulations around the observation.

        It uses the nearer half of the distinct values, and so ignores a distant majority, such as
        extinct paths, which would set the MAD. A column in which the ``accepted`` summaries lie to
        one side of the observation is tightened, since that is where the tolerance causes bias.
        """
        divisors = self.divisors.copy()
        for j, column in enumerate((summaries - observed).T):
            if (values := np.unique(column)).size > 1:
                nearer_half = np.argsort(np.abs(values))[: max(2, values.size // 2)]
                divisors[j] = _spread(values[nearer_half], "std")
        if accepted is not None and len(accepted) > 1:
            divisors /= 1 + np.minimum(_lopsidedness((accepted - observed) / divisors), 2) ** 2
            # Going half of the way keeps this feedback from oscillating.
            divisors *= np.sqrt(np.clip(self.divisors / divisors, 1 / 4, 4))
        metric = replace(self, divisors=divisors, whitening=None)
        if self.distance != "mahalanobis":
            return metric
        nearer = np.argsort(_minkowski(summaries, observed, divisors, True))
        return metric._whitened(summaries[nearer[: len(nearer) // 2 + 1]])

    def _whitened(self, summaries: Floats) -> Self:
        if self.distance != "mahalanobis":
            return self
        covariance = weighted_moments(summaries / self.divisors, np.ones(len(summaries)))[1]
        return replace(self, whitening=np.linalg.inv(regular_cholesky(covariance)).astype(float))

    @property
    def has_scales(self) -> bool:
        """Whether rescaling the columns changes which rows are near."""
        if callable(self.distance):
            return _weights_of(self.distance, self.divisors.size) != "own"
        return self.distance not in _UNIT_FREE

    @property
    def minkowski_order(self) -> int | None:
        """The p for which this is a p-norm between `coordinates`, if there is one."""
        orders: dict[Any, int] = {"euclidean": 2, "mahalanobis": 2, "manhattan": 1}
        return orders.get(self.distance) if isinstance(self.distance, str) else None

    def bounds(self, observed: Floats, radius: float) -> tuple[Floats, Floats] | None:
        """A box that holds all summaries within ``radius``, if one is known."""
        radius *= 1 + 1e-9
        if self.distance in ("euclidean", "manhattan"):
            return observed - radius * self.divisors, observed + radius * self.divisors
        if self.distance in _RELATIVE and radius < np.inf and np.all(observed >= 0):
            ratio = (radius + np.hypot(radius, 2)) / 2
            ratio **= 2 if self.distance == "relative_hellinger" else 1
            return observed / ratio, observed * ratio
        return None

    def coordinates(self, summaries: Floats) -> Floats:
        """Summaries after scaling."""
        scaled = summaries / self.divisors
        # einsum, unlike BLAS, rounds a row the same way in every batch and on every back end.
        return scaled if self.whitening is None else np.einsum("...j,kj", scaled, self.whitening)

    def __call__(self, summaries: Floats, observed: Floats) -> Floats:
        """The distance of each row from ``observed``; infinite where it is undefined."""
        with np.errstate(all="ignore"):
            if callable(self.distance):
                scaled = self.coordinates(summaries), self.coordinates(observed)
                distances = _call_function(self.distance, *scaled)
            elif self.distance in _RELATIVE:
                distances = _relative(summaries, observed, _RELATIVE.index(self.distance))
            elif self.distance == "total_shape":
                distances = _total_shape(summaries, observed)
            elif self.distance == "mahalanobis":
                distances = np.linalg.norm(self.coordinates(summaries - observed), axis=1)
            else:
                squared = self.distance == "euclidean"
                distances = _minkowski(summaries, observed, self.divisors, squared)
        distances[np.isnan(distances)] = np.inf
        return distances


def _weights_of(function: Callable[..., Any], k: int) -> str:
    """Whether a distance function weighs columns: "none", all "equal" but not one, or its "own".

    A plain norm gives one for a unit step along any column, from any point.
    """
    rng = np.random.default_rng(0)
    steps = np.zeros((min(k, _PROBED_COLUMNS) + 1, k))
    steps[np.arange(len(steps)), np.linspace(0, k - 1, len(steps)).astype(int)] = 1
    try:
        with np.errstate(all="ignore"):
            points = rng.uniform(1, 9, (2, k))
            sizes = np.array([_call_function(function, point + steps, point) for point in points])
    except Exception:  # It is defined only for data like the user's, and so for their units.
        return "own"
    if not np.allclose(sizes, sizes[0, 0], rtol=1e-9, atol=0):
        return "own"
    return "none" if k == 1 or np.isclose(sizes[0, 0], 1) else "equal"


def _lopsidedness(offsets: Floats) -> Floats:
    """How many standard deviations each column's mean is from zero."""
    offsets = np.clip(offsets, -1e100, 1e100)
    return np.abs(offsets.mean(axis=0)) / (offsets.std(axis=0) + 1e-100)


def _spread(column: Floats, scale: str | None) -> float:
    if scale is None:
        return 1.0
    if scale == "mad":
        return centre_and_spread(column)[1]
    largest = float(np.abs(column).max()) or 1.0  # Squares of exploding counts would overflow.
    return largest * float(np.std(column / largest)) or largest


@kernel
def _minkowski(summaries: Floats, observed: Floats, divisors: Floats, squared: bool) -> Floats:
    distances = np.empty(len(summaries))
    for i in range(len(summaries)):
        total = 0.0
        for j in range(len(observed)):
            gap = abs(summaries[i, j] - observed[j]) / divisors[j]
            total += gap * gap if squared else gap
        distances[i] = np.sqrt(total) if squared else total
    return distances


@kernel
def _relative(summaries: Floats, observed: Floats, kind: int) -> Floats:
    distances = np.empty(len(summaries))
    for i in range(len(summaries)):
        total = 0.0
        for j in range(len(observed)):
            if summaries[i, j] == observed[j]:
                continue
            ratio = summaries[i, j] / observed[j]
            if not 0 < ratio < np.inf:
                total = np.inf
                break
            gap = ratio - 1 / ratio
            total += abs(gap) if kind == 0 else gap * gap if kind == 1 else (ratio - 1) ** 2 / ratio
        distances[i] = total if kind == 0 else np.sqrt(total)
    return distances


def _total_shape(summaries: Floats, observed: Floats) -> Floats:
    totals, observed_total = summaries.sum(axis=1), observed.sum()
    if observed_total == 0:
        return np.where((summaries == observed).all(axis=1), 0.0, np.inf)
    shapes = summaries / np.where(totals == 0, 1.0, totals)[:, None]
    shape_gap = np.abs(shapes - observed / observed_total).sum(axis=1)
    return np.abs(totals / observed_total - 1) + shape_gap / 2


def _call_function(function: Callable[..., Any], summaries: Floats, observed: Floats) -> Floats:
    try:
        distances = np.array(function(summaries, observed), dtype=float)
    except (ValueError, TypeError, IndexError):
        distances = np.array(np.nan)
    if distances.ndim == 0:  # A function of two vectors, such as those in scipy.spatial.distance.
        distances = np.array([function(row, observed) for row in summaries], dtype=float)
    if distances.size != len(summaries) or np.any(distances < 0):
        raise ValueError(
            "A distance function takes summaries of shape (n, k) and the observed ones of shape "
            f"(k,), and returns n non-negative numbers; got shape {distances.shape} for "
            f"n={len(summaries)}, with the least value {distances.min():g}."
        )
    return distances.ravel()
