"""Choose the rows of a table by conditions such as ``site=North`` or ``year>=1988``.

May use `skcbp.io.files`, `skcbp.io.tables` and `skcbp.io.times`.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skcbp.branching.data.times import position
from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import clean, has_digit, is_date, is_number, key, spell
from skcbp.io.files.names import listing, units_mentioned
from skcbp.io.files.numerals import readings
from skcbp.io.files.periods import first_year
from skcbp.io.tables.faults import Faults, screenful, warn
from skcbp.io.tables.labels import folded, unmerged
from skcbp.io.tables.notation import Notation
from skcbp.io.tables.numbers import read_numbers
from skcbp.io.tables.table import Table
from skcbp.io.times.dates import DAY
from skcbp.io.times.parsing import read_times

Where: TypeAlias = Mapping[str, Any]

_NAME_AND_SIGN = re.compile(r"(.+?) ?([!~^]=?|<>|[<>]=?|==?)?", re.DOTALL)
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_SIGNS = {"": "=", "==": "=", **dict.fromkeys(["!", "<>", "~", "~=", "^", "^="], "!=")}


class Condition(NamedTuple):
    """A column, one of = != < <= > >=, and what the column is compared with."""

    column: int
    sign: str
    values: list[str]


def named_columns(where: Where | None) -> list[str]:
    """The names in the conditions, without their signs."""
    return [_split(str(name))[0] for name in where] if isinstance(where, Mapping) else []


def find_conditions(table: Table, where: Where | None) -> list[Condition]:
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(
            f'where must be a dict such as {{"site": "North", "year>=": 1988}}, got {where!r}.'
        )
    found = []
    for text, wanted in (where or {}).items():
        name, sign = (text, "=") if text in table.names else _split(str(text))
        is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        values = (list(wanted) or [[]]) if is_many else [wanted]
        texts = [
            clean(spell(value) if isinstance(value, float) else str(value)) for value in values
        ]
        found.append(Condition(table.column(name, "where"), sign, texts))
    return found


def select(
    table: Table, where: Where | None, match_case: bool = False, notation: Notation | None = None
) -> Table:
    """The rows that meet every condition."""
    conditions = find_conditions(table, where)
    whole = table = unmerged(table, [c.column for c in conditions if c.sign not in _ORDERS])
    is_kept = np.ones(len(whole), dtype=bool)
    for done, condition in enumerate(conditions):
        among = " that the other conditions leave" * (done > 0)
        if condition.sign == "=":
            keep = _is_among(table, condition, match_case, among)
        elif condition.sign == "!=":  # a value that other conditions removed is no mistake
            keep = ~_is_among(whole, condition, match_case, "")[is_kept]
        else:
            keep = _compare(table, condition, notation or Notation())
        if not keep.any():
            column, sign, values = condition
            raise FileFormatError(
                f"No row{among} has {table.labels[column]!r} {sign} {', '.join(values)}. Widen "
                f"or drop that condition of {option('where')}."
            )
        table = table.take(keep)
        is_kept[is_kept] = keep
    return table


def _split(text: str) -> tuple[str, str]:
    match = _NAME_AND_SIGN.fullmatch(text.strip())
    return (match[1], _SIGNS.get(match[2] or "", match[2])) if match else (text, "=")


def _is_among(table: Table, condition: Condition, match_case: bool, among: str) -> Mask:
    cells, label = table[condition.column], table.labels[condition.column]
    keep = np.zeros(len(cells.cells), dtype=bool)
    used = {at: spell(cells.cells[at]) for at in cells.used().tolist()}
    for value in condition.values:
        # A comma sets off several values, unless it is a part of one.
        for part in [value] if _matches(used, value, match_case) else value.split(","):
            if not (found := _matches(used, part.strip(), match_case)):
                remedy = f"Choose from {listing(dict.fromkeys(filter(None, used.values())))}."
                if typed := re.fullmatch(r"([<>!]=?) ?(.+)", part):
                    example = option("where", {label + typed[1]: typed[2]})
                    remedy = f"To compare, write one of != < <= > >= after the name: {example}."
                raise FileFormatError(f"No row{among} has {part!r} in column {label!r}. {remedy}")
            keep[found] = True
    return keep[cells.codes]


def _matches(texts: dict[int, str], value: str, match_case: bool) -> list[int]:
    """The cells that equal a value, under the strictest comparison that finds any."""
    spellings = [folded, _as_number, _without_marks]
    for spelling in [str, *spellings] if match_case else spellings:
        wanted = spelling(value)
        if found := [at for at, other in texts.items() if spelling(other) == wanted]:
            return found
    return []


def _as_number(text: str) -> object:
    return float(text) if text.replace(".", "", 1).isdecimal() else text


def _without_marks(text: str) -> object:
    return text if is_number(text) or text.startswith(("<", ">", "!")) else key(text) or text


def _compare(table: Table, condition: Condition, notation: Notation) -> Mask:
    """Compare as times if the column holds such, and else as numbers."""
    column, sign, bounds = condition
    label, sample = table.labels[column], table.samples[column]
    if units_mentioned(table.names[column]) or 2 * sum(map(is_date, sample)) > len(sample):
        table = unmerged(table, [column])
        times = read_times(table, [column], notation.weeks, notation.dates)
        values, kind = times.values + 3 * DAY * (times.kind == "week"), times.kind
    else:
        unheard = Faults(np.zeros(len(table), dtype=np.intp))  # the warning below tells of them
        plain = Notation(
            notation.decimal, [*notation.missing, "none"], notation.inexact, notation.replace
        )
        values, kind = read_numbers(table, column, plain, unheard), "number"
    if np.isnan(values).all():
        raise FileFormatError(
            f"Column {label!r} holds no numbers or times, so only = and != apply to it."
        )
    unread = np.flatnonzero(np.isnan(values) & table[column].test(has_digit))
    if rows := [row for row in map(table.row, unread[:1000]) if len(row.filled) > 1]:
        cells = screenful(rows, lambda row: f"{spell(row[column])[:40]!r} in row {row.number}")
        warn(f"Left out, since {sign} cannot compare them in column {label!r}: {cells}.")
    limits = [_limit(table, condition, bound, values, kind) for bound in bounds]
    return np.all([_ORDERS[sign](values, limit) for limit in limits], axis=0)


def _limit(table: Table, condition: Condition, bound: str, values: Floats, kind: str) -> float:
    """The value of a bound. A period such as 2020-03 reaches from its first time to its last."""
    column, sign, _ = condition
    same = values[table[column].test(lambda cell: spell(cell) == bound)]
    if same.size and np.isfinite(same[0]):
        return same[0]
    is_dated = kind in ("date", "week")
    if is_dated and re.fullmatch(r"\d{4}(-.+)?", bound):
        known = np.unique(values[np.isfinite(values)])
        known = np.concatenate([[known[0] - DAY], known, [known[-1] + DAY]])
        stamps = np.rint(60 * known).astype(np.int64).astype("datetime64[s]")
        at = position(stamps, bound, f"The bound of {option('where')}", last=sign in ("<=", ">"))
        return known[np.clip(at, 0, len(known) - 1)]
    numbers = readings(bound)
    number = numbers.get(".", numbers.get(",", first_year(bound)))
    if is_dated or number is None:
        form = "a date such as 2024, 2024-03, 2024-W05 or 2024-01-31" if is_dated else "a number"
        raise FileFormatError(
            f"Column {table.labels[column]!r} cannot be compared with {bound!r}. Give {form}."
        )
    return number
