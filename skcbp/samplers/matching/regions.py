"""Learn summaries of a table's raw data once, for all the observations that it will answer.

One linear summary for the whole prior spends itself on curvature: on normal samples it left 7% of
posteriors wrong. So it only cuts the table into regions, each of which learns a summary of its own
when it is first asked about.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcbp.core.typing import Floats, Indices
from skcbp.core.workers.batches import one_blas_thread
from skcbp.samplers.matching.distances import Metric
from skcbp.samplers.matching.nearest import TableIndex
from skcbp.summaries.automatic import FeatureBank, Plain, Variates

_MAX_ROWS, _MAX_VALUES = 5_000, 2**21  # to learn one summary from; more would hardly change it
_MAX_CUTS, _LEAST_CELL = 6, 300  # so a table has up to 64 regions
# The rows around a cell that train and that are searched, in cells for each parameter.
_TRAINING_CELLS, _SEARCHED_CELLS = 1, 4
_SEARCHED_PER_KEPT = 10
_SIZE_WEIGHT = 2.0  # A size 1.6 times as large then counts as about a posterior sd.


@dataclass(frozen=True)
class LearnedSummary:
    """A function from data sets (n, p) to summaries (n, k)."""

    variates: Variates
    has_size: bool = False  # whether the first column is a log size, which sets a posterior's width

    @property
    def description_(self) -> str:
        """What was chosen, in words."""
        return self.variates.description

    def __call__(self, data: Floats) -> Floats:
        return np.hstack([self.variates(data)[:, :-1], _SIZE_WEIGHT * data[:, : self.has_size]])


@dataclass(frozen=True)
class Region:
    """The rows around one cell of the table, nearest first, under their own summary."""

    rows: Indices
    summary: LearnedSummary
    index: TableIndex
    features: Floats  # under the bank, of the rows that the summary was learned from


class Regions:
    """The regions of a table of ``data`` (n, p) and unbounded parameters ``free`` (n, d).

    ``blocks`` are the parts of a data set, or None where the rows are `sample_statistics`.
    """

    def __init__(
        self, data: Floats, free: Floats, blocks: Sequence[Indices] | None, n_keep: int
    ) -> None:
        self._data, self._free, self._n_keep, self._has_size = data, free, n_keep, blocks is None
        self._most = min(_MAX_ROWS, max(_MAX_VALUES // data.shape[1], _LEAST_CELL))
        with one_blas_thread():
            self.bank = FeatureBank(
                (Plain(np.arange(data.shape[1])),), data.shape[1:], is_one_sample=True
            )
            self.bank = self.bank if blocks is None else FeatureBank.fit(data, free, None, blocks)
        self.whole = self._learn(np.arange(len(data)), len(data))
        self._estimates = self.whole.index.summaries[:, : free.shape[1]]
        self._n_cuts = int(np.clip(np.log2(len(data) / _LEAST_CELL), 0, _MAX_CUTS))
        self._learned: dict[bytes, Region] = {}

    def around(self, observed: Floats) -> Region:
        """The region of the cell in which this data set lies."""
        n_cell, d = len(self._data) >> self._n_cuts, self._estimates.shape[1]
        n_around = max(self._free.shape[1], 2)
        is_small = _TRAINING_CELLS * n_around * n_cell >= len(self._data)
        if is_small or not self.whole.summary.variates.n_features:
            return self.whole
        point, cell = self.whole.summary(observed[None])[0], self._estimates
        bounds = np.array([np.full(d, -np.inf), np.full(d, np.inf)])
        for _ in range(self._n_cuts):
            column = int(np.argmax(cell.std(axis=0)))
            median = np.median(cell[:, column])
            is_low = point[column] <= median
            if (is_inside := (cell[:, column] <= median) == is_low).any():
                bounds[int(is_low), column], cell = median, cell[is_inside]
        if (key := bounds.tobytes()) not in self._learned:
            outside = self._estimates - np.clip(self._estimates, *bounds)
            order = np.argsort(np.sum(outside**2, axis=1), kind="stable")
            n_near = n_around * max(n_cell, len(cell))  # Ties can leave a cell larger.
            n_searched = max(_SEARCHED_CELLS * n_near, _SEARCHED_PER_KEPT * self._n_keep)
            self._learned[key] = self._learn(order[:n_searched], _TRAINING_CELLS * n_near)
        return self._learned[key]

    def _learn(self, rows: Indices, n_training: int) -> Region:
        training = rows[: n_training : -(-min(n_training, len(rows)) // self._most)]
        data, everything = self._data[training], np.arange(len(training))
        with one_blas_thread():
            features = self.bank(data)
            fit = Variates.learn(self.bank, data, features, self._free[training], everything, None)
        summary = LearnedSummary(fit[0], self._has_size)
        summaries = np.ascontiguousarray(summary(self._data[rows]))
        metric = Metric("euclidean", np.ones(summaries.shape[1]))
        return Region(rows, summary, TableIndex(summaries, metric), features)
