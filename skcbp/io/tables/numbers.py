"""Read a column of numbers under either decimal mark, and never guess between the two."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.io.files.cells import Cell, is_missing, is_uncalculated, spell, spell_all
from skcbp.io.tables.faults import Faults
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import Units, in_individuals, remedy_for_fractions

_OTHER_MARK = {".": ",", ",": "."}
# The decimal mark of the spreadsheet programs that write each separator.
_USUAL_MARK = {",": ".", ";": ","}
_PLAIN_FRACTION = re.compile(r"\d+\.(\d\d?|\d{4,})")  # with three decimals it could be thousands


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


def as_whole(cell: Cell) -> str:
    """The digits of a code that was saved as 201952.0, 201,952 or 2.01952E+05; else its text."""
    values = [value for value in readings(cell).values() if value.is_integer()]
    return f"{max(values):.0f}" if values and not spell(cell).isdecimal() else spell(cell)


def all_readings(cells: Sequence[Cell]) -> dict[str, Floats]:
    """`readings` of many cells, with NaN where a mark makes no number of one."""
    is_plain = list(map(str.isdecimal, spell_all(cells)))
    plain = np.array(is_plain, dtype=bool)
    point = np.full(len(cells), np.nan)
    point[plain] = np.fromiter(map(float, compress(cells, is_plain)), float)
    values = {".": point, ",": point.copy()}
    for at in np.flatnonzero(~plain).tolist():
        if isinstance(cell := cells[at], str) and _PLAIN_FRACTION.fullmatch(cell):
            point[at] = float(cell)
        else:
            for mark, value in readings(cell).items():
                values[mark][at] = value
    return values


def read_count_column(
    table: Table,
    column: int,
    decimal: str | None = None,
    round_counts: bool = False,
    units: Units | None = None,
    faults: Faults | None = None,
) -> Floats:
    """Whole, non-negative numbers, with NaN where a cell marks a missing one or has a fault."""
    faults, label, cells = faults or Faults(), table.labels[column], table[column]

    def cell(row: int) -> str:
        return f"{spell(cells[row])[:40]!r} in row {table.numbers[row]} of column {label!r}"

    def not_a_number(row: int) -> str:
        if is_uncalculated(cells[row]):
            return uncalculated(table, row, column)
        under = f" with the decimal mark {decimal!r}" if readings(cells[row]) else ""
        return (
            f"{cell(row)} is not a number{under}. Correct it, or write NA if the count is unknown."
        )

    def ambiguous(row: int) -> str:
        values = readings(cells[row])
        return (
            f"{cell(row)} is ambiguous: its mark could be a thousands separator or a decimal "
            f'mark. Pass decimal="." to read it as {values["."]:g}, or decimal="," to read it as '
            f"{values[',']:g}."
        )

    def impossible(row: int) -> str:
        return (
            f"{cell(row)} is {'negative' if counts[row] < 0 else 'infinite'}. If it marks a "
            "missing count, write NA or leave the cell empty."
        )

    def fractional(row: int) -> str:
        message = f"Counts must be whole numbers, but some are fractional, such as {cell(row)}. "
        message += remedy_for_fractions(table, column, largest)
        if doubtful[cells.codes[row]] and mark:
            message += f' If the mark separates thousands, pass decimal="{_OTHER_MARK[mark]}".'
        return message

    options = all_readings(cells.cells)
    doubtful = (options["."] < options[","]) | (options["."] > options[","])
    mark = decimal
    if mark is None and doubtful.any():
        expects_fractions = round_counts or units is not None
        mark = _decimal_mark(table, column, options, doubtful, faults.groups, expects_fractions)
    values = options[mark or "."]
    if decimal is None:
        values = np.where(np.isnan(values), options[_OTHER_MARK[mark or "."]], values)
    unreadable = np.isnan(values)
    unreadable[unreadable] = [not is_missing(c) for c in compress(cells.cells, unreadable.tolist())]
    if unreadable.any():
        faults.add(unreadable[cells.codes], not_a_number)
    if mark is None and doubtful.any():
        faults.add(doubtful[cells.codes], ambiguous)

    values = in_individuals(values, units)
    counts = values[cells.codes]
    if (bad := (values < 0) | np.isinf(values)).any():
        faults.add(bad[cells.codes], impossible)
        values = np.where(bad, np.nan, values)
    whole = np.rint(values) + 0.0  # no negative zero
    if not round_counts and units is None and (bad := np.abs(values - whole) > 1e-9).any():
        largest = np.fmax.reduce(counts, initial=0)
        faults.add(bad[cells.codes], fractional)
    return whole[cells.codes]


def uncalculated(table: Table, row: int, column: int) -> str:
    return (
        f"Row {table.numbers[row]} of column {table.labels[column]!r} holds "
        f"{table.cell(row, column)}. Open the workbook in a spreadsheet program, have it "
        "recalculate, and save it again."
    )


def _decimal_mark(
    table: Table,
    column: int,
    options: dict[str, Floats],
    doubtful: Mask,
    groups: Indices | None,
    expects_fractions: bool,
) -> str | None:
    """Settle cells such as 1,234 by the rest of the file; None if it does not settle them."""
    cells, unread = table[column], {mark: np.isnan(values) for mark, values in options.items()}
    if proven := {m for m, other in _OTHER_MARK.items() if (unread[other] & ~unread[m]).any()}:
        return proven.pop() if len(proven) == 1 else None
    written = {"," if "," in spell(c) else "." for c in compress(cells.cells, doubtful)}
    if len(written) > 1 or not doubtful[cells.codes].any():
        return None
    as_decimal = written.pop()
    as_thousands = _OTHER_MARK[as_decimal]
    # 987 beside 1.024 is a smooth series only if the mark separates thousands.
    spans = {mark: _log_spans(values[cells.codes], groups) for mark, values in options.items()}
    excess = spans[as_decimal] - spans[as_thousands]
    votes = np.sum(excess > np.log(30)) - np.sum(excess < -np.log(30))
    smoother = as_thousands if votes > 0 else as_decimal if votes < 0 else None
    elsewhere = _proven_marks(readings(cell) for sample in table.samples for cell in sample)
    mark = elsewhere.pop() if len(elsewhere) == 1 else None
    if mark is None:
        mark = _USUAL_MARK.get(table.separator or "")
        if mark is None:
            return as_thousands if smoother == as_thousands else None
        if mark == as_decimal == "," or (
            mark == as_thousands and expects_fractions and not smoother
        ):
            return None
    return None if smoother == _OTHER_MARK[mark] else mark


def _log_spans(values: Floats, groups: Indices | None) -> Floats:
    """How far the logarithms of each population's counts range."""
    logs = pd.Series(np.log1p(np.abs(values)))
    by_group = logs.groupby(np.zeros(len(logs)) if groups is None else groups)
    return (by_group.max() - by_group.min()).to_numpy()


def _proven_marks(options: Iterable[dict[str, float]]) -> set[str]:
    return {mark for values in options if len(values) == 1 for mark in values}
