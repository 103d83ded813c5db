"""Read a column of numbers, and never guess at a decimal mark, a missing code or a remark."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import Cell, is_missing, is_uncalculated, spell
from skcbp.io.files.numerals import OTHER_MARK, all_readings, number_within, readings
from skcbp.io.tables.faults import SCREENFUL, Faults, likewise, screenful
from skcbp.io.tables.notation import Notation
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import Units, in_individuals, remedy_for_fractions

# The decimal mark of the spreadsheet programs that write each separator.
_USUAL_MARK = {",": ".", ";": ","}
# 99, 999.9 and the like; and 998, 888 and 777, which tell one reason for a gap from another.
_NINES = np.sort(
    [
        *(float("9" * n + "." + "9" * decimals) for n in range(2, 10) for decimals in range(3)),
        *(
            float(code)
            for n in range(2, 6)
            for code in ("9" * n + "8", "8" * n + "8", "7" * n + "7")
        ),
    ]
)
# Nines are in doubt if they are so many times all else in a series; 99 is more often a true count.
_LONE_NINES, _LONE_99, _REPEATED_NINES = 3.0, 5.0, 1.5
_COMMON_NINES = 5  # or so many times as frequent as any other number of about their size


def read_numbers(
    table: Table,
    column: int,
    notation: Notation | None = None,
    faults: Faults | None = None,
    *,
    signed: bool = True,
    expects_fractions: bool = False,
) -> Floats:
    """The number in each row, with NaN where a cell marks a missing one or has a fault."""
    reader = _Numbers(table, column, notation or Notation(), faults or Faults())
    return reader.read(signed, expects_fractions)[reader.codes]


def read_count_column(
    table: Table,
    column: int,
    notation: Notation | None = None,
    faults: Faults | None = None,
    *,
    signed: bool = False,
    round_counts: bool = False,
    units: Units | None = None,
    for_fractions: str | None = None,
) -> Floats:
    """`read_numbers` for whole individuals. ``for_fractions`` replaces the advice to round them."""
    reader = _Numbers(table, column, notation or Notation(), faults or Faults())
    may_round = round_counts or units is not None
    values = in_individuals(reader.read(signed or isinstance(units, str), may_round), units)
    values = reader.finite(values)
    whole = np.rint(values) + 0.0  # no negative zero
    if not may_round:
        reader.refuse_fractions(values, np.abs(values - whole) > 1e-9, for_fractions)
    return whole[reader.codes]


class _Numbers:
    """The different cells of one column. Arrays have an entry for each of those."""

    def __init__(self, table: Table, column: int, notation: Notation, faults: Faults) -> None:
        self.table, self.column, self.notation, self.faults = table, column, notation, faults
        self.written = table[column]
        self.cells, self.codes = notation.rewrite(self.written.cells), self.written.codes
        self.options = all_readings(self.cells)
        self.doubtful = np.abs(self.options["."] - self.options[","]) > 0
        self.mark = notation.decimal

    def read(self, signed: bool, expects_fractions: bool) -> Floats:
        if self.mark is None and self.doubtful.any():
            self.mark = self._decimal_mark(expects_fractions)
        values = self.options[self.mark or "."]
        if self.notation.decimal is None:
            values = np.where(np.isnan(values), self.options[OTHER_MARK[self.mark or "."]], values)
        unreadable = np.isnan(values)
        unreadable[unreadable] = [not is_missing(c) for c in compress(self.cells, unreadable)]
        if unreadable.any():
            self.faults.add(unreadable[self.codes], self._not_numbers)
        if self.mark is None and self.doubtful.any():
            self.faults.add(self.doubtful[self.codes], self._ambiguous)
        if not signed and (negative := values < 0).any():
            self.faults.add(negative[self.codes], self._negative)
            values = np.where(negative, np.nan, values)
        if self.notation.asks_about_codes:
            self._ask_about_nines(np.abs(values))
        return self.finite(values)

    def finite(self, values: Floats) -> Floats:
        if (infinite := np.isinf(values)).any():
            self.faults.add(infinite[self.codes], lambda rows: self._say(rows, "is infinite"))
        return np.where(infinite, np.nan, values)

    def refuse_fractions(self, values: Floats, is_fraction: Mask, remedy: str | None) -> None:
        def describe(rows: Indices) -> str:
            message = "Counts must be whole numbers, but some are fractional, such as "
            is_usual = len(rows) > len(self.codes) / 2  # and then the cells are not at fault
            message += f"{self._name(rows[0])}.{'' if is_usual else likewise(rows, self._mention)} "
            message += remedy or remedy_for_fractions(self.table, self.column, largest)
            if self.doubtful[self.codes[rows[0]]] and self.mark:
                other = option("decimal", OTHER_MARK[self.mark])
                message += f" If the mark separates thousands, pass {other}."
            return message

        if is_fraction.any():
            largest = np.fmax.reduce(values[self.codes], initial=0)
            self.faults.add(is_fraction[self.codes], describe)

    def _ask_about_nines(self, values: Floats) -> None:
        """Codes such as 999 mark missing counts in the files of TRIM, SPSS and many loggers."""
        is_nines = _NINES.take(_NINES.searchsorted(values), mode="clip") == values
        if not is_nines.any():
            return
        by_row = values[self.codes]
        for code in np.unique(values[is_nines]):
            if _stands_out(code, by_row, self.faults.groups):
                # The answer holds for the whole file, so no population is read without it.
                raise FileFormatError(self._perhaps_codes(np.flatnonzero(by_row == code)))

    def _decimal_mark(self, expects_fractions: bool) -> str | None:
        """Settle cells such as 1,234 by the rest of the file; None if it does not settle them."""
        unread = {mark: np.isnan(values) for mark, values in self.options.items()}
        if proven := {m for m, other in OTHER_MARK.items() if (unread[other] & ~unread[m]).any()}:
            return proven.pop() if len(proven) == 1 else None
        written = {"," if "," in spell(c) else "." for c in compress(self.cells, self.doubtful)}
        if len(written) > 1 or not self.doubtful[self.codes].any():
            return None
        as_decimal = written.pop()
        as_thousands = OTHER_MARK[as_decimal]
        # 987 beside 1.024 is a smooth series only if the mark separates thousands.
        spans = {m: _log_spans(v[self.codes], self.faults.groups) for m, v in self.options.items()}
        excess = spans[as_decimal] - spans[as_thousands]
        votes = np.sum(excess > np.log(30)) - np.sum(excess < -np.log(30))
        smoother = as_thousands if votes > 0 else as_decimal if votes < 0 else None
        mark = self.table.proven_mark
        if mark is None:
            mark = _USUAL_MARK.get(self.table.separator or "")
            if mark is None:
                return as_thousands if smoother == as_thousands else None
            if mark == as_decimal == "," or (
                mark == as_thousands and expects_fractions and not smoother
            ):
                return None
        return None if smoother == OTHER_MARK[mark] else mark

    def _not_numbers(self, rows: Indices) -> str:
        cells = list(dict.fromkeys(self.written[row] for row in rows[: 100 * SCREENFUL]))
        if is_uncalculated(cells[0]):
            return (
                f"Row {self.table.numbers[rows[0]]} of column {self.table.labels[self.column]!r} "
                f"holds {cells[0]}.{likewise(rows, lambda row: f'row {self.table.numbers[row]}')} "
                "Open the workbook in a spreadsheet program, have it recalculate, and save it "
                "again."
            )
        if readings(cells[0]):
            return self._say(rows, f"is not a number with the decimal mark {self.mark!r}")
        message = self._say(rows, "is not a number")
        words = [cell for cell in cells if number_within(cell) is None][:SCREENFUL]
        remedies = []
        if len(words) < len(cells):
            also = f" {self._as_missing(words)}" if words else ""
            remedies.append(
                f"{option('inexact', 'number')}{also} to take the number in each cell, and the "
                "middle of a range"
            )
            remedies.append(f"{option('inexact', 'missing')} to take them all as unknown")
        else:
            ones = {**self.notation.replace, **dict.fromkeys(map(spell, words), 1)}
            remedies.append(f"{self._as_missing(words)} if the number is unknown")
            remedies.append(f"give it, as in {option('replace', ones)}")
        return f"{message} Correct the file, or pass {', or '.join(remedies)}."

    def _ambiguous(self, rows: Indices) -> str:
        values = readings(self.cells[self.codes[rows[0]]])
        return (
            f"{self._name(rows[0])} is ambiguous: its mark could be a thousands separator or a "
            f"decimal mark. Pass {option('decimal', '.')} to read it as {values['.']:g}, or "
            f"{option('decimal', ',')} to read it as {values[',']:g}."
        )

    def _negative(self, rows: Indices) -> str:
        codes = self._as_missing([self.written[row] for row in rows[:SCREENFUL]])
        return f"{self._say(rows, 'is negative')} If that marks a missing number, pass {codes}."

    def _perhaps_codes(self, rows: Indices) -> str:
        return (
            f"{self._say(rows, 'looks like a code for a missing number')} If it is one, pass "
            f"{self._as_missing([self.written[rows[0]]])}; if it is a true number, pass "
            f"{self._as_missing(['none'])}."
        )

    def _as_missing(self, cells: Sequence[Cell]) -> str:
        texts = dict.fromkeys([*self.notation.missing, *map(spell, cells)])
        codes = [int(text) if text.removeprefix("-").isdecimal() else text for text in texts]
        return option("missing", codes[0] if len(codes) == 1 else codes)

    def _say(self, rows: Indices, problem: str) -> str:
        if len(rows) > 2 and len({self.written[row] for row in rows[:SCREENFUL]}) == 1:
            others = screenful(self.table.numbers[rows[1:]])
            return f"{self._name(rows[0])} {problem}. The same holds for rows {others}."
        return f"{self._name(rows[0])} {problem}.{likewise(rows, self._mention)}"

    def _name(self, row: int) -> str:
        return f"{self._mention(row)} of column {self.table.labels[self.column]!r}"

    def _mention(self, row: int) -> str:
        return f"{spell(self.written[row])[:40]!r} in row {self.table.numbers[row]}"


def _stands_out(code: float, values: Floats, groups: Indices | None) -> bool:
    is_code = values == code
    near = values[(values > code / 2) & (values < 2 * code) & ~is_code]
    if is_code.sum() >= _COMMON_NINES * np.unique(near, return_counts=True)[1].max(initial=1):
        return True
    groups = np.zeros(len(values), dtype=np.intp) if groups is None else groups
    is_other = np.isfinite(values) & ~is_code
    n_codes, n_others = np.bincount(groups, is_code), np.bincount(groups, is_other)
    largest = np.zeros(len(n_codes))
    np.maximum.at(largest, groups[is_other], values[is_other])
    ratios = np.where(n_codes > 1, _REPEATED_NINES, _LONE_99 if code < 100 else _LONE_NINES)
    return bool(((n_codes > 0) & (n_others > 1) & (code > ratios * largest)).any())


def _log_spans(values: Floats, groups: Indices | None) -> Floats:
    """How far the logarithms of each population's counts range."""
    logs = np.log1p(np.abs(values))
    if groups is None or not groups.any():
        return np.array([np.fmax.reduce(logs) - np.fmin.reduce(logs)])
    by_group = pd.Series(logs).groupby(groups)
    return (by_group.max() - by_group.min()).to_numpy()
