"""The options that say how to read a file."""

import re
from argparse import Action, ArgumentError, ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from skcbp.cli.outputs import Results
from skcbp.cli.showing import shown_populations
from skcbp.cli.values import typed_name

if TYPE_CHECKING:  # the readers take too long to import for `--help`
    from skcbp.io.counts.options import Options
    from skcbp.io.counts.series import Populations, Series

Add = Callable[..., Action]
Run = Callable[[Namespace], Results]


def add_file_options(add: Add, show: Run | None = None) -> None:
    """The options of every command that reads a table. ``--show`` runs ``show`` in its place."""
    text = partial(add, type=typed_name)
    text(
        "--where",
        metavar="COL=VALUE",
        action=_Where,
        help='use only such rows, as in site=A,B or "site!=3" or "year>=1988"; may be repeated',
    )
    text("--sheet", metavar="NAME", help="the sheet of a workbook, if in doubt")
    add("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ',', if 1,234 is in doubt")
    text(
        "--missing",
        metavar="CODE",
        action="append",
        help="cells that mark a missing number, such as 999,X; none if 999 is a number",
    )
    add(
        "--inexact",
        type=str.lower,
        choices=["number", "missing"],
        help="how to take cells such as c. 200, <5 and 180-190",
    )
    text("--replace", metavar="CELL=N", action=_Numbers, help="the number that a cell stands for")
    add("--show", action=_Show, const=show, help="print what was read, and fit nothing")


def add_time_options(add: Add) -> None:
    """The options for a column of times."""
    add(
        "--time",
        metavar="COL",
        type=typed_name,
        help="the column of times, or columns such as year,week (default: detected)",
    )
    add("--weeks", type=str.lower, choices=["iso", "cdc"], help="how weeks are numbered")
    add(
        "--dates",
        metavar="FORM",
        type=str.lower,
        choices=["day-first", "month-first", "as-written", "swapped", "years"],
        help="for dates in doubt: day-first, month-first, as-written, swapped or years",
    )
    add("--long-gaps", action="store_true", help="a far leap in the times is no mistake")


def add_count_options(add: Add, show: Run | None = None, *, of_steps: bool = True) -> None:
    """The options for a table of counts over time; ``of_steps`` adds what happened in each step."""
    column = partial(add, metavar="COL", type=typed_name)
    column("--count", help="the column of counts, if there are several")
    add_time_options(add)
    add_file_options(add, show or _show_counts)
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
    add("--count-rows", action="store_true", help="tally the rows, whatever numbers they hold")
    add("--keep-partial", action="store_true", help="keep an incomplete first or last period")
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
    column("--fill", metavar="COL=N", action=_Numbers, help="the number for a column's gaps")
    column("--se", help="the standard error of each count")
    column("--cv", help="or its coefficient of variation")
    column("--limits", metavar="LO,HI", help="or the columns of its 95%% limits")
    column("--effort", help="the effort behind each count")
    add("--index", dest="is_index", action="store_true", help="the numbers are only an index")
    if of_steps:
        _add_step_options(add)


def _add_step_options(add: Add) -> None:
    add("--progenitors", metavar="COL", type=typed_name, help="the parents of the next count")
    several = partial(add, metavar="COL", type=typed_name, action="append")
    several(
        "--removed",
        help="those taken in the step that starts at the row; COL:-1 for the step that ends there, "
        "and COL*1000 for other units",
    )
    several("--added", help="those released, likewise")
    several(
        "--covariate",
        dest="covariates",
        help="a possible cause of growth in that step; COL:1 lags it a step",
    )
    several("--change-at", metavar="TIME", help="growth may differ from this time on")


def reading_options(options: Namespace) -> "Options":
    from skcbp.io.counts.options import Options

    return Options(
        **{f.name: getattr(options, f.name) for f in fields(Options) if f.name in options}
    )


def read_one(options: Namespace) -> "Series":
    """The one population that the options choose."""
    from skcbp.io.counts.series import read_series

    return read_series(options.file, reading_options(options))


def read_chosen(options: Namespace) -> "Populations":
    """The populations of ``--by``, or the only one without it."""
    from skcbp.io.counts.series import Populations, read_all_series

    if getattr(options, "by", None) is None:
        series = read_one(options)
        return Populations(["column"], {(series.count_name,): series})
    by = ",".join(filter(None, options.by)) or None
    return read_all_series(options.file, reading_options(options), by)


def _show_counts(options: Namespace) -> Results:
    return shown_populations(options.file, read_chosen(options))


class _Show(Action):
    def __init__(self, option_strings: list[str], dest: str, **settings: Any) -> None:
        super().__init__(option_strings, dest, nargs=0, default=False, **settings)

    def __call__(self, parser: ArgumentParser, options: Namespace, *_: Any) -> None:  # type: ignore[override]
        options.show = True
        if self.const is not None:
            options.run = self.const


class _Where(Action):
    """Gather conditions into a dict from a column, with its sign, to the values beside it."""

    def __call__(
        self, parser: ArgumentParser, options: Namespace, text: Any, flag: str | None = None
    ) -> None:
        conditions = options.where or {}
        for sign, plain in {"≥": ">=", "≤": "<=", "≠": "!=", "<>": "!="}.items():
            text = text if "=" in text else text.replace(sign, plain)
        for condition in re.split(r",(?=[^,=<>]*[^,=<> ] ?(?:[<>]?=|[<>] ?-?\d))", text):
            match = re.fullmatch(r"([^=]*?)([!<>]?=)=?(.*)", condition, re.DOTALL)
            match = match or re.fullmatch(r"(.*?)([<>])(.+)", condition)
            if not match or not match[1].strip():
                raise ArgumentError(
                    self,
                    f'{text!r} is not of the form site="North marsh" or "year>=1988"; a shell '
                    "needs the quotes around < and >",
                )
            name = match[1].strip() + match[2] * (match[2] != "=")
            conditions.setdefault(name, []).append(match[3])
        options.where = conditions


class _Numbers(Action):
    """Gather pairs such as X=1 into a dict."""

    def __call__(
        self, parser: ArgumentParser, options: Namespace, text: Any, flag: str | None = None
    ) -> None:
        name, _, number = text.rpartition("=")
        if not name or not re.fullmatch(r" ?-?\d*\.?\d+(e[+-]?\d\d?)?", number):
            raise ArgumentError(self, f"{text!r} is not of the form {self.metavar}, with a number")
        setattr(options, self.dest, {**(getattr(options, self.dest) or {}), name: float(number)})
