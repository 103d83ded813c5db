"""The columns that show a table's rows to be people."""

import re

from skcbp.io.files.cells import is_missing, is_number, key, spell
from skcbp.io.files.numerals import as_whole
from skcbp.io.tables.table import Table

_CASE = "(case|patient|person|notification|subject)"
_CASE_NAME = re.compile(f"{_CASE}(id|code|name|ref)|id{_CASE}")
_CASE_NUMBER = re.compile(f"{_CASE}(no|nr|num|number)?|record(no|nr|num|number)?")  # or a count
_PERSON_NAME = re.compile(
    "record(id|code|name)|id|name|age|ageyears|edad|alter"
    "|sex|sexe|sexo|geschlecht|gender|outcome|.*onset.*"
)
_DISTINCT = 0.8  # of a list's names; a few cases are listed twice
NOT_CASES = {"negative", "neg", "notacase", "noncase", "notcase", "uninfected", "notinfected"}


def case_columns(table: Table) -> list[int]:
    """The columns that name a different case in each row."""
    found = []
    for column, name in enumerate(table.names):
        if _names_cases(table, column) and not key(name).startswith("record"):
            cells = [cell for cell in table.samples[column] if not is_missing(cell)]
            found += [column] * (len(set(cells)) > max(1, _DISTINCT * len(cells)))
    return found


def personal_columns(table: Table) -> list[int]:
    """The columns that name a person, or give an age, a sex or an onset."""
    return [
        column
        for column, name in enumerate(table.names)
        if _names_cases(table, column) or _PERSON_NAME.fullmatch(key(name))
    ]


def non_cases(table: Table, column: int) -> list[str]:
    """The cells of a column that say outright that a person is no case."""
    return [spell(cell) for cell in dict.fromkeys(table.samples[column]) if key(cell) in NOT_CASES]


def _names_cases(table: Table, column: int) -> bool:
    name, cells = key(table.names[column]), table.samples[column]
    if not _CASE_NUMBER.fullmatch(name):
        return bool(_CASE_NAME.fullmatch(name))
    filled = [as_whole(cell) for cell in cells[:50] if not is_missing(cell)]
    is_numbered = filled == [str(k + 1) for k in range(len(filled))]
    return is_numbered or 2 * sum(map(is_number, filled)) < len(filled)
