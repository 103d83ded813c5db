"""Types of option values, which several commands share."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable

MAX_HORIZON = 10_000  # as in the forecasts, which are too slow to import for `--help`


def typed_name(text: str) -> str:
    """Recover a name that was typed in UTF-8 under an ASCII locale."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def whole(least: int, most: int) -> Callable[[str], int]:
    """The type of an option that is a whole number in this range."""

    def convert(text: str) -> int:
        if not re.fullmatch("[0-9]{1,30}", text) or not least <= int(text) <= most:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most:,}")
        return int(text)

    return convert


def positive(text: str) -> float:
    if not re.fullmatch(r"\d{0,6}\.?\d{1,20}", text.strip()) or not float(text):
        raise ArgumentTypeError(f"{text!r} is not a positive number such as 0.5 or 12")
    return float(text)


def share(text: str) -> float:
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+)(%?)", text.replace(",", ".")):
        value = float(match[1]) / (100 if match[2] else 1)
        if 0 < value <= 1:
            return value
    raise ArgumentTypeError(f"{text!r} is not a share above 0 and up to 1, such as 0.5 or 50%")
