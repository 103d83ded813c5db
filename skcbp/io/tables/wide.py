"""Stack a table that has a column for each time into one that has a row for each."""

import re

import numpy as np

from skcbp.io.files.cells import Cell, Row, holds_text, is_date, is_missing, is_value, key, spell
from skcbp.io.files.names import SUMMARY_WORDS, is_time_name, time_unit
from skcbp.io.files.periods import YEARS, lone_part
from skcbp.io.files.sheets import Column, Sheet
from skcbp.io.tables.table import Table

_MAX_PREAMBLE = 50
_FEWEST_TIMES = 3
# X2001 from R, count_2001, 2001 [YR2001] from the World Bank, and 2001.0 from pandas.
_NAMED_YEAR = re.compile(r"(\D*)(\d{4})(?:\.0| ?\[YR\d{4}\])?(\D*)")


def times_across(sheet: Sheet, filled: list[Row], separator: str | None) -> Table | None:
    """The long form of a table with times along its header; None for any other table."""
    rows = [row for row in filled[:_MAX_PREAMBLE] if not row.is_comment]
    for at, top in enumerate(rows[:-1]):
        if any(len(row.filled) > max(2, len(top.filled) / 2) for row in rows[:at]):
            continue
        unit, times = _header_times(top)
        below = [row[j] for row in rows[at + 1 : at + 6] for j in times]
        # Two years could be the span in a title, unless they are consecutive and over counts.
        is_pair = len(times) == 2 and unit == "year" and np.ptp([*map(int, times.values())]) == 1
        is_pair = is_pair and 0 not in times and not holds_text(rows[at + 1][j] for j in times)
        if (len(times) >= _FEWEST_TIMES or is_pair) and not any(map(is_date, below)):
            title = " ".join(spell(cell) for row in rows[:at] for cell in row.filled)
            return _stack(sheet.below(top.number), top, unit, times, title, separator)
        if sum(map(is_value, top.cells)) > 2:
            break
    return None


def _header_times(top: Row) -> tuple[str, dict[int, Cell]]:
    """The name for the times in a header, and those times by column."""
    texts = [spell(cell) for cell in top.cells]
    values = [j for j, text in enumerate(texts) if is_value(text)]
    dates = {j: text.removeprefix("X") for j, text in enumerate(texts)}
    dates = {j: text for j, text in dates.items() if is_date(text)}
    if len(dates) >= _FEWEST_TIMES and set(values) <= set(dates):
        return "time", {**dates}
    matches = {j: m for j, text in enumerate(texts) if (m := _NAMED_YEAR.fullmatch(text))}
    years = [int(match[2]) for match in matches.values()]
    if (
        years
        and len({(key(match[1]), key(match[3])) for match in matches.values()}) == 1
        and set(values) <= set(matches)
        and all(year in YEARS for year in years)
        and sorted(set(years)) in (years, years[::-1])
        # With no label before them, only consecutive years are not a year and its counts.
        and (0 not in values or abs(years[-1] - years[0]) < len(years))
        # Beside a column of years, names such as Plot 2001 are those of populations.
        and (bool(values) or not any(map(is_time_name, texts)))
    ):
        return "year", {j: match[2] for j, match in matches.items()}
    parts = {j: part for j, text in enumerate(texts) if (part := lone_part(text))}
    units = {unit for unit, _ in parts.values()}
    has_years = any(time_unit(text) in ("year", "season") for text in texts)
    # Q1 and W1 could be quadrats or wells, unless they run through a year.
    is_whole = {"month": any(map(str.isalpha, (texts[j] for j in parts)))}
    is_whole |= {"quarter": len(parts) == 4 and all("q" in texts[j].lower() for j in parts)}
    is_whole |= {"week": len(parts) in (52, 53)}
    if has_years and not values and len(units) == 1 and is_whole.get(unit := units.pop()):
        return unit, {j: texts[j] for j in parts}
    return "", {}


def _stack(
    body: Sheet, top: Row, unit: str, times: dict[int, Cell], title: str, separator: str | None
) -> Table:
    counts = [body.column(j) for j in times]
    has_count = np.any([~column.test(is_missing) for column in counts], axis=0)
    rows = np.flatnonzero(has_count)
    offsets = np.cumsum([0, *(len(column.cells) for column in counts[:-1])])
    codes = np.column_stack([column.codes[rows] for column in counts]) + offsets
    positions = np.repeat(rows, len(times))
    # Numbers after the times are mostly totals and trends.
    after = [j for j in range(max(times) + 1, body.width) if holds_text(r[j] for r in body.rows)]
    others = [j for j in [*range(min(times)), *after] if key(top[j]) not in SUMMARY_WORDS]
    names = [spell(top[j]) for j in others]
    # In the corner of such a table, "Year" names the row of years, not the column under it.
    if unit in ("year", "time"):
        names = [
            "" if time_unit(name) in ("year", "season", "date", "time") else name for name in names
        ]
    columns = [
        *(body.column(j).take(positions) for j in others),
        Column(list(times.values()), np.tile(np.arange(len(times)), len(rows))),
        Column([cell for column in counts for cell in column.cells], codes.ravel()),
    ]
    names = [*names, unit, "count"]
    return Table(
        names, body, separator, title, positions, dict(enumerate(columns)), (*others, -1, -1)
    )


def with_a_column_per_row(table: Table, count: object) -> Table:
    """Turn a stacked table once more if it had one row, or if ``count`` names one of its rows."""
    time, values = len(table.names) - 2, table[len(table.names) - 1]
    n_times = len(table[time].cells)
    names_a_row = isinstance(count, str) and not table.find(count)
    has_parts = any(map(is_time_name, table.names[:time]))
    if has_parts or not (names_a_row or len(table) == n_times):
        return table
    firsts = range(0, len(table), n_times)
    names = [" ".join(spell(table.cell(row, j)) for j in range(time)).strip() for row in firsts]
    rows = [
        Row(time + at + 1, [table.cell(at, time), *(values[row + at] for row in firsts)])
        for at in range(n_times)
    ]
    return Table([table.names[time], *names], Sheet(rows), table.separator, table.title)
