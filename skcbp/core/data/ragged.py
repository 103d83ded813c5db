"""Data sets that vary in length or labels, which reach the summary function as they are."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.data.containers import (
    UnevenDataError,
    as_floats,
    as_pandas,
    has_parts,
    pack_parts,
    parts_of,
)
from skcbp.core.data.forms import Form
from skcbp.core.data.layout import Layout
from skcbp.core.typing import Floats

NEEDS_A_SUMMARY = (
    "Give the estimator summary=, a function that reduces a data set to a fixed number of values, "
    "such as lambda x: [len(x), x.sum()]."
)

_PADDED_SHARE = 0.25  # of the examples; a few rows that end in NaN are more likely failures


def shaped_like(data: Any, example: Any, *, may_hold_nan: bool | None = None) -> Any:
    """``data`` in the containers of ``example``, with keys and columns in its order."""
    data, example = as_pandas(data), as_pandas(example)
    if has_parts(example) or isinstance(example, pd.DataFrame):
        wanted = parts_of(example)
        if isinstance(data, np.ndarray) and isinstance(example, pd.DataFrame):
            data = pd.DataFrame(data, columns=example.columns)
        given = parts_of(data) if isinstance(data, tuple | list) or hasattr(data, "items") else {}
        if given.keys() != wanted.keys():
            if isinstance(example, Mapping) and all(map(np.isscalar, wanted.values())):
                return data  # A table of counts has only the keys that occurred.
            raise ValueError(
                f"The observed data have the labels {list(given)}, and the simulator's output "
                f"has {list(wanted)}. Give them in the same form."
            )
        parts = {k: shaped_like(given[k], v, may_hold_nan=may_hold_nan) for k, v in wanted.items()}
        return (
            pd.DataFrame(parts) if hasattr(example, "columns") else pack_parts(type(example), parts)
        )
    if np.ma.isMaskedArray(data):
        data = as_floats(data)
    if isinstance(example, np.ndarray):
        data = np.asarray(data)
        data = data[0] if data.shape[:-1] == (1,) and example.ndim == 1 else data
    elif isinstance(example, pd.Series) and not isinstance(data, pd.Series):
        data = pd.Series(data)
    if not (_holds_nan(example) if may_hold_nan is None else may_hold_nan) and _holds_nan(data):
        raise ValueError(
            "The observed data have missing entries, but the simulated data sets vary in length, "
            "so the same entries cannot be left out of them. Remove those entries, and let the "
            "simulator lose entries as the real data did."
        )
    return data


def is_one_like(X: Any, example: Any) -> bool:
    """Whether ``X`` is one data set of the same kind as ``example``, and not several."""
    if not isinstance(X, list | np.ndarray) or not len(X):
        return True
    if not isinstance(example, list | np.ndarray | pd.Series):
        return False
    return _depth(X) <= _depth(example)


def is_padded(row: Floats, form: Form, examples: Callable[[], list[Any]]) -> bool:
    """Whether the NaN that ends an observed row says how long it is, as in the simulations."""
    if not _ends_in_nan(row, form):
        return False
    rows = []
    for data in examples():
        with suppress(UnevenDataError):
            rows.append(form.flatten(data))
    # Where the simulator only marks the observation's own gaps, they are missing entries.
    others = [np.any(np.isnan(r) != np.isnan(row)) and _ends_in_nan(r, form) for r in rows]
    return bool(rows) and sum(map(bool, others)) >= _PADDED_SHARE * len(rows)


def _ends_in_nan(row: Floats, form: Form) -> bool:
    """Whether there are gaps, and each runs to the end of its array's first or last axis."""
    gaps = [np.atleast_1d(block.columns < 0) for block in Layout(form, np.isnan(row)).blocks]
    return bool(np.isnan(row).any()) and all(
        any(np.all(np.diff(gap.astype(int), axis=axis) >= 0) for axis in (0, -1)) for gap in gaps
    )


def _depth(data: Any) -> int:
    if isinstance(data, list | tuple) or getattr(data, "dtype", None) == "O":
        return 1 + (_depth(next(iter(data))) if len(data) else 0)
    return np.ndim(data)


def _holds_nan(data: Any) -> bool:
    try:
        return data is not None and bool(np.isnan(as_floats(data)).any())
    except UnevenDataError:
        return False
