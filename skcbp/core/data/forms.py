"""The form of a data set, and the way between it and a flat row of floats.

A form is taken from one example. Other data sets are then matched to it by label, so that a
column of the row always means the same thing.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.data.containers import (
    ShapeError,
    UnevenDataError,
    array_rows,
    as_floats,
    as_pandas,
    has_batched_parts,
    has_parts,
    is_failure,
    is_numeric_array,
    pack_parts,
    parts_of,
    split,
)
from skcbp.core.typing import Floats, Mask

Shape = tuple[int, ...]


class Form:
    """Base of the forms. Where ``gaps`` is taken, it says how to show ``missing`` entries.

    "nan" leaves them as NaN, "masked" also masks them in arrays, and "dropped" removes each
    position along the data's first axis that has one.
    """

    is_labelled = True

    @property
    def size(self) -> int:
        """The number of columns of a row."""
        return sum(prod(shape) for _, shape in self.blocks())

    def blocks(self) -> Iterator[tuple[str, Shape]]:
        """The name and shape of each array in a row, in order."""
        raise NotImplementedError

    def names(self) -> list[str]:
        """A label for each column."""
        raise NotImplementedError

    def flatten(self, data: Any) -> Floats:
        """The row of one data set, with NaN for what is masked."""
        raise NotImplementedError

    def build(self, values: Floats, missing: Mask, gaps: str) -> Any:
        """The data set of a row, or the batch of several as a vectorized simulator gives it."""
        raise NotImplementedError

    def flatten_batch(self, batch: Any, n: int) -> Floats:
        """The rows of ``n`` data sets. That of a failed one is NaN."""
        rows = np.full((n, self.size), np.nan)
        for k, data in enumerate(split(batch, n)):
            try:
                rows[k] = self.flatten(data)
            except UnevenDataError:
                if not is_failure(data):
                    raise
        return rows


@dataclass(frozen=True)
class ArrayForm(Form):
    """A number, or an array of any shape."""

    shape: Shape
    dtype: Any = float
    is_labelled = False

    def blocks(self) -> Iterator[tuple[str, Shape]]:
        yield "", self.shape

    def names(self) -> list[str]:
        return [str(list(index)) if index else "" for index in np.ndindex(self.shape)]

    def flatten(self, data: Any) -> Floats:
        if isinstance(data, Mapping):
            raise UnevenDataError(f"it has the keys {list(data)} where an array is expected")
        values = as_floats(data)
        self._check(values.shape)
        return values.ravel()

    def flatten_batch(self, batch: Any, n: int) -> Floats:
        if isinstance(batch, list):
            with suppress(UnevenDataError):  # Item by item is many times slower.
                batch = batch if any(item is None for item in batch) else as_floats(batch)
        if not is_numeric_array(batch):
            return super().flatten_batch(batch, n)
        rows = array_rows(batch, n)
        if rows.shape[1] != self.size and np.isnan(rows).all():
            return np.full((n, self.size), np.nan)
        self._check(batch.shape[1:])
        return rows

    def _check(self, shape: Shape) -> None:
        """Flat and shaped arrays match, but not a transposed one."""
        here, there = ([length for length in s if length != 1] for s in (self.shape, shape))
        if prod(here) != prod(there) or (here != there and min(len(here), len(there)) > 1):
            raise UnevenDataError(f"it has shape {shape} where {self.shape} is expected")

    def build(self, values: Floats, missing: Mask, gaps: str) -> Any:
        batch = values.shape[:-1]
        data, missing = values.reshape(batch + self.shape), missing.reshape(self.shape)
        if missing.any() and gaps == "masked":
            return np.ma.masked_array(data, np.broadcast_to(missing, data.shape).copy())
        if missing.any() and gaps == "dropped" and self.shape:
            data = data.compress(_complete(missing), axis=len(batch))
        return _in_type(data, self.dtype)[()]


@dataclass(frozen=True, eq=False)
class SeriesForm(Form):
    """A pandas Series. A batch of them is a frame."""

    index: pd.Index
    dtype: Any = float

    def blocks(self) -> Iterator[tuple[str, Shape]]:
        yield "", (len(self.index),)

    def names(self) -> list[str]:
        return list(map(str, self.index))

    def flatten(self, data: Any) -> Floats:
        data = as_pandas(data)
        if isinstance(data, Mapping):
            data = pd.Series(dict(data))
        elif isinstance(data, pd.DataFrame) and 1 in data.shape:
            data = data.iloc[0] if data.shape[1] == len(self.index) else data.iloc[:, 0]
        if not isinstance(data, pd.Series):
            return ArrayForm((len(self.index),)).flatten(data)
        return as_floats(data)[_positions(self.index, data.index)]

    def flatten_batch(self, batch: Any, n: int) -> Floats:
        if not isinstance(batch := as_pandas(batch), pd.DataFrame):
            return super().flatten_batch(batch, n)
        return array_rows(as_floats(batch), n)[:, _positions(self.index, batch.columns)]

    def build(self, values: Floats, missing: Mask, gaps: str) -> Any:
        kept = ~missing if gaps == "dropped" else slice(None)
        data, index = _in_type(values[..., kept], self.dtype), self.index[kept]
        return pd.Series(data, index) if data.ndim == 1 else pd.DataFrame(data, columns=index)


@dataclass(frozen=True, eq=False)
class FrameForm(Form):
    """A data frame, row after row. Its columns of text or dates label the rows."""

    index: pd.Index
    columns: pd.Index  # all of them
    dtypes: dict[Any, Any]  # of the numeric ones
    texts: dict[Any, Any] = field(default_factory=dict)  # the values of the others

    def blocks(self) -> Iterator[tuple[str, Shape]]:
        yield "", (len(self.index), len(self.dtypes))

    def names(self) -> list[str]:
        return [f"{column}[{row}]" for row in self.index for column in self.dtypes]

    def flatten(self, data: Any) -> Floats:
        data = as_pandas(data)
        if isinstance(data, Mapping):
            try:
                data = pd.DataFrame(dict(data))
            except ValueError as error:
                raise UnevenDataError(f"it is not a table ({error})") from error
        elif isinstance(data, pd.Series) and len(self.index) == 1:
            data = data.to_frame().T
        if not isinstance(data, pd.DataFrame):
            return ArrayForm((len(self.index), len(self.dtypes))).flatten(data)
        if not data.columns.equals(self.columns):
            data = data.iloc[:, _positions(self.columns, data.columns)]
            data = data.set_axis(self.columns, axis=1)
        if not self.texts:
            return as_floats(data)[_positions(self.index, data.index)].ravel()
        return as_floats(data[list(self.dtypes)])[self._rows_by_text(data)].ravel()

    def _rows_by_text(self, data: pd.DataFrame) -> Any:
        if not _is_default(self.index) and not _is_default(data.index):
            rows = _positions(self.index, data.index)
            if all(np.array_equal(data[name].array[rows], v) for name, v in self.texts.items()):
                return rows
            raise UnevenDataError(f"its columns {list(self.texts)} hold other text")
        if all(np.array_equal(data[name].array, v) for name, v in self.texts.items()):
            return slice(None)
        return _positions(_row_labels(pd.DataFrame(self.texts)), _row_labels(data[[*self.texts]]))

    def build(self, values: Floats, missing: Mask, gaps: str) -> Any:
        if values.ndim == 2:
            return [self.build(row, missing, gaps) for row in values]
        table = values.reshape(len(self.index), -1)
        numbers = zip(self.dtypes.items(), table.T, strict=True)
        parts = self.texts | {name: _in_type(column, dtype) for (name, dtype), column in numbers}
        frame = pd.DataFrame({name: parts[name] for name in self.columns}, self.index)
        return frame[_complete(missing.reshape(table.shape))] if gaps == "dropped" else frame


@dataclass(frozen=True, eq=False)
class PartsForm(Form):
    """A dict or a tuple of other forms, one after another."""

    parts: dict[Any, Form]
    container: type = dict

    def blocks(self) -> Iterator[tuple[str, Shape]]:
        for key, part in self.parts.items():
            yield from ((f"{key}.{name}" if name else str(key), s) for name, s in part.blocks())

    def names(self) -> list[str]:
        return [
            f"{key}{'.' if name and name[0] != '[' else ''}{name}"
            for key, part in self.parts.items()
            for name in part.names()
        ]

    def flatten(self, data: Any) -> Floats:
        data = as_pandas(data)
        if isinstance(data, tuple | list) and self.container is not dict:
            is_in_parts = len(data) == len(self.parts)
        else:
            is_in_parts = isinstance(data, Mapping | pd.Series | pd.DataFrame)
        if not is_in_parts:
            if self.container is dict and np.squeeze(as_floats(data)).ndim > 1:
                raise UnevenDataError(f"it is an array where the keys {[*self.parts]} are expected")
            return ArrayForm((self.size,)).flatten(data)
        rows = []
        for (key, form), part in zip(self.parts.items(), self._matched(data), strict=True):
            try:
                rows.append(form.flatten(part))
            except UnevenDataError as error:
                if not (is_failure(part) and np.size(part)):
                    raise UnevenDataError(f"in {key!r}, {error}") from error
                rows.append(np.full(form.size, np.nan))
        return np.concatenate(rows)

    def flatten_batch(self, batch: Any, n: int) -> Floats:
        if not has_batched_parts(batch, n):
            return super().flatten_batch(batch, n)
        pairs = zip(self.parts.values(), self._matched(batch), strict=True)
        return np.hstack([form.flatten_batch(part, n) for form, part in pairs])

    def _matched(self, data: Any) -> list[Any]:
        parts = parts_of(data)
        if isinstance(data, tuple | list) and not hasattr(data, "_fields"):
            parts = dict(zip(self.parts, data, strict=True)) if len(data) == len(self.parts) else {}
        if parts.keys() != self.parts.keys():
            raise UnevenDataError(_label_difference(list(self.parts), list(parts)))
        return [parts[key] for key in self.parts]

    def build(self, values: Floats, missing: Mask, gaps: str) -> Any:
        built, start = {}, 0
        for key, form in self.parts.items():
            columns = slice(start, start := start + form.size)
            built[key] = form.build(values[..., columns], missing[columns], gaps)
        return pack_parts(self.container, built)


def form_of(data: Any) -> Form:
    """The form of one data set."""
    data = as_pandas(data)
    if isinstance(data, pd.Series):
        as_floats(data)
        return SeriesForm(data.index, data.dtype)
    if isinstance(data, pd.DataFrame):
        if not data.columns.is_unique:
            raise ShapeError(f"A frame repeats a name among its columns {list(data.columns)}.")
        dtypes = {k: d for k, d in data.dtypes.items() if pd.api.types.is_numeric_dtype(d)}
        texts = {name: data[name].array for name in data.columns if name not in dtypes}
        return FrameForm(data.index, data.columns, dtypes, texts)
    if has_parts(data):
        container = dict if isinstance(data, Mapping) else type(data)
        return PartsForm({key: form_of(part) for key, part in parts_of(data).items()}, container)
    return ArrayForm(as_floats(data).shape, np.asarray(data).dtype)


def _positions(wanted: pd.Index, given: pd.Index) -> Any:
    """Where each wanted label is among those given. Mere row numbers match by position."""
    if wanted.equals(given):
        return slice(None)
    if len(wanted) == len(given):
        if given.is_unique and wanted.is_unique and wanted.nlevels == given.nlevels:
            positions = given.get_indexer(wanted)
            if positions.min() >= 0:
                return positions
        if _is_default(wanted) or _is_default(given):
            return slice(None)
    raise UnevenDataError(_label_difference(list(wanted), list(given)))


def _row_labels(texts: pd.DataFrame) -> pd.Index:
    """Rows with the same text are told apart by their order."""
    texts = texts.astype(str)
    repeat = texts.groupby(list(texts.columns)).cumcount()
    return pd.MultiIndex.from_arrays([*(texts[name] for name in texts.columns), repeat])


def _is_default(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)


def _label_difference(wanted: list[Any], given: list[Any]) -> str:
    known, present = set(wanted), set(given)
    absent, extra = [k for k in wanted if k not in present], [k for k in given if k not in known]
    faults = [f"lacks the labels {absent[:8]}"] * bool(absent)
    faults += [f"has the unknown labels {extra[:8]}"] * bool(extra)
    return "it " + (" and ".join(faults) or "repeats labels, in another order or number")


def _complete(missing: Mask) -> Mask:
    return missing.reshape(len(missing), -1).sum(axis=1) == 0


def _in_type(values: Floats, dtype: Any) -> np.ndarray:
    """Counts go back to integers, as `np.bincount` and indexing need them."""
    kind = getattr(dtype, "kind", "f")
    if kind in "biu" and np.all((values == np.rint(values)) & (np.abs(values) < 2**53)):
        return values.astype(bool if kind == "b" and np.isin(values, (0, 1)).all() else np.int64)
    return values
