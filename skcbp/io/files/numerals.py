"""The spellings of numbers: under either decimal mark, and with remarks such as ``c. 200``."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from skcbp.core.typing import Floats
from skcbp.io.files.cells import Cell, spell, spell_all

OTHER_MARK = {".": ",", ",": "."}
_PLAIN_FRACTION = re.compile(r"\d+\.(\d\d?|\d{4,})")  # with three decimals it could be thousands
_DIGITS = r"([0-9](?:[0-9.,']| (?=[0-9]{3}))*(?<![.,']))"
_RANGE = re.compile(rf"[^\d-]*{_DIGITS} ?(?:[-—]|to) ?{_DIGITS}(?!\d)\D*")
_REMARKED = re.compile(rf"[^\d-]*{_DIGITS}(?!\d)(?:\D*|[ ]?(?:±|\+/?-|[(\[]).*)")
_MULTIPLIER = re.compile(r"\d ?(%|(k|m|mio|bn|tsd|(thousand|mill|hundred|dozen)\w*)\b)", re.I)


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = f"[{OTHER_MARK[decimal]} ']", re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in OTHER_MARK}


def readings(cell: Cell) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes a number of it."""
    if not isinstance(cell, str):
        return dict.fromkeys(_PATTERNS, cell)
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
    if len(marks) == 2 and "e" in cell.lower():  # 1.234e5 has no thousands
        marks = [mark for mark in marks if mark in cell] or marks
    return {
        mark: float(re.sub(f"[{OTHER_MARK[mark]} ']", "", cell).replace(",", ".")) for mark in marks
    }


def as_whole(cell: Cell) -> str:
    """The digits of a code that was saved as 201952.0, 201,952 or 2.01952E+05; else its text."""
    values = [value for value in readings(cell).values() if value.is_integer()]
    return f"{max(values):.0f}" if values and not spell(cell).isdecimal() else spell(cell)


def all_readings(cells: Sequence[Cell]) -> dict[str, Floats]:
    """`readings` of many cells, with NaN where a mark makes no number of one."""
    is_plain = list(map(str.isdecimal, spell_all(cells)))
    plain = np.array(is_plain, dtype=bool)
    point = np.full(len(cells), np.nan)
    point[plain] = np.fromiter(map(float, compress(cells, is_plain)), float)
    values = {".": point, ",": point.copy()}
    for at in np.flatnonzero(~plain).tolist():
        if isinstance(cell := cells[at], str) and _PLAIN_FRACTION.fullmatch(cell):
            point[at] = float(cell)
        else:
            for mark, value in readings(cell).items():
                values[mark][at] = value
    return values


def number_within(cell: Cell, decimal: str | None = None) -> Cell | None:
    """The number in a cell such as ``c. 200``, ``<5`` or ``120 ± 14``; the middle of a range."""
    text = spell(cell)
    if _MULTIPLIER.search(text) or text.startswith("#"):  # as in #DIV/0!
        return None
    if ends := _RANGE.fullmatch(text):
        options = [readings(end) for end in ends.groups()]
        low, high = (o.get(decimal or "", max(o.values(), default=np.nan)) for o in options)
        middle = (low + high) / 2
        return (
            (float(round(middle)) if low % 1 == high % 1 == 0 else middle) if low < high else None
        )
    match = _REMARKED.fullmatch(text)
    return (
        match[1] if match and readings(match[1]) and not re.match(r"(.* |\W)?\.\d", text) else None
    )
