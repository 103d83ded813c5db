"""Leave out the rows that hold units, notes and totals, but nothing that could be a count."""

from collections.abc import Sequence

import numpy as np

from skcbp.core.typing import Indices, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import Cell, Row, has_digit, is_missing, is_uncalculated, is_value, key
from skcbp.io.files.names import SUMMARY_WORDS, words
from skcbp.io.files.numerals import all_readings, readings
from skcbp.io.tables.table import Table


def timed_rows(table: Table, is_timed: Mask, times: Sequence[int], counts: Sequence[int]) -> Mask:
    """The rows that have a time, and those that have a count and so should have one.

    Without ``counts``, as in a line list, a row is a case unless it is a note.
    """
    keep = is_timed.copy()
    timed = np.flatnonzero(is_timed)
    first, last = (timed[0], timed[-1]) if timed.size else (len(table), len(table))
    others = np.flatnonzero(~is_timed)
    rest, name = table.take(others), key(table.names[times[0]])
    is_header = rest[times[0]].test(lambda cell: key(cell) == name != "")
    for at in others[is_header & (others > first) & (others < last)]:
        _check_repeated_header(table, is_timed, int(at), counts)
    has_count = np.full(len(others), not counts)
    for column in counts if others.size else ():
        has_count |= rest[column].test(_is_entry)
    for at in others[has_count & ~is_header].tolist():
        row = table.row(at)
        time = row[times[-1]] if is_value(row[times[0]]) else row[times[0]]
        if _is_summary(row, times) or not (counts or _is_case(row, first < at < last)):
            continue
        is_note = not is_missing(time) and not _is_entry(time)
        is_units = at < first and not _is_entry(time) and not any(is_value(row[j]) for j in counts)
        is_footer = at > last and (is_note or any(_is_total(table, timed, at, j) for j in counts))
        keep[at] = is_value(time) or not ((is_units and bool(counts)) or is_footer)
    return keep


def drop_notes(table: Table, counts: Sequence[int]) -> Table:
    """The rows of a table without times, from its first number to its last, but no empty ones."""
    has_count = np.any([table[column].test(_is_entry) for column in counts], axis=0)
    numbered = np.flatnonzero(has_count)
    stop = len(numbered)
    while stop and any(key(cell) in SUMMARY_WORDS for cell in table.row(numbered[stop - 1]).filled):
        stop -= 1
    keep = np.zeros(len(table), dtype=bool)
    if stop:
        keep[numbered[0] : numbered[stop - 1] + 1] = True
    for at in np.flatnonzero(keep & ~has_count).tolist():
        keep[at] = bool(table.row(at).filled)
    return table.take(keep)


def untimed_rows(table: Table, counts: Sequence[int]) -> Table:
    """`drop_notes` for rows that are consecutive generations, where an empty one is in doubt."""
    kept = drop_notes(table, counts)
    n_filled = sum(any(cell != "" for cell in sample) for sample in kept.samples)
    if len(kept) and n_filled < 2:
        inside = table.numbers[
            (table.numbers > kept.numbers[0]) & (table.numbers < kept.numbers[-1])
        ]
        if len(inside) > len(kept) - 2 and (empty := np.setdiff1d(inside, kept.numbers)).size:
            raise FileFormatError(
                f"Row {empty[0]} is empty, and without a column of times it could be a missed "
                "count or nothing. Write NA there, or delete the row."
            )
    return kept


def _check_repeated_header(table: Table, is_timed: Mask, at: int, counts: Sequence[int]) -> None:
    """A header may be repeated on each page, but not under a new title or with new names."""
    above = next(row for row in range(at - 1, -1, -1) if table.row(row).filled)
    if not is_timed[above] or any(key(table.cell(at, j)) != key(table.names[j]) for j in counts):
        raise FileFormatError(
            f"A second table starts in row {table.numbers[at]}. Give each table its own file or "
            "sheet, or each population its own column."
        )


def _is_case(row: Row, is_among_cases: bool) -> bool:
    return len(row.filled) > 1 or any(is_among_cases or is_value(cell) for cell in row.filled)


def _is_entry(cell: Cell) -> bool:
    return has_digit(cell) or is_uncalculated(cell)


def _is_summary(row: Row, times: Sequence[int]) -> bool:
    """Whether the row is labelled as a total or a mean."""
    labels = [*row.filled[:1], *row.filled[-1:], *(row[column] for column in times)]
    return any(len(words(cell)) <= 4 and words(cell) & SUMMARY_WORDS for cell in labels)


def _is_total(table: Table, rows: Indices, at: int, column: int) -> bool:
    cells = table[column]
    values = all_readings(cells.cells)
    return any(
        np.isclose(value, np.nansum(values[mark][cells.codes[rows]]))
        for mark, value in readings(cells[at]).items()
    )
