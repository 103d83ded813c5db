"""What the user says about a file of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from skcbp.core.checks import check_choice
from skcbp.io.tables.labels import Where
from skcbp.io.tables.notation import Codes, Notation
from skcbp.io.tables.units import Units, check_units

_TALLIES = ("day", "week", "month", "year")
_WEEK_SYSTEMS = ("iso", "cdc")


@dataclass
class Options:
    """The arguments of `read_counts`, which says what they mean."""

    count: str | Sequence[str] | None = None
    time: str | Sequence[str] | None = None
    progenitors: str | None = None
    sheet: str | None = None
    round_counts: bool = False
    decimal: str | None = None
    where: Where | None = None
    units: Units | None = None
    tally: str | None = None
    cumulative: bool | None = None
    weeks: str | None = None
    missing: Codes | None = None
    inexact: str | None = None
    replace: Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        self.notation = Notation(self.decimal, self.missing, self.inexact, self.replace)
        check_choice(self.tally, "tally", (None, *_TALLIES))
        check_choice(self.cumulative, "cumulative", (None, True, False))
        check_choice(self.weeks, "weeks", (None, *_WEEK_SYSTEMS))
        self.units = check_units(self.units)
        self.count, self.time = as_names(self.count), as_names(self.time)
        if self.progenitors is not None and (self.tally or self.cumulative):
            raise ValueError("Progenitors cannot be tallied or cumulative. Leave out progenitors=.")


def as_names(names: object) -> str | list[str] | None:
    """One name or a list of them, as text, since a column may be named by a number."""
    if isinstance(names, list | tuple):
        return [str(name) for name in names]
    return None if names is None else str(names)
