"""Find the table among the titles, comments and notes of a sheet, and its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from skcbp.exceptions import FileFormatError
from skcbp.io import names
from skcbp.io.cells import Cell, Row, is_date, is_missing, is_number, is_value, key, spell
from skcbp.io.names import bare, find_name, is_time_name, listing, words

_MAX_PREAMBLE = 1_000
_HEADER_DEPTH = 4  # names, units and rules between a header and its data
_SAMPLE_ROWS = 2_000
_YEARS = range(1500, 2201)


@dataclass(frozen=True)
class Table:
    """Column names, blank where there is none, over rows that may include empty ones."""

    names: list[str]
    rows: list[Row]
    separator: str | None

    @cached_property
    def labels(self) -> list[str]:
        """A different name for each column, by which the user can choose it."""
        totals, seen, labels = Counter(self.names), Counter[str](), []
        for position, name in enumerate(self.names, 1):
            seen[name] += 1
            label = f"{name}:{seen[name]}" if totals[name] > 1 else name
            labels.append(label if name else f"column {position}")
        return labels

    def column(self, name: str, option: str) -> int:
        found = find_name(name, self.names)
        if ":" in name or not found:
            found = find_name(name, self.labels) or found
        if len(found) > 1:
            choices = " or ".join(f'{option}="{self.labels[column]}"' for column in found[:5])
            positions = " and ".join(str(column + 1) for column in found[:5])
            raise FileFormatError(
                f"The name {name!r} is repeated, in columns {positions}. Rename the duplicate, or "
                f"choose with {choices}."
            )
        if not found:
            used = [self.labels[j] for j, name in enumerate(self.names) if name or self._values(j)]
            raise FileFormatError(f"No column is named {name!r}. The columns are {listing(used)}.")
        return found[0]

    def time_column(self, taken: Sequence[int]) -> int | None:
        """The column that is named like a time, or else looks like one."""
        free = [j for j in range(len(self.names)) if j not in taken]
        varying = [j for j in free if len(set(self._values(j))) > 1]
        for group in names.TIME_WORDS:
            named = [j for j in varying if bare(self.names[j]) in group]
            if len({tuple(self._values(j)) for j in named}) > 1:
                raise FileFormatError(
                    f"Several columns could hold the times: "
                    f"{listing(self.labels[j] for j in named)}. Choose one with time=."
                )
            if named:
                return named[0]
        if named := [j for j in free if is_time_name(self.names[j]) and self._has_digits(j)]:
            return named[0]  # constant or unreadable, which the caller reports
        if not taken and len([j for j in free if self._values(j)]) < 2:
            return None
        by_evidence = [(evidence, -j) for j in varying if (evidence := self._time_evidence(j))]
        return -max(by_evidence)[1] if by_evidence else None

    def count_column(self, taken: Sequence[int]) -> int:
        """The only column of numbers, or the one that is plainly named as the count."""
        free = [j for j in range(len(self.names)) if j not in taken]
        named = [j for j in free if key(self.names[j]) in names.COUNT_NAMES]
        if len(named) == 1:
            return named[0]
        numeric = [j for j in free if self._holds_numbers(j) and not self._is_index(j)]
        if len(numeric) == 1:
            return numeric[0]
        if numeric:
            raise FileFormatError(
                f"Several columns could hold the counts: {listing(self.labels[j] for j in numeric)}"
                ". Choose one with count=."
            )
        raise FileFormatError(
            f"No column holds counts. The columns are {listing(self.labels)}; name one with "
            "count= to see what is wrong with it."
        )

    def _values(self, column: int) -> list[Cell]:
        return [row[column] for row in self.rows[:_SAMPLE_ROWS] if is_value(row[column])]

    def _has_digits(self, column: int) -> bool:
        return any(re.search(r"\d", spell(row[column])) for row in self.rows[:_SAMPLE_ROWS])

    def _holds_numbers(self, column: int) -> bool:
        cells = [row[column] for row in self.rows[:_SAMPLE_ROWS] if not is_missing(row[column])]
        n_numbers = sum(is_number(cell) and not is_date(cell) for cell in cells)
        return n_numbers > 0 and 2 * n_numbers >= len(cells)

    def _is_index(self, column: int) -> bool:
        name = key(self.names[column])
        if name in names.NUMBERING_NAMES:
            numbers = _whole_numbers(self._values(column))
            return numbers == list(range(1, len(numbers) + 1))
        return name in names.INDEX_NAMES or (not name and column == 0 and any(self.names))

    def _time_evidence(self, column: int) -> int:
        values = self._values(column)
        if 2 * sum(map(is_date, values)) > len(values):
            return 3
        numbers = _whole_numbers(values)
        steps = [b - a for a, b in pairwise(sorted(set(numbers)))]
        if not steps or len(numbers) < len(values) - 1:
            return 0
        is_even = 2 * steps.count(min(steps)) > len(steps)
        is_sorted = sorted(set(numbers)) in (numbers, numbers[::-1])
        is_named = any(words(self.names[column]) & group for group in names.TIME_WORDS)
        is_first = not any(self._values(j) for j in range(column))
        if all(n in _YEARS for n in numbers) and (is_even or is_named or (is_first and is_sorted)):
            return 4 + is_named
        if is_named and (is_even or is_sorted):
            return 2
        counts_up = min(numbers) <= 1 and min(steps) == 1 and 2 * steps.count(1) >= len(steps)
        return int(is_first and is_sorted and (counts_up or (is_even and len(steps) > 3)))


def find_table(rows: list[Row], separator: str | None, wanted: Sequence[str]) -> Table | None:
    """The first table in ``rows``; None if they hold no numbers."""
    filled = [row for row in rows if row.filled]
    if (turned := _transposed(filled)) is not None:
        return Table([spell(cell) for cell in turned[0].cells], turned[1:], None)
    at = _header_position(filled, wanted)
    names, start = ([], 0) if at is None else (_header(filled, at), filled[at].number)
    body = [row for row in rows if row.number > start and not row.is_comment]
    if not any(is_value(cell) for row in body for cell in row.cells):
        return None
    if separator is not None and at is not None and len(names) > 1:
        names = _check_widths(names, body, separator)
    width = max(len(row.cells) for row in body)
    return Table(names + [""] * (width - len(names)), body, separator)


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


def _check_widths(names: list[str], body: list[Row], separator: str) -> list[str]:
    """Refuse rows whose cells have slipped out from under their names."""
    data = [row for row in body if _is_data(row) and row.filled]
    long = [row for row in data if any(map(is_value, row.cells[len(names) :]))]
    if not long:
        return names
    is_numbered = all(
        spell(row[0]) == str(k) and len(row.cells) == len(names) + 1
        for k, row in enumerate(data, 1)
    )
    if is_numbered and separator != ",":
        return ["", *names]  # R's write.table gives the row numbers no name
    raise FileFormatError(
        f"Row {long[0].number} has {len(long[0].cells)} cells, but the header has {len(names)}. "
        f"If a number or a note there holds the separator {separator!r}, as 1{separator}234 does, "
        "remove it or put the cell in quotes."
    )


def _transposed(rows: list[Row]) -> list[Row] | None:
    """Turn a table whose years run across its first row; None for any other."""
    rows = [row for row in rows if not row.is_comment]
    at = next((at for at, row in enumerate(rows) if sum(map(is_value, row.cells)) > 2), None)
    if at is None or any(len(row.filled) > 2 for row in rows[:at]):
        return None
    top = rows[at]
    columns = [column for column, cell in enumerate(top.cells) if is_value(cell)]
    years = _whole_numbers([top[column] for column in columns])
    if columns[0] == 0 or len(years) < len(columns) or not all(year in _YEARS for year in years):
        return None
    if sorted(set(years)) not in (years, years[::-1]):
        return None
    series = rows[at + 1 :]
    names: list[Cell] = [
        " ".join(spell(cell) for cell in row.cells[: columns[0]] if cell != "") for row in series
    ]
    turned = [
        Row(column + 1, [top[column], *(row[column] for row in series)]) for column in columns
    ]
    return [Row(0, ["year", *names]), *turned]


def _whole_numbers(cells: Sequence[Cell]) -> list[int]:
    matches = (re.fullmatch(r"(\d{1,15})([.,]0{1,2})?", spell(cell)) for cell in cells)
    return [int(match[1]) for match in matches if match]
