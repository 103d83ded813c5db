"""A report as text for a terminal."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

from skcbp.reports.parts import Section, Table

_WIDTH = 92
_GAP = "   "


def render(title: str, subtitle: str, sections: Iterable[Section]) -> str:
    blocks = [[printable(title), *_wrap(subtitle)]]
    for section in sections:
        lines = []
        for part in section.parts:
            if isinstance(part, str):
                lines += _wrap(part)
            elif isinstance(part, Table):
                lines += _align(part)
        if lines:
            blocks.append([printable(section.title)] * bool(section.title) + lines)
    return "\n\n".join("\n".join(lines) for lines in blocks)


def printable(label: object) -> str:
    """A label on one line, without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", " ", str(label))


def _wrap(paragraph: str) -> list[str]:
    # A flag stays beside the word after it, so that a flag and its value can be copied.
    glued = re.sub(r"(?<!\S)(--[a-z][a-z-]*) ", "\\1\0", printable(paragraph))
    wrapper = textwrap.TextWrapper(
        _WIDTH, "  ", "  ", break_on_hyphens=False, break_long_words=False
    )
    return [line.replace("\0", " ") for line in wrapper.wrap(glued)]


def _align(table: Table) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    n_columns = len(table.header)
    aligned = [row if len(row) == n_columns else row[:-1] for row in rows]
    widths = [max(_width(row[k]) for row in aligned if k < len(row)) for k in range(n_columns)]
    lines = []
    for row, cells in zip(rows, aligned, strict=True):
        pads = (" " * (width - _width(cell)) for width, cell in zip(widths, cells, strict=False))
        padded = [
            cell + pad if k < table.n_labels else pad + cell
            for k, (cell, pad) in enumerate(zip(cells, pads, strict=True))
        ]
        lines.append(("  " + _GAP.join(padded + row[len(cells) :])).rstrip())
    return lines


def _width(cell: str) -> int:
    """The columns that a terminal gives to this text."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in cell
    )
