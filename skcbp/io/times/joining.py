"""Make one label of a time that comes in parts: a year and a week, or a week and its day."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from skcbp.io.files import periods
from skcbp.io.files.cells import (
    is_date,
    is_missing,
    spell,
)
from skcbp.io.files.names import TIME_UNITS, time_unit, units_mentioned
from skcbp.io.files.numerals import as_whole
from skcbp.io.files.sheets import Column
from skcbp.io.tables.labels import combine
from skcbp.io.tables.table import Table

PARTS = {"week": 53, "month": 12, "quarter": 4, "half": 2, "season": 4, "day": 366}
MARKS = {"week": "W", "month": "M", "quarter": "Q", "half": "H"}
_WEEK_DATE = re.compile(r"(\d{4})-?W(\d\d)-?(\d)")
_SAMPLE = 60


def with_weekdays(column: Column) -> Column:
    """Write days such as 2019-W10-4 as dates, unless all are the same day of their weeks."""
    if not any(_WEEK_DATE.fullmatch(spell(cell)) for cell in column.cells[:_SAMPLE]):
        return column
    matches = [_WEEK_DATE.fullmatch(spell(cell)) for cell in column.cells]
    if len({match[3] for match in matches if match}) < 2:
        return column
    cells = list(column.cells)
    for at, match in enumerate(matches):
        if match:
            try:
                cells[at] = str(datetime.date.fromisocalendar(*map(int, match.groups())))
            except ValueError:
                cells[at] = "?"
    return Column(cells, column.codes)


def joined(table: Table, columns: Sequence[int]) -> Column:
    """One label for each row, such as ``2019 W52``, from its year and the parts of that."""
    units = [_unit(table.names[column]) for column in columns]
    order = sorted(range(len(columns)), key=lambda at: TIME_UNITS.index(units[at]))
    if "year" not in units and "season" not in units:
        order = list(range(len(columns)))
    parts = [table[columns[at]] for at in order]
    codes = combine([part.codes for part in parts])
    rows = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    cells = [[as_whole(part[row]) for part in parts] for row in rows]
    unit = units[order[-1]]
    if unit == "season":  # numbered seasons
        unit = "quarter" if any(row[-1] in ("3", "4") for row in cells) else "half"
    pairs = [re.fullmatch(r"(\d{4}) (\d{1,3})", " ".join(row)) for row in cells]
    if unit not in PARTS and any(pairs):  # such as 26 fortnights, which share the year evenly
        n_parts = max(int(pair[2]) for pair in pairs if pair)
        years = [pair and int(pair[1]) + (int(pair[2]) - 1) / n_parts for pair in pairs]
        return Column([y or " ".join(row) for y, row in zip(years, cells, strict=True)], codes)
    return Column([_label(row, unit) for row in cells], codes)


def _unit(name: str) -> str:
    return time_unit(name) or min(units_mentioned(name), key=TIME_UNITS.index, default="time")


def _label(texts: list[str], unit: str) -> str:
    first, *middle, last = texts
    if any(map(is_missing, texts)):
        return " ".join(texts).strip()
    if middle:
        return "-".join([first, *(str(periods.month_number(t) or t) for t in middle), last])
    if unit == "day" and re.fullmatch(r"\d{4}", first) and re.fullmatch(r"\d{1,3}", last):
        return str(np.datetime64(first, "D") + int(last) - 1)
    if is_date(first) and last.isdecimal() and unit == "time":
        return f"{first} {last}:00"
    part = periods.lone_part(last)
    if part is not None and part[0] != "season":
        unit, last = unit if unit == "week" else part[0], str(part[1])
    return f"{first} {MARKS.get(unit, '') * last.isdecimal()}{last}"
