"""From a table with a row for each outbreak, case or size to `Outbreaks` or `FamilySizes`."""

import re
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.core.remedies import either, option
from skcbp.core.typing import Floats, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import Cell, is_missing, is_number, key, spell
from skcbp.io.files.names import bare
from skcbp.io.files.numerals import all_readings
from skcbp.io.files.sheets import Column
from skcbp.io.outbreaks.columns import Columns, series_column
from skcbp.io.outbreaks.vocabulary import AT_LEAST, ENDED, NO, ONGOING, YES
from skcbp.io.tables.faults import likewise, warn
from skcbp.io.tables.labels import same_cells
from skcbp.io.tables.notation import Notation
from skcbp.io.tables.numbers import read_count_column
from skcbp.io.tables.people import case_columns
from skcbp.io.tables.rows import drop_notes
from skcbp.io.tables.table import Table

_MAX_OBSERVATIONS = 10_000_000
_NO_OUTBREAK = ("sporadic", "isolated", "unlinked", "single", "singleton", "no", "nocluster")


class SizeRows:
    """A table with a row for each outbreak, for each case, or for each size."""

    def __init__(
        self, table: Table, columns: Columns, constants: dict[str, int], notation: Notation
    ) -> None:
        self.columns, self.constants, self.notation = columns, constants, notation
        self.main = columns.get("size", columns.get("secondary"))
        self.table = table if self.main is None else _with_sizes(table, self.main)
        if not len(self.table):
            raise FileFormatError("The table has no rows of sizes.")

    def read(self, limit: float) -> tuple[str, Outbreaks | FamilySizes]:
        has_index = "index_cases" in {*self.columns, *self.constants}
        is_families = "secondary" in self.columns and not has_index
        sizes, censored = self._sizes(limit)
        frequency = self._counts("frequency", 1)
        form = "secondary cases" if is_families else "sizes"
        if is_families and "outbreak" in self.columns:
            self._warn_if_whole_outbreaks()
        if not is_families and (firsts := self._first_cases(sizes)) is not None:
            form, (sizes, frequency) = "cases", firsts
        if (missing := np.isnan(sizes + frequency) & (frequency != 0)).any():
            warn(
                f"Rows without a size or a frequency were left out: {missing.sum():,}, from row "
                f"{self.table.numbers[missing][0]} on."
            )
        self.used = (frequency > 0) & ~np.isnan(sizes)
        floors = self._complete("min_size", int(not is_families))
        index_cases = self._complete("index_cases", int(not is_families))
        sizes = sizes + index_cases * ("secondary" in self.columns)
        self._check(sizes, index_cases, floors, frequency, is_families)

        if "censored" in self.columns:
            censored = censored | self._flags(self.columns["censored"])
        limits = np.maximum(limit, np.maximum(floors, index_cases))
        sizes, censored = np.minimum(sizes, limits), censored | (sizes >= limits)
        rows = np.repeat(np.flatnonzero(self.used), frequency[self.used].astype(int))
        record: dict[str, Any] = {"censored": censored[rows], "min_size": floors[rows]}
        if is_families:
            return form, FamilySizes(sizes[rows], **record)
        return form, Outbreaks(sizes[rows], index_cases=index_cases[rows], **record)

    def _sizes(self, limit: float) -> tuple[Floats, Mask]:
        """The sizes, and which are written as lower bounds."""
        if self.main is None:
            return np.full(len(self.table), np.nan), np.zeros(len(self.table), dtype=bool)
        cells = self.table[self.main]
        self._refuse(
            cells.test(self._is_range),
            lambda at: (
                f"has a range of sizes, {cells[at]!r}. Give the sizes themselves, "
                f"or pass {option('inexact', 'number')} to take the middle of each range."
            ),
        )
        self._refuse(
            cells.test(_is_endless) & (limit == np.inf),
            lambda _: (
                f"has no final size. Give {option('censor_at')} the size at which it stopped."
            ),
        )
        texts = [f"{limit:.0f}+" if _is_endless(cell) else spell(cell) for cell in cells.cells]
        matches = [AT_LEAST.fullmatch(text) for text in texts]
        bounds = [match and (match["after"] or match["before"]) for match in matches]
        plain = [b if b and is_number(b) else c for b, c in zip(bounds, cells.cells, strict=True)]
        derived = self.table.derived | {self.main: Column(plain, cells.codes)}
        sizes = self._whole_numbers(replace(self.table, derived=derived), self.main)
        is_above = np.array([bool(match and match["sign"] == ">") for match in matches])
        is_bound = np.array([match is not None for match in matches])
        return sizes + is_above[cells.codes], is_bound[cells.codes]

    def _is_range(self, cell: Cell) -> bool:
        return bool(re.fullmatch(r"\d+ ?(-|to) ?\d+", spell(self.notation.rewrite([cell])[0])))

    def _first_cases(self, sizes: Floats) -> tuple[Floats, Floats] | None:
        """If a row is a case: the size of its outbreak, and 1 in each outbreak's first row."""
        if "outbreak" not in self.columns or "frequency" in self.columns:
            self._warn_if_series()
            return None if "frequency" in self.columns else self._unnamed_outbreaks(sizes)
        names = self.table[self.columns["outbreak"]]
        is_alone = names.test(lambda cell: is_missing(cell) or key(cell) in _NO_OUTBREAK)
        codes = np.where(is_alone, -1 - np.arange(len(sizes)), same_cells(names))
        _, firsts, owner, counts = np.unique(codes, True, True, True)
        label = self.table.labels[self.columns["outbreak"]]
        if self.main is None and is_alone.any():
            warn(f"{is_alone.sum():,} cases have no {label!r}. Each is an outbreak of one case.")
        if self.main is None and spell(names[firsts[counts.argmax()]]) in ("0", "-1"):
            warn(
                f"The largest outbreak is number {spell(names[firsts[counts.argmax()]])} in "
                f"column {label!r}. If that stands for no outbreak, empty those cells."
            )
        if self.main is not None and counts.max() == 1:
            return None
        if self.main is not None and not np.array_equal(sizes, counts[owner]):
            at = int(np.argmax(counts[owner] > 1))
            warn(
                f"Column {label!r} has {spell(names[at])!r} in several rows, from row "
                f"{self.table.numbers[at]} on. Each row is taken as a whole outbreak. If they "
                "are parts of one, add them up first."
            )
            return None
        return counts[owner].astype(float), np.isin(np.arange(len(sizes)), firsts).astype(float)

    def _unnamed_outbreaks(self, sizes: Floats) -> tuple[Floats, Floats] | None:
        """A list of cases in which each size n comes in groups of n has a row for every member."""
        if self.constants.get("frequency") or not (case_columns(self.table) and (sizes >= 1).all()):
            return None
        found, counts = np.unique(sizes, return_counts=True)
        if found.max() < 2 or (counts % found).any():
            return None
        warn(
            "Each case is listed with the size of its outbreak, so n rows of size n are taken as "
            f"one outbreak. If each row is an outbreak, pass {option('frequency', 1)}."
        )
        order = np.argsort(sizes, kind="stable")
        ranks = np.empty(len(sizes))
        ranks[order] = np.arange(len(sizes)) - np.searchsorted(sizes[order], sizes[order])
        return sizes, (ranks % sizes == 0).astype(float)

    def _warn_if_whole_outbreaks(self) -> None:
        column = self.columns["outbreak"]
        if len(np.unique(same_cells(self.table[column]))) == len(self.table):
            warn(
                f"Each row has its own {self.table.labels[column]!r}, but is taken as the "
                "secondary cases of one case. If they are all the later cases of an outbreak, "
                f"pass {option('index_cases', 1)}."
            )

    def _warn_if_series(self) -> None:
        if (column := series_column(self.table)) is not None:
            warn(
                f"There is one row for each {self.table.names[column]!r}, as in a time series, but "
                "each is taken as a whole outbreak. For counts over time, use "
                f"{either('read_counts', '`skcbp fit`')}."
            )

    def _counts(self, role: str, default: int) -> Floats:
        if role in self.columns:
            return self._whole_numbers(self.table, self.columns[role])
        return np.full(len(self.table), float(self.constants.get(role, default)))

    def _whole_numbers(self, table: Table, column: int) -> Floats:
        """Cases are never estimates, so 1,250 is whole if only one decimal mark makes it so."""
        values = all_readings(table[column].cells)
        is_read = ~np.isnan(values["."]) | ~np.isnan(values[","])
        marks = [mark for mark, v in values.items() if np.all((v == np.floor(v))[is_read])]
        notation = copy(self.notation)
        notation.decimal = notation.decimal or (marks[0] if len(marks) == 1 else None)
        return read_count_column(table, column, notation, for_fractions="Give whole cases.")

    def _complete(self, role: str, default: int) -> Floats:
        counts = self._counts(role, default)
        self._refuse(
            ~(counts >= default) & self.used,
            lambda _: (
                f"needs a number of at least {default} in column "
                f"{self.table.labels[self.columns[role]]!r}. Fill it in, or pass "
                f"{option(role, 1)} for all."
            ),
        )
        return counts

    def _flags(self, column: int) -> Mask:
        cells, name = self.table[column], bare(self.table.names[column]).removeprefix("is")
        yes, no = (NO, YES) if name in ENDED else (YES, NO)

        def word(cell: Cell) -> str:
            return key(spell(cell).removesuffix(".0"))

        is_set = cells.test(lambda cell: word(cell) in yes | ONGOING)
        is_clear = cells.test(lambda cell: word(cell) in no | ENDED)
        if name not in ENDED:  # only the exceptions may be marked
            is_clear |= cells.test(is_missing)
        self._refuse(
            ~(is_set | is_clear) & self.used,
            lambda at: (
                f"has {spell(cells[at])!r} in column {self.table.labels[column]!r}, which should "
                "say whether the outbreak had ended. Write 'ongoing' or 'ended'."
            ),
        )
        return is_set

    def _check(
        self, sizes: Floats, index_cases: Floats, floors: Floats, frequency: Floats, families: bool
    ) -> None:
        total = frequency[self.used].sum()
        if not 0 < total <= _MAX_OBSERVATIONS:
            raise FileFormatError(
                f"The table holds {total:,.0f} sizes, and must hold 1 to {_MAX_OBSERVATIONS:,}."
            )
        remedy = "A size includes the index cases, so add them."
        if not families and (sizes == 0).any() and self.main is not None:
            label = self.table.labels[self.main]
            remedy = (
                f"If the column holds secondary cases, pass {option('secondary', label)}; if those "
                f"of whole outbreaks, also {option('index_cases', 1)}."
            )
        self._refuse(
            (sizes < index_cases) & self.used,
            lambda at: (
                f"has an outbreak of size {sizes[at]:.0f}, smaller than its index cases "
                f"({index_cases[at]:.0f}). {remedy}"
            ),
        )
        self._refuse(
            (sizes < floors) & self.used,
            lambda at: (
                f"has size {sizes[at]:.0f}, under the least recorded size of {floors[at]:.0f}. "
                f"Delete the row, or lower {option('min_size')}."
            ),
        )

    def _refuse(self, rows: Mask, describe: Callable[[int], str]) -> None:
        if (found := np.flatnonzero(rows)).size:
            numbers = self.table.numbers[found]
            others = likewise(numbers, lambda number: f"row {number}")
            raise FileFormatError(f"Row {numbers[0]} {describe(found[0])}{others}")


def _with_sizes(table: Table, column: int) -> Table:
    """Drop the rows of units and summaries, but not those whose size is unknown or endless."""
    is_kept = np.isin(table.numbers, drop_notes(table, [column]).numbers)
    return table.take(is_kept | table[column].test(is_missing) | table[column].test(_is_endless))


def _is_endless(cell: Cell) -> bool:
    return spell(cell).casefold() in ("inf", "infinity", "infinite", "∞")
