"""The one convention that every inference method follows."""

import copy
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.core.checkpoints.contents import changed_params
from skcbp.core.data.containers import as_floats, unmasked
from skcbp.core.data.layout import Layout
from skcbp.core.data.provenance import table_mismatch
from skcbp.core.data.reading import (
    Reading,
    SeveralRowsError,
    is_table_of_forms,
    read_observed,
    read_plain_table,
    read_table,
)
from skcbp.core.data.summary import SummaryLearner, summary_steps
from skcbp.core.posterior import Posterior, default_names
from skcbp.core.priors.agreement import check_prior
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import resolve_seed
from skcbp.core.simulators.simulator import (
    ReadsObservations,
    check_simulator,
    finite_rows,
    report_failures,
)
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import Supervisor, current_supervisor, supervised
from skcbp.exceptions import SimulationWarning

Inference = tuple[Posterior, dict[str, Any]]

_Y_IS_MISSING = "requires y to be passed, but the target y is None"


class PosteriorEstimator(TransformerMixin, RegressorMixin, BaseEstimator):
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

    # Whether inference makes new data sets, which must then be comparable with the given rows.
    _simulates = False
    # A table's parameters and which of its rows failed, if any did.
    _outcomes: tuple[Floats, np.ndarray] | None = None
    _reading: Reading | None = None  # None where the simulator reads observations itself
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

    def _model(self) -> Any:
        """The simulator, if there is one."""
        return getattr(self, "simulator", None)

    def _prior(self) -> Prior | None:
        return getattr(self._model() or self, "prior", None)

    def _row_simulator(self) -> Any:
        """What to simulate from: its rows are in the layout of the data that were read."""
        model = self._model()
        return model if self._reading is None else self._reading.row_simulator(model)

    @property
    def _layout(self) -> Layout:
        return Layout.of(self.n_features_in_) if self._reading is None else self._reading.layout

    @property
    def _column_names(self) -> Any:
        """The feature names of a row without its gaps, if the data had any."""
        names = getattr(self, "feature_names_in_", None)
        return None if names is None else names[~self._layout.missing]

    def _summary_steps(self) -> list[Any]:
        """The unfitted steps of ``summary``, after those that a pipeline handed over."""
        steps = self._given_steps()
        return steps if self._reading is None else self._reading.summary_steps(steps)

    def _given_steps(self) -> list[Any]:
        return summary_steps(getattr(self, "summary", None), self._model(), self._earlier_steps)

    def _summary_learner(self, steps: Sequence[Any], X: Floats, y: Floats) -> SummaryLearner:
        return SummaryLearner(steps, X, y, seed=self.seed_, columns=self._column_names)

    @property
    def _takes_earlier_steps(self) -> bool:
        return hasattr(self, "summary")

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
            self._record(observed, *self._infer(observed, fitting=True))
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

    def _read_observed(self, X: Any) -> Any:
        """Check the argument of ``fit(observed)`` and record its layout."""
        if supervisor := current_supervisor():
            supervisor.guard(getattr(self, "checkpoint", None))
        rows = data_set_objects(X)
        if rows is None and self._takes_any_form and self._model() is not None:
            try:
                self._reading = read_observed(self._model(), X, self._given_steps())
            except SeveralRowsError:
                raise self._y_is_missing(len(X)) from None
            record_features(self, self._reading, X)
            return self._reading.row
        if isinstance(X, pd.Series) and all(isinstance(label, str) for label in X.index):
            X = X.to_frame().T
        if rows is None:
            X = unmasked(X)
            table = X if np.ndim(X) >= 2 else np.reshape(np.asarray(X), (1, -1))
            rows = list(validate_data(self, table, dtype=float, ensure_all_finite=False))
        if len(rows) != 1:
            raise self._y_is_missing(len(rows))
        row = self._as_row(rows[0])
        self.n_features_in_ = row.size
        return row

    def _y_is_missing(self, n_rows: int) -> ValueError:
        return ValueError(
            f"{type(self).__name__} {_Y_IS_MISSING}: X has {n_rows} rows and y is missing. Call "
            "fit(X, y) with a reference table, or fit(observed) with one data set."
        )

    @property
    def _takes_any_form(self) -> bool:
        """Whether data sets are compared through rows, which may then have labels and gaps."""
        return hasattr(self, "summary") and not isinstance(self._model(), ReadsObservations)

    def _as_row(self, observed: Any) -> Floats:
        """Check one data set and return it as a row."""
        if isinstance(model := self._model(), ReadsObservations) and self._reads_raw_rows():
            observed = model.as_row(observed)
        row = np.array(observed, dtype=float)
        if not np.isfinite(row).all():
            raise ValueError(
                f"The observed data hold NaN or infinity in columns "
                f"{np.flatnonzero(~np.isfinite(row)).tolist()}. Leave those columns out of both "
                "the observation and the simulations."
            )
        return row

    def _reads_raw_rows(self) -> bool:
        """Whether the rows given to this estimator are in the simulator's layout."""
        return True

    def _read_table(self, X: Any, y: ArrayLike) -> tuple[Floats, Floats]:
        if (data_sets := data_set_objects(X)) is not None:
            X = np.array([self._as_row(data_set) for data_set in data_sets])
        elif self._takes_any_form and is_table_of_forms(self._model(), X):
            self._reading, X = read_table(self._model(), X, self._given_steps())
        elif isinstance(X, tuple) and len(X) == 2 and np.ndim(X[0]) == 2:
            X = X[0]  # In a plain pipeline, PLS hands on the scores of both X and y.
        X = unmasked(X)
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite=False)
        if self._takes_any_form and self._reading is None:
            names, steps = getattr(self, "feature_names_in_", None), self._given_steps()
            self._reading = read_plain_table(
                self._model(), X, names, steps, simulates=self._simulates
            )
        params = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y", estimator=self)
        if len(params) != len(X):
            raise ValueError(
                f"X has {len(X)} rows and y has {len(params)}: inconsistent numbers of samples. "
                "Each data set needs the parameter vector behind it."
            )
        self._flat_target = params.ndim == 1
        params = self._name_parameters(y, params.reshape(len(X), -1))
        usable = finite_rows(X)
        report_failures(len(X) - int(usable.sum()), len(X))
        if not usable.all():
            self._outcomes = params, ~usable
            X, params, self._table_had_failures = X[usable], params[usable], True
        if self._simulates:
            self._check_provenance(X, params)
        return X, params

    def _name_parameters(self, y: Any, params: Floats) -> Floats:
        labels = [y.name] if isinstance(y, pd.Series) else list(getattr(y, "columns", [None]))
        named = all(isinstance(label, str) for label in labels)
        if (prior := self._prior()) is None:
            self.parameter_names_ = tuple(labels) if named else default_names(params.shape[1])
        elif params.shape[1] != len(prior.names):
            raise ValueError(
                f"y has {params.shape[1]} columns, but the prior has the parameters {prior.names}."
            )
        elif named and set(labels) == set(prior.names) and tuple(labels) != prior.names:
            raise ValueError(f"y has the columns {labels}. Put them in the order {prior.names}.")
        return params

    def _check_provenance(self, X: Floats, y: Floats) -> None:
        on_error = getattr(self, "on_error", "raise")
        if (mismatch := table_mismatch(self._row_simulator(), X, y, on_error)) is not None:
            raise ValueError(
                f"{type(self).__name__} simulates more data, but X is not what its simulator "
                f"makes: {mismatch}. Behind transforms, use skcbp.make_pipeline or "
                "skcbp.pipeline.Pipeline in place of scikit-learn's, or pass the transforms as "
                "summary=. The table must also be unfiltered and come from this model."
            )

    def _read_rows(self, X: Any, *, allow_flat: bool = False) -> Sequence[Any]:
        """Check the argument of a ``predict`` method, and return its data sets."""
        check_is_fitted(self)
        if (data_sets := data_set_objects(X)) is not None:
            X = np.array([self._as_row(data_set) for data_set in data_sets])
        elif (rows := self._rows_in_form(X, allow_flat)) is not None:
            X = rows
        elif allow_flat and isinstance(X, pd.Series):
            X = X.to_frame().T
        elif allow_flat and np.ndim(X) <= 1:
            X = np.reshape(np.asarray(X), (1, -1))
        else:
            return validate_data(self, X, dtype=np.float64, ensure_all_finite=False, reset=False)
        names = getattr(self, "feature_names_in_", None)
        if names is not None and isinstance(X, np.ndarray) and X.shape[1] == len(names):
            X = pd.DataFrame(X, columns=names)
        return validate_data(self, X, dtype=np.float64, ensure_all_finite=False, reset=False)

    def _rows_in_form(self, X: Any, allow_flat: bool) -> Floats | None:
        if self._reading is None:
            return np.atleast_2d(as_floats(X)) if np.ma.isMaskedArray(X) else None
        names = getattr(self, "feature_names_in_", None)
        return self._reading.new_rows(X, self._model(), names, allow_flat=allow_flat)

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
        for row in rows:
            estimator, observed = self._for_row(row)
            yield estimator._infer(observed, fitting=False)[0]

    def predict_posterior(self, X: Any) -> list[Posterior]:
        """One `Posterior` per row of ``X``, which may also be a single data set."""
        with Supervisor():
            return list(self._posteriors(self._read_rows(X, allow_flat=True)))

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
            raise ValueError(f"{type(self).__name__}.score {_Y_IS_MISSING}.")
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
        if self._reading is not None:
            observed = self._layout.with_gaps(observed)
        return Checkpoint(
            getattr(self, "checkpoint", None) if fitting else None,
            type(self).__name__,
            settings | {"observed data": observed},
            seed=self.seed_,
            seed_is_given=getattr(self, "random_state", None) is not None,
            simulator=self._row_simulator(),
            changed=changed_params(self),
            schedule=schedule,
        )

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


def record_features(estimator: Any, reading: Reading, observed: Any) -> None:
    """Set ``n_features_in_``, and ``feature_names_in_`` if the data are one labelled row."""
    form = reading.layout.form
    estimator.n_features_in_ = form.size
    labels = observed.index if isinstance(observed, pd.Series) else getattr(observed, "columns", ())
    is_named = len(labels) == form.size and all(isinstance(label, str) for label in labels)
    if is_named and reading.reduction is None:
        own = form.names() if form.is_labelled and set(form.names()) == set(labels) else labels
        estimator.feature_names_in_ = np.array(list(own), dtype=object)


def data_set_objects(X: Any) -> list[Any] | None:
    """The items of ``X`` if it is an object such as a `Trajectory`, or a list of them."""
    items = list(X) if isinstance(X, list | tuple) else [X]
    return items if items and all(getattr(item, "is_data_set", False) for item in items) else None
