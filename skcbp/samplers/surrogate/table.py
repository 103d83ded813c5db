"""Summarised simulations, and the values at which they pile up."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skcbp.core.simulators.simulator import finite_rows
from skcbp.core.typing import Floats, Indices, Mask

# An atom holds this share of the rows, is this many times as frequent as any other value, and
# stands in a column of this many values. The zeros of ordinary counts thus are none.
_ATOM_SHARE, _ATOM_RATIO, _ATOM_LEVELS = 0.2, 8, 15
_LEAST_LEFT = 20  # rows without an atom, for a density of their own


@dataclass(frozen=True)
class Table:
    """Simulations. One that failed has NaN in its summaries."""

    params: Floats  # (n, d)
    summaries: Floats  # (n, p)

    def __len__(self) -> int:
        return len(self.params)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Table":
        return Table(self.params[rows], self.summaries[rows])

    @cached_property
    def usable(self) -> Mask:
        """Which simulations succeeded."""
        return finite_rows(self.summaries)

    def thinned(self, most: int) -> "Table":
        """Evenly spaced rows, of which about ``most`` at the most are usable."""
        return self[:: max(-(-int(self.usable.sum()) // most), 1)]


@dataclass(frozen=True)
class Atoms:
    """Values that many simulations share exactly, as when a population dies out.

    A density would spend itself on them. For an observation that has none, such simulations count
    as failures instead. The likelihood is unchanged: it is the chance of having no atom, times the
    density of the simulations that have none.
    """

    values: Floats  # (p,), NaN in a column without one

    @classmethod
    def of(cls, table: Table) -> Self:
        """Find them; none if too few rows would be left."""
        data = table.summaries[table.usable]
        values = np.full(data.shape[1], np.nan)
        for j, column in enumerate(data.T):
            levels, counts = np.unique(column, return_counts=True)
            if len(levels) >= _ATOM_LEVELS:
                second, first = np.sort(counts)[-2:]
                if first >= max(_ATOM_SHARE * len(data), _ATOM_RATIO * second):
                    values[j] = levels[counts.argmax()]
        n_left = np.count_nonzero(~(data == values).any(axis=1))
        return cls(values if n_left >= _LEAST_LEFT + table.params.shape[1] else values * np.nan)

    def are_absent_from(self, observed: Floats) -> bool:
        """Whether there are atoms, and the observation has none of them."""
        return not np.isnan(self.values).all() and not (observed == self.values).any()

    def removed_from(self, table: Table) -> Table:
        """The table in which a simulation with an atom has failed."""
        has_atom = (table.summaries == self.values).any(axis=1, keepdims=True)
        return Table(table.params, np.where(has_atom, np.nan, table.summaries))
