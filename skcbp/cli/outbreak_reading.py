"""The options that say how to read a file of outbreaks."""

import re
from argparse import Action, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from skcbp.cli.reading import add_file_options
from skcbp.cli.values import typed_name, whole

if TYPE_CHECKING:  # the readers take too long to import for `--help`
    from skcbp.io.outbreaks import Records

_COLUMNS = {
    "size": "the final size of each outbreak, index cases included",
    "secondary": "the secondary cases of each case",
    "infector": "who infected the case in --infectee",
    "infectee": "the case that was infected",
    "outbreak": "in a list of cases, the outbreak of each",
    "censored": "marks the outbreaks that had not ended",
}
_COLUMNS_OR_NUMBERS = {
    "frequency": "how often each size occurred",
    "index_cases": "the cases that began each outbreak (default: 1)",
    "min_size": "the least size that was recorded",
}
ROLES = (*_COLUMNS, *_COLUMNS_OR_NUMBERS)


def add_outbreak_options(add: Callable[..., Action]) -> None:
    for role, meaning in _COLUMNS.items():
        add(_flag(role), metavar="COL", type=typed_name, help=meaning)
    for role, meaning in _COLUMNS_OR_NUMBERS.items():
        add(_flag(role), metavar="COL|N", type=_column_or_number, help=meaning)
    size = whole(1, 10**9)
    add("--censor-at", metavar="N", type=size, help="take sizes from N on as 'N or more'")
    add_file_options(add)


def read_outbreak_file(file: str, options: Namespace) -> "Records":
    from skcbp.io.outbreaks import read_records

    roles = {role: getattr(options, role) for role in ROLES}
    try:
        return read_records(
            file, roles, options.censor_at, options.where, options.sheet, options.decimal
        )
    except ValueError as error:
        if len(options.files) == 1:
            raise
        raise type(error)(f"{file}: {error}") from None


def in_terms_of_outbreak_flags(message: str) -> str:
    """Reword the remedies of the reader, which name Python arguments."""
    argument = rf'\b({"|".join(ROLES)}|censor_at)=(?=(["\d])?)'
    return re.sub(argument, lambda match: _flag(match[1]) + " " * bool(match[2]), message)


def _flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def _column_or_number(text: str) -> str | int:
    return whole(1, 10**9)(text) if re.fullmatch(r"-?[\d.]+", text) else typed_name(text)
