"""What the commands share in putting results out: numbers, tables, plain data and pictures."""

import json
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from skcbp.core.checks import import_extra

_WIDTH = 92
_PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def wrap(paragraphs: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "  ", break_on_hyphens=False)
    # A no-break space keeps an option beside its value, so that the two can be copied.
    for option in ("--offspring", "--control", "--environment", "--counting", "--immigration"):
        paragraphs = [text.replace(f"{option} ", f"{option}\xa0") for text in paragraphs]
    return [line.replace("\xa0", " ") for text in paragraphs for line in wrapper.wrap(text)]


def align_columns(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  " + "   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
    ]


def digits_for(row: dict[str, Any]) -> int:
    """Enough significant digits to tell the ends of the interval apart."""
    if None in (row["low"], row["high"]) or not 0 <= row["low"] < row["high"]:
        return 4
    return min(max(3, 2 + math.ceil(math.log10(row["high"] / (row["high"] - row["low"])))), 7)


def format_number(value: float | None, digits: int) -> str:
    if value is None:
        return "infinity"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def format_size(value: float) -> str:
    return f"{value:,.0f}" if value < 1e12 else f"{value:.2g}"


def format_chance(probability: float) -> str:
    if not 0.001 <= probability <= 0.999:
        return "under 0.1%" if probability < 0.5 else "over 99.9%"
    return f"{probability:.0%}" if 0.1 <= probability <= 0.9 else f"{probability:.1%}"


def plain(value: Any) -> Any:
    """Python's own types, with None for what is missing or infinite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | list):
        return [plain(item) for item in value]
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, float):
        is_count = value.is_integer() and abs(value) < 1e15
        return None if not np.isfinite(value) else int(value) if is_count else float(value)
    return value.item() if isinstance(value, np.generic) else value


def check_picture_path(path: Path) -> None:
    """Fail before the fit, not after it."""
    import_extra("matplotlib", "plot")
    if path.suffix.lower() not in _PICTURE_FORMATS:
        raise ValueError(f"--plot needs a file name that ends in {', '.join(_PICTURE_FORMATS)}.")
    if not path.parent.is_dir():
        raise ValueError(f"--plot cannot write {path}: there is no folder {path.parent}.")


class Worded:
    """Plain data, with the function that puts it into words."""

    def __init__(self, report: dict[str, Any], describe: Any) -> None:
        self.report, self.describe = report, describe
        self.warnings: list[str] = []

    def to_text(self, **_: bool) -> str:
        return self.describe(self.report)

    def to_json(self) -> str:
        return json.dumps(self.report | {"warnings": self.warnings}, indent=2, allow_nan=False)
