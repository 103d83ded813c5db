"""Read observed data and tables of any form as the flat rows that samplers work on.

Plain rows with no gaps cost nothing. For anything else the simulator is asked for a few examples,
since the order of its labels and the shape of its arrays decide what each column means.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.preprocessing import FunctionTransformer

from skcbp.core.data.containers import (
    UnevenDataError,
    as_floats,
    as_pandas,
    count_data_sets,
    has_parts,
    is_failure,
    split,
)
from skcbp.core.data.conventions import (
    Function,
    Reduction,
    reduction_for,
    summary_for_form,
    takes_flat_rows,
)
from skcbp.core.data.forms import ArrayForm, Form, SeriesForm
from skcbp.core.data.layout import Layout
from skcbp.core.data.ragged import NEEDS_A_SUMMARY, is_one_like, is_padded, shaped_like
from skcbp.core.data.rows import RowSimulator, common_form, draw_examples
from skcbp.core.data.summary import check_observed_summaries
from skcbp.core.typing import Floats
from skcbp.core.workers.supervision import current_supervisor

_MANY_EXAMPLES = 16  # to see whether data sets vary in form


class SeveralRowsError(ValueError):
    """What should be one data set looks like a table of them."""


@dataclass(frozen=True, eq=False)
class Reading:
    """How one fit's data sets become rows."""

    layout: Layout
    row: Floats  # the observed one or a table's first, without gaps; summaries are tried on it
    knows_form: bool = False  # False if the form is only assumed to be flat
    flat_first: bool = True  # whether a summary function is first tried on flat rows
    may_take_one: bool = False  # whether it may be written for a single data set
    reduction: Reduction | None = None  # the first summary, where rows can hold only its output
    example: Any = None  # a data set that `reduction` takes

    @classmethod
    def plain(cls, row: Floats) -> Self:
        """For flat rows like this one, which may have gaps."""
        return cls(Layout.of(row.size), row).for_row(row)

    def for_row(self, row: Floats) -> Self:
        """The reading that leaves out what this complete row lacks."""
        if np.isinf(row).any() or np.isnan(row).all():
            columns = np.flatnonzero(np.isinf(row) if np.isinf(row).any() else np.isnan(row))
            raise ValueError(
                f"The observed data hold NaN or infinity in columns {columns[:20].tolist()}. "
                "NaN marks a missing entry, but some must be present, and none may be infinite."
            )
        layout = self.layout.for_row(row)
        return replace(self, layout=layout, row=layout.without_gaps(row))

    def row_simulator(self, simulator: Any) -> Any:
        """The simulator, or a stand-in whose rows are like those that were read."""
        if self.reduction is not None:
            return RowSimulator(simulator, reduction=self.reduction)
        form = self.layout.form
        if simulator is None or not (form.is_labelled or self.layout.has_gaps):
            return simulator
        return RowSimulator(simulator, form if self.knows_form else None, self.layout)

    def summary_steps(self, steps: Sequence[Any]) -> list[Any]:
        """These steps, with a leading function shown the data in the form that it expects."""
        if self.reduction is not None:
            return [np.asarray, *steps[1:]]  # The simulator's stand-in has applied the first.
        return self.feature_steps(steps)

    def feature_steps(self, steps: Sequence[Any]) -> list[Any]:
        """The same for further functions of the rows, beside the summary."""
        function = leading_function(steps)
        if function is None or not (self.knows_form or self.layout.has_gaps):
            return list(steps)
        options = {"flat_first": self.flat_first, "may_take_one": self.may_take_one}
        shown = summary_for_form(function, self.layout, self.row, **options)
        return list(steps) if shown is function else [shown, *steps[1:]]

    def new_rows(self, X: Any, simulator: Any, names: Any, *, allow_flat: bool) -> Floats | None:
        """The complete rows of one or more data sets; None if ``X`` is an ordinary table."""
        if self.reduction is not None:
            items = [X] if is_one_like(X, self.example) else split(X, count_data_sets(X))
            return self.reduction([shaped_like(data, self.example) for data in items])
        form, size, X = self.layout.form, self.layout.form.size, as_pandas(X)
        is_in_parts = isinstance(X, tuple) and has_parts(X) and simulator is not None
        if is_plain_table(X) and not (is_in_parts and is_table_of_forms(simulator, X)):
            shape = _shape(X)
            is_one_table = len(shape) == 2 and shape[1] != size and np.prod(shape) == size
            is_matched = form.is_labelled or (names is None and simulator is not None)
            if not (is_one_table or (is_matched and isinstance(X, pd.DataFrame))):
                if np.ma.isMaskedArray(X) and (allow_flat or len(shape) == 2):
                    return np.atleast_2d(as_floats(X))
                return None
            if is_one_table and simulator is None and not self.knows_form:
                return None
        if names is not None and not form.is_labelled:
            form = SeriesForm(pd.Index(names))
        elif not self.knows_form and simulator is not None:
            form = _own_form(simulator, size) or form
        try:
            return form.flatten(X)[None]
        except UnevenDataError as error:
            try:
                return form.flatten_batch(X, count_data_sets(X))
            except ValueError:
                raise ValueError(f"X does not match the features of the fit: {error}.") from None


def read_observed(simulator: Any, X: Any, steps: Sequence[Any]) -> Reading:
    """Read one observed data set, whose row is then ``reading.row``."""
    X, function, supervisor = as_pandas(X), leading_function(steps), current_supervisor()
    uneven = None
    if supervisor is not None:
        uneven, supervisor.may_reduce = supervisor.uneven, function is not None
    is_flat = _is_flat(X)
    if is_flat and uneven is None:
        row = as_floats(X).ravel().copy()
        if np.isfinite(row).all() and (function is None or takes_flat_rows(function, row)):
            return Reading.plain(row)
    examples = draw_examples(simulator, 1 if uneven is None else _MANY_EXAMPLES)
    try:
        form, row = _matched(X, examples)
        varies = uneven is not None
    except SeveralRowsError:
        if function is None or not _differ(examples := draw_examples(simulator, _MANY_EXAMPLES)):
            raise
        varies = True
    except UnevenDataError as error:
        if len(examples) < _MANY_EXAMPLES:
            examples = draw_examples(simulator, _MANY_EXAMPLES)
        if not (varies := _differ(examples)):
            mismatch = (
                f"The observed data set does not match the simulator's output: {error}. Give it "
                "in the same form, with NaN for what is missing."
            )
            raise ValueError(str(uneven or mismatch)) from None
    if varies:
        return _reduced(function, X, examples or [X])
    if is_padded(row, form, partial(draw_examples, simulator, _MANY_EXAMPLES)):
        return _reduced(function, X, examples, may_hold_nan=True)
    return _in_form(simulator, form, row, flat_first=is_flat)


def is_table_of_forms(simulator: Any, X: Any) -> bool:
    """Whether ``X`` is for `read_table`. A tuple is only if the simulator returns tuples."""
    if isinstance(X, tuple) and has_parts(X):
        examples = draw_examples(simulator, 1) if simulator is not None else []
        return bool(examples) and isinstance(examples[0], tuple)
    return not is_plain_table(X) and not isinstance(X, pd.Series)


def read_table(simulator: Any, X: Any, steps: Sequence[Any]) -> tuple[Reading, Floats]:
    """Read data sets that are not the rows of an ordinary table."""
    n = count_data_sets(X)
    data_sets = split(X, n)
    usable = [data for data in data_sets if not (is_failure(data) and np.size(data))]
    examples = draw_examples(simulator, 1) if simulator is not None else []
    try:
        form = common_form(examples or usable[:1] or [data_sets[0]])
        rows = form.flatten_batch(X, n)
    except UnevenDataError as error:
        if not _differ(usable):
            raise ValueError(f"X does not match the simulator's output: {error}.") from None
        reading = _reduced(leading_function(steps), usable[0], examples or usable)
        assert reading.reduction is not None
        shaped = [shaped_like(data, reading.example) for data in data_sets]
        return reading, reading.reduction(shaped)
    return _in_form(simulator, form, _first_finite(rows), flat_first=False), rows


def read_plain_table(
    simulator: Any, X: Floats, names: Any, steps: Sequence[Any], *, simulates: bool
) -> Reading:
    """Read a table of rows, whose columns may have ``names``."""
    row, function = _first_finite(X), leading_function(steps)
    plain = Reading.plain(row)
    is_understood = function is None or takes_flat_rows(function, row)
    if is_understood and not (simulates and names is not None):
        return plain
    form = _own_form(simulator, row.size) or plain.layout.form
    if names is not None and (simulator is None or set(form.names()) == set(names)):
        form = SeriesForm(pd.Index(names))  # New simulations then follow the table's order.
    return _in_form(simulator, form, row, flat_first=True)


def leading_function(steps: Sequence[Any]) -> Function | None:
    """The first step of a summary, if it is a function, also in a ``FunctionTransformer``."""
    first: Any = steps[0] if steps else None
    if type(first) is FunctionTransformer and first.func is not None and not first.validate:
        return partial(first.func, **(first.kw_args or {}))
    return None if first is None or hasattr(first, "transform") else first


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


def _in_form(simulator: Any, form: Form, row: Floats, *, flat_first: bool) -> Reading:
    is_vector = isinstance(form, ArrayForm) and len(form.shape) <= 1
    reading = Reading(
        Layout.of(form),
        row,
        knows_form=True,
        # Functions of flat rows have always worked where the data are one labelled row.
        flat_first=flat_first or is_vector or isinstance(form, SeriesForm),
        may_take_one=not (is_vector and getattr(simulator, "vectorized", True)),
    )
    return reading.for_row(row)


def _reduced(
    function: Function | None, X: Any, examples: list[Any], *, may_hold_nan: bool = False
) -> Reading:
    if function is None:
        raise ValueError(f"The simulated data sets vary in length or labels. {NEEDS_A_SUMMARY}")
    observed = shaped_like(X, examples[0], may_hold_nan=may_hold_nan)
    reduction = reduction_for(function, observed)
    row = check_observed_summaries(reduction([observed])[0])
    return Reading(Layout.of(row.size), row, reduction=reduction, example=observed)


def _own_form(simulator: Any, size: int) -> Form | None:
    """The form of the simulator's data sets, if it has one and that has ``size`` entries."""
    examples = draw_examples(simulator, 1) if simulator is not None else []
    form = None if not examples or _differ(examples) else common_form(examples)
    return form if form is not None and form.size == size else None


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
