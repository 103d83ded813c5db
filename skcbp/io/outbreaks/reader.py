"""From a file to `Outbreaks` or `FamilySizes`."""

import json
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.core.checks import check_choice, check_count
from skcbp.core.typing import FilePath, Floats, Mask
from skcbp.exceptions import FileFormatError, FileFormatWarning
from skcbp.io.conditions import select
from skcbp.io.files.cells import Cell, is_missing, is_number, key, spell
from skcbp.io.files.names import bare, is_time_name, listing
from skcbp.io.files.numerals import all_readings
from skcbp.io.files.sheets import Column
from skcbp.io.outbreaks.columns import AT_LEAST, ENDED, ONGOING, USUAL_NAMES, Columns, find_columns
from skcbp.io.outbreaks.pairs import count_families, without_notes
from skcbp.io.tables.labels import same_cells
from skcbp.io.tables.notation import Notation
from skcbp.io.tables.numbers import read_count_column
from skcbp.io.tables.rows import drop_notes
from skcbp.io.tables.sources import read_table
from skcbp.io.tables.table import Table

_MAX_OBSERVATIONS = 10_000_000
_YES = frozenset(("1", "true", "t", "yes", "y", "x", "oui", "ja", "si", "vrai", "wahr"))
_NO = frozenset(("0", "false", "f", "no", "n", "non", "nein", "faux", "falsch"))
_NO_OUTBREAK = ("sporadic", "isolated", "unlinked", "single", "singleton", "no", "nocluster")
_DATA_SET = re.compile("dataset|disease|pathogen|virus")


class Records(NamedTuple):
    """The data in a file, what one of its rows is, and the name of the column for each role."""

    data: Outbreaks | FamilySizes
    form: str
    columns: dict[str, str]


def read_outbreaks(
    path: FilePath,
    *,
    size: str | None = None,
    secondary: str | None = None,
    infector: str | None = None,
    infectee: str | None = None,
    outbreak: str | None = None,
    frequency: str | int | None = None,
    index_cases: str | int | None = None,
    min_size: str | int | None = None,
    censored: str | None = None,
    censor_at: int | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Outbreaks | FamilySizes:
    """Read the sizes of outbreaks, the secondary cases of cases, or who infected whom.

    Columns with the usual names are found by themselves. Files are read as by `read_counts`.

    Parameters
    ----------
    path : path
    size : str, optional
        The column of final sizes, index cases included. ``10+`` and ``>9`` are censored at 10.
    secondary : str, optional
        The column of each case's secondary cases. Beside ``index_cases``, those of an outbreak.
    infector, infectee : str, optional
        The columns of who infected whom. A case without an infector is an index case.
    outbreak : str, optional
        In a list of cases, the column that names each one's outbreak.
    frequency : str or int, optional
        The column that says how often each size occurred.
    index_cases : str or int, optional
        The column of index cases, or their number in every outbreak.
    min_size : str or int, optional
        The least size that was recorded, or a column of them. For who infected whom, 2 says that
        index cases who infected nobody are not listed.
    censored : str, optional
        The column that marks the outbreaks that had not ended.
    censor_at : int, optional
        Take every size from this one on as "at least this".
    where : dict, optional
        Keeps the rows with these values, as in ``{"disease": "measles"}``.
    sheet : str, optional
    decimal : {".", ","}, optional

    Returns
    -------
    Outbreaks or FamilySizes
        The second for the secondary cases of single cases, and for who infected whom.

    Raises
    ------
    FileFormatError
        A ``ValueError`` that names the row and the remedy.

    Notes
    -----
    In who infected whom, everyone named is a case, and letter case does not matter. An infector
    such as ``unknown`` or ``imported`` marks an index case too. A circle, a case with two
    infectors, and a cell with several names are errors. Frequencies may add up to ten million. A
    ``censored`` column holds yes or no, or ``ongoing`` or ``ended``.
    """
    roles = {
        "size": size,
        "secondary": secondary,
        "infector": infector,
        "infectee": infectee,
        "outbreak": outbreak,
        "frequency": frequency,
        "index_cases": index_cases,
        "min_size": min_size,
        "censored": censored,
    }
    return read_records(path, roles, censor_at, where, sheet, decimal).data


def read_records(
    path: FilePath,
    roles: Mapping[str, str | int | None],
    censor_at: int | None,
    where: Mapping[str, Any] | None,
    sheet: str | None,
    decimal: str | None,
) -> Records:
    """`read_outbreaks`, which also tells how it read the file."""
    check_choice(decimal, "decimal", (None, ".", ","))
    given = {role: value for role, value in roles.items() if value is not None}
    constants = {
        role: check_count(given.pop(role), role)
        for role in ("frequency", "index_cases", "min_size")
        if not isinstance(given.get(role, ""), str)
    }
    names = {role: str(name) for role, name in given.items()}
    wanted = [*names.values(), *map(str, where or ())]
    table = select(read_table(path, sheet, wanted, usual=USUAL_NAMES, needs_numbers=False), where)
    table = without_notes(table)
    columns = find_columns(table, names, constants)
    _check_one_data_set(table, where)
    limit = np.inf if censor_at is None else check_count(censor_at, "censor_at")
    data: Outbreaks | FamilySizes
    if "infector" in columns:
        form, data = "pairs", _read_pairs(table, columns, constants, limit)
    else:
        form, data = _Rows(table, columns, constants, decimal).read(limit)
    return Records(data, form, {role: table.labels[j] for role, j in columns.items()})


def _read_pairs(
    table: Table, columns: Columns, constants: dict[str, int], limit: float
) -> FamilySizes:
    least = constants.pop("min_size", 1)
    if unused := {*columns, *constants} - {"infector", "infectee", "outbreak"}:
        raise FileFormatError(f"{min(unused)}= does not apply to who infected whom. Leave it out.")
    if least > 2:
        raise FileFormatError("For who infected whom, min_size= can be only 1 or 2.")
    counts, is_index_case = count_families(
        table, columns["infector"], columns["infectee"], columns.get("outbreak")
    )
    alone = is_index_case & (counts == 0)
    if least == 2 and alone.any():
        raise FileFormatError(
            f"{alone.sum():,} index cases infected nobody, so outbreaks of one case were "
            "recorded. Leave out min_size=2."
        )
    if alone.all():
        _warn("No row names both an infector and an infectee, so no case is taken to have spread.")
    if least == 1 and not alone.any() and is_index_case.sum() > 1:
        _warn(
            f"All {is_index_case.sum():,} index cases infected someone. If those who infected "
            "nobody are not listed, R is overstated: add a row for each, or pass min_size=2."
        )
    floors = (least - 1) * is_index_case
    return FamilySizes(np.minimum(counts, limit), censored=counts >= limit, min_size=floors)


class _Rows:
    """A table with a row for each outbreak, for each case, or for each size."""

    def __init__(
        self, table: Table, columns: Columns, constants: dict[str, int], decimal: str | None
    ) -> None:
        self.columns, self.constants, self.decimal = columns, constants, decimal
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
            _warn(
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
            cells.test(lambda cell: re.fullmatch(r"\d+ ?(-|to) ?\d+", spell(cell))),
            lambda at: f"has a range of sizes, {cells[at]!r}. Give the sizes themselves.",
        )
        self._refuse(
            cells.test(_is_endless) & (limit == np.inf),
            lambda _: "has no final size. Give the size at which it was stopped with censor_at=.",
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

    def _first_cases(self, sizes: Floats) -> tuple[Floats, Floats] | None:
        """If a row is a case: the size of its outbreak, and 1 in each outbreak's first row."""
        if "outbreak" not in self.columns or "frequency" in self.columns:
            self._warn_if_series()
            return None
        names = self.table[self.columns["outbreak"]]
        is_alone = names.test(lambda cell: is_missing(cell) or key(cell) in _NO_OUTBREAK)
        codes = np.where(is_alone, -1 - np.arange(len(sizes)), same_cells(names))
        _, firsts, owner, counts = np.unique(codes, True, True, True)
        label = self.table.labels[self.columns["outbreak"]]
        if self.main is None and is_alone.any():
            _warn(f"{is_alone.sum():,} cases have no {label!r}. Each is an outbreak of one case.")
        if self.main is None and spell(names[firsts[counts.argmax()]]) in ("0", "-1"):
            _warn(
                f"The largest outbreak is number {spell(names[firsts[counts.argmax()]])} in "
                f"column {label!r}. If that stands for no outbreak, empty those cells."
            )
        if self.main is not None and counts.max() == 1:
            return None
        if self.main is not None and not np.array_equal(sizes, counts[owner]):
            at = int(np.argmax(counts[owner] > 1))
            _warn(
                f"Column {label!r} has {spell(names[at])!r} in several rows, from row "
                f"{self.table.numbers[at]} on. Each row is taken as a whole outbreak. If they "
                "are parts of one, add them up first."
            )
            return None
        return counts[owner].astype(float), np.isin(np.arange(len(sizes)), firsts).astype(float)

    def _warn_if_whole_outbreaks(self) -> None:
        column = self.columns["outbreak"]
        if len(np.unique(same_cells(self.table[column]))) == len(self.table):
            _warn(
                f"Each row has its own {self.table.labels[column]!r}, but is taken as the "
                "secondary cases of one case. If they are all the later cases of an outbreak, "
                "pass index_cases=1."
            )

    def _warn_if_series(self) -> None:
        for j, name in enumerate(self.table.names):
            times = [spell(cell) for cell in self.table.samples[j][:50]]
            is_numbered = is_time_name(name) and len(times) > 4 and all(map(str.isdecimal, times))
            if is_numbered and set(np.diff([int(time) for time in times])) == {1}:
                _warn(
                    f"There is one row for each {name!r}, as in a time series, but each is taken "
                    "as a whole outbreak. For counts over time, use `skcbp fit` or read_counts."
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
        decimal = self.decimal or (marks[0] if len(marks) == 1 else None)
        return read_count_column(table, column, Notation(decimal))

    def _complete(self, role: str, default: int) -> Floats:
        counts = self._counts(role, default)
        self._refuse(
            ~(counts >= default) & self.used,
            lambda _: (
                f"needs a number of at least {default} in column "
                f"{self.table.labels[self.columns[role]]!r}. Fill it in, or pass {role}=1 for all."
            ),
        )
        return counts

    def _flags(self, column: int) -> Mask:
        cells, name = self.table[column], bare(self.table.names[column]).removeprefix("is")
        yes, no = (_NO, _YES) if name in ENDED else (_YES, _NO)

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
                f'If the column holds secondary cases, pass secondary="{label}"; if those of '
                "whole outbreaks, also index_cases=1."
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
                "Delete the row, or lower min_size=."
            ),
        )

    def _refuse(self, rows: Mask, describe: Callable[[int], str]) -> None:
        if rows.any():
            at = int(np.argmax(rows))
            raise FileFormatError(f"Row {self.table.numbers[at]} {describe(at)}")


def _with_sizes(table: Table, column: int) -> Table:
    """Drop the rows of units and summaries, but not those whose size is unknown or endless."""
    is_kept = np.isin(table.numbers, drop_notes(table, [column]).numbers)
    return table.take(is_kept | table[column].test(is_missing) | table[column].test(_is_endless))


def _is_endless(cell: Cell) -> bool:
    return spell(cell).casefold() in ("inf", "infinity", "infinite", "∞")


def _check_one_data_set(table: Table, where: Mapping[str, Any] | None) -> None:
    chosen = [table.column(str(name), "where") for name in where or ()]
    for j, name in enumerate(table.names):
        if j in chosen or not _DATA_SET.fullmatch(bare(name)):
            continue
        cells = table[j]
        texts = [spell(cells.cells[at]) for at in cells.used() if not is_missing(cells.cells[at])]
        if len(labels := list({text.casefold(): text for text in texts}.values())) > 1:
            example = json.dumps({table.labels[j]: labels[0]}, ensure_ascii=False)
            raise FileFormatError(
                f"Column {table.labels[j]!r} tells {len(labels):,} data sets apart: "
                f"{listing(labels)}. Choose with where={example}."
            )


def _warn(message: str) -> None:
    warnings.warn(message, FileFormatWarning, stacklevel=5)
