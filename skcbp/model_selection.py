"""Cross-validation on a reference table, at the cost of a few posteriors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skcbp.core.checks import check_count
from skcbp.core.data.summary import SummaryLearner, summary_steps
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulators.simulator import finite_rows
from skcbp.core.typing import Floats, Indices, RandomState
from skcbp.summaries.neighborhood import Neighborhoods

__all__ = ["PseudoObservationSplit"]


class PseudoObservationSplit(BaseCrossValidator):
    """Hold out a few rows as pseudo-observations, and train on all the others.

    Each held-out row costs one posterior, so a fold of a fifth of the table would be far too
    dear. Folds share no held-out row, and rows with NaN or infinity are never held out.

    Parameters
    ----------
    n_observations : int, default=20
        Rows held out in each fold.
    n_splits : int, default=1
    observed : array-like of shape (n_features,) or Trajectory, optional
        Hold out the rows nearest to this one, to tune for data like it. By default they are random.
    summary : callable or transformer, optional
        What nearness is measured on; the rows themselves by default. Columns are scaled robustly.
    random_state : int, Generator, RandomState or None
        Picks the rows, or breaks ties.

    Examples
    --------
    >>> X = np.arange(10.0)[:, None]
    >>> [test for _, test in PseudoObservationSplit(2, observed=[6.4]).split(X)]
    [array([6, 7])]
    """

    def __init__(
        self,
        n_observations: int = 20,
        *,
        n_splits: int = 1,
        observed: Any = None,
        summary: Any = None,
        random_state: RandomState = None,
    ) -> None:
        self.n_observations = check_count(n_observations, "n_observations")
        self.n_splits = check_count(n_splits, "n_splits")
        self.observed = observed
        self.summary = summary
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Indices, Indices]]:
        """Yield the training rows and the held-out rows of each fold."""
        table = np.asarray(X, dtype=float).reshape(len(X), -1)
        seed = resolve_seed(self.random_state)
        features, target = table, None
        if self.observed is not None:
            features, target = self._summarize(table, y, seed, getattr(X, "columns", None))
        candidates = stream(seed).permutation(np.flatnonzero(finite_rows(features)))
        n_held = self.n_splits * self.n_observations
        if n_held > len(candidates) or self.n_observations >= len(candidates):
            raise ValueError(
                f"Cannot hold out {self.n_splits} × {self.n_observations} of {len(candidates)} "
                "usable rows and train on the rest. Lower n_observations or n_splits."
            )
        if target is not None:
            distances = Neighborhoods(features[candidates]).squared_distances(target)
            candidates = candidates[np.argsort(distances, kind="stable")]
        for fold in range(self.n_splits):
            test = np.sort(candidates[fold : n_held : self.n_splits])
            yield np.delete(np.arange(len(table)), test), test

    def _summarize(self, table: Floats, y: Any, seed: int, columns: Any) -> tuple[Floats, Floats]:
        row = np.asarray(self.observed, dtype=float).ravel()
        if row.size != table.shape[1]:
            raise ValueError(f"observed has {row.size} values, but X has {table.shape[1]} columns.")
        params = np.zeros(len(table)) if y is None else np.asarray(y, dtype=float)
        learner = SummaryLearner(
            summary_steps(self.summary),
            table,
            params.reshape(len(table), -1),
            seed=seed,
            columns=columns,
        )
        summary, summaries = learner.fit(row)
        if not (usable := finite_rows(table)).all():
            summaries = np.where(usable[:, None], summaries, np.nan)
        return summaries, summary.of_observed(row)
