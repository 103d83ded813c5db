"""What the learned summaries share: checks, the choice of targets, and localisation."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcbp.core.checks import check_choice, check_number
from skcbp.core.seeds import resolve_seed
from skcbp.core.typing import Floats, Indices, RandomState
from skcbp.summaries.fence import Fence
from skcbp.summaries.neighborhood import Neighborhoods

MIN_NEIGHBORS = 10


class LearnedSummary(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A transformer that is fitted to a whole table, or to the rows near one observation."""

    neighborhood: float
    confine: bool
    target: Any
    random_state: RandomState
    _fence: Fence | None

    def _check_settings(self, n_features: int) -> None:
        """Raise on bad constructor arguments."""

    def _neighbor_limits(self) -> tuple[int, float]:
        """The fewest rows that a local fit needs, and the most that it takes."""
        raise NotImplementedError

    def _fit_rows(self, X: Floats, y: Floats, weights: Floats | None) -> None:
        """Fit to a neighbourhood, nearest row first, or without ``weights`` to the whole table."""
        raise NotImplementedError

    def _summarize(self, X: Floats) -> Floats:
        """The summaries of checked rows, before any fence."""
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike, observed: Any = None) -> Self:
        """Learn the summary from a reference table.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,) or (n_rows, n_parameters)
        observed : array-like of shape (n_features,) or (1, n_features), or Trajectory, optional
            Fit around this row. Samplers pass it themselves, for each row they are asked about.
        """
        data, targets = self._read_table(X, y)
        if observed is None:
            self._fit_rows(data, targets, None)
        else:
            self._fit_around(data, targets, Neighborhoods(data), observed)
        return self

    def localizer(self, X: ArrayLike, y: ArrayLike) -> Callable[[Any], Self]:
        """Return a function of ``observed`` that equals ``clone(self).fit(X, y, observed)``.

        The table is checked and scaled once, for all observations.
        """
        template = clone(self)
        data, targets = template._read_table(X, y)
        template._n_neighbors(len(data))
        return partial(template._localized_copy, data, targets, Neighborhoods(data))

    def _localized_copy(self, X: Floats, y: Floats, near: Neighborhoods, observed: Any) -> Self:
        fitted = copy.copy(self)
        fitted._fit_around(X, y, near, observed)
        return fitted

    def _fit_around(self, X: Floats, y: Floats, near: Neighborhoods, observed: Any) -> None:
        row = self._read_observed(observed)
        inside, weights = near.around(row, self._n_neighbors(len(X)))
        chosen = _graded_ranks(len(inside), self._neighbor_limits()[1])
        rows = inside[chosen]
        if not (varying_columns(y[rows]).size and varying_columns(X[rows]).size):
            # The neighbours agree, as on a discrete parameter: only the whole table can teach.
            self._fit_rows(X, y, None)
            return
        self._fit_rows(X[rows], y[rows], weights[chosen])
        if self.confine:
            region, target = near.region(row, inside), self._summarize(row[None])[0]
            self._fence = Fence.if_needed(self._summarize(X), y, inside, region, target)
            self.confined_ = self._fence is not None

    def transform(self, X: ArrayLike) -> Floats:
        """The summaries of each row."""
        check_is_fitted(self, "_n_features_out")
        with np.errstate(over="ignore", invalid="ignore"):
            rows = validate_data(self, X, dtype=np.float64, reset=False)
        summaries = self._summarize(rows)
        return summaries if self._fence is None else self._fence(rows, summaries)

    def _n_neighbors(self, n_rows: int) -> int:
        fewest = self._neighbor_limits()[0]
        size = math.ceil(self.neighborhood * n_rows * (1 - 1e-12))
        if size < fewest:
            raise ValueError(
                f"Too few rows in the neighborhood: {size} of {n_rows} at neighborhood="
                f"{self.neighborhood:g}, and {type(self).__name__} needs {fewest} here. Raise "
                "neighborhood, simulate more, or use fewer features."
            )
        return size

    def _read_table(self, X: Any, y: Any) -> tuple[Floats, Floats]:
        names = [y.name] if isinstance(y, pd.Series) else list(getattr(y, "columns", []))
        # The finiteness check starts by summing.
        with np.errstate(over="ignore", invalid="ignore"):
            X, y = validate_data(
                self,
                X,
                y,
                dtype=np.float64,
                multi_output=True,
                y_numeric=True,
                ensure_min_samples=2,
            )
        check_number(self.neighborhood, "neighborhood", 0, 1)
        check_choice(self.confine, "confine", (True, False))
        self._check_settings(X.shape[1])
        y = np.asarray(y, dtype=float).reshape(len(X), -1)
        y = y[:, _target_columns(self.target, y.shape[1], names)]
        if not varying_columns(y).size:
            raise ValueError(
                "The target is constant, so no summary can say anything about it. Pass parameters "
                "that vary over the table as y, or choose other columns with target=."
            )
        if not varying_columns(X).size:
            raise ValueError("Every column of X is constant: the data sets are all the same.")
        self._fence = None
        self.confined_ = False
        self._seed = resolve_seed(self.random_state)
        return X, y

    def _read_observed(self, observed: Any) -> Floats:
        labels = (
            observed.index if isinstance(observed, pd.Series) else getattr(observed, "columns", [])
        )
        row = np.asarray(observed, dtype=float)
        if row.size != self.n_features_in_ or np.atleast_2d(row).shape != (1, row.size):
            raise ValueError(
                f"observed has shape {row.shape}, but must be one row of {self.n_features_in_} "
                "features, the width of X. In a plain pipeline, pass it through the earlier steps."
            )
        if not np.isfinite(row).all():
            raise ValueError("observed holds NaN or infinity. Leave those columns out of X too.")
        expected = list(getattr(self, "feature_names_in_", labels))
        if any(isinstance(label, str) for label in labels) and list(labels) != expected:
            raise ValueError(f"observed has the columns {list(labels)}, but X has {expected}.")
        return row.ravel()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.multi_output = True
        return tags


def varying_columns(table: Floats) -> Indices:
    """The columns that hold more than one value."""
    return np.flatnonzero((table != table[0]).any(axis=0))


def _graded_ranks(n: int, limit: float) -> Indices:
    """At most ``limit`` of ``range(n)``: all of the first, and ever fewer of the later ones.

    The nearest rows alone give noisy gradients, and an even thinning blurs the local ones.
    """
    count = int(min(n, limit))
    ranks = np.arange(count)
    return ranks + ((n - count) * (ranks / count) ** 4).astype(int)


def _target_columns(target: Any, n_parameters: int, names: list[Any]) -> Indices:
    columns = np.arange(n_parameters)
    if target is None:
        return columns
    try:
        if not isinstance(target, slice):
            target = [names.index(t) if isinstance(t, str) else t for t in _as_list(target)]
        if (chosen := columns[target]).size:
            return chosen
    except (IndexError, ValueError):
        pass
    raise ValueError(
        f"target must pick from the {n_parameters} columns of y, by position or, where y is a "
        f"data frame, by name; got {target!r}."
    )


def _as_list(target: Any) -> list[Any]:
    return list(target) if np.ndim(target) else [target]
