"""From rows of who infected whom to the secondary cases of each case."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import Cell, Row, has_digit, is_missing, is_number, key, spell
from skcbp.io.files.names import listing
from skcbp.io.outbreaks.columns import Columns, names_each_case
from skcbp.io.tables.faults import SCREENFUL, likewise, warn
from skcbp.io.tables.table import Table

Case: TypeAlias = tuple[str, str]  # the outbreak, where names start anew in each, and the name

_NO_INFECTOR = re.compile(
    "index(case)?|primary(case)?|seed|root|import(ed|ation)?|travel|community|external|unlinked"
    "|zoonotic|animal|environment(al)?|sporadic|undetermined|unidentified|unclear"
)
_TOTALS = ("total", "totals", "subtotal", "grandtotal")
_SHOWN = 6  # circles, and cases of each


class Families(NamedTuple):
    """The secondary cases of each case, and whether it has no known infector."""

    counts: Floats
    is_index_case: Mask


class _Link(NamedTuple):
    infector: Case | None
    row: Row


def count_families(
    table: Table, columns: Columns, not_people: Sequence[str], missing: Sequence[str]
) -> Families:
    """Count the infectees of every case that is named in either column."""
    rows, infector, infectee = table.rows, columns["infector"], columns["infectee"]
    outbreak = columns.get("outbreak")
    listed = {_name(row[infectee]) for row in rows}
    places = {(_name(row[outbreak or 0]), _name(row[infectee])) for row in rows}
    scope = outbreak if len(places) > len(listed) else None
    # A list of cases often has 0 for "nobody", but a list of pairs may begin with case 0.
    is_case_list = infectee < infector or names_each_case(table.names[infectee])
    codes = {"-1", "-9", "-99", *["0"] * is_case_list} - listed
    stated = set(map(_name, not_people))
    nobody = codes | stated - {"self", "none"} | set(map(_name, missing)) - {"none"}
    strangers = {
        name: spell(row[infector])
        for row in rows
        if (name := _name(row[infector])) not in listed and not is_missing(row[infector])
    }
    _check_named(table.labels[infector], not_people, {_name(row[infector]) for row in rows})
    nobody |= {name for name in strangers if _NO_INFECTOR.fullmatch(key(name))}
    _check_single(rows, (infector, infectee), listed)
    if "none" not in stated:
        unknown = {name: text for name, text in strangers.items() if name not in nobody}
        nobody |= _places(table, columns, unknown, listed, not_people)

    def case(row: Row, column: int) -> Case | None:
        name = _name(row[column])
        if is_missing(row[column]) or (name in nobody and (column == infector or name in missing)):
            return None
        return "" if scope is None else _name(row[scope]), name

    links: dict[Case, _Link] = {}
    cases: dict[Case, None] = {}
    own: list[Row] = []
    doubles: list[tuple[Row, Row]] = []
    for row in rows:
        parent, child = case(row, infector), case(row, infectee)
        cases |= dict.fromkeys(filter(None, (parent, child)))
        if child is None:
            continue
        if parent == child:
            parent = None
            own.append(row)
        earlier = links.setdefault(child, _Link(parent, row))
        if earlier.infector is None:
            links[child] = _Link(parent, row)
        elif parent not in (None, earlier.infector):
            doubles.append((earlier.row, row))
    if not cases:
        raise FileFormatError(f"Column {table.labels[infectee]!r} names no cases.")
    faults = [
        *_own_infectors([] if "self" in stated else own, infectee, not_people),
        *_two_infectors(doubles, infector, infectee),
        *islice(_circles(links, infectee), _SHOWN),
    ]
    if faults:
        raise FileFormatError(" ".join(faults))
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


def _check_named(label: str, not_people: Sequence[str], infectors: set[str]) -> None:
    known = infectors | {"self", "none"}
    if absent := [text for text in not_people if _name(text) not in known]:
        raise FileFormatError(
            f"Column {label!r} does not name {listing(absent)}. Correct {option('not_people')}."
        )


def _places(
    table: Table, columns: Columns, unknown: dict[str, str], listed: set[str], stated: Sequence[str]
) -> set[str]:
    """Those of the infectors without a row of their own that are no people.

    In a list of pairs an index case needs no row, but in a list of cases everyone has one.
    """
    label = table.labels[columns["infector"]]
    is_numbered = all(has_digit(name) for name in listed if not is_missing(name))
    stems = {re.sub(r"\W*\d.*", "", name) for name in listed}  # Ann's contacts may be Ann 1 and 2
    words = (
        name for name in unknown if len(name) > 2 and not has_digit(name) and name not in stems
    )
    odd = {name: unknown[name] for name in words if is_numbered}
    is_case_list = names_each_case(table.names[columns["infectee"]])
    people = option("not_people", [*stated, "none"] if stated else "none")

    def remedy(texts: Iterable[str]) -> str:
        return option("not_people", [*stated, *islice(texts, SCREENFUL)])

    if odd and not is_case_list:
        raise FileFormatError(
            f"Column {label!r} names {listing(odd.values())}, unlike the numbered cases. Pass "
            f"{remedy(odd.values())} if those are places or other sources, or {people} if they "
            "are cases."
        )
    if odd:
        warn(
            f"Column {label!r} names {listing(odd.values())}, with no row of their own and unlike "
            f"the numbered cases. They are taken as places or other sources, as "
            f"{remedy(odd.values())} would say. If they are cases, pass {people}."
        )
    others = [text for name, text in unknown.items() if name not in odd]
    if others and is_case_list:
        warn(
            f"Column {label!r} names {listing(others)}, with no row of their own. They are counted "
            f"as cases. Correct any misspelling, and name those that are places, as in "
            f"{remedy(others[:1])}; {people} says that none is."
        )
    return set(odd)


def _check_single(rows: list[Row], columns: tuple[int, int], listed: set[str]) -> None:
    def is_list(cell: Cell) -> bool:
        parts = re.split(r" ?[,;/|&] ?| or | and ", _name(cell))
        is_numbers = len(parts) > 2 and all(part.isdecimal() for part in parts)
        return is_numbers or (len(parts) > 1 and any(_name(part) in listed for part in parts))

    if found := [(row.number, row[j]) for row in rows for j in columns if is_list(row[j])]:
        others = likewise(found, lambda one: f"{one[1]!r} in row {one[0]}")
        raise FileFormatError(
            f"Row {found[0][0]} names several cases in one cell, {found[0][1]!r}.{others} Give "
            "each infected case its own row, with its likeliest infector."
        )


def _own_infectors(rows: list[Row], infectee: int, stated: Sequence[str]) -> Iterator[str]:
    if rows:
        others = likewise(rows, lambda row: f"{spell(row[infectee])!r} in row {row.number}")
        yield (
            f"Who infected whom runs in a circle, in row {rows[0].number}: "
            f"{spell(rows[0][infectee])!r} is its own infector.{others} Correct that, or pass "
            f"{option('not_people', [*stated, 'self'] if stated else 'self')} if it marks an "
            "index case."
        )


def _two_infectors(pairs: list[tuple[Row, Row]], infector: int, infectee: int) -> Iterator[str]:
    if pairs:
        both = " and ".join(f"{spell(row[infector])!r} in row {row.number}" for row in pairs[0])
        others = likewise(
            pairs, lambda p: f"{spell(p[0][infectee])!r} in rows {p[0].number} and {p[1].number}"
        )
        yield (
            f"Case {spell(pairs[0][0][infectee])!r} has two infectors: {both}.{others} Keep the "
            "likelier row. If the columns are the wrong way round, name them with "
            f"{option('infector')} and {option('infectee')}."
        )


def _circles(links: dict[Case, _Link], infectee: int) -> Iterator[str]:
    cleared: set[Case] = set()
    for start in links:
        path: dict[Case, Row] = {}
        at: Case | None = start
        while at in links and at not in cleared:  # each case is visited once
            if at in path:
                circle = list(path.values())[list(path).index(at) :]
                names = [repr(spell(row[infectee])) for row in [*circle, circle[0]][::-1]]
                numbers = ", ".join(map(str, sorted(row.number for row in circle)[:_SHOWN]))
                yield (
                    f"Who infected whom runs in a circle, in rows {numbers}: "
                    f"{' infected '.join(names[: _SHOWN + 1])}"
                    f"{', and so on' * (len(circle) > _SHOWN)}. Correct the infector of the "
                    "earliest of these cases, or leave it empty."
                )
                break
            path[at] = links[at].row
            at = links[at].infector
        cleared.update(path)
