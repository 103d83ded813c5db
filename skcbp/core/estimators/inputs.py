"""Check the arguments of ``fit`` and ``predict``, and read them as rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skcbp.core.data.containers import unmasked
from skcbp.core.data.provenance import check_provenance
from skcbp.core.data.reader import Reader, SeveralRowsError
from skcbp.core.data.reading import Reading
from skcbp.core.estimators.rows import RowEstimator
from skcbp.core.posterior import default_names
from skcbp.core.simulators.simulator import (
    ReadsObservations,
    finite_rows,
    report_failures,
)
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import current_supervisor

Y_IS_MISSING = "requires y to be passed, but the target y is None"


class ReadingEstimator(RowEstimator):
    """Reads an observation, a reference table or new rows, and records their layout."""

    # Whether inference makes new data sets, which must then be comparable with the given rows.
    _simulates = False
    # A table's parameters and which of its rows failed, if any did.
    _outcomes: tuple[Floats, np.ndarray] | None = None
    parameter_names_: tuple[str, ...]

    def _read_observed(self, X: Any) -> Any:
        """Check the argument of ``fit(observed)`` and record its layout."""
        if supervisor := current_supervisor():
            supervisor.guard(getattr(self, "checkpoint", None))
        rows = data_set_objects(X)
        if rows is None and self._takes_any_form and self._model() is not None:
            try:
                self._reading = self._reader().observed(X)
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

    def _reader(self) -> Reader:
        model, steps = self._model(), self._given_steps()
        learns = model is not None and not steps and getattr(self, "summary", None) == "auto"
        return Reader(model, steps, learns=learns)

    def _y_is_missing(self, n_rows: int) -> ValueError:
        return ValueError(
            f"{type(self).__name__} {Y_IS_MISSING}: X has {n_rows} rows and y is missing. Call "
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
        reader = self._reader() if self._takes_any_form else None
        if (data_sets := data_set_objects(X)) is not None:
            X = np.array([self._as_row(data_set) for data_set in data_sets])
        elif reader and reader.holds_forms(X):
            self._reading, X = reader.data_sets(X)
        elif reader and (samples := reader.padded_samples(X)):
            self._reading, X = samples
        elif isinstance(X, tuple) and len(X) == 2 and np.ndim(X[0]) == 2:
            X = X[0]  # In a plain pipeline, PLS hands on the scores of both X and y.
        X = unmasked(X)
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite=False)
        if reader and self._reading is None:
            names = getattr(self, "feature_names_in_", None)
            self._reading = reader.table(X, names, simulates=self._simulates)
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
            check_provenance(self, self._row_simulator(), X, params)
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

    def _read_rows(self, X: Any, *, allow_flat: bool = False) -> Sequence[Any]:
        """Check the argument of a ``predict`` method, and return its data sets."""
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        if (data_sets := data_set_objects(X)) is not None:
            X = np.array([self._as_row(data_set) for data_set in data_sets])
        elif (
            rows := Reader(self._model()).new_rows(self._reading, X, names, allow_flat=allow_flat)
        ) is not None:
            X = rows
        elif allow_flat and isinstance(X, pd.Series):
            X = X.to_frame().T
        elif allow_flat and np.ndim(X) <= 1:
            X = np.reshape(np.asarray(X), (1, -1))
        else:
            return validate_data(self, X, dtype=np.float64, ensure_all_finite=False, reset=False)
        if names is not None and isinstance(X, np.ndarray) and X.shape[1] == len(names):
            X = pd.DataFrame(X, columns=names)
        return validate_data(self, X, dtype=np.float64, ensure_all_finite=False, reset=False)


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
