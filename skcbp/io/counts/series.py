"""From a file to the `Trajectory` of each population in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.typing import FilePath, Floats
from skcbp.exceptions import FileFormatError
from skcbp.io.counts import mistakes
from skcbp.io.counts.options import Options, as_names
from skcbp.io.counts.selection import By, Selection, select_counts
from skcbp.io.files.names import listing
from skcbp.io.tables import labels
from skcbp.io.tables.faults import Faults
from skcbp.io.tables.numbers import read_count_column
from skcbp.io.tables.sources import read_table
from skcbp.io.times.grids import Grids, make_grids
from skcbp.io.times.parsing import Times

_COMPLETE = 0.9  # of the usual number of rows in a period: February has 28 days of 31


class Series(NamedTuple):
    """A trajectory, with the names of the columns that it came from."""

    data: Trajectory
    count_name: str
    time_name: str | None


class TooFewCounts(FileFormatError):
    """A population has fewer than two counts."""


class Populations(NamedTuple):
    """What tells the populations apart, and by their labels each one or why it cannot be read."""

    by: list[str]
    series: dict[tuple[str, ...], Series | FileFormatError]


def read_series(path: FilePath, options: Options) -> Series:
    """`read_counts`, which also tells which columns it used."""
    selection = _select(path, options, None, several=False)
    table, groups = selection.table, selection.groups
    if groups.columns:
        n_repeats, selection = selection.n_repeats, selection.pooled()
        if selection.n_repeats > n_repeats:
            raise FileFormatError(labels.choices(table, groups))
        mistakes.warn(f"All the rows are taken as one series. {labels.choices(table, groups)}")
    (series,) = _assemble(selection, options, Faults()).series.values()
    if isinstance(series, FileFormatError):
        raise series
    if selection.times is None:
        mistakes.warn_of_outbreak_sizes(series.data.sizes, series.count_name)
    return series


def read_all_series(path: FilePath, options: Options, by: By = None) -> Populations:
    """`read_populations`, in which a population that cannot be read does not stop the others."""
    selection = _select(path, options, as_names(by), several=True)
    return _assemble(selection, options, Faults(selection.groups.codes))


def _select(path: FilePath, options: Options, by: By, several: bool) -> Selection:
    wanted: list[str] = []
    conditions = list(options.where) if isinstance(options.where, dict) else None
    for names in map(as_names, (options.count, options.time, options.progenitors, by, conditions)):
        wanted += [names, *names.split(",")] if isinstance(names, str) else names or []
    table = read_table(path, options.sheet, list(dict.fromkeys(wanted)))
    selection = select_counts(table, options, by, several)
    if not len(selection.table):
        columns = listing(selection.table.labels[j] for j in selection.counts) or "of dates"
        raise FileFormatError(f"Column {columns} has no counts, and at least two are needed.")
    return selection


def _assemble(selection: Selection, options: Options, faults: Faults) -> Populations:
    table, groups = selection.table, selection.groups
    times = selection.times or _generations(selection)
    grids = make_grids(times, table.numbers, groups.codes, faults, options.tally, options.weeks)
    time_name = None if selection.times is None else times.name
    is_by_column = len(selection.counts) > 1 or not groups.columns
    found: dict[tuple[str, ...], Series | FileFormatError] = {}
    columns: Sequence[int | None] = selection.counts or [None]
    for column in columns:
        name = f"cases per {options.tally}" if column is None else table.labels[column]
        own_faults, parents = faults.copy(), None
        sizes = (
            grids.add_up()
            if column is None
            else _sizes(selection, column, grids, options, own_faults)
        )
        if selection.progenitors is not None:
            parents = grids.spread(
                read_count_column(
                    table,
                    selection.progenitors,
                    options.notation,
                    own_faults,
                    round_counts=options.round_counts,
                    units=options.units,
                )
            )
        each = _split(sizes, parents, grids, own_faults, name, time_name)
        keys = [(*label, name) for label in groups.labels] if is_by_column else groups.labels
        found.update(zip(keys, each, strict=True))
    return Populations([table.labels[j] for j in groups.columns] + ["column"] * is_by_column, found)


def _generations(selection: Selection) -> Times:
    """Number the rows of each population, for a table without times."""
    groups = selection.groups.codes
    order = np.argsort(groups, kind="stable")
    values = np.empty(len(groups))
    values[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return Times(values, "year", selection.table[selection.counts[0]], "generation")


def _sizes(
    selection: Selection, column: int, grids: Grids, options: Options, faults: Faults
) -> Floats:
    """The count at each place of the grids."""
    table, name = selection.table, selection.table.labels[column]
    counts = read_count_column(
        table,
        column,
        options.notation,
        faults,
        round_counts=options.round_counts,
        units=options.units,
    )
    if options.units is None and len(faults.messages) < len(grids.types):
        mistakes.warn_of_units(table, column)
    sizes = grids.spread(counts)
    if options.cumulative is None:
        mistakes.warn_of_running_totals(sizes, grids, name, table.title)
    if options.tally is not None:
        n_rows = grids.add_up()
        if options.tally != "day":
            _warn_of_partial_periods(n_rows, grids, options.tally)
        if not options.cumulative:
            sizes = np.where(n_rows > 0, grids.add_up(counts), np.nan)
    return _differences(sizes, grids, name) if options.cumulative else sizes


def _warn_of_partial_periods(n_rows: Floats, grids: Grids, period: str) -> None:
    usual = np.median(n_rows[n_rows > 0])
    if (short := np.flatnonzero((n_rows > 0) & (n_rows < _COMPLETE * usual))).size:
        mistakes.warn(
            f"The {period} of {grids.time(short[0])} has {n_rows[short[0]]:g} rows where {usual:g} "
            f"are usual, so its count may be too low. Short {period}s in all: {short.size:,}. "
            "Leave out the rows of those that are incomplete."
        )


def _differences(totals: Floats, grids: Grids, name: str) -> Floats:
    """What each step adds. That is unknown for the first total, and for one after a gap."""
    steps = grids.runs.steps(totals)
    steps[grids.runs.firsts] = np.nan
    if (falls := np.flatnonzero(steps < 0)).size:
        mistakes.warn(
            f"The running total in column {name!r} falls at {falls.size:,} of its times, first at "
            f"{grids.time(falls[0])}. The new cases at those times are taken as unknown."
        )
        steps[falls] = np.nan
    return steps


def _split(
    sizes: Floats,
    parents: Floats | None,
    grids: Grids,
    faults: Faults,
    count_name: str,
    time_name: str | None,
) -> list[Series | FileFormatError]:
    """Each group's series, from its first count to its last."""
    runs, known, places = grids.runs, np.isfinite(sizes), np.arange(len(sizes))
    n_counts = runs.count(known).tolist()
    starts = runs.reduce(np.minimum, np.where(known, places, len(places))).tolist()
    stops = (runs.reduce(np.maximum, places * known) + 1).tolist()
    for array in (sizes, *grids.times.values()):
        array.flags.writeable = False
    found: list[Series | FileFormatError] = []
    for group, (start, stop, kind) in enumerate(
        zip(starts, stops, grids.types.tolist(), strict=True)
    ):
        if group in faults.messages:
            found.append(FileFormatError(faults.messages[group]))
        elif n_counts[group] < 2:
            has = "only one count" if n_counts[group] else "no counts"
            found.append(
                TooFewCounts(f"Column {count_name!r} has {has}, and at least two are needed.")
            )
        else:
            own = None if parents is None else parents[start:stop]
            data = _trajectory(sizes[start:stop], own, grids.times[kind][start:stop])
            found.append(Series(data, count_name, time_name))
    return found


def _trajectory(sizes: Floats, parents: Floats | None, times: NDArray) -> Trajectory:
    if parents is not None:
        return Trajectory(sizes, parents, times=times)
    # These arrays have passed the constructor's checks, all at once. To repeat them for each of
    # 20,000 populations would take twice as long as the rest of reading them.
    data = Trajectory.__new__(Trajectory)
    data.sizes, data.times, data.progenitors, data.tree = sizes, times, None, None
    return data
