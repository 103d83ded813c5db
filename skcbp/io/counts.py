"""From a file to a `Trajectory`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.checks import check_choice
from skcbp.core.typing import FilePath, Floats
from skcbp.exceptions import FileFormatError
from skcbp.io.cells import MAX_BYTES, Cell, Row, check_limit, is_missing, is_value, key, spell
from skcbp.io.excel import read_workbook
from skcbp.io.names import SUMMARY_WORDS, find_name, listing, words
from skcbp.io.numbers import read_count_column, readings
from skcbp.io.table import Table, find_table
from skcbp.io.text import read_text
from skcbp.io.times import Axis, read_times, unreadable_time

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Series(NamedTuple):
    """A trajectory, with the names of the columns that it came from."""

    data: Trajectory
    count_name: str
    time_name: str | None


def read_counts(
    path: FilePath,
    *,
    count: str | None = None,
    time: str | None = None,
    progenitors: str | None = None,
    sheet: str | None = None,
    round_counts: bool = False,
    decimal: str | None = None,
) -> Trajectory:
    """Read the counts of one population from a CSV, TSV or Excel (.xlsx) file.

    The encoding, separator, header row and number format are detected. Rows are sorted by time,
    skipped times become gaps, and times without a count at either end are dropped.

    Parameters
    ----------
    path : path
        At most 20 MB (50 MB unpacked), 100,000 rows or time steps, and 2 million cells.
    count : str, optional
        The column of sizes. By default the only column of numbers besides the times, or the one
        named ``count``, ``size`` or ``abundance``. Case, spaces and accents do not matter.
    time : str, optional
        The column of years, dates or generations. By default it is found by its name or its
        values. If there is none, the rows are consecutive generations.
    progenitors : str, optional
        The column that says how many of each count were parents of the next one.
    sheet : str, optional
        The sheet of a workbook. By default the only one with such a table.
    round_counts : bool, default=False
        Round fractional estimates to the nearest whole number, and halves to the even one.
    decimal : {".", ","}, optional
        The decimal mark, for files that leave a number such as ``1,234`` in doubt.

    Returns
    -------
    Trajectory
        ``times`` holds the years, or ``datetime64`` values for monthly and daily counts.

    Raises
    ------
    FileFormatError
        A ``ValueError`` that names the cause and the choices, where the file is ambiguous,
        damaged or too large.
    """
    return read_series(
        path,
        count=count,
        time=time,
        progenitors=progenitors,
        sheet=sheet,
        round_counts=round_counts,
        decimal=decimal,
    ).data


def read_series(
    path: FilePath,
    *,
    count: str | None,
    time: str | None,
    progenitors: str | None,
    sheet: str | None,
    round_counts: bool,
    decimal: str | None,
) -> Series:
    """`read_counts`, which also tells which columns it used."""
    check_choice(decimal, "decimal", (None, ".", ","))
    given = {"count": count, "time": time, "progenitors": progenitors}
    wanted = {option: str(name) for option, name in given.items() if name is not None}
    table = _read_table(Path(path).expanduser(), sheet, list(wanted.values()))
    columns = {option: table.column(name, option) for option, name in wanted.items()}
    if "time" in columns and list(columns.values()).count(columns["time"]) > 1:
        raise FileFormatError(f"Column {time!r} cannot hold both the times and the counts.")
    if time is None and (found := table.time_column(list(columns.values()))) is not None:
        columns["time"] = found
    if count is None:
        columns["count"] = table.count_column(list(columns.values()))
    label, when = table.labels[columns["count"]], columns.get("time")

    rows = _data_rows(table, columns["count"], when)
    sizes = read_count_column(table, rows, columns["count"], decimal, round_counts)
    if (n_counts := int(np.isfinite(sizes).sum())) < 2:
        raise FileFormatError(
            f"Column {label!r} has {'only one count' if n_counts else 'no counts'}, and at least "
            "two are needed."
        )
    axis = Axis(np.arange(len(rows)), 1)
    if when is not None:
        axis = read_times(rows, when, table.labels[when])
    positions, times = axis.positions.astype(int), axis.grid()
    counted = positions[np.isfinite(sizes)]
    kept = slice(counted.min(), counted.max() + 1)

    def on_grid(values: Floats) -> Floats:
        spread = np.full(len(times), np.nan)
        spread[positions] = values
        return spread[kept]

    parents = None
    if progenitors is not None:
        values = read_count_column(table, rows, columns["progenitors"], decimal, round_counts)
        parents = on_grid(values)
    data = Trajectory(on_grid(sizes), parents, times=times[kept])
    return Series(data, label, None if when is None else table.labels[when])


def _read_table(path: Path, sheet: str | None, wanted: Sequence[str]) -> Table:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    check_limit(len(content), MAX_BYTES, "bytes")
    if content.startswith(_OLD_EXCEL):
        raise FileFormatError(
            "This is an old Excel workbook (.xls), or one with a password. Open it, and save it "
            "as .xlsx or CSV without a password."
        )
    if content.startswith(_ZIP):
        sheets, separator = read_workbook(content, sheet), None
    elif sheet is not None:
        raise FileFormatError(f"This is a text file, which has no sheet {sheet!r}. Leave it out.")
    else:
        rows, separator = read_text(content, wanted)
        sheets = {"": rows}
    if not any(row.filled for rows in sheets.values() for row in rows):
        raise FileFormatError(f"The {'file' if sheet is None else 'sheet'} is empty.")
    found = {name: find_table(rows, separator, wanted) for name, rows in sheets.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    if not tables:
        raise FileFormatError("There are no rows of numbers in the file, so it holds no counts.")
    ranks = {name: _suitability(table, wanted) for name, table in tables.items()}
    best = [name for name in tables if ranks[name] == max(ranks.values())]
    if len(best) > 1:
        raise FileFormatError(
            f"Several sheets hold a table: {listing(best)}. Choose one with sheet=."
        )
    return tables[best[0]]


def _suitability(table: Table, wanted: Sequence[str]) -> tuple[int, bool, bool]:
    """Ranks the sheet with the data above those with notes."""
    n_values = [sum(map(is_value, row.cells)) for row in table.rows[:100]]
    n_found = sum(bool(find_name(name, table.names)) for name in wanted)
    return n_found, sum(n > 1 for n in n_values) > 1, sum(n > 0 for n in n_values) > 1


def _data_rows(table: Table, count: int, time: int | None) -> list[Row]:
    """Leave out units, notes and totals, but nothing that could be a count."""
    if time is None:
        return _untimed_rows(table, count)
    rows: list[Row] = []
    last = max((row.number for row in table.rows if is_value(row[time])), default=np.inf)
    filled = [row for row in table.rows if row.filled]
    for above, row in zip([Row(0, []), *filled], filled, strict=False):
        if is_value(row[time]):
            rows.append(row)
        elif rows and row.number < last and key(row[time]) == key(table.names[time]) != "":
            # A header may be repeated on each page, but not under a new title or with new names.
            if above is not rows[-1] or key(row[count]) != key(table.names[count]):
                raise FileFormatError(
                    f"A second table starts in row {row.number}. Give each table its own file or "
                    "sheet, or each population its own column."
                )
        elif _has_digit(row[count]) and not _is_summary(row):
            is_note = row[time] != "" and not is_missing(row[time]) and not _has_digit(row[time])
            is_units = not rows and not _has_digit(row[time]) and not is_value(row[count])
            is_footer = row.number > last and (is_note or _is_total(row[count], rows, count))
            if not is_units and not is_footer:
                raise unreadable_time(row, time, table.labels[time])
    return rows


def _untimed_rows(table: Table, count: int) -> list[Row]:
    rows = table.rows
    numbered = [at for at, row in enumerate(rows) if _has_digit(row[count])]
    while numbered and any(key(cell) in SUMMARY_WORDS for cell in rows[numbered[-1]].filled):
        numbered.pop()
    rows = rows[numbered[0] : numbered[-1] + 1] if numbered else []
    empty = [row for row in rows if not row.filled]
    if empty and all(len(row.filled) < 2 for row in rows):
        raise FileFormatError(
            f"Row {empty[0].number} is empty, and without a column of times it could be a missed "
            "count or nothing. Write NA there, or delete the row."
        )
    return [row for row in rows if row.filled]


def _has_digit(cell: Cell) -> bool:
    return bool(re.search(r"\d", spell(cell)))


def _is_summary(row: Row) -> bool:
    """Whether the row is labelled as a total or a mean, at either end."""
    ends = row.filled[:1] + row.filled[-1:]
    return any(len(words(cell)) <= 4 and words(cell) & SUMMARY_WORDS for cell in ends)


def _is_total(cell: Cell, rows: Sequence[Row], column: int) -> bool:
    return any(
        np.isclose(value, sum(readings(row[column]).get(mark, 0) for row in rows))
        for mark, value in readings(cell).items()
    )
