"""Read observed data and tables of any form as the flat rows that samplers work on.

Plain rows with no gaps cost nothing. For anything else the simulator is asked for a few examples,
since the order of its labels and the shape of its arrays decide what each column means.
"""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skcbp.core.data.containers import (
    UnevenDataError,
    as_floats,
    as_pandas,
    count_data_sets,
    has_parts,
    is_failure,
    is_numeric_array,
    split,
)
from skcbp.core.data.conventions import (
    Reduction,
    listed,
    reduction_for,
    takes_flat_rows,
)
from skcbp.core.data.forms import ArrayForm, Form, SeriesForm
from skcbp.core.data.layout import Layout
from skcbp.core.data.ragged import NEEDS_A_SUMMARY, is_one_like, is_padded, shaped_like
from skcbp.core.data.reading import Reading, leading_function
from skcbp.core.data.rows import common_form, draw_examples
from skcbp.core.data.samples import are_samples, is_padded_table, sample_statistics
from skcbp.core.data.summary import check_observed_summaries
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import current_supervisor

_MANY_EXAMPLES = 16  # to see whether data sets vary in form


class SeveralRowsError(ValueError):
    """What should be one data set looks like a table of them."""


class Reader:
    """Reads the data of one fit. It asks the simulator for examples only where it must, and once.

    Parameters
    ----------
    simulator : Simulator or None
    steps : sequence
        Those of the summary. A leading function can take data sets that share no form.
    learns : bool
        Whether a summary will be learned, so that a table may hold samples of differing size.
    """

    def __init__(self, simulator: Any, steps: Sequence[Any] = (), *, learns: bool = False) -> None:
        self._learns = learns
        self._simulator, self._function = simulator, leading_function(steps)
        self._examples = cache(lambda n: [] if simulator is None else draw_examples(simulator, n))

    def observed(self, X: Any) -> Reading:
        """Read one observed data set, whose row is then ``reading.row``."""
        X = as_pandas(X)
        if (supervisor := current_supervisor()) is not None:
            supervisor.may_reduce = self._function is not None
        uneven = supervisor.uneven if supervisor else None  # set where a first try met other forms
        is_flat = _is_flat(X)
        if is_flat and uneven is None:
            row = as_floats(X).ravel().copy()
            if np.isfinite(row).all() and self._is_understood(row):
                return Reading.plain(row)
        examples = self._examples(1 if uneven is None else _MANY_EXAMPLES)
        try:
            form, row = _matched(X, examples)
        except (SeveralRowsError, UnevenDataError) as misfit:
            return self._varying(X, misfit, uneven)
        if uneven is not None:
            return self._reduced(X, examples or [X])
        if is_padded(row, form, partial(self._examples, _MANY_EXAMPLES)):
            return self._reduced(X, examples, may_hold_nan=True)
        return self._in_form(form, row, flat_first=is_flat)

    def holds_forms(self, X: Any) -> bool:
        """Whether ``X`` is for `data_sets`. A tuple is only if the simulator returns tuples."""
        if isinstance(X, tuple) and has_parts(X):
            return any(isinstance(example, tuple) for example in self._examples(1)[:1])
        return not is_plain_table(X) and not isinstance(X, pd.Series)

    def data_sets(self, X: Any) -> tuple[Reading, Floats]:
        """Read data sets that are not the rows of an ordinary table."""
        n = count_data_sets(X)
        data_sets = split(X, n)
        usable = [data for data in data_sets if not (is_failure(data) and np.size(data))]
        if self._learns and are_samples(usable) and len(set(map(len, usable))) > 1:
            return _as_samples(data_sets, usable[0])
        try:
            form = common_form(self._examples(1) or usable[:1] or [data_sets[0]])
            rows = form.flatten_batch(X, n)
        except UnevenDataError as error:
            if not _differ(usable):
                raise ValueError(f"X does not match the simulator's output: {error}.") from None
            reading = self._reduced(usable[0], self._examples(1) or usable)
            assert reading.reduction is not None
            shaped = [shaped_like(data, reading.example) for data in data_sets]
            return reading, reading.reduction(shaped)
        return self._in_form(form, _first_finite(rows), flat_first=False), rows

    def padded_samples(self, X: Any) -> tuple[Reading, Floats] | None:
        """Read a table whose rows end in NaN to mark their size; None for any other."""
        is_table = self._learns and is_numeric_array(X) and X.ndim == 2 and X.size
        if not (is_table and is_padded_table(X)):
            return None
        return _as_samples([np.nan if is_failure(row) else row for row in X], X[0])

    def table(self, X: Floats, names: Any, *, simulates: bool) -> Reading:
        """Read an ordinary table of rows, whose columns may have ``names``."""
        row = _first_finite(X)
        if self._is_understood(row) and not (simulates and names is not None):
            return Reading.plain(row)
        form = self._own_form(row.size) or ArrayForm((row.size,))
        if names is not None and (self._simulator is None or set(form.names()) == set(names)):
            form = SeriesForm(pd.Index(names))  # New simulations then follow the table's order.
        return self._in_form(form, row, flat_first=True)

    def new_rows(
        self, reading: Reading | None, X: Any, names: Any, *, allow_flat: bool
    ) -> Floats | None:
        """The complete rows of one or more data sets; None if ``X`` is an ordinary table."""
        if reading is None:  # The simulator reads observations itself.
            return np.atleast_2d(as_floats(X)) if np.ma.isMaskedArray(X) else None
        if reading.reduction is not None:
            items = [X] if is_one_like(X, reading.example) else split(X, count_data_sets(X))
            shaped = partial(
                shaped_like, example=reading.example, may_hold_nan=reading.may_hold_nan
            )
            return reading.reduction(list(map(shaped, items)))
        form, size, X = reading.layout.form, reading.layout.form.size, as_pandas(X)
        if is_plain_table(X) and not self.holds_forms(X):
            shape = _shape(X)
            is_one_table = len(shape) == 2 and shape[1] != size and np.prod(shape) == size
            is_matched = form.is_labelled or (names is None and self._simulator is not None)
            if not (is_one_table or (is_matched and isinstance(X, pd.DataFrame))):
                if np.ma.isMaskedArray(X) and (allow_flat or len(shape) == 2):
                    return np.atleast_2d(as_floats(X))
                return None
            if is_one_table and self._simulator is None and not reading.knows_form:
                return None
        if names is not None and not form.is_labelled:
            form = SeriesForm(pd.Index(names))
        elif not reading.knows_form and self._simulator is not None:
            form = self._own_form(size) or form
        try:
            return form.flatten(X)[None]
        except UnevenDataError as error:
            try:
                return form.flatten_batch(X, count_data_sets(X))
            except ValueError:
                raise ValueError(f"X does not match the features of the fit: {error}.") from None

    def _own_form(self, size: int) -> Form | None:
        """The form of the simulator's data sets, if it has one and that has ``size`` entries."""
        examples = self._examples(1)
        form = None if not examples or _differ(examples) else common_form(examples)
        return form if form is not None and form.size == size else None

    def _is_understood(self, row: Floats) -> bool:
        return self._function is None or takes_flat_rows(self._function, row)

    def _varying(self, X: Any, misfit: ValueError, uneven: ValueError | None) -> Reading:
        """Data that do not fit an example are in order only if the examples differ too."""
        is_table = isinstance(misfit, SeveralRowsError)
        if not (is_table and self._function is None) and _differ(self._examples(_MANY_EXAMPLES)):
            return self._reduced(X, self._examples(_MANY_EXAMPLES))
        if is_table:
            raise misfit
        mismatch = (
            f"The observed data set does not match the simulator's output: {misfit}. Give it in "
            "the same form, with NaN for what is missing."
        )
        raise ValueError(str(uneven or mismatch)) from None

    def _in_form(self, form: Form, row: Floats, *, flat_first: bool) -> Reading:
        is_vector = isinstance(form, ArrayForm) and len(form.shape) <= 1
        reading = Reading(
            Layout.of(form),
            row,
            knows_form=True,
            # Functions of flat rows have always worked where the data are one labelled row.
            flat_first=flat_first or is_vector or isinstance(form, SeriesForm),
            may_take_one=not (is_vector and getattr(self._simulator, "vectorized", True)),
        )
        return reading.for_row(row)

    def _reduced(self, X: Any, examples: list[Any], *, may_hold_nan: bool = False) -> Reading:
        if self._function is None:
            raise ValueError(f"The simulated data sets vary in length or labels. {NEEDS_A_SUMMARY}")
        observed = shaped_like(X, examples[0], may_hold_nan=may_hold_nan)
        reduction = reduction_for(self._function, observed)
        row = check_observed_summaries(reduction([observed])[0])
        return Reading(Layout.of(row.size), row, reduction=reduction, example=observed)


def _as_samples(data_sets: Sequence[Any], example: Any) -> tuple[Reading, Floats]:
    row = sample_statistics([example])[0]
    reduction = Reduction(sample_statistics, listed, row.size)
    layout, example = Layout.of(row.size), as_floats(example)
    reading = Reading(layout, row, reduction=reduction, example=example, may_hold_nan=True)
    return reading, reduction(data_sets)


def _matched(X: Any, examples: list[Any]) -> tuple[Form, Floats]:
    """The simulator's form, and the observation's complete row in it."""
    if not examples and is_plain_table(X) and np.shape(X)[:-1] == (1,):
        X = X.iloc[0] if hasattr(X, "iloc") else X[0]
    form = common_form(examples or [X])
    try:
        return form, np.array(form.flatten(X))
    except UnevenDataError:
        is_flat = all(len(shape) <= 1 for _, shape in form.blocks())
        is_table = is_plain_table(X) and np.ndim(X) == 2 and len(X) > 1
        if is_table and (np.shape(X)[1] == form.size or (is_flat and not form.is_labelled)):
            raise SeveralRowsError(len(X)) from None
        raise


def _differ(examples: list[Any]) -> bool:
    """Whether no one row of numbers can hold each of these data sets."""
    try:
        return bool(examples) and not common_form(examples)
    except UnevenDataError:
        return True


def _shape(X: Any) -> tuple[int, ...]:
    return X.shape if hasattr(X, "shape") else np.asarray(X).shape


def _first_finite(rows: Floats) -> Floats:
    return next((row for row in rows if np.isfinite(row).all()), np.ones(rows.shape[1])).copy()


def _is_flat(X: Any) -> bool:
    """Whether ``X`` is one row of numbers without labels."""
    if isinstance(X, pd.Series | pd.DataFrame) or not is_plain_table(X):
        return False
    try:
        return as_floats(X).shape[:-1] in ((), (1,))
    except UnevenDataError:
        return False


def is_plain_table(X: Any) -> bool:
    """Whether scikit-learn's own checks know what to make of ``X``."""
    if isinstance(X, pd.DataFrame) or sparse.issparse(X):
        return True
    if isinstance(X, Mapping | pd.Series) or hasattr(X, "_fields"):
        return False
    is_list = isinstance(X, list | tuple) or (getattr(X, "dtype", None) == "O" and X.ndim == 1)
    if is_list and any(isinstance(item, Mapping | pd.Series | pd.DataFrame) for item in X):
        return False
    try:
        return len(_shape(list(X) if is_list else X)) <= 2
    except ValueError:  # It is ragged.
        return False
