"""Choose the rows and columns of a table that hold the counts, and group them by population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcbp.core.remedies import either, option
from skcbp.core.typing import Indices
from skcbp.exceptions import FileFormatError
from skcbp.io.conditions import find_conditions, select
from skcbp.io.counts import cases, mistakes, roles
from skcbp.io.counts.inputs import Input, find_inputs
from skcbp.io.counts.options import Names, Options
from skcbp.io.files.cells import is_missing, key, spell_all
from skcbp.io.files.names import time_unit, units_mentioned
from skcbp.io.tables import labels
from skcbp.io.tables.faults import warn
from skcbp.io.tables.labels import Groups
from skcbp.io.tables.rows import timed_rows, untimed_rows
from skcbp.io.tables.table import Table
from skcbp.io.tables.wide import with_a_column_per_row
from skcbp.io.times.columns import holds_dates, time_columns, with_year
from skcbp.io.times.parsing import Times, read_times
from skcbp.io.times.tallies import in_whole_periods


@dataclass(frozen=True)
class Selection:
    """The rows with data. A line list has no ``counts``, and generations have no ``times``.

    ``traits`` have one value for each population, and ``taken`` are the columns with any role.
    """

    table: Table
    counts: list[int]
    progenitors: int | None
    times: Times | None
    groups: Groups
    inputs: list[Input]
    traits: dict[str, int]
    taken: list[int]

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


def select_counts(
    table: Table,
    options: Options,
    by: Names,
    several: bool,
    traits: Mapping[str, str] | None = None,
) -> Selection:
    """Labels that differ only in letter case are the same, unless their times then collide."""
    selection = _select(table, options, by, several, traits or {}, match_case=False)
    if options.tally is None and _has_case_variants(selection, options) and selection.n_repeats:
        exact = _select(table, options, by, several, traits or {}, match_case=True)
        if exact.n_repeats < selection.n_repeats:
            return exact
    return selection


def _has_case_variants(selection: Selection, options: Options) -> bool:
    table = selection.table
    chosen = [condition.column for condition in find_conditions(table, options.where)]
    for column in selection.groups.columns + chosen or labels.named_labels(table, []):
        texts = spell_all(table[column].cells)
        if len(set(labels.fold_all(texts))) < len(set(texts)):
            return True
    return False


def _select(
    table: Table,
    options: Options,
    by: Names,
    several: bool,
    traits: Mapping[str, str],
    match_case: bool,
) -> Selection:
    if table.is_stacked and not several and options.where is None:
        table = with_a_column_per_row(table, options.count)
    years = [j for j, name in enumerate(table.names) if time_unit(name) in ("year", "season")]
    table = labels.unmerged(table, years)
    by_columns = [] if by is None else _by_columns(table, by)
    table = labels.unmerged(table, by_columns or labels.named_labels(table, []))
    table = select(table, options.where, match_case, options.notation)

    counts = [] if options.count is None else table.columns(options.count, "count")
    parents = (
        []
        if options.progenitors is None
        else [table.column(str(options.progenitors), "progenitors")]
    )
    inputs = find_inputs(table, options)
    sites = {role: table.column(name, role) for role, name in traits.items()}
    # A covariate may be the time or an earlier count too, so it does not hide a column named so.
    beside = [
        *parents,
        *sites.values(),
        *(one.column for one in inputs if one.role != "covariates"),
    ]
    covariates = [one.column for one in inputs if one.role == "covariates"]
    causes = [j for j in covariates if not time_unit(table.names[j])]
    times = _time_columns(table, options, [*counts, *beside, *causes], by_columns)
    for column in times:
        table = table.with_merged_cells(column)
    chosen = [c.column for c in find_conditions(table, options.where) if c.sign == "="]
    taken = [*times, *beside, *by_columns]
    mistakes.refuse_outbreaks(table, bool(options.time) or _has_named_times(table, times))
    if not counts and not options.count_rows:
        others = [j for j in covariates if j not in roles.named_counts(table, taken)]
        is_long = bool(by_columns)
        counts = _count_columns(
            table, options, times, taken + chosen + others, several and not parents, is_long
        )
    _check_roles(table, counts, inputs, beside, several and not parents, options)
    taken += counts + covariates

    table, stamps = _data_rows(table, times, counts, options)
    if not times:
        mistakes.refuse_one_survey(table, taken)
    if not times or not (options.time or _is_plainly_time(table, times)):
        mistakes.warn_of_unread_times(table, taken + chosen)
    pooled = labels.group_rows(table, [])
    selection = Selection(
        table, counts, next(iter(parents), None), stamps, pooled, inputs, sites, taken
    )
    if by is None and len(table):
        fixed = [j for j in chosen if not np.ptp(labels.same_cells(table[j], match_case))]
        by_columns = _found_labels(selection, taken + fixed, several, options, match_case)
        table = labels.unmerged(table, by_columns)
    groups = labels.group_rows(table, by_columns, match_case) if by_columns else pooled
    mistakes.warn_of_blank_labels(table, groups)
    return replace(selection, table=table, groups=groups, taken=taken + chosen + by_columns)


def _count_columns(
    table: Table, options: Options, times: list[int], taken: list[int], several: bool, is_long: bool
) -> list[int]:
    """The columns of counts, though the user named none. A line list has none."""
    if cases.is_line_list(table, times, taken):
        if options.tally is None:
            raise cases.line_list_error(table, times, taken)
        cases.warn_of_non_cases(table)
        return []
    taken = taken + (numbered := roles.numbered_groups(table, times, taken))
    is_long = bool(is_long or numbered or labels.named_labels(table, taken))
    counts = roles.count_columns(table, taken, several, is_long)
    if not counts:
        raise roles.no_count_error(table, taken, several, options.tally is not None)
    if options.tally is not None:
        cases.ask_before_adding_up(table, times, counts, options)
    return counts


def _check_roles(
    table: Table,
    counts: list[int],
    inputs: list[Input],
    beside: list[int],
    several: bool,
    options: Options,
) -> None:
    if len(counts) > 1 and not several:
        raise FileFormatError(
            f"Name one column, as with {option('count', table.labels[counts[0]])}, or take "
            f"several with {either('read_populations', '--by')}."
        )
    for one in inputs:
        if one.role != "covariates" and (one.column in counts or beside.count(one.column) > 1):
            raise FileFormatError(
                f"Column {one.label!r} has another role beside {option(one.role)}. Drop one."
            )
        if len(counts) > 1 and one.role not in ("covariates", "effort"):
            raise FileFormatError(
                f"{option(one.role)} belongs to one column of counts, but there are several. "
                f"Choose it, as with {option('count', table.labels[counts[0]])}."
            )
    for name in options.fill or ():
        if table.column(name, "fill") not in [*counts, *(one.column for one in inputs)]:
            raise FileFormatError(
                f"Column {name!r} is not read, so leave it out of {option('fill')}."
            )


def _by_columns(table: Table, by: str | Sequence[str]) -> list[int]:
    try:
        return table.columns(by, "by")
    except FileFormatError as error:
        raise FileFormatError(
            f"{error} If each population has a column of its own, name none in {option('by')}."
        ) from None


def _time_columns(table: Table, options: Options, taken: list[int], by: list[int]) -> list[int]:
    if options.time is None:
        columns = time_columns(table, [*taken, *by], by, bool(options.tally))
    elif len(columns := table.columns(options.time, "time")) == 1:
        columns = with_year(table, columns[0], [*taken, *by])
    if both := [table.labels[j] for j in columns if j in taken]:
        raise FileFormatError(f"Column {both[0]!r} cannot hold both the times and other numbers.")
    if options.tally and not columns:
        raise FileFormatError(
            f"No column of dates was found to tally by. Name it with {option('time')}."
        )
    return columns


def _is_plainly_time(table: Table, times: list[int]) -> bool:
    """Whether the column is more than the numbers of the rows."""
    return bool(times) and (
        bool(units_mentioned(table.names[times[0]])) or holds_dates(table, times)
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
    stamps = read_times(table, times, options.weeks, options.dates)
    keep = np.isfinite(stamps.values)
    if not keep.all():
        keep = timed_rows(table, keep, times, counts)
    if not counts and (undated := keep & np.isnan(stamps.values)).any():
        undated &= stamps.cells.test(is_missing)
        if undated.any():
            warn(
                f"{undated.sum():,} of {keep.sum():,} cases have no date in column "
                f"{stamps.name!r} and are left out, the first in row {table.numbers[undated][0]}."
            )
        keep &= ~undated
    if options.tally is not None and not options.keep_partial:
        # A running total needs the end of its period, but not the start.
        keep &= in_whole_periods(stamps, options.tally, options.weeks, not options.cumulative)
    return (table, stamps) if keep.all() else (table.take(keep), stamps.take(keep))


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
