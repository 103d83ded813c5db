"""Tell what the columns of an outbreak file hold, from their names."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise

import pandas as pd

from skcbp.core.remedies import either, option
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import is_date, is_missing, is_number, key, spell
from skcbp.io.files.names import (
    INDEX_NAMES,
    bare,
    is_time_name,
    is_trait_name,
    listing,
    units_mentioned,
    words,
)
from skcbp.io.files.numerals import as_whole
from skcbp.io.outbreaks.vocabulary import (
    CASE_FREQUENCY,
    COUNTED,
    INFECTEE,
    LOOSE_FREQUENCY,
    LOOSE_INDEX_CASES,
    LOOSE_INFECTOR,
    OF_OUTBREAKS_TOO,
    ONGOING,
    OUTBREAK,
    PATTERNS,
    REMARKED,
    SIZE,
)
from skcbp.io.tables.people import case_columns, personal_columns
from skcbp.io.tables.table import Table

Columns = dict[str, int]


def find_columns(
    table: Table, given: Mapping[str, str], constants: Collection[str], is_case: int | None
) -> Columns:
    """The column for each role: those that the user named, and the others that go with them.

    The roles in ``constants`` have one value throughout, and get no column. Column ``is_case``
    says who is a case, and gets no other role.
    """
    finder = _Finder(
        table, {role: table.column(name, role) for role, name in given.items()}, is_case
    )
    columns = finder.columns
    forms = [role for role in ("size", "secondary", "infector") if role in columns]
    if len(forms) > 1 or len(set(columns.values())) < len(columns):
        options = " and ".join(option(role) for role in (forms if len(forms) > 1 else columns))
        raise FileFormatError(f"{options} do not go together here. Leave one out.")
    by_rows = not forms and "outbreak" in columns
    finder.add("outbreak")
    if not forms and not by_rows:
        finder.choose_form()
    if "infector" in columns:
        if not finder.add("infectee", INFECTEE):
            raise finder.doubt("the cases that were infected", "infectee")
    elif "size" in columns or "secondary" in columns:
        finder.add_details(constants)
    return columns


def names_each_case(name: str) -> bool:
    """Whether a column of infectees is named as in a list of cases, rather than of pairs."""
    return bool(re.fullmatch(f"{INFECTEE[1]}|name", bare(name)))


def series_column(table: Table) -> int | None:
    """A column of times with one row for each, in order, as a time series has."""
    for column, name in enumerate(table.names):
        times = [as_whole(cell) for cell in table.samples[column][:50]]
        if len(times) < 5 or not units_mentioned(name):
            continue
        if is_time_name(name) and all(map(str.isdecimal, times)):
            if all(int(b) - int(a) == 1 for a, b in pairwise(times)):
                return column
        elif all(re.fullmatch(r"\d{4}-\d\d-\d\d", time) for time in times):
            steps = pd.to_datetime(times, errors="coerce").diff().days[1:]
            if set(steps) in ({1}, {7}):
                return column
    return None


class _Finder:
    def __init__(self, table: Table, columns: Columns, is_case: int | None) -> None:
        self.table, self.columns, self.is_case = table, columns, is_case
        self.cells = [[as_whole(c) for c in cells if not is_missing(c)] for cells in table.samples]

    def named(self, pattern: str) -> list[int]:
        return [
            j
            for j, name in enumerate(self.table.names)
            if j not in (*self.columns.values(), self.is_case) and re.fullmatch(pattern, bare(name))
        ]

    def add(self, role: str, patterns: list[str] | None = None) -> bool:
        """Find the column for a role, unless it has one; tell whether it has one now."""
        for pattern in [] if role in self.columns else patterns or PATTERNS[role]:
            found = [j for j in self.named(pattern) if role not in COUNTED or self.holds_counts(j)]
            found = [
                j
                for j in found
                if role != "infectee" or not self.is_binary(j) or not self.repeats(j)
            ]
            if len(found) > 1 and role != "outbreak":
                raise self.doubt(f"the {role.replace('_', ' ')}", role, found)
            if found:
                self.columns[role] = found[0]
                break
        return role in self.columns

    def choose_form(self) -> None:
        if "infectee" in self.columns:
            if not self.add("infector", [*PATTERNS["infector"], LOOSE_INFECTOR]):
                raise self.doubt("the infectors", "infector")
            return
        # Under "offspring" or "secondary", numbers that repeat are counts, and others are names.
        infectees = set(self.named("|".join(INFECTEE)))
        secondary = [j for j in self.named(*PATTERNS["secondary"]) if self.holds_counts(j)]
        secondary = [j for j in secondary if j not in infectees or self.repeats(j)]
        infectees -= set(secondary)
        if infectees and self.add("infector"):
            return
        if len(secondary) == 1 and self.is_flag(secondary[0]):
            if infectees and self.add("infector", [LOOSE_INFECTOR]):
                return
            is_grouped = "outbreak" in self.columns and self.repeats(self.columns["outbreak"])
            if is_grouped or case_columns(self.table):
                raise self.question(secondary, "secondary")
        sure, loose = PATTERNS["size"]
        is_per_outbreak = "outbreak" in self.columns or self.named(*PATTERNS["index_cases"])
        # Beside the secondary cases of single cases, "number of cases" is a frequency.
        is_loose = is_per_outbreak or not (secondary or case_columns(self.table))
        is_loose = is_loose and not (infectees and any(map(self.is_binary, self.named(loose))))
        if self.add("size", [sure, loose] if is_loose else [sure]):
            is_home = "household" in key(self.table.names[self.columns["size"]])
            if "outbreak" in self.columns or not (is_home and case_columns(self.table)):
                return
            raise self.question([self.columns.pop("size")], "size")
        if infectees and not secondary and self.add("infector", [LOOSE_INFECTOR]):
            return
        if self.add("secondary"):
            return
        if "outbreak" in self.columns and self.repeats(self.columns["outbreak"]):
            return  # a row for each case
        for role in ("frequency", "index_cases", "censored", "min_size"):
            self.add(role)
        numeric = self.other_counts()
        if not numeric and "frequency" in self.columns:  # sizes 1, 2, 3 look like row numbers
            numeric = [j for j in self.named(".+") if self.holds_counts(j)]
        if len(numeric) == 2 and self.named(LOOSE_FREQUENCY) == numeric[1:]:
            numeric = numeric[:1] if self.rises(numeric[0]) else numeric
        is_series = series_column(self.table) is not None
        if len(numeric) != 1 or is_series or self.lists_people(numeric[0]):
            raise self.question(numeric, "size")
        self.columns["size"] = numeric[0]

    def is_flag(self, column: int) -> bool:
        """Whether "secondary" could say that a case is secondary, not how many it caused."""
        is_bare = re.fullmatch("secondary(transmission|case)?", bare(self.table.names[column]))
        return bool(is_bare) and self.is_binary(column)

    def is_binary(self, column: int) -> bool:
        return set(self.cells[column]) == {"0", "1"}

    def lists_people(self, numeric: int) -> bool:
        """Whether the only column of numbers is more likely an age or the number of its row."""
        names = self.table.names
        keys = [key(names[j]) for j in personal_columns(self.table)]
        # An outbreak has a name, an onset or an outcome too, but seldom two of them.
        personal = len(keys) > 1 or any(not re.fullmatch(OF_OUTBREAKS_TOO, name) for name in keys)
        is_unnamed = numeric == 0 and not names[0] and any(names) and not self.repeats(0)
        return bool(personal or self.links() or is_unnamed or is_trait_name(names[numeric]))

    def links(self) -> list[tuple[int, int]]:
        """The pairs of columns in which the second names each row, and the first names others."""
        ids = [j for j in self.named("|".join(INFECTEE)) if not self.repeats(j)][:1]
        return [
            (j, own)
            for own in ids
            for j in self.named(".+")
            if j != own
            and self.cells[j] != self.cells[own]
            and any(not is_number(cell) for cell in set(self.cells[j]) & set(self.cells[own]))
        ]

    def question(self, numeric: list[int], role: str) -> FileFormatError:
        """Give each reading that the table allows, with the options that choose it."""
        labels = self.table.labels
        readings = [
            f"pass {option('infector', labels[j])}{either(',', '')} "
            f"{option('infectee', labels[own])} if {labels[j]!r} says who infected whom"
            for j, own in self.links()[:2]
        ]
        if "outbreak" in self.columns:
            readings.append(
                f"pass {option('outbreak', labels[self.columns['outbreak']])} to count its rows"
            )
        is_cases = bool(case_columns(self.table))
        role = "secondary" if is_cases and not self.named(PATTERNS["size"][0]) else role
        meaning = "the size of an outbreak" if role == "size" else "the secondary cases of a case"
        named = [j for j in numeric if self.table.names[j] and not is_trait_name(labels[j])]
        named = named if is_cases else numeric
        if role == "size":
            named = [j for j in named if all(SIZE.fullmatch(spell(c)) for c in self.cells[j])]
        readings += [
            f"pass {option(role, labels[j])} if {labels[j]!r} is {meaning}" for j in named[:4]
        ]
        if is_cases and any(is_date(cells[0]) for cells in self.cells if cells):
            tally = either('read_counts(path, tally="day")', "`skcbp fit FILE --tally day`")
            readings.append(f"count the cases by their dates with {tally}")
        if series_column(self.table) is not None:
            readings.append(
                f"read counts over time with {either('read_counts', '`skcbp fit FILE`')}"
            )
        return FileFormatError(
            f"Cannot tell which column to read; the columns are {listing(labels)}. "
            + f"You can {', or '.join(readings)}. " * bool(readings)
            + f"In general, name the sizes of outbreaks with {option('size')}, the secondary cases "
            f"of each case with {option('secondary')}, who infected whom with {option('infector')} "
            f"and {option('infectee')}, or the outbreak of each case with {option('outbreak')}."
        )

    def add_details(self, constants: Collection[str]) -> None:
        """Find the columns that go with sizes, but for the roles that have one value throughout."""
        columns, is_sizes = self.columns, "size" in self.columns
        main = columns["size" if is_sizes else "secondary"]
        is_table = self.rises(main) and "outbreak" not in columns
        if "frequency" not in constants:
            self.add_frequency(is_table, is_sizes)
        if "index_cases" not in constants and not self.add("index_cases") and is_sizes:
            found = [j for j in self.named(LOOSE_INDEX_CASES) if self.holds_counts(j)]
            if found and self.repeats(found[0]):
                columns["index_cases"] = found[0]
        if "min_size" not in constants:
            self.add("min_size")
        for j in [] if self.add("censored") else self.named(f"{OUTBREAK}?(status|state)"):
            if ONGOING & set(map(key, self.cells[j])):
                columns["censored"] = j
        if (
            is_table
            and "frequency" not in {*columns, *constants}
            and (others := self.other_counts())
        ):
            raise FileFormatError(
                "The sizes rise from row to row, as in a frequency table, and the frequencies "
                f"could be in {listing(self.table.labels[j] for j in others)}. Choose with "
                f"{option('frequency', self.table.labels[others[0]])}, or pass "
                f"{option('frequency', 1)} if each row is one observation."
            )

    def add_frequency(self, is_table: bool, is_sizes: bool) -> None:
        for empty in self.named(*PATTERNS["frequency"]):
            if not self.cells[empty]:
                self.columns.setdefault("frequency", empty)  # and not one outbreak for each row
        if self.add("frequency") or "outbreak" in self.columns:
            return
        found = self.named(LOOSE_FREQUENCY)
        if not is_sizes and (is_table or not self.named(*PATTERNS["index_cases"])):
            found += self.named(CASE_FREQUENCY)
        found = [j for j in found if self.holds_counts(j) and not self.numbers_rows(j)]
        if len(found) > 1:
            raise self.doubt("the frequencies", "frequency", found)
        if found:
            self.columns["frequency"] = found[0]

    def holds_counts(self, column: int) -> bool:
        cells = self.cells[column]
        n_counts = sum(is_number(cell) or bool(REMARKED.fullmatch(spell(cell))) for cell in cells)
        return 0 < len(cells) <= 2 * n_counts

    def repeats(self, column: int) -> bool:
        return len(set(self.cells[column])) < len(self.cells[column])

    def rises(self, column: int) -> bool:
        numbers = [float(text) for cell in self.cells[column] if (text := spell(cell)).isdecimal()]
        return len(numbers) > 2 and numbers == sorted(set(numbers))

    def numbers_rows(self, column: int) -> bool:
        texts = [spell(cell) for cell in self.cells[column][:50]]
        return len(texts) > 2 and any(
            texts == [str(first + k) for k in range(len(texts))] for first in (0, 1)
        )

    def other_counts(self) -> list[int]:
        """The unused columns of numbers, apart from times and labels."""
        names = self.table.names
        found = [j for j in self.named(".*") if self.holds_counts(j) and not is_time_name(names[j])]
        found = [
            j for j in found if key(names[j]) not in INDEX_NAMES and "id" not in words(names[j])
        ]
        is_short = len(names) == 1 or (len(names) == 2 and self.named(LOOSE_FREQUENCY) == [1])
        return found if is_short else [j for j in found if not self.numbers_rows(j)]

    def doubt(self, content: str, role: str, among: list[int] | None = None) -> FileFormatError:
        labels = [self.table.labels[j] for j in among] if among else self.table.labels
        return FileFormatError(
            f"Cannot tell which of the columns {listing(labels)} holds {content}. Choose one "
            f"with {option(role, labels[0] if among else None)}."
        )
