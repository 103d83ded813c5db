"""Recognise tables that hold something other than the size of a population at each time."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from skcbp.core.typing import Floats
from skcbp.exceptions import FileFormatError, FileFormatWarning
from skcbp.io.counts.roles import holds_dates, named_counts, numbers_the_rows, numeric_columns
from skcbp.io.files.cells import is_missing, is_number, key
from skcbp.io.files.names import COUNT_NAMES, EVENT_WORDS, listing, words
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import question_about, stated_units
from skcbp.io.times.calendars import DAYS, MINUTES
from skcbp.io.times.grids import Grids
from skcbp.io.times.parsing import could_be_times

_OUTBREAK_NAME = re.compile(
    "(transmission)?(cluster|chain|outbreak)(s?sizes?|id|no|number)?|(sizeof|casesper|casesin)"
    "(cluster|chain|outbreak)s?|finalsizes?|(n|no|num|number)(of)?(cluster|chain|outbreak)s"
    "|(n|no|num|number)?(of)?(index|primary|secondary)cases|infect(or|ee|edby)(id)?"
)
_PERSON_NAME = re.compile(
    "(case|patient|person|record|notification|subject)(id|code|name)?"
    "|id|name|age|ageyears|sex|gender|outcome|.*onset.*"
)
_COUNT_WORDS = COUNT_NAMES | EVENT_WORDS | {"n", "number", "total", "value", "anzahl", "nombre"}
_RUNNING_NAME = re.compile("cumul|kumul|acumul|runningtotal|todate|sofar")
_TOTAL_WORDS = {"total", "totals", "tot", "totale", "totali", "gesamt", "confirmed"}
# Noisy counts of events hardly ever go this many steps without a fall: fewer if named as totals.
_STEPS_OF_A_TOTAL, _STEPS_OF_ANY_COUNT = 4, 15
_CORRECTIONS = 0.05  # the share of steps in which a running total may be revised down


def warn(message: str) -> None:
    warnings.warn(message, FileFormatWarning, stacklevel=2)


def refuse_outbreaks(table: Table, has_times: bool) -> None:
    """Point to the outbreak command, if the columns are those of its files."""
    marked = [name for name in table.names if _OUTBREAK_NAME.fullmatch(key(name))]
    keys = set(map(key, table.names))
    if {"size", "sizes"} & keys and {"frequency", "freq", "count", "n"} & keys:
        marked = marked or ["size"]
    if marked and not has_times:
        raise FileFormatError(
            f"Column {marked[0]!r} suggests that the rows are separate outbreaks or cases, not "
            "one population at successive times. Estimate R and k from them with `skcbp outbreaks "
            "FILE`. If they are successive counts, add a column of times, and name it with time=."
        )


def is_line_list(table: Table, times: Sequence[int], taken: Sequence[int]) -> bool:
    """Whether each row is one case, with its date and perhaps its age, but no count."""
    if not times or named_counts(table, taken):
        return False
    personal = [j for j in range(len(table.names)) if _is_personal(table, j)]
    numeric = [j for j in numeric_columns(table, taken) if j not in personal]
    empty = [j for j, cells in enumerate(table.samples) if not any(cells)]
    if any(words(table.names[j]) & _COUNT_WORDS for j in numeric + empty):
        return False
    stamps = list(zip(*(table.samples[j] for j in times), strict=True))
    stamps = [stamp for stamp in stamps if not is_missing(stamp[0])]
    has_repeats = len(set(stamps)) < len(stamps)
    if numeric:
        names = (key(table.names[j]) for j in personal)
        return has_repeats and any(re.search("case|patient|onset", name) for name in names)
    others = (cells for j, cells in enumerate(table.samples) if j not in taken)
    if personal or not any(any(cells) for cells in others):
        return has_repeats or holds_dates(table, times)
    return has_repeats and holds_dates(table, times)


def _is_personal(table: Table, column: int) -> bool:
    name = key(table.names[column])
    if re.fullmatch("(case|patient|person|record|notification)(no|nr|num|number)?", name):
        return numbers_the_rows(table, column) or not is_number(table.samples[column][0])
    return bool(_PERSON_NAME.fullmatch(name))


def line_list_error(table: Table, times: Sequence[int]) -> FileFormatError:
    has_links = any(_OUTBREAK_NAME.fullmatch(key(name)) for name in table.names)
    return FileFormatError(
        "This looks like a line list, with a row for each case and no column of counts. Count the "
        f'cases by {listing(table.labels[j] for j in times)} with tally="day" or tally="week" (or '
        "month or year). If a column does hold counts, name it with count=."
        + " For R and k from its outbreaks or infectors, use `skcbp outbreaks FILE`."
        * has_links
    )


def warn_of_unread_times(table: Table, taken: Sequence[int]) -> None:
    """For a table whose rows are about to be taken as consecutive generations."""
    for column, (name, cells) in enumerate(zip(table.names, table.samples, strict=True)):
        if column not in taken and could_be_times(name, cells):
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
            "cumulative=True to take its differences, or cumulative=False if it is not one."
        )
