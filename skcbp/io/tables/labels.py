"""The columns that tell populations apart: finding them, and grouping rows by them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skcbp.core.remedies import either, option
from skcbp.core.typing import Indices
from skcbp.io.files.cells import key, spell_all
from skcbp.io.files.names import (
    GROUP_WORDS,
    INDEX_NAMES,
    is_code_name,
    is_time_name,
    listing,
    words,
)
from skcbp.io.files.sheets import Column
from skcbp.io.tables.table import SAMPLE_ROWS, Table

Label: TypeAlias = str | tuple[str, ...]

# With fewer repeated times than this, a column of notes could seem to explain a slip of the pen.
MANY_REPEATS = 0.2


class Groups(NamedTuple):
    """The group of each row, numbered in order of appearance, and each group's label by column."""

    columns: list[int]
    codes: Indices
    labels: list[tuple[str, ...]]


def unmerged(table: Table, columns: Iterable[int]) -> Table:
    """Fill in the labels that are written only in the first row of their block."""
    for column in columns:
        table = table.with_merged_cells(column)
        cells = table.samples[column][:SAMPLE_ROWS]
        if table.is_stacked:
            cells = [row[column] for row in table.sheet.rows[:SAMPLE_ROWS] if row.filled]
        else:
            cells = [c for at, c in enumerate(cells) if any(s[at] != "" for s in table.samples)]
        is_repeated = any(a == b != "" for a, b in pairwise(cells))
        if cells and cells[0] != "" and not is_repeated and 2 * cells.count("") >= len(cells):
            table = table.filled_down(column)
    return table


def group_rows(table: Table, columns: Sequence[int], match_case: bool = False) -> Groups:
    """Group the rows that agree in these columns."""
    if not columns:
        return Groups([], np.zeros(len(table), dtype=np.intp), [()])
    parts = [table[column] for column in columns]
    codes = combine([same_cells(part, match_case) for part in parts])
    firsts = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    firsts[codes[::-1]] = np.arange(len(codes))[::-1]
    labels = (map(spell_all(p.cells).__getitem__, p.codes[firsts].tolist()) for p in parts)
    return Groups(list(columns), codes, list(zip(*labels, strict=True)))


def same_cells(column: Column, match_case: bool = False) -> Indices:
    """A number for each row, which is the same where the cells are."""
    texts = spell_all(column.cells)
    keys = np.array(texts if match_case else fold_all(texts), dtype=object)
    return pd.factorize(keys)[0][column.codes]


def folded(label: str) -> str:
    """A label without its case, or a full stop at its end."""
    return label.casefold().removesuffix(".")


def fold_all(labels: Sequence[str]) -> list[str]:
    """`folded` for each label, in one pass. No cell holds a line break."""
    return "\n".join([*labels, ""]).casefold().replace(".\n", "\n").split("\n")[:-1]


def combine(parts: Sequence[Indices]) -> Indices:
    """Number the different combinations of codes, in order of appearance."""
    codes = parts[0]
    if (
        len(parts) == 1
        and len(codes)
        and codes[0] == 0
        and (np.diff(codes).view(np.uintp) < 2).all()
    ):
        return codes  # as in a table that is sorted by its labels
    for at, part in enumerate(parts[1:]):
        codes = (pd.factorize(codes)[0] if at else codes) * (part.max(initial=0) + 1) + part
    return pd.factorize(codes)[0]


def count_repeats(groups: Indices, times: Indices) -> int:
    """How many rows have the group and the time of an earlier one."""
    pairs = np.sort(groups * (times.max(initial=0) + 1) + times)
    return int(np.count_nonzero(pairs[1:] == pairs[:-1]))


def named_labels(table: Table, taken: Sequence[int]) -> list[int]:
    """The columns that are named like a site or a species, and hold no counts."""
    return [
        column
        for column in _possible_labels(table, taken)
        if is_code_name(name := table.names[column])
        or (table.is_text[column] and words(name) & GROUP_WORDS)
    ]


def find_labels(table: Table, taken: Sequence[int], times: Indices, match_case: bool) -> list[int]:
    """The fewest columns that tell the populations of a table apart."""
    named, chosen = named_labels(table, taken), []
    possible = _possible_labels(table, taken)
    groups = np.zeros(len(table), dtype=np.intp)
    codes: dict[int, Indices] = {}
    n_repeats = count_repeats(groups, times)
    for column in [*named, *(j for j in possible if j not in named)]:
        if column not in named and n_repeats < MANY_REPEATS * len(table):
            break
        codes[column] = same_cells(unmerged(table, [column])[column], match_case)
        finer = combine([groups, codes[column]])
        if groups.max() < finer.max() < len(table) / 2:  # or else it numbers the rows
            fewer = count_repeats(finer, times)
            if column in named or fewer < n_repeats:
                chosen.append(column)
                groups, n_repeats = finer, fewer
    for column in chosen[::-1]:
        if others := [codes[j] for j in chosen if j != column]:
            coarser = combine(others)
            is_idle = column not in named and count_repeats(coarser, times) == n_repeats
            if is_idle or coarser.max() == groups.max():
                chosen.remove(column)
    return sorted(chosen)


def choices(table: Table, groups: Groups) -> str:
    """Say that a table holds several populations, and how to read one or all."""
    names = [table.labels[column] for column in groups.columns]
    one = option("where", dict(zip(names, groups.labels[0], strict=True)))
    every = either(f"read_populations({option('by', names)})", option("by", names))
    some = listing(", ".join(label) for label in groups.labels[:8])
    return (
        f"The table holds {len(groups.labels):,} populations, told apart by {listing(names)}: "
        f"{some}{' and more' * (len(groups.labels) > 8)}. Choose one with {one}, or "
        f"take them all with {every}."
    )


def _possible_labels(table: Table, taken: Sequence[int]) -> list[int]:
    used = set(taken)
    return [
        column
        for column, (name, is_text) in enumerate(zip(table.names, table.is_text, strict=True))
        if column not in used
        and (is_text or not is_time_name(name))
        and (
            is_text
            or is_code_name(name)
            or key(name) in INDEX_NAMES
            or words(name) & GROUP_WORDS
            or table.is_stacked
        )
    ]
