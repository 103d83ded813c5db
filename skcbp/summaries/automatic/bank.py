"""The candidate features that the structure of the data suggests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from skcbp.core.stats.columns import (
    centred,
    in_words,
    mean_product,
    row_means,
    safe_log,
    take,
)
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic import structure
from skcbp.summaries.automatic.counts import CountedGrowth
from skcbp.summaries.automatic.samples import Sample, SmallSample
from skcbp.summaries.automatic.series import Series
from skcbp.summaries.automatic.tables import MAX_VARIABLES, Table

_TESTED_ROWS, _TESTED_VALUES = 300, 2**19
_BLOCK_VALUES = 2**16  # Temporary arrays of this size stay in the cache.
_LEAST_SERIES = 8
_MAX_DETAILED = 4  # samples, and also series, that get all their features
_MAX_PLAIN_COLUMNS = 200
_HUGE = 1e150


class Family(Protocol):
    """A function from data sets (n, p) to features (n, k)."""

    @property
    def description(self) -> str:
        """What the features are, in words."""

    def __call__(self, data: Floats) -> Floats: ...


@dataclass(frozen=True)
class Plain:
    """Columns as they are."""

    columns: Indices

    @property
    def description(self) -> str:
        """What the features are."""
        return f"single values among {in_words(self.columns)}"

    def __call__(self, data: Floats) -> Floats:
        return take(data, self.columns)


@dataclass(frozen=True)
class Size:
    """The overall size of some columns, on a log scale, as a parameter near a bound is."""

    columns: Indices

    @property
    def description(self) -> str:
        """What the features are."""
        return f"the overall size of {in_words(self.columns)}"

    def __call__(self, data: Floats) -> Floats:
        values = take(data, self.columns)
        means, deviations = row_means(values), centred(values)
        sizes = [np.abs(means), mean_product(values, values), mean_product(deviations, deviations)]
        return np.column_stack([means, *map(safe_log, sizes)])


@dataclass(frozen=True)
class FeatureBank:
    """Families of features that stay the same throughout a run."""

    families: tuple[Family, ...]
    widths: tuple[int, ...]
    is_one_sample: bool  # whether all columns are alike, so that none needs a weight of its own

    @classmethod
    def fit(
        cls,
        data: Floats,
        params: Floats,
        observed: Floats | None = None,
        blocks: Sequence[Indices] | None = None,
    ) -> Self:
        """``blocks`` are the parts of a data set: its columns, each part in its own shape."""
        width = data.shape[1]
        stride = -(-len(data) // min(_TESTED_ROWS, max(_TESTED_VALUES // width, 50)))
        data = np.clip(data[::stride], -_HUGE, _HUGE)
        basis = structure.parameter_basis(params[::stride])
        families: list[Family] = []
        for block in blocks or [np.arange(width)]:
            families += _families(np.asarray(block), data, basis, observed)
        largest = max((f.columns.size for f in families if isinstance(f, Sample)), default=0)
        is_one_sample = largest == width and structure.are_all_alike(data, basis)
        if width <= _MAX_PLAIN_COLUMNS and not (is_one_sample and len(families) == 1):
            families.append(Plain(np.arange(width)))
        widths = tuple(evaluate([family], data[:1]).shape[1] for family in families)
        return cls(tuple(families), widths, is_one_sample)

    def __call__(self, data: Floats) -> Floats:
        return evaluate(self.families, data) if len(data) else np.empty((0, sum(self.widths)))


def evaluate(families: Sequence[Family], data: Floats) -> Floats:
    """The features of all these families, side by side and finite."""
    if not (families and len(data)):
        return np.empty((len(data), 0))
    step = max(_BLOCK_VALUES // data.shape[1], 8)
    with np.errstate(all="ignore"):
        blocks = (np.ascontiguousarray(data[k : k + step]) for k in range(0, len(data), step))
        features = np.vstack([np.hstack([family(rows) for family in families]) for rows in blocks])
    if not np.abs(features).max() <= _HUGE:
        features = np.clip(np.nan_to_num(features), -_HUGE, _HUGE)
    return features


def _families(block: Indices, data: Floats, basis: Floats, observed: Floats | None) -> list[Family]:
    """The families of one block, in which -1 marks a missing entry."""
    columns = block[block >= 0]
    if len(columns) < 3:
        return []
    values = take(data, columns)
    groups = structure.alike_groups(values, basis)
    is_large = [len(group) * 2 * _MAX_DETAILED >= len(columns) for group in groups]
    families: list[Family] = [
        Sample.fit(columns[group], data, observed)
        if k == 0 or (is_large[k] and sum(is_large) <= _MAX_DETAILED)
        else SmallSample(columns[group])
        for k, group in enumerate(groups)
    ]
    if not groups or len(groups[0]) < len(columns):
        families.append(Size(columns))
    bounded = structure.standardized(values, groups)
    table = _given_table(block)
    if table is None and len(columns) == block.size:
        is_alike = sum(map(len, groups)) >= 0.9 * len(columns)
        positions = structure.hidden_table(values, bounded, is_alike)
        table = None if positions is None else columns[positions]
    candidates = [(columns, bounded)]
    if table is not None:
        families.append(Table(table))
        if table.shape[1] <= _MAX_DETAILED:
            candidates = [(own, structure.standardized(data[:, own], ())) for own in table.T]
    for own, scaled in candidates:
        seasons = structure.serial_lags(scaled) if len(own) >= _LEAST_SERIES else None
        if seasons is not None and not structure.is_curve_with_white_noise(data[:, own], basis):
            families.append(series := Series.fit(own, seasons, data, observed))
            if series.log_offset > 0 and not len(series.states):
                families.append(CountedGrowth(own))
    return families


def _given_table(block: Indices) -> Indices | None:
    """A block of several dimensions as a table of complete records, if it has a few."""
    block = np.squeeze(block)
    if block.ndim < 2:
        return None
    table = block.reshape(len(block), -1)
    if len(table) < table.shape[1] and len(table) <= MAX_VARIABLES:
        table = table.T
    table = table[(table >= 0).all(axis=1)]
    return table if len(table) >= 2 else None


Bank = FeatureBank  # the name under which a release pickled it
