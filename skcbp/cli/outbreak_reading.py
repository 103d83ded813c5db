"""The options that say how to read a file of outbreaks."""

import re
from argparse import Action, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from skcbp.cli.outputs import Results
from skcbp.cli.reading import add_file_options
from skcbp.cli.showing import shown_outbreaks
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
    add(
        "--is-case",
        metavar="COL",
        type=typed_name,
        help="which contacts became cases: a column of yes and no, COL=VALUE,VALUE, or all",
    )
    add(
        "--not-people",
        metavar="NAME,NAME",
        type=typed_name,
        action="append",
        help="infectors that are places or other sources; also self, or none",
    )
    add_file_options(add, _show)


def read_outbreak_file(file: str, options: Namespace) -> "Records":
    from skcbp.io.outbreaks import read_records
    from skcbp.io.tables.notation import Notation

    notation = Notation(options.decimal, options.missing, options.inexact, options.replace)
    roles = {role: getattr(options, role) for role in ROLES}
    try:
        return read_records(
            file,
            roles,
            options.censor_at,
            options.where,
            options.sheet,
            notation,
            options.is_case,
            options.not_people,
        )
    except ValueError as error:
        if len(options.files) == 1:
            raise
        raise type(error)(f"{file}: {error}") from None


def _show(options: Namespace) -> Results:
    return shown_outbreaks({file: read_outbreak_file(file, options) for file in options.files})


def _flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def _column_or_number(text: str) -> str | int:
    return whole(1, 10**9)(text) if re.fullmatch(r"-?[\d.]+", text) else typed_name(text)
