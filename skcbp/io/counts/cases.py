"""Tell a list of cases, whose rows are counted, from a table of counts."""

import re
from collections.abc import Sequence

import numpy as np

from skcbp.core.remedies import option
from skcbp.exceptions import FileFormatError
from skcbp.io.counts.mistakes import OUTBREAK_NAME
from skcbp.io.counts.options import Options
from skcbp.io.counts.roles import named_counts, numeric_columns
from skcbp.io.files.cells import is_missing, key
from skcbp.io.files.names import COUNT_NAMES, EVENT_WORDS, listing, words
from skcbp.io.tables.faults import warn
from skcbp.io.tables.people import case_columns, non_cases, personal_columns
from skcbp.io.tables.table import Table
from skcbp.io.times.columns import holds_dates
from skcbp.io.times.dates import DAY
from skcbp.io.times.parsing import read_times

_COUNT_WORDS = COUNT_NAMES | EVENT_WORDS | {"n", "number", "total", "value", "anzahl", "nombre"}
_OF_ANY_RECORD = re.compile("id|name|record.*")
_REGULAR = 0.8  # of the steps between dates are a day, a week or a month in a table of counts


def is_line_list(table: Table, times: Sequence[int], taken: Sequence[int]) -> bool:
    """Whether each row is one case, with its date and perhaps its age, but no count."""
    if not times:
        return False
    personal = personal_columns(table)
    numeric = [j for j in numeric_columns(table, taken) if j not in personal]
    if case_columns(table):
        return not any(_is_count_name(table.names[j]) for j in numeric)
    if named_counts(table, taken):
        return False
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


def line_list_error(table: Table, times: Sequence[int], taken: Sequence[int]) -> FileFormatError:
    has_links = any(OUTBREAK_NAME.fullmatch(key(name)) for name in table.names)
    numeric = [table.labels[j] for j in numeric_columns(table, taken)]
    periods = ("day", "week") if holds_dates(table, times) else ("year",)
    return FileFormatError(
        "This looks like a line list, with a row for each case and no column of counts. Count the "
        f"cases by {listing(table.labels[j] for j in times)} with "
        f"{' or '.join(option('tally', period) for period in periods)}, or another period. If a "
        f"column does hold counts, name it with {option('count', next(iter(numeric), None))}."
        + " For R and k from its outbreaks or infectors, use `skcbp outbreaks FILE`."
        * has_links
    )


def ask_before_adding_up(
    table: Table, times: Sequence[int], counts: Sequence[int], options: Options
) -> None:
    """Being its only column of numbers does not make one the count, in a table of people."""
    personal = [table.labels[j] for j in personal_columns(table)]
    if not personal or any(_is_count_name(table.names[j]) for j in counts):
        return
    stamps = read_times(table, times, options.weeks, options.dates)
    values = stamps.values if stamps.kind == "date" else stamps.values[:0]
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    days = np.rint(steps / DAY)
    if not steps.size or max(map(np.mean, (days <= 1, days == 7, days >= 28))) >= _REGULAR:
        return
    label = table.labels[counts[0]]
    choices = (
        f"{option('count_rows', True)} to count the rows as cases, or {option('count', label)} to "
        f"add up {label!r}."
    )
    names = [table.samples[j] for j, name in enumerate(table.names) if key(name) == "name"]
    is_named = any(len(set(cells)) == len(cells) for cells in names)
    if not is_named and all(_OF_ANY_RECORD.fullmatch(key(name)) for name in personal):
        warn(f"Column {label!r} is added up, though a row could be one case. Pass {choices}")
    else:
        raise FileFormatError(
            f"With {listing(personal)}, this looks like a list of cases, but {label!r} could hold "
            f"counts. Pass {choices}"
        )


def warn_of_non_cases(table: Table) -> None:
    for column, label in enumerate(table.labels):
        if cells := non_cases(table, column):
            warn(
                f"Every row is counted as a case, though column {label!r} has {listing(cells)}. To "
                f"leave those out, pass {option('where', {label + '!=': cells})}."
            )


def _is_count_name(name: str) -> bool:
    """True of ``n`` and ``new cases``, but not of ``number of contacts`` or ``household size``."""
    found = words(name) - {"of", "new", "daily", "weekly"}
    return bool(found) and (
        found <= _COUNT_WORDS - {"size"} or ("cases" in found and "secondary" not in found)
    )
