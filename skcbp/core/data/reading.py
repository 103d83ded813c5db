"""What the `Reader` found out about a fit's data: how each data set becomes a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from skcbp.core.data.conventions import (
    Function,
    Reduction,
    summary_for_form,
)
from skcbp.core.data.layout import Layout
from skcbp.core.data.rows import RowSimulator
from skcbp.core.typing import Floats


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
    may_hold_nan: bool | None = None  # whether it takes NaN; by default, if the example has some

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
            # The simulator's stand-in has applied the first.
            return [np.asarray, *steps[1:]] if steps else []
        return self.feature_steps(steps)

    def feature_steps(self, steps: Sequence[Any]) -> list[Any]:
        """The same for further functions of the rows, beside the summary."""
        function = leading_function(steps)
        if function is None or not (self.knows_form or self.layout.has_gaps):
            return list(steps)
        options = {"flat_first": self.flat_first, "may_take_one": self.may_take_one}
        shown = summary_for_form(function, self.layout, self.row, **options)
        return list(steps) if shown is function else [shown, *steps[1:]]


def leading_function(steps: Sequence[Any]) -> Function | None:
    """The first step of a summary, if it is a function, also in a ``FunctionTransformer``."""
    first: Any = steps[0] if steps else None
    if type(first) is FunctionTransformer and first.func is not None and not first.validate:
        return partial(first.func, **(first.kw_args or {}))
    return None if first is None or hasattr(first, "transform") else first
