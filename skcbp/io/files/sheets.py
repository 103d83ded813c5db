"""The cells of a sheet, held by column, so that each different cell is looked at only once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from skcbp.core.typing import Indices, Mask
from skcbp.io.files.bulk import Tail, cell_at, distinct_cells
from skcbp.io.files.cells import Cell, Row


@dataclass(frozen=True)
class Column:
    """The cell of row i is ``cells[codes[i]]``. A cell may be listed twice, or be in no row."""

    cells: Sequence[Cell]
    codes: Indices

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Column":
        seen: dict[Cell, int] = {}
        codes = [seen.setdefault(cell, len(seen)) for cell in cells]
        return cls(list(seen), np.array(codes, dtype=np.intp))

    def __getitem__(self, row: int) -> Cell:
        return self.cells[self.codes[row]]

    def take(self, rows: Indices | Mask) -> "Column":
        return Column(self.cells, self.codes[rows])

    def test(self, holds: Callable[[Cell], object]) -> Mask:
        """For each row, whether ``holds`` is true of its cell."""
        if len(self.codes) < len(self.cells):
            return np.array([bool(holds(self.cells[code])) for code in self.codes], dtype=bool)
        return np.array([bool(holds(cell)) for cell in self.cells], dtype=bool)[self.codes]

    def used(self) -> Indices:
        """The positions in ``cells`` of those that some row holds."""
        return np.flatnonzero(np.bincount(self.codes, minlength=len(self.cells)))


class Sheet:
    """The first rows of a file one by one, and those of a long one after them by column.

    ``merged`` holds for a column the first and the last row of each of its merged cells.
    """

    def __init__(
        self,
        rows: list[Row],
        tail: Tail | None = None,
        merged: dict[int, list[tuple[int, int]]] | None = None,
    ) -> None:
        self.rows, self.merged = rows, merged or {}
        self.tail = tail or Tail(np.arange(0), [])
        self.width = max([len(self.tail.columns), *(len(row.cells) for row in rows)])
        numbers = np.array([row.number for row in rows], dtype=np.intp)
        self.numbers = np.append(numbers, self.tail.numbers)
        self._columns: dict[int, Column] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def below(self, number: int) -> "Sheet":
        """The rows after the one with this number, without comments."""
        rows = [row for row in self.rows if row.number > number and not row.is_comment]
        return Sheet(rows, self.tail, self.merged)

    def cell(self, position: int, column: int) -> Cell:
        if position < len(self.rows):
            return self.rows[position][column]
        if column >= len(self.tail.columns):
            return ""
        return cell_at(self.tail.columns[column], position - len(self.rows))

    def row(self, position: int) -> Row:
        if position < len(self.rows):
            return self.rows[position]
        cells = [self.cell(position, column) for column in range(len(self.tail.columns))]
        return Row(int(self.numbers[position]), cells)

    def column(self, column: int) -> Column:
        if column not in self._columns:
            head = Column.of(row[column] for row in self.rows)
            cells: list[Cell] = [""]
            codes = np.zeros(len(self.tail.numbers), dtype=np.intp)
            if column < len(self.tail.columns) and codes.size:
                cells, codes = distinct_cells(self.tail.columns[column])
            codes = np.append(head.codes, codes + len(head.cells))
            self._columns[column] = Column([*head.cells, *cells], codes)
        return self._columns[column]
