"""Check what is told: the ids, the parameters that came with them, and the results."""

from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.data.containers import ShapeError, has_parts, is_failure
from skcbp.core.data.layout import Layout
from skcbp.core.simulators.simulator import as_rows
from skcbp.core.typing import Floats, Indices

_ROUNDING = 1e-3  # A parameter file may hold only four digits.
_NOTHING_KEPT = "Nothing of this call was recorded."


def read_ids(params: Any, asked: pd.DataFrame) -> Indices:
    """The ids of some rows of ``asked``, given as a frame, as one row of it, or by themselves."""
    if isinstance(params, pd.Series) and set(params.index) >= set(asked.columns):
        params = params.to_frame().T
    is_frame = isinstance(params, pd.DataFrame)
    if is_frame and "id" in params.columns and "id" not in asked.columns:
        params = params.set_index("id")
    ids = np.atleast_1d(params.index if is_frame else params)
    if ids.ndim != 1 or ids.dtype.kind == "b":
        raise ValueError(f"Pass the rows of ask() with their index, or their ids. {_NOTHING_KEPT}")
    if (is_unknown := ~np.isin(ids, asked.index)).any():
        raise ValueError(
            f"This run never asked for the ids {ids[is_unknown][:5].tolist()}; it has the whole "
            f"numbers below {len(asked)}. Keep the index that ask() gave. {_NOTHING_KEPT}"
        )
    ids = ids.astype(np.intp)
    if is_frame:
        names = asked.columns.intersection(params.columns)
        given, own = params[names].to_numpy(float), asked[names].to_numpy(float)
        slack = _ROUNDING * (np.abs(own[ids]) + np.median(np.abs(own), axis=0))
        if (differs := ~(np.abs(given - own[ids]) <= slack).all(axis=1)).any():
            raise ValueError(
                f"The ids {ids[differs][:5].tolist()} were asked with other parameters. Keep the "
                f"index that ask() gave, and tell the run that asked. {_NOTHING_KEPT}"
            )
    return ids


def read_results(results: Any, ids: Indices, layout: Layout) -> Floats:
    """A row for each id, in the layout of the observation."""
    n, form = len(ids), layout.form
    if results is None or (np.isscalar(results) and is_failure(results)):
        return np.full((n, int(np.sum(~layout.missing))), np.nan)
    if isinstance(results, list):
        results = [np.nan if result is None else result for result in results]
    elif isinstance(results, pd.DataFrame | pd.Series):
        results = _in_order(results, ids)
    try:
        rows = as_rows(results, n, form)[0]
    except ShapeError as error:
        shape = "dict or tuple" if has_parts(results) else getattr(results, "shape", "list")
        raise ValueError(
            f"results must hold one data set for each of the {n} ids, of {form.size} values in "
            f"the form of the observed one, or NaN for a failure; got {shape}. {_NOTHING_KEPT}"
        ) from error
    return layout.without_gaps(rows)


def _in_order(results: pd.DataFrame | pd.Series, ids: Indices) -> Any:
    """An index of ids is followed. One that only numbers the rows is not."""
    index = results.index
    is_numbering = index.name != "id" and index.equals(pd.RangeIndex(len(index)))
    if is_numbering or index.dtype.kind not in "iu" or np.array_equal(index, ids):
        return results
    if not index.is_unique or set(index) != set(ids):
        raise ValueError(f"The index of results holds other ids than params. {_NOTHING_KEPT}")
    return results.loc[ids]
