"""What the user says about how the numbers and the dates of a file are written."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from skcbp.core.checks import check_choice
from skcbp.core.remedies import option
from skcbp.io.files.cells import Cell, clean, is_missing, is_number, is_uncalculated, spell
from skcbp.io.files.numerals import number_within, readings

Codes: TypeAlias = str | float | Iterable[str | float]


class Notation:
    """The arguments of this name of `read_counts`, which says what they mean."""

    def __init__(
        self,
        decimal: str | None = None,
        missing: Codes | None = None,
        inexact: str | None = None,
        replace: Mapping[Any, float] | None = None,
        weeks: str | None = None,
        dates: str | None = None,
    ) -> None:
        check_choice(weeks, "weeks", (None, "iso", "cdc"))
        check_choice(
            dates, "dates", (None, "day-first", "month-first", "as-written", "swapped", "years")
        )
        check_choice(decimal, "decimal", (None, ".", ","))
        check_choice(inexact, "inexact", (None, "number", "missing"))
        self.decimal, self.inexact, self.weeks, self.dates = decimal, inexact, weeks, dates
        self.missing = as_texts(missing)
        self.replace = numbers_by_name(replace, "replace", "X")
        self.asks_about_codes = missing is None or (
            bool(self.missing) and "none" not in map(str.casefold, self.missing)
        )
        stated: dict[str, Cell] = {**dict.fromkeys(self.missing, "NA"), **self.replace}
        self._stated = {_identity(text): meant for text, meant in stated.items()}

    def rewrite(self, cells: Sequence[Cell]) -> Sequence[Cell]:
        """The cells, with a number or NA in place of each that the user has explained."""
        return [*map(self._meaning, cells)] if self._stated or self.inexact else cells

    def _meaning(self, cell: Cell) -> Cell:
        if (meant := self._stated.get(_identity(cell))) is not None:
            return meant
        if not self.inexact or is_number(cell) or is_missing(cell) or is_uncalculated(cell):
            return cell
        number = number_within(cell, self.decimal) if self.inexact == "number" else "NA"
        return cell if number is None else number


def as_texts(values: Codes | None) -> list[str]:
    """One value or several, as cells. A text may set several off by commas."""
    if values is None:
        return []
    each = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    texts = [clean(spell(value) if isinstance(value, float) else str(value)) for value in each]
    parts = (part.strip() for text in texts for part in text.split(","))
    return list(dict.fromkeys(parts))


def numbers_by_name(given: Mapping[Any, Any] | None, name: str, example: str) -> dict[str, float]:
    """Check an option that maps texts to numbers."""
    try:
        numbers = {clean(str(text)): float(number) for text, number in dict(given or {}).items()}
    except (TypeError, ValueError):
        numbers = {"": np.nan}
    if not np.isfinite([*numbers.values()]).all():
        raise ValueError(f"{option(name)} takes numbers, as in {option(name, {example: 1})}.")
    return numbers


def _identity(cell: Cell) -> Cell:
    """The same for 999, 999.0 and 999,0, and for X and x."""
    return max(readings(cell).values(), key=abs, default=spell(cell).casefold())
