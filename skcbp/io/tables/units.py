"""Counts that are given in thousands, in millions or as logarithms."""

import re
from numbers import Real
from typing import TypeAlias

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Floats
from skcbp.io.files.cells import is_value, spell
from skcbp.io.files.names import words
from skcbp.io.tables.table import Table

Units: TypeAlias = str | float

_SIZES = {"ones": 1.0, "hundreds": 1e2, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
_LOG_BASES = {"log": np.e, "ln": np.e, "log10": 10.0, "log2": 2.0}
_SPELLINGS = {
    "billions": r"\bbillions?\b|\bbn\b|10\^9|\b1e\+?0?9",
    "millions": r"\bmill?(ion(s|en)?|ones|ioni|joen)\b|\b(mio|mln)\b|10\^6|\b1e\+?0?6"
    r"|(x ?|in |\()1[, .]?000[, .]?000",
    "thousands": r"\b(thousands?|tausend|tsd|milliers|migliaia|duizend)\b|\ben miles\b|10\^3"
    r"|\b1e\+?0?3|(x ?|in |\()1[, .]?000(?![, .]?\d)|\b(1,?)?000'?s\b|[('] ?000\b|\(k\)",
    "hundreds": r"\bhundreds\b|\bx ?100(?![, .]?\d)",
}
_FEW = 20  # under this, rounding changes a series too much to be the first advice


def check_units(units: Units | None) -> Units | None:
    """The number of individuals in one unit, or the name of a logarithm."""
    if units is None:
        return None
    size = units
    if isinstance(units, str):
        name = units.strip().lower()
        if name in _LOG_BASES:
            return name
        is_number = re.fullmatch(r"\d+\.?\d*(e\+?\d\d?)?", name)
        size = float(name) if is_number else _SIZES.get(name.removesuffix("s") + "s", np.nan)
    if not isinstance(size, Real) or not 0 < float(size) < np.inf:
        raise ValueError(
            f"The units must be a positive number or one of {', '.join([*_SIZES, *_LOG_BASES])}; "
            f"got {units!r}."
        )
    return float(size)


def in_individuals(values: Floats, units: Units | None) -> Floats:
    if units is None:
        return values
    with np.errstate(over="ignore"):  # the caller reports what is infinite
        return _LOG_BASES[units] ** values if isinstance(units, str) else values * units


def stated_units(table: Table, column: int) -> tuple[str, str] | None:
    """The units that the file gives for a column, and the text that gives them."""
    name = table.names[column]
    if logs := words(name) & {"log", "ln", "log10", "log2", "logged"}:
        return "log10" if "log10" in logs else "log2" if "log2" in logs else "log", name
    # In a title, only such words as "in thousands" or "(millions)", and not Thousand Islands.
    texts = [
        name,
        *re.findall(r"\(.*?\)|\b(?:in|en|x|units?:?) \S+|\b\w+s of\b", table.title, re.I),
    ]
    if not table.is_stacked:  # a row of units under the header
        texts += [spell(row[column]) for row in table.sheet.rows[:2] if not is_value(row[column])]
    texts += table.unit_cells
    for text in texts:
        plain = text.lower().replace("×", "x").replace("_", " ").replace("⁶", "^6")
        plain = re.sub(r"(\bper|\bpro|\bpar|\bpor|/) ?(1[\d, .]*|\w+)", "", plain)  # a rate
        for units, spelling in _SPELLINGS.items():
            if re.search(spelling, plain.replace("³", "^3")):
                return units, text
    return None


def remedy_for_fractions(table: Table, column: int, largest: float) -> str:
    if stated := stated_units(table, column):
        return question_about(*stated)
    if largest < _FEW:
        return (
            f"What are their units? Pass {option('units', 'thousands')} or "
            f"{option('units', 'millions')}, the number of individuals in one unit, or "
            f"{option('units', 'log')} or {option('units', 'log10')} for logarithms. For an index, "
            f"pass {option('is_index', True)}. Only if they are estimates of so few, pass "
            f"{option('round_counts', True)}."
        )
    return (
        f"If they are estimates, pass {option('round_counts', True)} to round them; if an index, "
        f"{option('is_index', True)}. If they are in other units, pass "
        f"{option('units', 'thousands')} or the number of individuals in one unit."
    )


def question_about(units: str, text: str) -> str:
    says, ones = f"The file says {text[:100]!r}.", option("units", 1)
    if units in _LOG_BASES:
        return (
            f"{says} Are they logarithms? Pass {option('units', 'log')} for natural ones or "
            f"{option('units', 'log10')}, and {ones} if they are counts."
        )
    return f"{says} Are the units {units}? If so, pass {option('units', units)}; if not, {ones}."
