"""Local gradient-based kernel dimension reduction (Zhou and Fukumizu, 2018)."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.seeds import stream
from skcbp.core.stats.columns import combine
from skcbp.core.typing import Floats, RandomState
from skcbp.summaries.base import MIN_NEIGHBORS, LearnedSummary, varying_columns
from skcbp.summaries.gradients import exact_matrix, low_rank_matrix
from skcbp.summaries.neighborhood import Scaling, evenly_spaced

_SOLVERS = {"low_rank": low_rank_matrix, "exact": exact_matrix}
_EXPLAINED_SHARE = 0.7
_TRAINING_LIMIT = 30.0  # robust standard deviations
_MEDIAN_ROWS = 500


class LGKDRSummary(LearnedSummary):
    """Project data sets on the directions along which the posterior changes most.

    A kernel regression of the parameters on the data gives a gradient at each row, and the
    leading eigenvectors of their mean outer product are the directions. ``fit(X, y)`` averages
    over the table. ``fit(X, y, observed)`` uses the rows near the observation, under triweight
    weights. Columns are standardised by their median and MAD first, so units do not matter.

    Parameters
    ----------
    n_components : int, optional
        By default the fewest whose eigenvalues make up 70% of the total.
    bandwidth, target_bandwidth : float, default=1.0
        σ of the kernels exp(−d²/σ²) on the data and on the parameters, as multiples of the median
        distance between distinct training rows.
    regularization : float, default=1e-3
        ε of the ridge nε.
    neighborhood : float, default=0.1
        The share of the table that a local fit uses.
    max_samples : int or None, default=2000
        The most rows to train on. A global fit picks them at random. A local one thins its
        neighbourhood, more and more with distance.
    confine : bool, default=True
        Whether a local fit moves aside the rows from outside its neighbourhood whose summaries
        would pass for the observed ones. It does so only if they mislead on the table.
    target : int, str or list of them, optional
        The columns of ``y`` to focus on; all by default. Names need ``y`` to be a data frame.
        `MarginalABC` sets it to each parameter in turn.
    solver : {"low_rank", "exact"}, default="low_rank"
        "exact" holds several n × n matrices, and takes time in proportion to n³.
    random_state : int, Generator, RandomState or None
        Picks the rows of a global fit.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        The directions, in the units of ``X``: `transform` is ``(X - center_) @ components_.T``,
        but for the rows that ``confine`` moves, and values beyond 1e100 robust deviations.
    center_ : ndarray of shape (n_features,)
    eigenvalues_ : ndarray of shape (n_features,)
        In decreasing order.
    n_components_ : int
    confined_ : bool
        Whether `transform` moves any rows aside.

    Notes
    -----
    Information that no few linear combinations of the columns hold is lost. If the neighbours of an
    observation all share one parameter value, the fit is global. Behind a plain scikit-learn
    pipeline it is global too, unless ``lgkdrsummary__observed=row`` is passed to ``fit``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 4))
    >>> summary = LGKDRSummary().fit(X, np.sin(X[:, 2]) + 0.1 * rng.normal(size=300))
    >>> summary.components_.round().astype(int)
    array([[0, 0, 1, 0]])
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        bandwidth: float = 1.0,
        target_bandwidth: float = 1.0,
        regularization: float = 1e-3,
        neighborhood: float = 0.1,
        max_samples: int | None = 2000,
        confine: bool = True,
        target: Any = None,
        solver: str = "low_rank",
        random_state: RandomState = None,
    ) -> None:
        self.n_components = n_components
        self.bandwidth = bandwidth
        self.target_bandwidth = target_bandwidth
        self.regularization = regularization
        self.neighborhood = neighborhood
        self.max_samples = max_samples
        self.confine = confine
        self.target = target
        self.solver = solver
        self.random_state = random_state

    def _check_settings(self, n_features: int) -> None:
        for name in ("bandwidth", "target_bandwidth", "regularization"):
            check_number(getattr(self, name), name, 0, 1e6)
        check_choice(self.solver, "solver", _SOLVERS)
        if self.max_samples is not None:
            check_count(self.max_samples, "max_samples", MIN_NEIGHBORS)
        wanted = 1 if self.n_components is None else check_count(self.n_components, "n_components")
        if wanted > n_features:
            raise ValueError(
                f"n_components={wanted} asks for more components than X has features "
                f"(n_features={n_features}). Lower it, or leave it as None."
            )

    def _neighbor_limits(self) -> tuple[int, float]:
        return max(MIN_NEIGHBORS, int(self.n_components or 0) + 1), self.max_samples or np.inf

    def _fit_rows(self, X: Floats, y: Floats, weights: Floats | None) -> None:
        if weights is None:
            X, y = self._subsample(X, y)
            weights = np.ones(len(X))
        if self.solver == "exact":
            remedy = "Use solver='low_rank', or lower max_samples."
            require_memory(7.0 * len(X) ** 2, f"The exact solver on {len(X):,} rows", remedy)
        self._scaling = Scaling.fit(X)
        varying = varying_columns(X)
        points = self._scaling(X, _TRAINING_LIMIT)[:, varying]
        targets = Scaling.fit(y)(y, _TRAINING_LIMIT)
        width = self.bandwidth * _median_distance(points)
        targets /= self.target_bandwidth * _median_distance(targets)
        matrix = _SOLVERS[self.solver](points / width, targets, weights, self.regularization)
        self._set_directions(matrix / width**2, varying)

    def _subsample(self, X: Floats, y: Floats) -> tuple[Floats, Floats]:
        if self.max_samples is None or len(X) <= self.max_samples:
            return X, y
        rows = stream(self._seed).choice(len(X), int(self.max_samples), replace=False)
        if not (varying_columns(X[rows]).size and varying_columns(y[rows]).size):
            raise ValueError(
                f"X or the target is constant on the {len(rows)} sampled rows. Raise max_samples."
            )
        return X[rows], y[rows]

    def _set_directions(self, matrix: Floats, varying: np.ndarray) -> None:
        m, k = self.n_features_in_, len(varying)
        values, vectors = np.linalg.eigh(matrix)
        self.eigenvalues_ = np.pad(np.maximum(values[::-1], 0), (0, m - k))
        # Constant columns come last, and have no part in the other directions.
        directions = np.zeros((m, m))
        directions[:k, varying] = vectors.T[::-1]
        directions[np.arange(k, m), np.setdiff1d(np.arange(m), varying)] = 1.0
        directions *= np.sign(directions[np.arange(m), np.abs(directions).argmax(axis=1)])[:, None]
        total = np.cumsum(self.eigenvalues_)
        enough = np.searchsorted(total, _EXPLAINED_SHARE * total[-1]) + 1
        self.n_components_ = self._n_features_out = int(self.n_components or enough)
        self._directions = directions[: self.n_components_]
        self.components_ = self._directions / self._scaling.scale
        self.center_ = self._scaling.center

    def _summarize(self, X: Floats) -> Floats:
        return combine(self._scaling(X), self._directions)


def _median_distance(points: Floats) -> float:
    distances = pdist(points[evenly_spaced(len(points), _MEDIAN_ROWS)])
    distances = distances[distances > 0]
    return float(np.median(distances)) if distances.size else 1.0
