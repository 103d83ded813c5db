"""Columns with one value for each population, such as the weight or the habitat of a site."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.typing import Indices
from skcbp.io.files.cells import is_missing, spell
from skcbp.io.tables.faults import Faults, screenful
from skcbp.io.tables.labels import Groups, same_cells
from skcbp.io.tables.notation import Notation
from skcbp.io.tables.numbers import read_numbers
from skcbp.io.tables.table import Table


def read_traits(
    table: Table, columns: Mapping[str, int], groups: Groups, notation: Notation, faults: Faults
) -> list[dict[str, Any]]:
    """For each population, its "weight" as a number and its "group" as text. One row may say it."""
    if not columns:
        return [{}] * len(groups.labels)
    found: list[dict[str, Any]] = [{} for _ in groups.labels]
    for role, column in columns.items():
        cells = table[column]
        if role == "weight":
            values = read_numbers(table, column, notation, faults, signed=False)
        else:
            values = np.where(cells.test(is_missing), np.nan, same_cells(cells))
        known = np.flatnonzero(np.isfinite(values))
        firsts = np.full(len(found), -1)
        firsts[groups.codes[known[::-1]]] = known[::-1]
        first = firsts[groups.codes]
        faults.add(first < 0, partial(_lacking, table, column, role), if_sound=True)
        differs = np.isfinite(values) & (values != values[first])
        faults.add(differs, partial(_differing, table, column, role, first))
        # Labels that differ only in case are one, and get the first spelling.
        names: dict[float, str] = {}
        for own, row in zip(found, firsts.tolist(), strict=True):
            name = names.setdefault(values[row], spell(cells[row]))
            own[role] = float(values[row]) if role == "weight" else name
    return found


def _lacking(table: Table, column: int, role: str, rows: Indices) -> str:
    return (
        f"Column {table.labels[column]!r} gives no {role} for the population of row "
        f"{table.numbers[rows[0]]}. Fill it in."
    )


def _differing(table: Table, column: int, role: str, first: Indices, rows: Indices) -> str:
    def mention(row: int) -> str:
        return f"{spell(table.cell(row, column))!r} in row {table.numbers[row]}"

    return (
        f"A population has one {role}, but column {table.labels[column]!r} has "
        f"{mention(first[rows[0]])} and {screenful(rows, mention)}. Give all its rows the same."
    )
