"""Tell the cases from the contacts who stayed well, in a table that lists both."""

import re
from dataclasses import replace

import numpy as np

from skcbp.core.remedies import option
from skcbp.exceptions import FileFormatError
from skcbp.io.conditions import select
from skcbp.io.files.cells import Cell, is_missing, key, spell
from skcbp.io.files.names import bare, listing
from skcbp.io.files.numerals import as_whole
from skcbp.io.files.sheets import Column
from skcbp.io.outbreaks.columns import Columns
from skcbp.io.outbreaks.vocabulary import NO, YES
from skcbp.io.tables.faults import screenful, warn
from skcbp.io.tables.people import NOT_CASES, case_columns
from skcbp.io.tables.table import Table

_CASES = YES | {"positive", "pos", "case", "confirmed", "probable", "infected", "ill", "detected"}
_WELL = NO | NOT_CASES | {"healthy", "well", "discarded", "notdetected", "contact"}
_KIND = re.compile("index|primary|secondary|source|suspect|possible")  # of case
_SURE_NAME = re.compile("(was|is|became|got)a?(case|infected|positive)|infected")
_LIKELY_NAME = re.compile(
    "(contact|to|secondary|final|lab|pcr|test|tested|covid|is|was|became)*"
    "(case|infected|infection|positive|confirmed|ill|sick|result|status|classification|pcr|test"
    "|transmission|transmitted|covid|covid19|sarscov2|seroconverted)+(yn)?"
)


def find_case_column(table: Table, is_case: str | None) -> int | None:
    """The column that the user named, or one whose name says that it tells who is a case."""
    if is_case is None:
        sure = (j for j, name in enumerate(table.names) if _SURE_NAME.fullmatch(bare(name)))
        return next((j for j in sure if _is_flag(table, j)), None)
    if is_case == "all" and not table.find(is_case):
        return None
    return table.column(is_case.partition("=")[0], "is_case")


def ask_about_contacts(table: Table, columns: Columns) -> None:
    """For a table of people in which every row is about to be taken as a case.

    If it calls them all cases, such a column more likely describes them, and gets only a warning.
    """
    for j, name in enumerate(table.names):
        found = set(map(_word, table.samples[j]))
        is_likely = _LIKELY_NAME.fullmatch(bare(name)) and _is_flag(table, j)
        others = {word for word in found - _CASES if not (is_missing(word) or _KIND.match(word))}
        is_stated = found & NOT_CASES or (found & {"case", "positive", "infected"} and others)
        if j not in columns.values() and (is_likely or is_stated):
            label = table.labels[j]
            texts = list(dict.fromkeys(spell(c) for c in table.samples[j] if not is_missing(c)))
            cases = [text for text in texts if _word(text) in _CASES] or texts[:1]
            rule = label if _is_flag(table, j) else f"{label}={','.join(cases)}"
            message = (
                f"Column {label!r} holds {listing(texts)}, so some rows may be contacts who were "
                f"not infected. Pass {option('is_case', rule)} to count only its cases, or "
                f"{option('is_case', 'all')} if every row is a case."
            )
            if not case_columns(table) or found & NOT_CASES - {"negative", "neg"}:
                raise FileFormatError(message)
            warn(f"Every row is taken as a case. {message}")


def only_cases(table: Table, column: int, is_case: str | None, columns: Columns) -> Table:
    """Drop the other contacts. Their infectors are cases, and stay."""
    cells, label = table[column], table.labels[column]
    if values := (is_case or "").partition("=")[2]:
        is_in = np.isin(table.numbers, select(table, {label: values}).numbers)
        is_known = np.ones(len(table), dtype=bool)
    else:
        is_in = cells.test(lambda cell: _word(cell) in _CASES)
        is_known = is_in | cells.test(lambda cell: _word(cell) in _WELL)
    if "infector" in columns:  # a row with one name is not about a contact
        infector, infectee = (table[columns[role]] for role in ("infector", "infectee"))
        is_alone = (infector.test(is_missing) | infectee.test(is_missing)) & cells.test(is_missing)
        is_in, is_known = is_in | is_alone, is_known | is_alone
    if not is_known.all():
        rows = np.flatnonzero(~is_known)
        unclear = screenful(rows, lambda row: f"{spell(cells[row])!r} in row {table.numbers[row]}")
        used = [spell(cells.cells[at]) for at in cells.used()]
        cases = [text for text in used if _word(text) in _CASES] or used[:1]
        raise FileFormatError(
            f"Column {label!r} does not say yes or no with {unclear}. Name the values that mark a "
            f"case, as in {option('is_case', label + '=' + ','.join(dict.fromkeys(cases)))}."
        )
    if "infector" not in columns:
        return table.take(is_in)
    blanked = Column([*infectee.cells, ""], np.where(is_in, infectee.codes, len(infectee.cells)))
    return replace(table, derived=table.derived | {columns["infectee"]: blanked})


def _is_flag(table: Table, column: int) -> bool:
    found = [_word(cell) for cell in table.samples[column] if not is_missing(cell)]
    return bool(_WELL.intersection(found)) and set(found) <= _CASES | _WELL


def _word(cell: Cell) -> str:
    return key(as_whole(cell))
