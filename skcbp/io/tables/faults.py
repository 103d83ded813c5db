"""What is wrong with each population of a table, so that one bad row need not stop the others."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skcbp.core.typing import Indices, Mask
from skcbp.exceptions import FileFormatError, FileFormatWarning

SCREENFUL = 30  # of the cells or populations that one refusal names


@dataclass
class Faults:
    """The faults of each group of rows. Without ``groups``, a fault is raised at once."""

    groups: Indices | None = None
    messages: dict[int, str] = field(default_factory=dict)

    def add(
        self, rows: Mask | Indices, describe: Callable[[Indices], str], if_sound: bool = False
    ) -> None:
        """Record ``describe(rows)`` for each group's share of these rows.

        ``if_sound`` is for a fault that an earlier one could have caused.
        """
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        if not positions.size:
            return
        if self.groups is None:
            raise FileFormatError(describe(positions))
        positions = positions[np.argsort(self.groups[positions], kind="stable")]
        groups, firsts = np.unique(self.groups[positions], return_index=True)
        for group, own in zip(groups.tolist(), np.split(positions, firsts[1:]), strict=True):
            if group not in self.messages:
                self.messages[group] = describe(own)
            elif not if_sound:
                self.messages[group] += f" {describe(own)}"

    def copy(self) -> "Faults":
        return Faults(self.groups, dict(self.messages))


def screenful(items: Sequence[Any] | Indices, mention: Callable[[Any], str] = str) -> str:
    """The first of these items, and how many more there are."""
    extra = len(items) - SCREENFUL
    return ", ".join(map(mention, items[:SCREENFUL])) + f" and {extra:,} more" * (extra > 0)


def likewise(items: Sequence[Any] | Indices, mention: Callable[[Any], str]) -> str:
    """A sentence on the items after the first, if there are any."""
    return f" The same holds for {screenful(items[1:], mention)}." if len(items) > 1 else ""


def warn(message: str) -> None:
    warnings.warn(message, FileFormatWarning, stacklevel=2)
