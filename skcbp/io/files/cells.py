"""Cells and rows, the size limits, and what kind of thing a cell holds."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from skcbp.exceptions import FileFormatError
from skcbp.io.files.periods import is_time_label

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_STEPS = 100_000

UNCALCULATED = "a formula without a saved value"
COMMENT = r"#(?!(?:N/A|NV|[A-Z/0]+[!?]|#{3,})(?!\w))|//|```"  # but not a spreadsheet's error

# A float is a number that a workbook stored as one, so its decimal mark is not in doubt.
Cell: TypeAlias = str | float

_MISSING = {"", "-", "--", "---", "–", "—", "−", ".", "..", "...", "?", "??", "_"}
_MISSING_WORDS = re.compile(
    "na|nan|nd|nc|nr|ns|nv|ka|null|none|missing|unknown|unk|nodata|nocount|nosurvey"
    "|not(counted|surveyed|available|recorded|observed)"
)
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?")
_PLAIN_NUMBER = re.compile(r"\d+\.?\d*|\d{1,3}(\.\d{3})+|\d{1,3}(,\d{3})+")
_EAST_ASIAN_DATE = re.compile(r"(\d{4})[年년]度?(?: ?(\d\d?)[月월](?: ?(\d\d?)[日일])?)?")
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f"))
_PLAIN_MARKS = _INVISIBLE | {ord("−"): "-", ord("–"): "-", ord("’"): "'"}
# Of all that NFKC would change, only these: it would turn 12² into 122, and a label's ㎡ into m2.
_WIDE_FORMS = re.compile("[\uff00-\uffef‥…]+")


@dataclass(frozen=True)
class Row:
    """The cells of one row, and its number as an editor shows it."""

    number: int
    cells: list[Cell]

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def is_comment(self) -> bool:
        first = next((str(cell) for cell in self.cells if cell != ""), "")
        return bool(re.match(COMMENT, first))


def clean(text: str) -> str:
    """Trim a cell, and reduce full-width digits, odd spaces and the like to plain ones."""
    if text.isascii() and text.isalnum():
        return text
    if not text.isascii():
        text = _WIDE_FORMS.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        text = unicodedata.normalize("NFC", text)
        if date := _EAST_ASIAN_DATE.fullmatch(text.strip()):
            text = "-".join(filter(None, date.groups()))
    text = " ".join(text.translate(_PLAIN_MARKS).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def spell(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def spell_all(cells: Sequence[Cell]) -> Sequence[str]:
    """`spell` for each cell, which in a text file has nothing to do."""
    return cells if set(map(type, cells)) == {str} else [*map(spell, cells)]  # type: ignore[return-value]


@lru_cache(maxsize=2**16)  # the names of the widest worksheet, and their words
def key(name: Cell) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", spell(name).casefold()) if c.isalnum())


def is_missing(cell: Cell) -> bool:
    if not isinstance(cell, str) or cell.isdecimal():
        return False
    return cell in _MISSING or bool(_MISSING_WORDS.fullmatch(key(cell)))


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or cell.isdecimal() or bool(_NUMERIC.fullmatch(cell))


def is_date(cell: Cell) -> bool:
    """Whether a cell has the shape of a date or a period, and not that of a number."""
    if not isinstance(cell, str) or cell.isdecimal() or _PLAIN_NUMBER.fullmatch(cell):
        return False
    return is_time_label(cell)


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def is_uncalculated(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith(UNCALCULATED)


def has_digit(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(re.search(r"\d", cell))


def holds_text(cells: Iterable[Cell]) -> bool:
    filled = [cell for cell in set(cells) if not is_missing(cell)]
    return 2 * sum(not is_value(cell) for cell in filled) > len(filled)


def check_limit(amount: float, limit: int, unit: str) -> None:
    if amount > limit:
        raise FileFormatError(
            f"The file is too large: it passes the size limit of {limit:,} {unit}. Save the "
            "rows and columns that you need in a CSV file of their own."
        )
