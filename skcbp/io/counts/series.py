"""From a file to the `Trajectory` of each population in it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.typing import FilePath, Floats
from skcbp.exceptions import FileFormatError
from skcbp.io.conditions import named_columns
from skcbp.io.counts import mistakes
from skcbp.io.counts.inputs import Input, input_names, place_inputs, with_inputs
from skcbp.io.counts.options import Names, Options, as_names
from skcbp.io.counts.selection import Selection, select_counts
from skcbp.io.counts.sizes import place_sizes, read_sizes
from skcbp.io.counts.traits import read_traits
from skcbp.io.files.names import listing
from skcbp.io.tables import labels
from skcbp.io.tables.faults import Faults, warn
from skcbp.io.tables.sources import read_table
from skcbp.io.times.grids import Grids, make_grids
from skcbp.io.times.parsing import Times


class Series(NamedTuple):
    """A trajectory, the names of the columns that it came from, and its site's traits."""

    data: Trajectory
    count_name: str
    time_name: str | None
    weight: float | None = None
    group: str | None = None


class TooFewCounts(FileFormatError):
    """A population has fewer than two counts."""


class Populations(NamedTuple):
    """What tells the populations apart, and by their labels each one or why it cannot be read."""

    by: list[str]
    series: dict[tuple[str, ...], Series | FileFormatError]


def read_series(path: FilePath, options: Options) -> Series:
    """`read_counts`, which also tells which columns it used."""
    selection = _select(path, options, None, several=False, traits={})
    table, groups = selection.table, selection.groups
    if groups.columns:
        n_repeats, selection = selection.n_repeats, selection.pooled()
        if selection.n_repeats > n_repeats:
            raise FileFormatError(labels.choices(table, groups))
        warn(f"All the rows are taken as one series. {labels.choices(table, groups)}")
    (series,) = _assemble(selection, options, fewest=2).series.values()
    if isinstance(series, FileFormatError):
        raise series
    if selection.times is None:
        mistakes.warn_of_outbreak_sizes(series.data.sizes, series.count_name)
    return series


def read_all_series(
    path: FilePath,
    options: Options,
    by: Names = None,
    *,
    weight: str | None = None,
    group: str | None = None,
    fewest: int = 2,
) -> Populations:
    """`read_populations`, in which a population that cannot be read does not stop the others.

    ``weight`` and ``group`` name columns with one value for each population. With ``fewest=1``, a
    population that was counted once is kept, with a gap beside its count.
    """
    traits = {role: name for role, name in (("weight", weight), ("group", group)) if name}
    return _assemble(_select(path, options, as_names(by), True, traits), options, fewest)


def _select(
    path: FilePath, options: Options, by: Names, several: bool, traits: Mapping[str, str]
) -> Selection:
    wanted = [*named_columns(options.where), *input_names(options), *traits.values()]
    for names in map(as_names, (options.count, options.time, options.progenitors, by)):
        wanted += [names, *names.split(",")] if isinstance(names, str) else names or []
    table = read_table(path, options.sheet, list(dict.fromkeys(wanted)))
    selection = select_counts(table, options, by, several, traits)
    if not len(selection.table):
        columns = listing(selection.table.labels[j] for j in selection.counts) or "of dates"
        raise FileFormatError(f"Column {columns} has no counts, and at least two are needed.")
    mistakes.warn_of_unused_columns(selection.table, selection.taken, selection.counts, options)
    return selection


def _assemble(selection: Selection, options: Options, fewest: int) -> Populations:
    table, groups = selection.table, selection.groups
    faults = Faults(groups.codes)
    times = selection.times or _generations(selection)
    grids = make_grids(
        times, table.numbers, groups.codes, faults, options.tally, options.weeks, options.long_gaps
    )
    inputs = place_inputs(table, selection.inputs, grids, options, faults)
    traits = read_traits(table, selection.traits, groups, options.notation, faults)
    parents = None
    if selection.progenitors is not None:
        parents = grids.spread(read_sizes(table, selection.progenitors, options, faults))
    time_name = None if selection.times is None else times.name
    splitter = _Splitter(grids, parents, inputs, traits, options, time_name, fewest)
    is_by_column = len(selection.counts) > 1 or not groups.columns
    found: dict[tuple[str, ...], Series | FileFormatError] = {}
    columns: Sequence[int | None] = selection.counts or [None]
    for column in columns:
        name = f"cases per {options.tally}" if column is None else table.labels[column]
        own = faults.copy()
        sizes = (
            grids.add_up() if column is None else place_sizes(table, column, grids, options, own)
        )
        keys = [(*label, name) for label in groups.labels] if is_by_column else groups.labels
        found.update(zip(keys, splitter.split(sizes, own, name), strict=True))
    return Populations([table.labels[j] for j in groups.columns] + ["column"] * is_by_column, found)


def _generations(selection: Selection) -> Times:
    """Number the rows of each population, for a table without times."""
    groups = selection.groups.codes
    order = np.argsort(groups, kind="stable")
    values = np.empty(len(groups))
    values[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return Times(values, "year", selection.table[selection.counts[0]], "generation")


class _Splitter(NamedTuple):
    """All that the columns of counts of one table share."""

    grids: Grids
    parents: Floats | None
    inputs: dict[Input, Floats]
    traits: list[dict[str, Any]]
    options: Options
    time_name: str | None
    fewest: int

    def split(self, sizes: Floats, faults: Faults, name: str) -> list[Series | FileFormatError]:
        """Each group's series, from its first count to its last."""
        runs, known, places = self.grids.runs, np.isfinite(sizes), np.arange(len(sizes))
        n_counts = runs.count(known).tolist()
        starts = runs.reduce(np.minimum, np.where(known, places, len(places))).tolist()
        stops = (runs.reduce(np.maximum, places * known) + 1).tolist()
        for array in (sizes, *self.grids.times.values()):
            array.flags.writeable = False
        options = self.options
        is_plain = self.parents is None and not (self.inputs or options.changes or options.is_index)
        found: list[Series | FileFormatError] = []
        for group, kind in enumerate(self.grids.types.tolist()):
            times, counted = self.grids.times[kind], slice(starts[group], stops[group])
            try:
                if group in faults.messages:
                    raise FileFormatError(faults.messages[group])
                if n_counts[group] < self.fewest:
                    has = "only one count" if n_counts[group] else "no counts"
                    raise TooFewCounts(f"Column {name!r} has {has}, and at least two are needed.")
                if n_counts[group] == 1:
                    data = self._lone_count(sizes, times, starts[group])
                elif is_plain:
                    data = _unchecked(sizes[counted], times[counted])
                else:
                    rows = slice(runs.firsts[group], runs.lasts[group] + 1)
                    data = self._with_inputs(sizes, times, rows)
                found.append(Series(data, name, self.time_name, **self.traits[group]))
            except FileFormatError as error:
                found.append(error.with_traceback(None))
        return found

    def _with_inputs(self, sizes: Floats, times: NDArray, rows: slice) -> Trajectory:
        parents = None if self.parents is None else self.parents[rows]
        inputs = {one: values[rows] for one, values in self.inputs.items()}
        return with_inputs(sizes[rows], parents, times[rows], inputs, self.options, self.time_name)

    def _lone_count(self, sizes: Floats, times: NDArray, place: int) -> Trajectory:
        """A trajectory has two times, so one is added, inside the times of the table."""
        other = times[place] + (1 if times[place] == times.min() else -1)
        order = np.argsort([times[place], other])
        given: dict[str, Any] = {
            one.role: np.array([values[place], np.nan])[order]
            for one, values in self.inputs.items()
            if one.role in ("se", "effort")
        }
        pair = np.array([sizes[place], np.nan])[order]
        stamps = np.array([times[place], other])[order]
        try:
            return Trajectory(pair, times=stamps, is_index=self.options.is_index, **given)
        except ValueError as error:
            raise FileFormatError(str(error)) from None


def _unchecked(sizes: Floats, times: NDArray) -> Trajectory:
    # These arrays have passed the constructor's checks, all at once. To repeat them for each of
    # 20,000 populations would take twice as long as the rest of reading them.
    data = Trajectory.__new__(Trajectory)
    data.sizes, data.times, data.progenitors, data.tree = sizes, times, None, None
    return data
