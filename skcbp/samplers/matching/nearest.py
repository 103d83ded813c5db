"""Find the rows nearest to an observation, in a table or in a stream of simulations."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from skcbp.core.typing import Floats, Indices
from skcbp.samplers.matching.distances import Metric

_MAX_TREE_COLUMNS = 8  # in many dimensions a k-d tree visits most of its leaves
_MIN_TREE_ROWS = 10_000  # a shorter table is quick to scan
_MAX_TREE_COORDINATE = 1e100  # so that squared distances cannot overflow


def nearest_rows(distances: Floats, n_keep: int, rng: np.random.Generator) -> Indices:
    """The ``n_keep`` smallest finite distances, in row order. Ties are broken at random."""
    edge = np.inf if n_keep > len(distances) else np.partition(distances, n_keep - 1)[n_keep - 1]
    if edge == np.inf:
        return np.flatnonzero(distances < edge)
    rows = np.flatnonzero(distances <= edge)
    if len(rows) == n_keep:
        return rows
    tied = np.flatnonzero(distances[rows] == edge)
    return np.delete(rows, rng.choice(tied, len(rows) - n_keep, replace=False))


def _padded(radius: float, point: Floats) -> float:
    """A radius with room for the rounding by which the tree and a scan may differ."""
    return float(radius + 1e-9 * (radius + np.abs(point).max()))


@dataclass
class TableIndex:
    """The summaries of a table, with a tree that is built once enough rows are asked about."""

    summaries: Floats
    metric: Metric
    _tree: cKDTree | None = None

    def prepare_for(self, n_queries: int) -> None:
        """Build the tree if it repays its cost, which is that of about twenty scans."""
        n, k = self.summaries.shape
        worthwhile = n_queries >= 20 and n >= _MIN_TREE_ROWS and k <= _MAX_TREE_COLUMNS
        if self._tree is None and worthwhile and self.metric.minkowski_order:
            with np.errstate(over="ignore"):
                points = self.metric.coordinates(self.summaries)
            if np.isfinite(points).all():
                tree = cKDTree(points, 512, compact_nodes=False, balanced_tree=False)
                if np.abs([tree.mins, tree.maxes]).max() < _MAX_TREE_COORDINATE:
                    self._tree = tree

    def query(
        self, observed: Floats, n_keep: int, tolerance: float | None, rng: np.random.Generator
    ) -> tuple[Indices, Floats]:
        """The rows within ``tolerance`` if it is given, else the nearest; and their distances."""
        candidates = self._candidates(observed, n_keep, tolerance)
        summaries = self.summaries if candidates is None else self.summaries.take(candidates, 0)
        distances = self.metric(summaries, observed)
        if tolerance is None:
            rows = nearest_rows(distances, n_keep, rng)
        else:
            rows = np.flatnonzero((distances <= tolerance) & (distances < np.inf))
        return rows if candidates is None else candidates[rows], distances[rows]

    def _candidates(self, observed: Floats, n_keep: int, radius: float | None) -> Indices | None:
        """A superset of the answer, so that the tree and a scan agree to the last bit and tie."""
        if self._tree is None or (radius is None and 20 * n_keep > len(self.summaries)):
            return None
        point, order = self.metric.coordinates(observed), self.metric.minkowski_order
        if np.abs(point).max() >= _MAX_TREE_COORDINATE:
            return None
        if radius is None:
            distances, rows = self._tree.query(point, n_keep + 1, p=order)
            radius = distances[-2]
            if distances[-1] > _padded(radius, point):
                return np.sort(rows[:-1])  # no tie at the edge
        radius = _padded(radius, point)
        return np.sort(np.array(self._tree.query_ball_point(point, radius, order), dtype=np.intp))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_tree": None}


class BestRows:
    """Keep the nearest rows of a stream in bounded memory.

    Simulations are exchangeable, so letting the earlier of two tied rows win favours nothing.
    """

    def __init__(self, n_keep: int | None, tolerance: float = np.inf) -> None:
        self.n_keep = n_keep
        self.threshold = tolerance  # No row farther than this can be kept.
        self.n_rows = 0
        self._parts: list[tuple[Floats, ...]] = []

    def add(self, distances: Floats, *arrays: Floats) -> None:
        """Offer rows: their distances, and any arrays to keep with them."""
        if len(distances) or not self._parts:
            self._parts.append((distances, *arrays))
            self.n_rows += len(distances)
        if self.n_keep is not None and self.n_rows >= 1.5 * self.n_keep:
            self.result()

    def result(self) -> tuple[Floats, ...]:
        """The distances and arrays of the kept rows, in order of arrival."""
        kept = tuple(np.concatenate(column) for column in zip(*self._parts, strict=True))
        if self.n_keep is not None and self.n_rows >= self.n_keep:
            rows = np.sort(np.argsort(kept[0], kind="stable")[: self.n_keep])
            kept = tuple(array[rows] for array in kept)
            # A later row must be strictly nearer to displace one.
            self.threshold = float(np.nextafter(kept[0].max(), -np.inf))
        self._parts, self.n_rows = [kept], len(kept[0])
        return kept
