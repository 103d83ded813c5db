"""What the user says about a file of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from skcbp.core.checks import check_choice
from skcbp.core.remedies import option
from skcbp.io.conditions import Where
from skcbp.io.tables.notation import Codes, Notation, as_texts, numbers_by_name
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import Units, check_units
from skcbp.io.times.tallies import PERIODS

Names: TypeAlias = str | Sequence[str] | None

_NAMES = ("count", "time", "removed", "added", "covariates", "se", "cv", "limits", "effort")
# Each of the first options goes with none of the second.
_CLASHES = [
    ("progenitors", "tally cumulative is_index"),
    ("is_index", "removed added round_counts"),
    ("se", "cv limits"),
    ("cv", "limits"),
    ("cumulative", "se cv limits"),
    ("count_rows", "count cumulative units"),
]


@dataclass
class Options:
    """The arguments of `read_counts`, which says what they mean."""

    count: Names = None
    time: Names = None
    progenitors: str | None = None
    sheet: str | None = None
    round_counts: bool = False
    decimal: str | None = None
    where: Where | None = None
    units: Units | None = None
    tally: str | None = None
    cumulative: bool | None = None
    weeks: str | None = None
    removed: Names = None
    added: Names = None
    covariates: Names = None
    change_at: Any = None
    se: Names = None
    cv: Names = None
    limits: Names = None
    effort: Names = None
    is_index: bool = False
    missing: Codes | None = None
    inexact: str | None = None
    replace: Mapping[Any, float] | None = None
    fill: Mapping[str, float] | None = None
    count_rows: bool = False
    keep_partial: bool = False
    dates: str | None = None
    long_gaps: bool = False

    def __post_init__(self) -> None:
        check_choice(self.tally, "tally", (None, *PERIODS))
        check_choice(self.cumulative, "cumulative", (None, True, False))
        for name in ("is_index", "count_rows", "keep_partial", "long_gaps"):
            check_choice(getattr(self, name), name, (True, False))
        self.notation = Notation(
            self.decimal, self.missing, self.inexact, self.replace, self.weeks, self.dates
        )
        self.units, self.changes = check_units(self.units), as_texts(self.change_at)
        self.fill = numbers_by_name(self.fill, "fill", "catch")
        for name in _NAMES:
            setattr(self, name, as_names(getattr(self, name)))
        for name, others in _CLASHES:
            for other in others.split():
                if getattr(self, name) and getattr(self, other):
                    raise ValueError(
                        f"{option(name)} does not go with {option(other)}. Leave one of them out."
                    )
        if self.count_rows and self.tally is None:
            raise ValueError(f"To count rows, give the period too, as {option('tally', 'week')}.")

    def fill_for(self, table: Table, column: int) -> float:
        """The number for a column's empty cells and skipped times; NaN if there is none."""
        numbers = {table.column(name, "fill"): n for name, n in (self.fill or {}).items()}
        return numbers.get(column, np.nan)


def as_names(names: object) -> str | list[str] | None:
    """One name or a list of them, as text, since a column may be named by a number."""
    if isinstance(names, list | tuple):
        return [str(name) for name in names]
    return None if names is None else str(names)
