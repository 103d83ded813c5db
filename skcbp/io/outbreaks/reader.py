"""From a file to `Outbreaks` or `FamilySizes`."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.data.outbreaks import FamilySizes, Outbreaks
from skcbp.core.checks import check_count
from skcbp.core.remedies import option
from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError
from skcbp.io.conditions import find_conditions, named_columns, select
from skcbp.io.files.cells import is_missing, spell
from skcbp.io.files.names import bare, listing
from skcbp.io.outbreaks.columns import Columns, find_columns
from skcbp.io.outbreaks.contacts import ask_about_contacts, find_case_column, only_cases
from skcbp.io.outbreaks.pairs import Families, count_families, without_notes
from skcbp.io.outbreaks.sizes import SizeRows
from skcbp.io.outbreaks.vocabulary import USUAL_NAMES
from skcbp.io.tables.faults import warn
from skcbp.io.tables.notation import Codes, Notation, as_texts
from skcbp.io.tables.sources import read_table
from skcbp.io.tables.table import Table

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
    is_case: str | None = None,
    not_people: Codes | None = None,
    missing: Codes | None = None,
    inexact: str | None = None,
    replace: Mapping[Any, float] | None = None,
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
    is_case : str, optional
        In a table of contacts, the column that says with yes or no who became a case, or a rule
        such as ``"result=positive,probable"``. ``"all"`` says that every row is a case.
    not_people : str or list of str, optional
        The infectors that are places or other sources, whose infectees are index cases.
        ``"self"`` stands for a case that is its own infector, and ``"none"`` says that all the
        others are people.
    missing, inexact, replace : optional
        As in `read_counts`, which also says how ``where`` compares.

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
    notation = Notation(decimal, missing, inexact, replace)
    return read_records(path, roles, censor_at, where, sheet, notation, is_case, not_people).data


def read_records(
    path: FilePath,
    roles: Mapping[str, str | int | None],
    censor_at: int | None,
    where: Mapping[str, Any] | None,
    sheet: str | None,
    notation: Notation,
    is_case: str | None = None,
    not_people: Codes | None = None,
) -> Records:
    """`read_outbreaks`, which also tells how it read the file."""
    given = {role: value for role, value in roles.items() if value is not None}
    constants = {
        role: check_count(given.pop(role), role)
        for role in ("frequency", "index_cases", "min_size")
        if not isinstance(given.get(role, ""), str)
    }
    names = {role: str(name) for role, name in given.items()}
    wanted = [*names.values(), *named_columns(where)]
    table = read_table(path, sheet, wanted, usual=USUAL_NAMES, needs_numbers=False)
    table = without_notes(select(table, where, notation=notation))
    flags = find_case_column(table, is_case)
    if is_case is None and flags in [table.column(name, role) for role, name in names.items()]:
        flags = None
    columns = find_columns(table, names, constants, flags)
    _check_one_data_set(table, where)
    if flags is not None:
        table = only_cases(table, flags, is_case, columns)
    elif is_case is None and "size" not in columns:
        ask_about_contacts(table, columns)
    limit = np.inf if censor_at is None else check_count(censor_at, "censor_at")
    data: Outbreaks | FamilySizes
    if "infector" in columns:
        families = count_families(table, columns, as_texts(not_people), notation.missing)
        form, data = "pairs", _as_family_sizes(families, columns, constants, limit)
    elif not_people is not None:
        raise FileFormatError(f"{option('not_people')} is for who infected whom. Leave it out.")
    else:
        form, data = SizeRows(table, columns, constants, notation).read(limit)
    used = columns if flags is None else columns | {"is_case": flags}
    return Records(data, form, {role: table.labels[j] for role, j in used.items()})


def _as_family_sizes(
    families: Families, columns: Columns, constants: dict[str, int], limit: float
) -> FamilySizes:
    least = constants.pop("min_size", 1)
    if unused := {*columns, *constants} - {"infector", "infectee", "outbreak"}:
        raise FileFormatError(
            f"{option(min(unused))} does not apply to who infected whom. Leave it out."
        )
    if least > 2:
        raise FileFormatError(f"For who infected whom, {option('min_size')} can be only 1 or 2.")
    counts, is_index_case = families
    alone = is_index_case & (counts == 0)
    if least == 2 and alone.any():
        raise FileFormatError(
            f"{alone.sum():,} index cases infected nobody, so outbreaks of one case were "
            f"recorded. Leave out {option('min_size')}."
        )
    if alone.all():
        warn("No row names both an infector and an infectee, so no case is taken to have spread.")
    if least == 1 and not alone.any() and is_index_case.sum() > 1:
        warn(
            f"All {is_index_case.sum():,} index cases infected someone. If those who infected "
            "nobody are not listed, R is overstated: add a row for each, or pass "
            f"{option('min_size', 2)}."
        )
    floors = (least - 1) * is_index_case
    return FamilySizes(np.minimum(counts, limit), censored=counts >= limit, min_size=floors)


def _check_one_data_set(table: Table, where: Mapping[str, Any] | None) -> None:
    chosen = [condition.column for condition in find_conditions(table, where)]
    for j, name in enumerate(table.names):
        if j in chosen or not _DATA_SET.fullmatch(bare(name)):
            continue
        cells = table[j]
        texts = [spell(cells.cells[at]) for at in cells.used() if not is_missing(cells.cells[at])]
        if len(labels := list({text.casefold(): text for text in texts}.values())) > 1:
            example = option("where", {table.labels[j]: labels[0]})
            raise FileFormatError(
                f"Column {table.labels[j]!r} tells {len(labels):,} data sets apart: "
                f"{listing(labels)}. Choose with {example}."
            )
