"""Take apart what simulators return: arrays, lists, dicts, tuples, Series and frames."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.typing import Floats


class ShapeError(ValueError):
    """A mistake in the simulator's output, which ``on_error="reject"`` must not hide."""


class UnevenDataError(ShapeError):
    """Data sets that do not fit one row of numbers, so that only a summary can compare them."""


def as_floats(data: Any) -> Floats:
    """An array of floats, with NaN for masked and missing entries."""
    if data is None:
        raise ShapeError("The simulator returned None. It must return its data.")
    try:
        if isinstance(data, pd.Series | pd.DataFrame):
            return data.to_numpy(dtype=float, na_value=np.nan)
        if np.ma.isMaskedArray(data):
            return np.ma.filled(data.astype(float), np.nan)
        if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
            return np.array([as_floats(item) for item in data])
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise UnevenDataError(f"it is not an array of numbers ({error})") from error


def unmasked(data: Any) -> Any:
    """``data``, with NaN in place of a mask, which `np.asarray` would drop."""
    return as_floats(data) if np.ma.isMaskedArray(data) else data


def is_numeric_array(data: Any) -> bool:
    """Whether this is a NumPy array of real numbers."""
    return isinstance(data, np.ndarray) and data.dtype.kind in "biuf"


def is_failure(data: Any) -> bool:
    """A failed run often returns a bare NaN in place of a whole data set."""
    if isinstance(data, Mapping | pd.Series | pd.DataFrame) or has_parts(data):
        return False
    try:
        return bool(np.isnan(as_floats(data)).all())
    except UnevenDataError:
        return False


def as_pandas(data: Any) -> Any:
    """Keep the labels of polars frames and xarray arrays."""
    if isinstance(data, np.ndarray | pd.Series | pd.DataFrame | dict | list):
        return data
    if hasattr(data, "get_column"):
        return pd.DataFrame({name: data.get_column(name).to_numpy() for name in data.columns})
    return data.to_pandas() if hasattr(data, "coords") and len(data.dims) in (1, 2) else data


def has_parts(data: Any) -> bool:
    """Whether a data set is a dict or a tuple of parts, and not a tuple of plain numbers."""
    if isinstance(data, tuple):
        return hasattr(data, "_fields") or not all(map(np.isscalar, data))
    return isinstance(data, Mapping)


def parts_of(data: Any) -> dict[Any, Any]:
    """The parts of a dict, tuple, Series or frame, by key."""
    if isinstance(data, tuple | list):
        return dict(zip(getattr(data, "_fields", range(len(data))), data, strict=True))
    return dict(data.items())


def pack_parts(like: type, parts: Mapping[Any, Any]) -> Any:
    """Put parts into a dict, a tuple or a named tuple, according to the type ``like``."""
    if issubclass(like, tuple):
        return getattr(like, "_make", tuple)(parts.values())
    return dict(parts)


def has_batched_parts(batch: Any, n: int) -> bool:
    """Whether a batch is a dict or a tuple whose parts each hold all ``n`` data sets."""
    if isinstance(batch, tuple):
        return all(hasattr(part, "__len__") and len(part) == n for part in batch)
    return isinstance(batch, Mapping)


def is_sized(data: Any) -> bool:
    """Whether `len` works, as it does not on an array without axes."""
    return hasattr(data, "__len__") and getattr(data, "ndim", 1) > 0


def count_data_sets(batch: Any) -> int:
    """The length of a batch."""
    if has_parts(batch) and len(batch):
        return count_data_sets(next(iter(parts_of(batch).values())))
    return len(batch) if is_sized(batch) else 0


def split(batch: Any, n: int) -> Sequence[Any]:
    """The ``n`` data sets of a batch."""
    batch = as_pandas(batch)
    if has_batched_parts(batch, n):
        columns = {key: split(part, n) for key, part in parts_of(batch).items()}
        return [pack_parts(type(batch), {k: c[i] for k, c in columns.items()}) for i in range(n)]
    _check_length(batch, n)
    if isinstance(batch, pd.DataFrame):
        return [row for _, row in batch.iterrows()]
    return batch.to_numpy() if isinstance(batch, pd.Series) else batch


def first_of(batch: Any, n: int) -> Any:
    """The first data set of a batch that is not a failure, without splitting the rest."""
    batch = as_pandas(batch)
    if has_batched_parts(batch, n):
        firsts = {key: first_of(part, n) for key, part in parts_of(batch).items()}
        return pack_parts(type(batch), firsts)
    _check_length(batch, n)
    items = (batch.iloc[k] if hasattr(batch, "iloc") else batch[k] for k in range(n))
    first = next(items)
    if is_failure(first):
        return next((data for data in items if not is_failure(data)), first)
    return first


def array_rows(batch: Any, n: int) -> Floats:
    """A numeric array with one data set along its first axis, as rows."""
    _check_length(batch, n)
    return as_floats(batch).reshape(n, prod(batch.shape[1:]))


def _check_length(batch: Any, n: int) -> None:
    if batch is None:
        as_floats(batch)
    if not is_sized(batch) or len(batch) != n:
        shape = tuple(getattr(batch, "shape", (len(batch),) if is_sized(batch) else ()))
        raise ShapeError(
            f"The simulator returned shape {shape} for {n} parameter vectors; expected one data "
            f"set for each along the first axis, as in ({n}, n_columns). If the function takes "
            "one vector at a time, use FunctionSimulator(..., vectorized=False)."
        )
