"""Read a column of numbers under either decimal mark, and never guess between the two."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from skcbp.core.typing import Floats
from skcbp.exceptions import FileFormatError
from skcbp.io.cells import Cell, Row, is_missing, spell
from skcbp.io.excel import UNCALCULATED
from skcbp.io.table import Table

_OTHER_MARK = {".": ",", ",": "."}
# The decimal mark of the spreadsheet programs that write each separator.
_USUAL_MARK = {",": ".", ";": ","}
_SAMPLE_ROWS = 500


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = f"[{_OTHER_MARK[decimal]} ']", re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}


def readings(cell: Cell) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes a number of it."""
    if not isinstance(cell, str):
        return dict.fromkeys(_PATTERNS, cell)
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
    if len(marks) == 2 and "e" in cell.lower():  # 1.234e5 has no thousands
        marks = [mark for mark in marks if mark in cell] or marks
    return {
        mark: float(re.sub(f"[{_OTHER_MARK[mark]} ']", "", cell).replace(",", "."))
        for mark in marks
    }


def read_count_column(
    table: Table, rows: Sequence[Row], column: int, decimal: str | None, round_counts: bool
) -> Floats:
    """Whole, non-negative numbers, with NaN where a cell marks a missing one."""
    options = [{} if is_missing(row[column]) else readings(row[column]) for row in rows]

    def cell(index: int) -> str:
        text = spell(rows[index][column])[:40]
        return f"{text!r} in row {rows[index].number} of column {table.labels[column]!r}"

    for index, (row, values) in enumerate(zip(rows, options, strict=True)):
        if row[column] == UNCALCULATED:
            raise FileFormatError(
                f"Row {row.number} of column {table.labels[column]!r} holds {UNCALCULATED}. Open "
                "the workbook in a spreadsheet program and save it again."
            )
        if not is_missing(row[column]) and (not values or (decimal and decimal not in values)):
            under = f" with the decimal mark {decimal!r}" if values else ""
            raise FileFormatError(
                f"{cell(index)} is not a number{under}. Correct it, or write NA if the count is "
                "unknown."
            )
    doubtful = [index for index, values in enumerate(options) if len(set(values.values())) > 1]
    if doubtful and decimal is None:
        decimal = _decimal_mark(table, rows, options, doubtful, column, round_counts)
        if decimal is None:
            values = options[doubtful[0]]
            raise FileFormatError(
                f"{cell(doubtful[0])} is ambiguous: its mark could be a thousands separator or a "
                f'decimal mark. Pass decimal="." to read it as {values["."]:g}, or decimal="," to '
                f"read it as {values[',']:g}."
            )
    counts = np.array([v.get(decimal or ".", next(iter(v.values()), np.nan)) for v in options])
    if (bad := (counts < 0) | np.isinf(counts)).any():
        index = int(np.argmax(bad))
        raise FileFormatError(
            f"{cell(index)} is {'negative' if counts[index] < 0 else 'infinite'}. If it marks a "
            "missing count, write NA or leave the cell empty."
        )
    whole = np.rint(counts)
    if not round_counts and (fractional := np.abs(counts - whole) > 1e-9).any():
        index = int(np.argmax(fractional))
        message = (
            f"Counts must be whole numbers, but {fractional.sum()} are fractional, such as "
            f"{cell(index)}. If they are estimates, pass round_counts=True to round them."
        )
        if index in doubtful and decimal:
            message += f' If the mark separates thousands, pass decimal="{_OTHER_MARK[decimal]}".'
        raise FileFormatError(message)
    return whole + 0.0  # no negative zero


def _decimal_mark(
    table: Table,
    rows: Sequence[Row],
    options: list[dict[str, float]],
    doubtful: list[int],
    column: int,
    expects_fractions: bool,
) -> str | None:
    """Settle cells such as 1,234 by the rest of the file; None if it does not settle them."""
    if proven := _proven_marks(options):
        return proven.pop() if len(proven) == 1 else None
    written = {"," if "," in spell(rows[index][column]) else "." for index in doubtful}
    if len(written) > 1:
        return None
    as_decimal = written.pop()
    as_thousands = _OTHER_MARK[as_decimal]
    # 987 beside 1.024 is a smooth series only if the mark separates thousands.
    spans = {mark: np.ptp(np.log1p([abs(v[mark]) for v in options if v])) for mark in _OTHER_MARK}
    smoother = [mark for mark in spans if spans[mark] < spans[_OTHER_MARK[mark]] - np.log(30)]
    elsewhere = _proven_marks(readings(cell) for row in rows[:_SAMPLE_ROWS] for cell in row.cells)
    mark = elsewhere.pop() if len(elsewhere) == 1 else None
    if mark is None:
        mark = _USUAL_MARK.get(table.separator or "")
        if mark is None:
            return as_thousands if smoother == [as_thousands] else None
        if mark == as_decimal == "," or (
            mark == as_thousands and expects_fractions and not smoother
        ):
            return None
    return None if smoother == [_OTHER_MARK[mark]] else mark


def _proven_marks(options: Iterable[dict[str, float]]) -> set[str]:
    return {mark for values in options if len(values) == 1 for mark in values}
