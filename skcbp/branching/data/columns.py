"""Checks of what a table holds beside its counts: removals, releases, causes and precision."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcbp.branching.data.counts import MAX_COUNT

_GAP_REMEDIES = {
    "removed": "Put 0 where none were removed, or begin the series after the gap.",
    "added": "Put 0 where none were added, or begin the series after the gap.",
    "effort": "Give the effort, or mark that count as missing.",
}


def fitted_steps(sizes: NDArray) -> slice:
    """The rows whose steps lead from the first count to the last."""
    seen = np.flatnonzero(np.isfinite(sizes))
    return slice(int(seen[0]), int(seen[-1]))


def as_individuals(values: Any, name: str, sizes: NDArray, times: NDArray) -> NDArray | None:
    """Check the numbers removed or added. Only a step outside the counts may lack one."""
    if values is None:
        return None
    column = _as_column(values, name, times)
    _refuse(column < 0, name, "negative", times, "Give removals and releases apart, each from 0.")
    _refuse_gaps(column, name, sizes, times, _GAP_REMEDIES[name])
    return column


def as_covariates(values: Any, sizes: NDArray, times: NDArray) -> dict[str, NDArray] | None:
    """Check a mapping or a frame of covariates."""
    if values is None:
        return None
    if isinstance(values, pd.Series) and isinstance(values.name, str):
        values = values.to_frame()
    if not isinstance(values, Mapping | pd.DataFrame):
        raise ValueError(
            "covariates must be a mapping or a frame, so that each has a name, as in "
            f"{{'rain': [...]}}; got {type(values).__name__}."
        )
    columns: dict[str, NDArray] = {}
    for key, entries in values.items():
        name = f"The covariate {str(key)!r}"
        if str(key) in columns:
            raise ValueError(f"{name} is given twice. Rename one.")
        columns[str(key)] = column = _as_column(entries, name, times)
        remedy = "Fill the gap, as with the mean, or begin the series after it."
        _refuse_gaps(column, name, sizes, times, remedy)
        check_varies(column[fitted_steps(sizes)], str(key))
    return columns or None


def check_varies(values: NDArray, name: str) -> None:
    """Raise a ValueError if a covariate is the same in all of these steps."""
    if not len(values) or np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(
            f"The covariate {name!r} is constant over the steps between the counts, so its effect "
            "cannot be told from the trend. Leave it out."
        )


def as_standard_errors(values: Any, times: NDArray) -> NDArray | None:
    """Check standard errors, of which any may be missing."""
    if values is None:
        return None
    column = _as_column(values, "se", times)
    _refuse(column < 0, "se", "negative", times, "Mark a missing standard error with NaN.")
    return None if np.isnan(column).all() else column


def as_effort(values: Any, sizes: NDArray, times: NDArray) -> NDArray | None:
    """Check that each count has a positive effort."""
    if values is None:
        return None
    column, is_seen = _as_column(values, "effort", times), np.isfinite(sizes)
    _refuse(column < 0, "effort", "negative", times, _GAP_REMEDIES["effort"])
    for is_bad, fault in ((np.isnan(column), "missing"), (column == 0, "zero")):
        _refuse(is_bad & is_seen, "effort", f"{fault} with a count", times, _GAP_REMEDIES["effort"])
    return column


def _as_column(values: Any, name: str, times: NDArray) -> NDArray:
    try:
        if isinstance(values, pd.Series):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        column: NDArray = np.array(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers, one for each size: {error}") from None
    if column.shape != times.shape:
        raise ValueError(
            f"{name} must have an entry for each of the {len(times)} sizes, as a column of their "
            f"table has; got shape {column.shape}. The last may be NaN."
        )
    _refuse(np.abs(column) > MAX_COUNT, name, "infinite or too large", times, "Check the value.")
    return column


def _refuse_gaps(column: NDArray, name: str, sizes: NDArray, times: NDArray, remedy: str) -> None:
    steps = fitted_steps(sizes)
    _refuse(np.isnan(column[steps]), name, "missing", times[steps], remedy)


def _refuse(is_bad: NDArray, name: str, fault: str, times: NDArray, remedy: str) -> None:
    if n_bad := int(is_bad.sum()):
        listed = ", ".join(map(str, times[is_bad][:5])) + f" and {n_bad - 5} more" * (n_bad > 5)
        raise ValueError(f"{name} is {fault} at time{'s' * (n_bad > 1)} {listed}. {remedy}")
