"""What is wrong with each population of a table, so that one bad row need not stop the others."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from skcbp.core.typing import Indices, Mask
from skcbp.exceptions import FileFormatError


@dataclass
class Faults:
    """The first fault of each group of rows. Without ``groups``, a fault is raised at once."""

    groups: Indices | None = None
    messages: dict[int, str] = field(default_factory=dict)

    def add(self, rows: Mask | Indices, describe: Callable[[int], str]) -> None:
        """Record ``describe(row)`` for the first of these rows in each group."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        if not positions.size:
            return
        if self.groups is None:
            raise FileFormatError(describe(int(positions[0])))
        groups, firsts = np.unique(self.groups[positions], return_index=True)
        for group, row in zip(groups.tolist(), positions[firsts].tolist(), strict=True):
            if group not in self.messages:
                self.messages[group] = describe(row)

    def copy(self) -> "Faults":
        return Faults(self.groups, dict(self.messages))
