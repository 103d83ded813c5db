"""The one convention that every inference method follows."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.core.checkpoints.fingerprint import changed_params
from skcbp.core.checkpoints.trials import Trial, summary_trials
from skcbp.core.estimators.hidden import HiddenStateEstimator
from skcbp.core.estimators.inputs import Y_IS_MISSING, ReadingEstimator
from skcbp.core.posterior import Posterior
from skcbp.core.priors.agreement import check_prior
from skcbp.core.seeds import resolve_seed
from skcbp.core.simulators.simulator import (
    check_simulator,
    finite_rows,
)
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import Supervisor, supervised
from skcbp.exceptions import SimulationWarning

Inference = tuple[Posterior, dict[str, Any]]


class PosteriorEstimator(TransformerMixin, RegressorMixin, ReadingEstimator, HiddenStateEstimator):
    """Base of the inference methods: a regressor from data sets to parameters.

    A row of ``X`` is one whole data set, and a row of ``y`` is the parameter vector behind it.
    A subclass gives ``_infer``, and where it needs them ``_check_settings`` and ``_learn``. It
    takes its random streams from ``seed_``, which is the same for every row of every call. It
    sees only flat, finite rows, whatever form the data have: ``_row_simulator`` makes such rows,
    ``_summary_steps`` take them, and ``_layout`` says what their columns stand for.

    Attributes
    ----------
    posterior_ : Posterior
        Set by ``fit(observed)``.
    observed_ : ndarray
        The data that ``posterior_`` is conditioned on.
    parameter_names_ : tuple of str
    n_features_in_ : int

    Notes
    -----
    A row's result does not depend on the other rows of the call, and global random state is never
    used. Given a table, a sampler that simulates makes up to 1,000 of its rows twice more, outside
    the budget, and raises an error if the table is not what its simulator makes. That catches a
    plain scikit-learn pipeline and a filtered table, but not a change smaller than the data's
    noise.
    """

    _given_table: tuple[Floats, Floats] | None = None

    def _infer(self, observed: Any, *, fitting: bool) -> Inference:
        """Return the posterior for one data set, and the attributes that ``fit`` would set.

        It must not change ``self``. ``fitting`` is False under ``predict``.
        """
        raise NotImplementedError

    def _check_settings(self) -> None:
        """Raise on bad constructor arguments."""

    def _learn(self, X: Floats, y: Floats) -> None:
        """Learn from a finite reference table; ``y`` has two dimensions."""

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Infer from one observed data set, or learn from a reference table.

        Parameters
        ----------
        X : array-like, dict, Series, DataFrame or Trajectory
            Without ``y``, the observed data set, in the simulator's form or as a flat row; sets
            ``posterior_``. Labels are matched by name, and NaN or a mask leaves an entry out. With
            ``y``, one simulated data set per row.
        y : array-like of shape (n_rows, n_parameters), optional
        """
        return self._fit(X, y)

    @supervised
    def _fit(self, X: Any, y: ArrayLike | None, earlier_steps: Sequence[Any] = ()) -> Self:
        self._start_fit(earlier_steps)
        if y is None:
            observed = self._read_observed(X)
            self._record(observed, *self._for_parameters()._infer(observed, fitting=True))
            self._record_hidden()
        else:
            table = self._read_table(X, y)
            self._learn(*table)
            # An observation with gaps needs the table again, without those columns.
            self._given_table = table if self._reading is not None else None
        self._is_fitted = True
        return self

    def _record(self, observed: Any, posterior: Posterior, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            setattr(self, name, value)
        self.observed_, self.posterior_ = observed, posterior
        self.parameter_names_ = posterior.names

    def _record_hidden(self) -> None:
        if self._add_hidden(self.posterior_, self.observed_) and hasattr(self, "n_simulations_"):
            self.n_simulations_ = self.posterior_.n_simulations

    def _copy_layout(self, fitted: "PosteriorEstimator", *others: str) -> None:
        """Take over what a wrapped estimator recorded of its input."""
        names = ("n_features_in_", "feature_names_in_", "parameter_names_", *others)
        for name in (*names, "_flat_target", "_table_had_failures", "_reading"):
            if hasattr(fitted, name):
                setattr(self, name, getattr(fitted, name))

    def _start_fit(self, earlier_steps: Sequence[Any] = ()) -> None:
        forget_fit(self)
        self._is_fitted = self._flat_target = self._table_had_failures = False
        self._earlier_steps = tuple(earlier_steps)
        self._outcomes = None
        self._reading = None
        self._given_table = None
        self._check_settings()
        if self._simulates or self._model() is not None:
            check_simulator(self._model())
        if (prior := self._prior()) is not None:
            check_prior(prior)
            self.parameter_names_ = prior.names
        self.seed_ = resolve_seed(getattr(self, "random_state", 0))

    def _for_row(self, row: Any) -> tuple[Self, Any]:
        """The estimator that leaves out this row's gaps, and the row as that one takes it."""
        if self._reading is None:
            return self, self._as_row(row)
        reading = self._reading.for_row(row)
        if np.array_equal(reading.layout.missing, self._layout.missing):
            return self, reading.row
        twin = copy.copy(self)
        twin._reading = reading
        if self._given_table is not None:
            X, y = self._given_table
            twin._check_settings()
            twin._learn(reading.layout.without_gaps(X), y)
        return twin, reading.row

    def _posteriors(self, rows: Sequence[Any]) -> Iterable[Posterior]:
        if self._reading is None or not np.isnan(rows).any():
            fitted = map(self._for_row, rows)
            return (own._for_parameters()._infer(row, fitting=False)[0] for own, row in fitted)
        # Rows with the same gaps share what is learned without those columns.
        posteriors, patterns = {}, np.unique(np.isnan(rows), axis=0, return_inverse=True)[1].ravel()
        for pattern in range(patterns.max() + 1):
            estimator = self
            for k in np.flatnonzero(patterns == pattern).tolist():
                estimator, row = estimator._for_row(rows[k])
                posteriors[k] = estimator._for_parameters()._infer(row, fitting=False)[0]
        return [posteriors[k] for k in range(len(rows))]

    def predict_posterior(self, X: Any) -> list[Posterior]:
        """One `Posterior` per row of ``X``, which may also be a single data set."""
        with Supervisor():
            rows = self._read_rows(X, allow_flat=True)
            posteriors = list(self._posteriors(rows))
            for row, posterior in zip(rows, posteriors, strict=True) if self._n_for_hidden else ():
                estimator, observed = self._for_row(row)
                estimator._add_hidden(posterior, observed)
            return posteriors

    def _moments(self, X: Any) -> Floats:
        """Means, then standard deviations, for each row."""
        rows = self._read_rows(X)
        moments = np.full((len(rows), 2 * len(self.parameter_names_)), np.nan)
        usable = np.ones(len(rows), bool)
        # Cross-validation hands back the failed simulations of a table that had some.
        if self._table_had_failures and isinstance(rows, np.ndarray):
            usable = finite_rows(rows)
            rows = rows[usable]
            if not usable.all():
                message = f"{(~usable).sum()} rows hold NaN or infinity; their results are NaN."
                warnings.warn(message, SimulationWarning, stacklevel=3)
        with Supervisor():
            for k, posterior in zip(np.flatnonzero(usable), self._posteriors(rows), strict=True):
                moments[k] = np.concatenate([posterior.mean(), posterior.std()])
        return moments

    def predict(self, X: Any) -> Floats:
        """The posterior mean for each row of ``X``."""
        means = self._moments(X)[:, : len(self.parameter_names_)]
        return means[:, 0] if self._flat_target else means

    def transform(self, X: Any) -> Floats:
        """Posterior means, then standard deviations, for each row of ``X``."""
        return self._moments(X)

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """R² of the posterior means, as for any regressor."""
        if y is None:
            raise ValueError(f"{type(self).__name__}.score {Y_IS_MISSING}.")
        means = self.predict(X)
        usable = finite_rows(means.reshape(len(means), -1))
        weights = None if sample_weight is None else np.asarray(sample_weight)[usable]
        return float(r2_score(np.asarray(y)[usable], means[usable], sample_weight=weights))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Names of the columns of `transform`."""
        check_is_fitted(self)
        if input_features is not None:
            given = np.asarray(input_features, dtype=object)
            if not np.array_equal(given, getattr(self, "feature_names_in_", given)):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(given) != getattr(self, "n_features_in_", len(given)):
                raise ValueError(
                    f"input_features should have length equal to {self.n_features_in_}."
                )
        names = [f"{name}_{kind}" for kind in ("mean", "std") for name in self.parameter_names_]
        return np.asarray(names, dtype=object)

    def _open_checkpoint(
        self, observed: Any, budget: Sequence[str], *, fitting: bool, schedule: str | None = None
    ) -> Checkpoint:
        """The checkpoint of ``fit(observed)``. ``budget`` names the settings that may be raised.

        ``schedule`` names a list that may have grown at its end.
        """
        ignored = {"simulator", "checkpoint", "n_jobs", "verbose", "random_state", *budget}
        settings = {k: v for k, v in self.get_params(deep=False).items() if k not in ignored}
        settings["pipeline steps"] = self._earlier_steps
        complete = observed if self._reading is None else self._layout.with_gaps(observed)
        return Checkpoint(
            getattr(self, "checkpoint", None) if fitting else None,
            type(self).__name__,
            settings | {"observed data": complete},
            seed=self.seed_,
            seed_is_given=getattr(self, "random_state", None) is not None,
            simulator=self._row_simulator(),
            changed=changed_params(self),
            schedule=schedule,
            trials=partial(self._trials, observed),
        )

    def _trials(self, observed: Any, X: Floats, y: Floats) -> Iterator[Trial]:
        """How a checkpoint can try the user's functions, given a few simulations."""
        if hasattr(self, "summary") and np.isnan(X).all():  # as when it is simulated elsewhere
            X = np.full((len(X), len(observed)), np.nan)
        if hasattr(self, "summary") and X.shape[1] == len(observed):
            usable = finite_rows(X)
            X, y = np.vstack([observed, X[usable]]), np.vstack([y[0], y[usable]])
            distance = getattr(self, "distance", None)
            yield from summary_trials(self._summary_steps(), distance, X, y, self._column_names)

    def __sklearn_is_fitted__(self) -> bool:
        return getattr(self, "_is_fitted", False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = True  # Failed simulations are dropped from a table.
        return tags


def forget_fit(estimator: BaseEstimator) -> None:
    """Delete the fitted attributes, so that none outlives a fit of another kind."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[0] != "_"]:
        delattr(estimator, name)
