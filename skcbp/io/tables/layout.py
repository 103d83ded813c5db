"""Find the table among the titles, comments and notes of a sheet."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import Row, is_missing, is_value, spell
from skcbp.io.files.names import find_name, is_time_name
from skcbp.io.files.sheets import Sheet
from skcbp.io.tables.table import Table
from skcbp.io.tables.wide import times_across

_MAX_PREAMBLE = 1_000
_HEADER_DEPTH = 4  # names, units and rules between a header and its data
_SAMPLE_ROWS = 200


def find_table(
    sheet: Sheet, separator: str | None, wanted: Sequence[str], needs_numbers: bool = True
) -> Table | None:
    """The first table in a sheet; None if there is none."""
    filled = [row for row in sheet.rows[: 2 * _MAX_PREAMBLE] if row.filled]
    filled = filled or [row for row in sheet.rows if row.filled]
    if separator is not None:
        filled = _split_spaced_header(filled)
    if (long := times_across(sheet, filled, separator)) is not None:
        return long
    has_numbers = any(is_value(cell) for row in filled for cell in row.cells)
    at = _header_position(filled, wanted) if needs_numbers else _named_header(filled, wanted)
    names, start = ([], 0) if at is None else (_header(filled, at), filled[at].number)
    if at is not None and not has_numbers:
        names = _uncommented(filled[at])  # the row below is words too, but not names
    body = sheet.below(start)
    has_numbers = any(is_value(cell) for row in body.rows for cell in row.cells)
    if not (has_numbers if needs_numbers else len(body)):
        return None
    if separator is not None and at is not None and len(names) > 1:
        names = _check_widths(names, body, separator)
    title = " ".join(spell(cell) for row in filled[: at or 0] for cell in row.filled)
    return Table(names + [""] * (body.width - len(names)), body, separator, title)


def _split_spaced_header(rows: list[Row]) -> list[Row]:
    """Split names that are set off by spaces, over data that are set off by tabs or commas."""
    at = next((at for at, row in enumerate(rows) if len(row.cells) > 1 and _has_value(row)), 0)
    if at == 0 or _has_value(rows[at - 1]) or len(rows[at - 1].cells) >= len(rows[at].cells):
        return rows
    names = re.split(r"[\s,;]+", " ".join(map(spell, rows[at - 1].cells)))
    if len(names) != len(rows[at].cells) or not any(map(is_time_name, names)):
        return rows
    return [*rows[: at - 1], Row(rows[at - 1].number, [*names]), *rows[at:]]


def _has_value(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _named_header(rows: list[Row], wanted: Sequence[str]) -> int | None:
    """The header of a table that may hold no numbers: the row with the most wanted names."""
    top = rows[:_SAMPLE_ROWS]
    found = [
        sum(bool(find_name(name, _uncommented(row))) for name in wanted) * (not row.is_comment)
        for row in top
    ]
    if any(found):
        return found.index(max(found))
    if any(map(_has_value, top[len(top) // 2 :])):
        return _header_position(rows, wanted)
    widths = [0 if row.is_comment else len(row.filled) for row in top]
    usual = Counter(widths).most_common(1)
    return next((at for at, width in enumerate(widths) if width >= usual[0][0]), None)


def _is_data(row: Row) -> bool:
    n_values = sum(map(is_value, row.filled))
    return not row.is_comment and n_values >= min(2, len(row.filled))


def _header_position(rows: list[Row], wanted: Sequence[str]) -> int | None:
    """The row with the wanted names, and else with the most words over numbers."""
    best, best_score = None, (0, 0.0)
    for at, row in enumerate(rows[:_MAX_PREAMBLE]):
        below = [r for r in rows[at + 1 : at + 1 + _HEADER_DEPTH] if not r.is_comment]
        names = _uncommented(row)
        if row.is_comment and not (below and below[0] is rows[at + 1] and _is_data(below[0])):
            continue
        over_numbers = {
            name
            for column, name in enumerate(names)
            if name and not is_value(name) and any(is_value(r[column]) for r in below)
        }
        has_time = any(map(is_time_name, over_numbers))
        score = len({name for name in over_numbers if not is_missing(name)}) + 2.0 * has_time
        score -= 0.5 * row.is_comment + (0 if has_time else sum(map(is_value, names)))
        n_found = sum(bool(find_name(name, names)) for name in wanted)
        if (n_found, score) > best_score:
            best, best_score = at, (n_found, score)
        if _is_data(row) and below and _is_data(below[0]):
            break
    if best is None:
        return _plain_header(rows)
    return best


def _plain_header(rows: list[Row]) -> int | None:
    """The first row, if it is all words: the header of columns that start with missing values."""
    first = next((at for at, row in enumerate(rows) if not row.is_comment), None)
    if first is None or any(is_value(cell) or is_missing(cell) for cell in rows[first].filled):
        return None
    return first


def _uncommented(row: Row) -> list[str]:
    names = [spell(cell) for cell in row.cells]
    if row.is_comment and names[0].startswith("#"):
        names[0] = names[0].lstrip("# ")
    return names


def _header(rows: list[Row], at: int) -> list[str]:
    """The names in one row. Cells merged with the row above or below have theirs there."""
    names = _uncommented(rows[at])
    for row in rows[max(at - 1, 0) : at + 2]:
        if len(row.filled) > 1 and not row.is_comment and not any(map(is_value, row.filled)):
            names = [name or spell(row[column]) for column, name in enumerate(names)]
    return names


def _check_widths(names: list[str], body: Sheet, separator: str) -> list[str]:
    """Refuse rows whose cells have slipped out from under their names."""
    overflows = np.zeros(len(body), dtype=bool)
    for column in range(len(names), body.width):
        overflows |= body.column(column).test(is_value)
    long = next(filter(_is_data, map(body.row, np.flatnonzero(overflows).tolist())), None)
    if long is None:
        return names
    data = (row for row in body.rows if row.filled and _is_data(row))
    is_numbered = all(
        spell(row[0]) == str(k) and len(row.cells) == len(names) + 1
        for k, row in enumerate(data, 1)
    )
    if is_numbered and separator != ",":
        return ["", *names]  # R's write.table gives the row numbers no name
    raise FileFormatError(
        f"Row {long.number} has {len(long.cells)} cells, but the header has {len(names)}. "
        f"If a number or a note there holds the separator {separator!r}, as 1{separator}234 does, "
        "remove it or put the cell in quotes."
    )
