"""The options that say how to read a file."""

import re
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the readers take too long to import for `--help`
    from skcbp.io.counts.options import Options
    from skcbp.io.counts.series import Series


def add_file_options(add: Callable[..., Action]) -> None:
    """The options of every command that reads a table."""
    add(
        "--where",
        metavar="COL=VALUE",
        type=typed_name,
        action=_Where,
        help="use only the rows with this value; may be given several times",
    )
    add("--sheet", metavar="NAME", type=typed_name, help="the sheet of a workbook, if in doubt")
    add("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ',', if 1,234 is in doubt")


def add_count_options(add: Callable[..., Action]) -> None:
    """The options for a table of counts over time."""
    add(
        "--count", metavar="COL", type=typed_name, help="the column of counts, if there are several"
    )
    add(
        "--time",
        metavar="COL",
        type=typed_name,
        help="the column of times, or columns such as year,week (default: detected)",
    )
    add("--progenitors", metavar="COL", type=typed_name, help="the parents of the next count")
    add_file_options(add)
    add("--round-counts", action="store_true", help="round fractional estimates")
    add(
        "--units",
        metavar="UNITS",
        help="thousands, millions, the individuals in one unit, log or log10",
    )
    add(
        "--tally",
        type=str.lower,
        choices=["day", "week", "month", "year"],
        help="count the rows of a line list, or add up the counts, in each such period",
    )
    add(
        "--cumulative",
        action="store_true",
        default=None,
        help="the column holds running totals: fit their differences",
    )
    add(
        "--no-cumulative",
        dest="cumulative",
        action="store_false",
        help="it does not, although it looks so",
    )
    add(
        "--weeks",
        type=str.lower,
        choices=["iso", "cdc"],
        help="how weeks are numbered, if in doubt",
    )


def reading_options(options: Namespace) -> "Options":
    from skcbp.io.counts.options import Options

    return Options(
        **{field.name: getattr(options, field.name, field.default) for field in fields(Options)}
    )


def read_one(options: Namespace) -> "Series":
    """The one population that the options choose."""
    from skcbp.io.counts.series import read_series

    return read_series(options.file, reading_options(options))


def check_output(path: str, source: str, option: str) -> None:
    """Refuse, before any work, a file that cannot be written or that is the input."""
    target, read = Path(path), Path(source).expanduser()
    if target.exists() and read.exists() and target.samefile(read):
        raise ValueError(f"{option} would replace the input file {source}. Choose another name.")
    if target.is_dir():
        raise ValueError(f"{option} cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise ValueError(f"{option} cannot write {path}: there is no folder {target.parent}.")


def in_terms_of_flags(message: str) -> str:
    """Reword the remedies of the readers, which name Python arguments."""
    text = r'"(?:[^"\\]|\\.)*"'

    def conditions(match: re.Match[str]) -> str:
        pairs = re.findall(f"({text}): ({text})", match[0])
        return " ".join(f"--where {_unquoted(name)}={_unquoted(value)}" for name, value in pairs)

    def groups(match: re.Match[str]) -> str:
        names = ",".join(name[1:-1] for name in re.findall(text, match[0]))
        return "--by " + _unquoted(f'"{names}"') if names else "--by"

    message = re.sub(rf"where=\{{(?:{text}: {text}(?:, )?)+\}}", conditions, message)
    message = re.sub(rf"read_populations(?:\(by=\[(?:{text}(?:, )?)*\]\))?", groups, message)
    message = re.sub(r'\b(units|tally|weeks)="?(\w+)"?', r"--\1 \2", message)
    message = re.sub(r'\b(count|time|progenitors|sheet|decimal|by|where)=(?=")', r"--\1 ", message)
    message = re.sub(r"\b(count|time|progenitors|sheet|by|where)=(?![\w\[{])", r"--\1", message)
    for python, flag in {
        "round_counts=True": "--round-counts",
        "cumulative=True": "--cumulative",
        "cumulative=False": "--no-cumulative",
    }.items():
        message = message.replace(python, flag)
    return message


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


def _unquoted(text: str) -> str:
    """Drop the quotes of a word that a shell would take as it is."""
    return text[1:-1] if re.fullmatch(r'"[\w.,-]+"', text) else text


class _Where(Action):
    """Gather conditions into a dict from a column to the values that it may hold."""

    def __call__(
        self, parser: ArgumentParser, options: Namespace, text: Any, flag: str | None = None
    ) -> None:
        conditions = options.where or {}
        for condition in re.split(",(?=[^,=]+=)", text):
            name, equals, value = condition.partition("=")
            if not equals or not name.strip():
                raise ArgumentError(self, f'{text!r} is not of the form site="North marsh"')
            conditions.setdefault(name.strip(), []).append(value)
        options.where = conditions
