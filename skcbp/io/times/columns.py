"""Find the columns that hold the times, by their names or else by their cells."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skcbp.core.remedies import option
from skcbp.exceptions import FileFormatError
from skcbp.io.files import names, periods
from skcbp.io.files.cells import (
    Cell,
    has_digit,
    is_date,
    is_missing,
    is_value,
    key,
    spell,
)
from skcbp.io.files.names import listing, time_unit, units_mentioned, words
from skcbp.io.files.numerals import as_whole
from skcbp.io.files.periods import YEARS
from skcbp.io.tables.labels import (
    MANY_REPEATS,
    combine,
    count_repeats,
    group_rows,
    named_labels,
    same_cells,
)
from skcbp.io.tables.table import SAMPLE_ROWS, Table
from skcbp.io.times.joining import PARTS

_PREFERENCE = (("year",), ("season",), ("date",), ("generation",), (*PARTS, "time"))
_SAMPLE_GROUPS = 200  # populations, which are enough to show how often a table's are counted
_MOSTLY = 0.7  # of a column's cells; the rest may be totals, or slips that are reported later


def time_columns(
    table: Table, taken: Sequence[int], by: Sequence[int], wants_dates: bool
) -> list[int]:
    """The column of times, or a year and its parts; the coarsest that tell the rows apart."""
    free = [j for j in range(len(table.names)) if j not in taken]
    dated = [j for j in free if _holds_dates(table, j) and len(set(_values(table, j))) > 1]
    onsets = [j for j in dated if _is_onset(table, j)]
    if onsets or (wants_dates and len(dated) == 1):
        return (onsets or dated)[:1]
    year = _year_column(table, free)
    finer = [] if year is None else _finer_than_years(table, year, free)
    first = year if finer else _time_column(table, free, bool(taken))
    if first is None:
        return []
    if _holds_dates(table, first):
        finer += [[first, j] for j in free if j != first and _holds_clocks(table, j)]
    if not finer:
        return [first]
    groups = group_rows(table, by or named_labels(table, [*taken, first])).codes
    rows = np.flatnonzero(groups < _SAMPLE_GROUPS)
    rows = rows[table[first].take(rows).test(has_digit)]
    table, groups = table.take(rows), groups[rows]

    def repeats(columns: list[int]) -> int:
        return count_repeats(groups, combine([same_cells(table[j]) for j in columns]))

    best, fewest = [first], repeats([first])
    for columns in finer:
        if fewest < MANY_REPEATS * len(table) or (best != [first] and _holds_dates(table, best[0])):
            break
        if (n_repeats := repeats(columns)) < fewest:
            best, fewest = columns, n_repeats
    return best


def with_year(table: Table, column: int, taken: Sequence[int]) -> list[int]:
    """A chosen column of weeks or months, with the column of their years if there is one."""
    free = [j for j in range(len(table.names)) if j not in taken]
    year = _year_column(table, [j for j in free if j != column])
    finer = [] if year is None else _finer_than_years(table, year, free)
    return next((columns for columns in reversed(finer) if columns[-1] == column), [column])


def holds_dates(table: Table, columns: Sequence[int]) -> bool:
    return len(columns) > 1 or any(
        _holds_dates(table, j)
        or _is_serial_date(table, j)
        or "date" in units_mentioned(table.names[j])
        for j in columns
    )


def _year_column(table: Table, free: Sequence[int]) -> int | None:
    for unit in ("year", "season"):
        named = [j for j in free if time_unit(table.names[j]) == unit]
        named = named or [j for j in free if units_mentioned(table.names[j]) == {unit}]
        if years := [j for j in named if holds_years(table, j)]:
            # Weeks go with the year of their own calendar, which differs around New Year.
            return max(years, key=lambda j: bool(re.match("iso|epi|mmwr", key(table.names[j]))))
    return None


def _finer_than_years(table: Table, year: int, free: Sequence[int]) -> list[list[int]]:
    """The columns, or sets of them, that could tell apart the rows of one year."""
    others = [j for j in free if j != year and len(set(table.samples[j])) > 1]
    parts = {time_unit(table.names[j]): j for j in reversed(others) if is_part(table, j)}
    finer = [[year, parts[unit]] for unit in PARTS if unit in parts and unit != "day"]
    if "week" in parts and _runs_on(table, year, parts["week"]):
        finer[0] = [parts["week"]]
    if "day" in parts:
        months = [j for j in free if time_unit(table.names[j]) == "month" and is_part(table, j)]
        is_of_month = months and max(whole_numbers(table.samples[parts["day"]]), default=0) < 32
        finer.append([year, *months[: bool(is_of_month)], parts["day"]])
    whole = [
        j
        for j in others
        if j not in parts.values()
        and (_holds_dates(table, j) or (time_unit(table.names[j]) and _values(table, j)))
    ]
    return finer + [[j] for j in whole]


def _runs_on(table: Table, year: int, week: int) -> bool:
    """Whether the weeks are those of a study, which do not start again at New Year."""
    pairs = zip(table.samples[year], table.samples[week], strict=True)
    numbers = sorted({tuple(n) for pair in pairs if len(n := whole_numbers(pair)) == 2})
    is_rising = all(a[1] < b[1] for a, b in pairwise(numbers))
    return is_rising and len({year for year, _ in numbers}) > 1


def is_part(table: Table, column: int) -> bool:
    """Whether a column holds weeks, months, seasons or the like, without their year."""
    name = table.names[column]
    cells = [cell for cell in table.samples[column] if not is_missing(cell)]
    if (unit := time_unit(name)) not in PARTS or key(name) in ("days", "winter"):
        return False
    n_parts = sum(n <= PARTS[unit] for n in whole_numbers([*map(as_whole, cells)]))
    n_parts += sum(
        periods.lone_part(periods.arabic(spell(cell), unit)) is not None for cell in cells
    )
    return n_parts > _MOSTLY * len(cells)


def holds_years(table: Table, column: int) -> bool:
    name, cells = table.names[column], _values(table, column)
    if not units_mentioned(name) & {"year", "season"}:
        return False
    numbers = whole_numbers([*map(as_whole, cells)])
    if time_unit(name) is None and np.ptp(numbers or [0]) > 2 * len(set(numbers)):
        return False  # such as a winter count of about 2,000
    n_years = sum(n in YEARS or (10 <= n < 100 and key(name) in ("year", "yr")) for n in numbers)
    return 2 * (n_years + sum(bool(periods.first_year(spell(c))) for c in cells)) > len(cells)


def _holds_dates(table: Table, column: int) -> bool:
    values = _values(table, column)
    return 2 * sum(map(is_date, values)) > len(values)


def _holds_clocks(table: Table, column: int) -> bool:
    cells = table.samples[column]
    is_hour = key(table.names[column]) == "hour"
    return is_hour or 2 * sum(bool(re.match(r"\d\d?:\d\d", spell(c))) for c in cells) > len(cells)


def _is_onset(table: Table, column: int) -> bool:
    return "onset" in key(table.names[column])


def _time_column(table: Table, free: Sequence[int], has_counts: bool) -> int | None:
    """The column that is named like a time, or else looks like one."""
    varying = [j for j in free if len(set(_values(table, j))) > 1]
    for units in _PREFERENCE:
        named = [j for j in varying if time_unit(table.names[j]) in units]
        named = [j for j in named if _holds_dates(table, j)] or named
        named = [j for j in named if not words(table.names[j]) & {"end", "ending"}] or named
        if len({tuple(_values(table, j)) for j in named}) > 1:
            raise FileFormatError(
                f"Several columns could hold the times: "
                f"{listing(table.labels[j] for j in named)}. Choose one, as with "
                f"{option('time', table.labels[named[0]])}."
            )
        if named:
            return named[0]
    named = [j for j in free if time_unit(table.names[j])]
    for column in named:  # constant or unreadable, which the caller reports
        if any(map(has_digit, table.samples[column])):
            return column
    if not has_counts and len([j for j in free if _values(table, j)]) < 2:
        dated = (j for j in varying if _holds_dates(table, j) or _is_serial_date(table, j))
        return next(dated, _named_part(table, named))
    by_evidence = [(evidence, -j) for j in varying if (evidence := _time_evidence(table, j))]
    return -max(by_evidence)[1] if by_evidence else _named_part(table, named)


def _named_part(table: Table, named: Sequence[int]) -> int | None:
    """A column of the names of months, if none of them comes twice."""
    for column in named:
        months = [m for cell in table.samples[column] if (m := periods.month_number(spell(cell)))]
        if len(set(months)) == len(months) > 1:
            return column
    return None


def _is_serial_date(table: Table, column: int) -> bool:
    numbers = whole_numbers(table.samples[column])
    is_named = "date" in units_mentioned(table.names[column]) or _is_onset(table, column)
    return is_named and bool(numbers) and 10_000 < min(numbers) <= max(numbers) < 80_000


def _time_evidence(table: Table, column: int) -> float:
    name = table.names[column]
    if _holds_dates(table, column) or _is_serial_date(table, column):
        return 3 + 0.5 * _is_onset(table, column) + 0.25 * bool(units_mentioned(name))
    values = [cell for cell in table.samples[column][:SAMPLE_ROWS] if is_value(cell)]
    numbers = whole_numbers(values)
    steps = [b - a for a, b in pairwise(sorted(set(numbers)))]
    if not steps or len(numbers) < len(values) - 1 or names.is_code_name(name):
        return 0
    is_even = 2 * steps.count(min(steps)) > len(steps)
    is_sorted = sorted(set(numbers)) in (numbers, numbers[::-1])
    is_named = bool(words(name) & names.TIME_WORDS)
    is_first = not any(_values(table, j) for j in range(column))
    if all(n in YEARS for n in numbers) and (is_even or is_named or (is_first and is_sorted)):
        return 4 + is_named
    if is_even and all(n // 100 in YEARS and 1 <= n % 100 <= 53 for n in numbers):
        return 3
    if is_named and (is_even or is_sorted):
        return 2
    counts_up = min(numbers) <= 1 and min(steps) == 1 and 2 * steps.count(1) >= len(steps)
    return int(is_first and is_sorted and (counts_up or (is_even and len(steps) > 3)))


def _values(table: Table, column: int) -> list[Cell]:
    return [cell for cell in table.samples[column] if is_value(cell)]


def whole_numbers(cells: Sequence[Cell]) -> list[int]:
    matches = (re.fullmatch(r"(\d{1,15})([.,]0{1,2})?", spell(cell)) for cell in cells)
    return [int(match[1]) for match in matches if match]
