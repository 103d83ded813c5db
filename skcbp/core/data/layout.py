"""What each column of a row stands for, once missing entries are left out."""

from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from skcbp.core.data.forms import ArrayForm, Form
from skcbp.core.typing import Floats, Indices, Mask


@dataclass(frozen=True)
class Block:
    """One array of a data set."""

    name: str  # its key in a dict; empty if it is the whole data set
    columns: Indices  # in the array's shape: the column of each entry, or -1 if it is left out


@dataclass(frozen=True, eq=False)
class Layout:
    """A form, and the entries of it that the observation lacks."""

    form: Form
    missing: Mask

    @classmethod
    def of(cls, form: Form | int) -> Self:
        """The layout of complete data of this form, or of so many plain columns."""
        form = ArrayForm((form,)) if isinstance(form, int) else form
        return cls(form, np.zeros(form.size, bool))

    @property
    def has_gaps(self) -> bool:
        """Whether any entry is left out."""
        return bool(self.missing.any())

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The arrays of a data set, and where their entries lie in a row."""
        columns = np.where(self.missing, -1, np.cumsum(~self.missing) - 1)
        blocks, start = [], 0
        for name, shape in self.form.blocks():
            blocks.append(Block(name, columns[start : start + prod(shape)].reshape(shape)))
            start += prod(shape)
        return tuple(blocks)

    @property
    def names(self) -> list[str]:
        """A label for each column."""
        pairs = zip(self.form.names(), self.missing, strict=True)
        return [name or "[0]" for name, is_missing in pairs if not is_missing]

    def for_row(self, row: Floats) -> Self:
        """The same form, without the entries that are NaN in this complete row."""
        return replace(self, missing=np.isnan(row))

    def without_gaps(self, rows: Floats) -> Floats:
        """Leave the missing entries out of complete rows."""
        return rows.compress(~self.missing, axis=-1) if self.has_gaps else rows

    def with_gaps(self, rows: Floats) -> Floats:
        """Invert `without_gaps`, with NaN for the missing entries."""
        if not self.has_gaps:
            return rows
        complete = np.full((*rows.shape[:-1], self.missing.size), np.nan)
        complete[..., ~self.missing] = rows
        return complete
