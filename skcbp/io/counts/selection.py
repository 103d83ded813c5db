"""Choose the rows and columns of a table that hold the counts, and group them by population."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcbp.core.typing import Indices
from skcbp.exceptions import FileFormatError
from skcbp.io.counts import mistakes, roles
from skcbp.io.counts.options import Options
from skcbp.io.files.cells import is_missing, key, spell_all
from skcbp.io.files.names import time_unit, units_mentioned
from skcbp.io.tables import labels
from skcbp.io.tables.labels import Groups
from skcbp.io.tables.rows import timed_rows, untimed_rows
from skcbp.io.tables.table import Table
from skcbp.io.tables.wide import with_a_column_per_row
from skcbp.io.times.parsing import Times, read_times

By = str | Sequence[str] | None


@dataclass(frozen=True)
class Selection:
    """The rows with data. A line list has no ``counts``, and generations have no ``times``."""

    table: Table
    counts: list[int]
    progenitors: int | None
    times: Times | None
    groups: Groups

    @property
    def time_codes(self) -> Indices:
        if self.times is None:
            return np.arange(len(self.table))
        return pd.factorize(self.times.values, use_na_sentinel=False)[0]

    @property
    def n_repeats(self) -> int:
        return labels.count_repeats(self.groups.codes, self.time_codes)

    def pooled(self) -> "Selection":
        return replace(self, groups=labels.group_rows(self.table, []))


def select_counts(table: Table, options: Options, by: By, several: bool) -> Selection:
    """Labels that differ only in letter case are the same, unless their times then collide."""
    selection = _select(table, options, by, several, match_case=False)
    if options.tally is None and _has_case_variants(selection, options) and selection.n_repeats:
        exact = _select(table, options, by, several, match_case=True)
        if exact.n_repeats < selection.n_repeats:
            return exact
    return selection


def _has_case_variants(selection: Selection, options: Options) -> bool:
    table = selection.table
    chosen = [j for name in options.where or () for j in table.find(str(name))]
    for column in selection.groups.columns + chosen or labels.named_labels(table, []):
        texts = spell_all(table[column].cells)
        if len(set(labels.fold_all(texts))) < len(set(texts)):
            return True
    return False


def _select(table: Table, options: Options, by: By, several: bool, match_case: bool) -> Selection:
    if table.is_stacked and not several and options.where is None:
        table = with_a_column_per_row(table, options.count)
    years = [j for j, name in enumerate(table.names) if time_unit(name) in ("year", "season")]
    table = labels.unmerged(table, years)
    by_columns = [] if by is None else _by_columns(table, by)
    table = labels.unmerged(table, by_columns or labels.named_labels(table, []))
    table = labels.select(table, options.where, match_case)

    counts = [] if options.count is None else table.columns(options.count, "count")
    parents = (
        []
        if options.progenitors is None
        else [table.column(str(options.progenitors), "progenitors")]
    )
    times = _time_columns(table, options, [*counts, *parents], by_columns)
    chosen = [table.column(str(name), "where") for name in options.where or ()]
    taken = [*times, *parents, *by_columns, *chosen]
    mistakes.refuse_outbreaks(table, bool(options.time) or _has_named_times(table, times))
    if not counts and mistakes.is_line_list(table, times, taken):
        if options.tally is None:
            raise mistakes.line_list_error(table, times)
    elif not counts:
        numbered = roles.numbered_groups(table, times, taken)
        is_long = by_columns or numbered or labels.named_labels(table, taken)
        counts = roles.count_columns(table, taken + numbered, several and not (is_long or parents))
    if len(counts) > 1 and (parents or not several):
        raise FileFormatError("Name one column with count=, or take several with read_populations.")
    taken += counts

    table, stamps = _data_rows(table, times, counts, options)
    if not times or not (options.time or _is_plainly_time(table, times)):
        mistakes.warn_of_unread_times(table, taken)
    selection = Selection(
        table, counts, next(iter(parents), None), stamps, labels.group_rows(table, [])
    )
    if by is None and len(table):
        by_columns = _found_labels(selection, taken, several, options, match_case)
        table = labels.unmerged(table, by_columns)
    groups = labels.group_rows(table, by_columns, match_case) if by_columns else selection.groups
    return replace(selection, table=table, groups=groups)


def _by_columns(table: Table, by: str | Sequence[str]) -> list[int]:
    try:
        return table.columns(by, "by")
    except FileFormatError as error:
        raise FileFormatError(
            f"{error} If each population has a column of its own, name none in by=."
        ) from None


def _time_columns(table: Table, options: Options, counts: list[int], by: list[int]) -> list[int]:
    if options.time is None:
        columns = roles.time_columns(table, [*counts, *by], by, bool(options.tally))
    elif len(columns := table.columns(options.time, "time")) == 1:
        columns = roles.with_year(table, columns[0], [*counts, *by])
    if both := [table.labels[j] for j in columns if j in counts]:
        raise FileFormatError(f"Column {both[0]!r} cannot hold both the times and the counts.")
    if options.tally and not columns:
        raise FileFormatError("No column of dates was found to tally by. Name it with time=.")
    return columns


def _is_plainly_time(table: Table, times: list[int]) -> bool:
    """Whether the column is more than the numbers of the rows."""
    return bool(times) and (
        bool(units_mentioned(table.names[times[0]])) or roles.holds_dates(table, times)
    )


def _has_named_times(table: Table, times: list[int]) -> bool:
    """Whether the table has times, and mostly one row for each."""
    if not _is_plainly_time(table, times):
        return False
    columns = [*times, *labels.named_labels(table, times)]
    rows = list(zip(*(table.samples[j] for j in columns), strict=True))
    is_sizes = any("size" in key(name) for name in table.names)
    return not is_sizes or len(set(rows)) > (1 - labels.MANY_REPEATS) * len(rows)


def _data_rows(
    table: Table, times: list[int], counts: list[int], options: Options
) -> tuple[Table, Times | None]:
    if not times:
        return untimed_rows(table, counts), None
    stamps = read_times(table, times, options.weeks)
    is_timed = np.isfinite(stamps.values)
    if is_timed.all():
        return table, stamps
    keep = timed_rows(table, is_timed, times, counts)
    if not counts:
        undated = keep & stamps.cells.test(is_missing)
        if undated.any():
            mistakes.warn(
                f"{undated.sum():,} of {keep.sum():,} cases have no date in column "
                f"{stamps.name!r} and are left out, the first in row {table.numbers[undated][0]}."
            )
        keep &= ~undated
    return table.take(keep), stamps.take(keep)


def _found_labels(
    selection: Selection, taken: list[int], several: bool, options: Options, match_case: bool
) -> list[int]:
    """The columns that tell populations apart, though the user named none."""
    table = selection.table
    if options.tally is not None:  # its rows are meant to be pooled
        return []
    if not several and not labels.named_labels(table, taken) and not selection.n_repeats:
        return []
    return labels.find_labels(table, taken, selection.time_codes, match_case)
