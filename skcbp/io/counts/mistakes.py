"""Recognise tables that hold something other than the size of a population at each time."""

import re
from collections.abc import Sequence

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Floats
from skcbp.exceptions import FileFormatError
from skcbp.io.counts.options import Options
from skcbp.io.counts.roles import holds_numbers, input_role
from skcbp.io.files.cells import is_missing, key
from skcbp.io.files.names import EVENT_WORDS, GROUP_WORDS, listing, words
from skcbp.io.tables.faults import screenful, warn
from skcbp.io.tables.labels import Groups
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import question_about, stated_units
from skcbp.io.times.calendars import DAYS, MINUTES
from skcbp.io.times.grids import Grids
from skcbp.io.times.parsing import could_be_times

OUTBREAK_NAME = re.compile(
    "(transmission)?(cluster|chain|outbreak)(s?sizes?|id|no|number)?|(sizeof|casesper|casesin)"
    "(cluster|chain|outbreak)s?|finalsizes?|(n|no|num|number)(of)?(cluster|chain|outbreak)s"
    "|(n|no|num|number)?(of)?(index|primary|secondary)cases|infect(or|ee|edby)(id)?"
)
_RUNNING_NAME = re.compile("cumul|kumul|acumul|runningtotal|todate|sofar")
_TOTAL_WORDS = {"total", "totals", "tot", "totale", "totali", "gesamt", "confirmed"}
# Noisy counts of events hardly ever go this many steps without a fall: fewer if named as totals.
_STEPS_OF_A_TOTAL, _STEPS_OF_ANY_COUNT = 4, 15
_MEANINGS = {
    "se": "the standard error of each count",
    "cv": "the coefficient of variation of each count",
    "limits": "a 95% interval for each count",
    "effort": "the effort behind each count, whose changes would pass for a trend",
    "removed": "the number removed, which hides the population's own growth",
    "added": "the number released, which would pass for the population's own growth",
}
_CORRECTIONS = 0.05  # the share of steps in which a running total may be revised down


def refuse_outbreaks(table: Table, has_times: bool) -> None:
    """Point to the outbreak command, if the columns are those of its files."""
    marked = [name for name in table.names if OUTBREAK_NAME.fullmatch(key(name))]
    keys = set(map(key, table.names))
    if {"size", "sizes"} & keys and {"frequency", "freq", "count", "n"} & keys:
        marked = marked or ["size"]
    if marked and not has_times:
        raise FileFormatError(
            f"Column {marked[0]!r} suggests that the rows are separate outbreaks or cases, not "
            "one population at successive times. Estimate R and k from them with `skcbp outbreaks "
            "FILE`. If they are successive counts, add a column of times, and name it with "
            f"{option('time')}."
        )


def refuse_one_survey(table: Table, taken: Sequence[int]) -> None:
    """Rows without times are generations, unless each is a different place."""
    for column, (name, cells) in enumerate(zip(table.names, table.samples, strict=True)):
        is_label = key(name) in GROUP_WORDS and table.is_text[column] and column not in taken
        if is_label and len(set(cells)) == len(cells) > 2:
            raise FileFormatError(
                f"Each row has its own {name!r} and no time, so the rows are not the steps of a "
                "series. Add a column of years or dates, with a row for each count."
            )


def warn_of_unused_columns(
    table: Table, taken: Sequence[int], counts: Sequence[int], options: Options
) -> None:
    """Tell of the columns whose names say that they bear on the counts."""
    used, found = set(taken), dict[str | None, str]()
    # Among names such as ND and NE, SD is South Dakota.
    if len(codes := [j for j, n in enumerate(table.names) if re.fullmatch("[A-Z]{2}", n)]) > 3:
        used.update(codes)
    for column in range(len(table.names))[::-1]:
        if (
            column not in used
            and (role := input_role(table.names[column]))
            and holds_numbers(table, column)
        ):
            found[role] = table.labels[column]
    unused: dict[str, list[str]] = {role: [found[role]] for role in _MEANINGS if role in found}
    if "lower" in found and "upper" in found:
        unused["limits"] = [found["lower"], found["upper"]]
    is_precise = bool(options.se or options.cv or options.limits)
    for role, labels in unused.items():
        if len(counts) > 1 and role != "effort":
            continue
        if not (is_precise if role in ("se", "cv", "limits") else getattr(options, role)):
            warn(
                f"The file has {listing(labels)}, which is not used. If that is {_MEANINGS[role]}, "
                f"pass {option(role, labels if role == 'limits' else labels[0])}."
            )
    indices = (table.labels[j] for j in counts if words(table.names[j]) & {"index", "indice"})
    if not options.is_index and (label := next(indices, None)):
        warn(
            f"Column {label!r} is taken as numbers of individuals. If it is an index, which says "
            f"nothing of extinction, pass {option('is_index', True)}."
        )


def warn_of_blank_labels(table: Table, groups: Groups) -> None:
    for column in groups.columns:
        if (blank := table[column].test(lambda cell: cell == "")).any() and not blank.all():
            warn(
                f"Column {table.labels[column]!r} is empty in rows "
                f"{screenful(table.numbers[blank])}, which are taken as a population without a "
                "name. If they belong to the label above them, fill it in."
            )


def warn_of_unread_times(table: Table, taken: Sequence[int]) -> None:
    """For a table whose rows are about to be taken as consecutive generations."""
    used = set(taken)
    for column, (name, cells) in enumerate(zip(table.names, table.samples, strict=True)):
        if column not in used and could_be_times(name, cells):
            example = next(cell for cell in cells if not is_missing(cell))
            warn(
                f"Column {table.labels[column]!r} seems to hold times, such as {example!r}, but "
                "they cannot be read. The rows are taken as consecutive steps, so any gaps are "
                "lost. Write the times as 2024, 2024-W05, 2024 Q1 or 2024-01-31, or add a column "
                "that numbers the steps."
            )
            return


def warn_of_units(table: Table, column: int) -> None:
    if stated := stated_units(table, column):
        warn(f"The counts are taken as single individuals. {question_about(*stated)}")


def warn_of_outbreak_sizes(sizes: Floats, name: str) -> None:
    """Most outbreaks stop at one case and a few are large, in no order."""
    is_one = sizes == 1
    n_returns = np.count_nonzero((sizes[:-1] > 2) & is_one[1:])
    if is_one.mean() >= 0.4 and n_returns >= 2 and not (sizes == 0).any():
        warn(
            f"Column {name!r} has no times, and keeps falling back to 1, as a list of outbreak "
            "sizes does. If it is one, use `skcbp outbreaks FILE`."
        )


def warn_of_running_totals(sizes: Floats, grids: Grids, name: str, title: str) -> None:
    is_frequent = np.isin(grids.types, (DAYS, MINUTES)).any()
    is_events = is_frequent or bool(words(name) & EVENT_WORDS)
    if _RUNNING_NAME.search(key(name + title)) or "cum" in words(name):
        fewest = 1
    elif is_events:
        fewest = _STEPS_OF_A_TOTAL if words(name) & _TOTAL_WORDS else _STEPS_OF_ANY_COUNT
    else:
        return
    known = np.isfinite(sizes)
    steps = np.diff(sizes[known])[np.diff(grids.runs.groups[known]) == 0]
    n_rises, n_falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if n_rises >= fewest and n_falls <= _CORRECTIONS * n_rises:
        warn(
            f"Column {name!r} {'hardly ever' if n_falls else 'never'} falls, so it may be a "
            "running (cumulative) total, whose growth is not that of the new cases. Pass "
            f"{option('cumulative', True)} to take its differences, or "
            f"{option('cumulative', False)} if it is not one."
        )
