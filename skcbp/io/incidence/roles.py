"""Which columns of a table of cases hold what. A role is given by the user or by a name."""

import re
from dataclasses import dataclass, replace

from skcbp.core.checks import check_choice
from skcbp.core.remedies import option
from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError
from skcbp.io.conditions import named_columns
from skcbp.io.counts import cases
from skcbp.io.counts.options import Names, Options, as_names
from skcbp.io.counts.roles import numeric_columns
from skcbp.io.counts.selection import Selection, select_counts
from skcbp.io.files.cells import key
from skcbp.io.files.names import words
from skcbp.io.tables.sources import read_table
from skcbp.io.tables.table import Table
from skcbp.io.times.columns import holds_dates

# The options that apply to cases; the others are for censuses.
NAMES = (
    *("count", "time", "imported", "reported", "includes_imported", "cumulative", "absent"),
    *("until", "where", "sheet", "decimal", "missing", "inexact", "replace", "weeks", "dates"),
    *("long_gaps", "round_counts", "count_rows", "tally"),
)
LOCAL_WORDS = {"local", "locally", "domestic", "autochthonous", "indigenous"}
_CASE_WORDS = LOCAL_WORDS | {"cases", "infections", "incidence", "onsets", "confirmed"}
_IMPORTED = re.compile("(n|new|is)?imported(cases)?|casesimported|imports")
_REPORTED = re.compile("report|notif|melde")


@dataclass
class CaseOptions(Options):
    """The arguments of `read_incidence`, which says what they mean."""

    imported: str | None = None
    reported: str | None = None
    includes_imported: bool | None = None
    absent: str | None = None
    until: object = None

    def __post_init__(self) -> None:
        if self.count_rows and self.tally is None:
            self.tally = "day"
        super().__post_init__()
        check_choice(self.tally, "tally", (None, "day", "week"))
        check_choice(self.absent, "absent", (None, "zero", "unknown"))
        check_choice(self.includes_imported, "includes_imported", (None, True, False))


def select_cases(
    path: FilePath, options: CaseOptions, by: Names, several: bool
) -> tuple[Selection, CaseOptions]:
    """The rows and columns to read, and the options with what the names of the columns add.

    The selection's ``traits`` hold the columns of "imported" and "reported".
    """
    wanted = named_columns(options.where)
    for names in (options.count, options.time, options.imported, options.reported, by):
        names = as_names(names)
        wanted = [*wanted, *([names, *names.split(",")] if isinstance(names, str) else names or [])]
    table = read_table(path, options.sheet, list(dict.fromkeys(wanted)))
    given = {"imported": options.imported, "reported": options.reported}
    roles = {
        role: table.column(str(name), role) for role, name in given.items() if name is not None
    }
    counts = table.columns(options.count, "count") if options.count else []
    for column, name in enumerate(table.names):
        if _IMPORTED.fullmatch(key(name)) and column not in counts:
            roles.setdefault("imported", column)
    taken = [*roles.values(), *(j for name in wanted for j in table.find(name))]
    dated = [j for j in range(len(table.names)) if holds_dates(table, [j])]
    times = table.columns(options.time, "time") if options.time else []
    times = times or [j for j in dated if j not in roles.values()]
    if options.count_rows or (
        options.count is None and cases.is_line_list(table, times[:1], taken + dated)
    ):
        options = replace(options, tally=options.tally or "day", count_rows=True)
        if "reported" not in roles:
            roles |= _date_of_report(table, options, dated)
    elif options.count is None:
        numeric = numeric_columns(table, taken + dated)
        if len(named := [j for j in numeric if words(table.names[j]) & _CASE_WORDS]) == 1:
            options = replace(options, count=[table.labels[named[0]]])
    if "reported" in roles:
        options = replace(options, tally=options.tally or "day")
    traits = {role: table.labels[column] for role, column in roles.items()}
    selection = select_counts(table, options, as_names(by), several, traits)
    if not len(selection.table):
        raise FileFormatError("The table has no cases.")
    if "imported" in roles and len(selection.counts) > 1:
        raise FileFormatError(
            f"Column {traits['imported']!r} belongs to one column of cases, but there are several. "
            f"Choose it, as with {option('count', table.labels[selection.counts[0]])}."
        )
    return selection, options


def _date_of_report(table: Table, options: CaseOptions, dated: list[int]) -> dict[str, int]:
    """The column that is named so, if the cases are dated by another."""
    named = [j for j in dated if _REPORTED.search(key(table.names[j]))]
    times = table.columns(options.time, "time") if options.time else []
    is_clear = len(named) == 1 and len(dated) > 1 and named[0] not in times
    return {"reported": named[0]} if is_clear else {}
