"""Named columns over the rows of a sheet."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skcbp.core.remedies import option
from skcbp.core.typing import Indices
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import Cell, Row, holds_text, is_value, spell
from skcbp.io.files.names import find_name, listing, words
from skcbp.io.files.numerals import readings
from skcbp.io.files.sheets import Column, Sheet

_UNIT_WORDS = {"unit", "units", "scale", "multiplier"}
SAMPLE_ROWS = 200  # from the top, and as many again from the rest


@dataclass(frozen=True)
class Table:
    """Named columns over some rows of a sheet, which may include empty ones.

    ``names`` are blank where there is none. ``title`` is the text above them. ``positions`` says
    which row of the sheet each row is. ``derived`` holds the columns that are not the sheet's own.
    A table made from one with a column for each time has ``sources``: the sheet's column behind
    each of its own, or -1. ``from_1904`` marks a workbook whose serial dates count from that year.
    """

    names: list[str]
    sheet: Sheet
    separator: str | None = None
    title: str = ""
    positions: Indices | None = None
    derived: dict[int, Column] = field(default_factory=dict)
    sources: tuple[int, ...] = ()
    from_1904: bool = False

    def __len__(self) -> int:
        return len(self.sheet if self.positions is None else self.positions)

    def __getitem__(self, column: int) -> Column:
        if column in self.derived:
            return self.derived[column]
        whole = self.sheet.column(column)
        return whole if self.positions is None else whole.take(self.positions)

    @property
    def is_stacked(self) -> bool:
        return bool(self.sources)

    @cached_property
    def numbers(self) -> Indices:
        """The number of each row, as an editor shows it."""
        return self.sheet.numbers if self.positions is None else self.sheet.numbers[self.positions]

    @cached_property
    def rows(self) -> list[Row]:
        """All the rows, one by one, which is slow for a long table."""
        columns = [self[j] for j in range(len(self.names))]
        cells = [[column.cells[code] for code in column.codes.tolist()] for column in columns]
        return [Row(n, row) for n, *row in zip(self.numbers.tolist(), *cells, strict=True)]

    @cached_property
    def labels(self) -> list[str]:
        """A different name for each column, by which the user can choose it."""
        totals, seen, labels = Counter(self.names), Counter[str](), []
        for position, name in enumerate(self.names, 1):
            seen[name] += 1
            label = f"{name}:{seen[name]}" if totals[name] > 1 else name
            labels.append(label if name else f"column {position}")
        return labels

    @cached_property
    def samples(self) -> list[list[Cell]]:
        """For each column, the cells of the first rows, then of some spread over the rest."""
        rest = range(SAMPLE_ROWS, len(self), len(self) // SAMPLE_ROWS or 1)
        rows = [*range(min(len(self), SAMPLE_ROWS)), *rest]
        return [[self.cell(row, j) for row in rows] for j in range(len(self.names))]

    @cached_property
    def proven_mark(self) -> str | None:
        """The decimal mark, if some numbers such as ``17,1`` need it and none needs the other."""
        options = map(readings, set().union(*self.samples))
        marks = {mark for values in options if len(values) == 1 for mark in values}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def unit_cells(self) -> list[str]:
        """The texts of the columns that are named as giving units."""
        columns = zip(self.names, self.samples, strict=True)
        named = (cells for name, cells in columns if words(name) & _UNIT_WORDS)
        return list(dict.fromkeys(spell(cell) for cells in named for cell in cells))

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {label: column for column, label in enumerate(self.labels)}

    @cached_property
    def is_text(self) -> list[bool]:
        """For each column, whether most of its cells are neither numbers nor dates."""
        return [*map(holds_text, self.samples)]

    def cell(self, row: int, column: int) -> Cell:
        if column in self.derived:
            return self.derived[column][row]
        return self.sheet.cell(row if self.positions is None else self.positions[row], column)

    def row(self, row: int) -> Row:
        return Row(int(self.numbers[row]), [self.cell(row, j) for j in range(len(self.names))])

    def take(self, rows: NDArray) -> "Table":
        """The table of some rows, given as a mask or as positions."""
        if rows.dtype == bool and rows.all():
            return self
        positions = np.arange(len(self)) if self.positions is None else self.positions
        derived = {j: column.take(rows) for j, column in self.derived.items()}
        return replace(self, positions=positions[rows], derived=derived)

    def filled_down(self, column: int) -> "Table":
        """Give each empty cell of a column the one above it, as merged cells mean it."""
        cells = self[column]
        source = np.where(cells.test(lambda cell: cell != ""), np.arange(len(self)), 0)
        filled = cells.take(np.maximum.accumulate(source))
        return replace(self, derived=self.derived | {column: filled})

    def with_merged_cells(self, column: int) -> "Table":
        """Give each row of a workbook's merged cell what that cell holds."""
        own = self.sources[column] if self.is_stacked else column
        ranges = self.sheet.merged.get(own)
        if not ranges or not len(self):
            return self
        source = np.arange(len(self))
        for top, bottom in ranges:
            first, stop = self.numbers.searchsorted([top, bottom + 1])
            source[first:stop] = first
        return replace(self, derived=self.derived | {column: self[column].take(source)})

    def find(self, name: str) -> list[int]:
        """The columns that a name could mean."""
        if name in self._by_label:
            return [self._by_label[name]]
        found = find_name(name, self.names)
        if ":" in name or not found:
            found = find_name(name, self.labels) or found
        return found

    def column(self, name: str, argument: str) -> int:
        """The one column that the user means by ``argument=name``."""
        found = self.find(name)
        if len(found) > 1:
            choices = " or ".join(option(argument, self.labels[column]) for column in found[:5])
            positions = " and ".join(str(column + 1) for column in found[:5])
            raise FileFormatError(
                f"The name {name!r} is repeated, in columns {positions}. Rename the duplicate, or "
                f"choose with {choices}."
            )
        if not found:
            columns = zip(self.labels, self.names, self.samples, strict=True)
            used = [label for label, name, cells in columns if name or any(map(is_value, cells))]
            raise FileFormatError(f"No column is named {name!r}. The columns are {listing(used)}.")
        return found[0]

    def columns(self, names: str | Sequence[str], argument: str) -> list[int]:
        """The columns in a list, or in a text that may set them off by commas."""
        names = self.split(names) if isinstance(names, str) else names
        return list(dict.fromkeys(self.column(str(name), argument) for name in names))

    def split(self, names: str) -> list[str]:
        """The names in a text, in which a comma may also be a part of one."""
        is_one = "," not in names or any("," in self.names[j] for j in self.find(names))
        return [names] if is_one else [name for name in names.split(",") if name.strip()]
