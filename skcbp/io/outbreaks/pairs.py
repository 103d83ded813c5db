"""From rows of who infected whom to the secondary cases of each case."""

import re
import warnings
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

from skcbp.core.typing import Floats, Mask
from skcbp.exceptions import FileFormatError, FileFormatWarning
from skcbp.io.files.cells import Cell, Row, is_missing, is_number, key, spell
from skcbp.io.files.names import listing
from skcbp.io.tables.table import Table

Case: TypeAlias = tuple[str, str]  # the outbreak, where names start anew in each, and the name

_NO_INFECTOR = re.compile(
    "index(case)?|primary(case)?|seed|root|import(ed|ation)?|travel|community|external|unlinked"
    "|zoonotic|animal|environment(al)?|sporadic|undetermined|unidentified|unclear"
)
_TOTALS = ("total", "totals", "subtotal", "grandtotal")
_SHOWN = 6  # cases of a circle


class Families(NamedTuple):
    """The secondary cases of each case, and whether it has no known infector."""

    counts: Floats
    is_index_case: Mask


class _Link(NamedTuple):
    infector: Case | None
    row: Row


def count_families(table: Table, infector: int, infectee: int, outbreak: int | None) -> Families:
    """Count the infectees of every case that is named in either column."""
    rows = table.rows
    listed = {_name(row[infectee]) for row in rows}
    places = {(_name(row[outbreak or 0]), _name(row[infectee])) for row in rows}
    scope = outbreak if len(places) > len(listed) else None
    # A list of cases often has 0 for "nobody", but a list of pairs may begin with case 0.
    is_case_list = infectee < infector
    codes = {"-1", "-9", "-99", *(["0"] if is_case_list else [])} - listed

    def case(row: Row, column: int) -> Case | None:
        name = _name(row[column])
        is_nobody = name not in listed and (name in codes or _NO_INFECTOR.fullmatch(key(name)))
        if is_nobody or is_missing(row[column]):
            return None
        return "" if scope is None else _name(row[scope]), name

    links: dict[Case, _Link] = {}
    cases: dict[Case, None] = {}
    for row in rows:
        parent, child = case(row, infector), case(row, infectee)
        cases |= dict.fromkeys(filter(None, (parent, child)))
        for column in (infector, infectee):
            _check_single(row, column, listed)
        if child is None:
            continue
        earlier = links.setdefault(child, _Link(parent, row))
        if earlier.infector is None:
            links[child] = _Link(parent, row)
        elif parent not in (None, earlier.infector):
            raise FileFormatError(
                f"Case {spell(row[infectee])!r} has two infectors: "
                f"{spell(earlier.row[infector])!r} in row {earlier.row.number} and "
                f"{spell(row[infector])!r} in row {row.number}. Keep the likelier row. If the "
                "columns are the wrong way round, name them with infector= and infectee=."
            )
    if not cases:
        raise FileFormatError(f"Column {table.labels[infectee]!r} names no cases.")
    _check_circles(links, infectee)
    _warn_of_unlisted(cases, links, table.labels[infector])
    counts = Counter(link.infector for link in links.values())
    infected = {child for child, link in links.items() if link.infector is not None}
    return Families(
        np.array([counts[name] for name in cases], dtype=float),
        np.array([name not in infected for name in cases]),
    )


def without_notes(table: Table) -> Table:
    """Drop the empty rows, notes and totals of a table whose rows need hold no number."""
    columns = [table[j] for j in range(len(table.names))]
    n_filled = np.sum([column.test(lambda cell: cell != "") for column in columns], axis=0)
    is_note = columns[0].test(_is_prose) & (n_filled == 1)
    is_total = columns[0].test(lambda cell: not is_number(cell) and key(cell) in _TOTALS)
    return table.take((n_filled > 0) & ~is_note & ~is_total)


def _name(cell: Cell) -> str:
    """A label without its letter case; 7, 07, 7.0 and 7e+00 are one."""
    text = spell(cell).casefold()
    if re.fullmatch(r"\d(\.\d+)?e\+\d\d?", text):
        text = f"{float(text):.15g}"
    return number[1] if (number := re.fullmatch(r"0*(-?\d+)([.,]0+)?", text)) else text


def _is_prose(cell: Cell) -> bool:
    return not is_number(cell) and (len(spell(cell).split()) > 4 or ": " in spell(cell))


def _check_single(row: Row, column: int, listed: set[str]) -> None:
    parts = re.split(r" ?[,;/|&] ?| or | and ", name := _name(row[column]))
    is_list = len(parts) > 1 and any(_name(part) in listed for part in parts)
    if is_list or (len(parts) > 2 and all(part.isdecimal() for part in parts)):
        raise FileFormatError(
            f"Row {row.number} names several cases in one cell, {name!r}. Give each infected "
            "case its own row, with its likeliest infector."
        )


def _check_circles(links: dict[Case, _Link], infectee: int) -> None:
    cleared: set[Case] = set()
    for start in links:
        path: dict[Case, Row] = {}
        at: Case | None = start
        while at in links and at not in cleared:  # each case is visited once
            if at in path:
                circle = list(path.values())[list(path).index(at) :]
                names = [repr(spell(row[infectee])) for row in [*circle, circle[0]][::-1]]
                numbers = ", ".join(map(str, sorted(row.number for row in circle)[:_SHOWN]))
                raise FileFormatError(
                    f"Who infected whom runs in a circle, in row{'s' * (len(circle) > 1)} "
                    f"{numbers}: {' infected '.join(names[: _SHOWN + 1])}"
                    f"{', and so on' * (len(circle) > _SHOWN)}. Correct the infector of the "
                    "earliest of these cases, or leave it empty."
                )
            path[at] = links[at].row
            at = links[at].infector
        cleared.update(path)


def _warn_of_unlisted(cases: dict[Case, None], links: dict[Case, _Link], label: str) -> None:
    """In a list that has rows for index cases, an infector without a row may be a slip."""
    unlisted = [case[1] for case in cases if case not in links]
    if unlisted and any(link.infector is None for link in links.values()):
        warnings.warn(
            f"Column {label!r} names {listing(unlisted)}, with no row of their own. They are "
            "counted as cases. If they are places or misspellings, correct or empty those cells.",
            FileFormatWarning,
            stacklevel=5,
        )
