"""The published summary statistic, and what all summaries of a CBP's rows share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skcbp.branching.data.counts import is_count
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.process import Process
from skcbp.branching.summaries.sums import all_counts, read_only, size_totals


class RowSummary(TransformerMixin, BaseEstimator):
    """A stateless transformer of a model's rows. A subclass gives ``_statistics``."""

    def __init__(self, model: Process) -> None:
        self.model = model

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Check ``X`` and record its columns; there is nothing to learn."""
        rows = self._rows(X)
        validate_data(self, X if hasattr(X, "columns") else rows, skip_check_array=True)
        return self

    def transform(self, X: Any) -> NDArray:
        """Summarise rows, a data frame, a trajectory or a list of them: one row for each."""
        rows = self._rows(X)
        if hasattr(X, "columns") and hasattr(self, "feature_names_in_"):
            validate_data(self, X, reset=False, skip_check_array=True)
        return np.column_stack(list(self._statistics(rows).values()))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray:
        """Return the name of each statistic."""
        no_rows = read_only(np.empty((0, self.model.layout.width)))
        return np.array(list(self._statistics(no_rows)), dtype=object)

    def _statistics(self, rows: NDArray) -> dict[str, NDArray]:
        raise NotImplementedError

    def _rows(self, X: Any) -> NDArray:
        layout = self.model.layout
        if isinstance(X, Trajectory):
            X = [X]
        if isinstance(X, list | tuple):
            X = [self.model.as_row(x) if isinstance(x, Trajectory) else x for x in X]
        rows = read_only(np.atleast_2d(X))
        if rows.shape[1:] != (layout.width,):
            raise ValueError(
                f"A row of this model has {layout.width} columns (n_generations="
                f"{layout.n_generations}, observe={self.model.observe!r}); got shape {rows.shape}. "
                "Use model.like(data) for a model with the data's length, scheme and gaps."
            )
        if not all_counts(rows):
            row, column = np.argwhere(~is_count(rows))[0]
            raise ValueError(
                f"Counts must be non-negative whole numbers, not negative, fractional, NaN or "
                f"infinite, but {layout.names[column]} in row {row} is {rows[row, column]:.15g}."
            )
        return rows

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.positive_only = True
        return tags


class CBPSummary(RowSummary):
    """The summary statistic of González, Martínez, Minuesa and del Puerto (2019).

    Its columns are the total progeny ΣZ_{1..n}, the growth ratio ΣZ_{1..n} / ΣZ_{0..n−1} and,
    where both counts are observed, the progenitor ratio φ_{n−1} / Z_{n−1}. Sums skip gaps. A
    denominator of 0 counts as 1, so 0 / 0 is 0. The model's default summary is more accurate.

    Parameters
    ----------
    model : CBP
        The model whose rows are summarised.

    Examples
    --------
    >>> from skcbp.branching import CBP, PoissonOffspring
    >>> CBPSummary(CBP(PoissonOffspring(), n_generations=2)).transform([[1, 3, 6]])
    array([[9.  , 2.25]])
    """

    def _statistics(self, rows: NDArray) -> dict[str, NDArray]:
        layout = self.model.layout
        children, parents = size_totals(rows, layout.n_sizes, bool(layout.has_size[-1]))
        statistics = {"total_progeny": children, "growth_ratio": children / np.maximum(parents, 1)}
        progenitors, size = layout.progenitor_columns[-1], layout.size_columns[-2]
        if progenitors >= 0 and size >= 0:
            statistics["progenitor_ratio"] = rows[:, progenitors] / np.maximum(rows[:, size], 1)
        return statistics
