"""From a column of counts to the size at each time: in individuals, tallied or differenced."""

import numpy as np

from skcbp.core.remedies import either, option
from skcbp.core.typing import Floats, Indices
from skcbp.io.counts import mistakes
from skcbp.io.counts.options import Options
from skcbp.io.tables.faults import Faults, screenful, warn
from skcbp.io.tables.numbers import read_count_column, read_numbers
from skcbp.io.tables.table import Table
from skcbp.io.tables.units import in_individuals
from skcbp.io.times.grids import Grids

_COMPLETE = 0.9  # of the usual number of rows in a period: February has 28 days of 31


def read_sizes(table: Table, column: int, options: Options, faults: Faults) -> Floats:
    """The count in each row. Those of an index need not be whole."""
    notation, units = options.notation, options.units
    if options.is_index:
        is_log = isinstance(units, str)
        values = read_numbers(
            table, column, notation, faults, signed=is_log, expects_fractions=True
        )
        return in_individuals(values, units)
    return read_count_column(
        table, column, notation, faults, round_counts=options.round_counts, units=units
    )


def place_sizes(
    table: Table, column: int, grids: Grids, options: Options, faults: Faults
) -> Floats:
    """The count at each place of the grids."""
    name, fill = table.labels[column], options.fill_for(table, column)
    counts = read_sizes(table, column, options, faults)
    if fill < 0 or (fill % 1 > 0 and not options.is_index):
        raise ValueError(f"{option('fill')} must give column {name!r} a whole number from 0.")
    if options.fill:
        counts = np.where(np.isnan(counts), fill, counts)
    if options.units is None and len(faults.messages) < len(grids.types):
        mistakes.warn_of_units(table, column)
    sizes = grids.spread(counts)
    if options.cumulative is None:
        mistakes.warn_of_running_totals(sizes, grids, name, table.title)
    if options.tally is not None and not options.cumulative:
        sizes = _sums(counts, grids, name, options, faults)
    if options.fill:
        sizes = np.where(np.isnan(sizes), fill, sizes)
    return _differences(sizes, grids, name) if options.cumulative else sizes


def _sums(counts: Floats, grids: Grids, name: str, options: Options, faults: Faults) -> Floats:
    """A sum that lacks one of its counts is unknown."""
    n_rows, period = grids.add_up(), options.tally
    sums = np.where(n_rows > 0, grids.add_up(counts), np.nan)
    n_known = grids.add_up(np.isfinite(counts).astype(float))
    sites = either("`PopulationIndex`", "`skcbp index FILE`")
    remedy = (
        f"If an empty cell means none, pass {option('fill', {name: 0})}. If sites were not "
        f"visited, {sites} allows for that."
    )

    def too_few(rows: Indices) -> str:
        return f"Column {name!r} has empty cells, which leave the {period}s without sums. {remedy}"

    if (lost := np.flatnonzero((n_known > 0) & (n_known < n_rows))).size:
        runs = grids.runs
        emptied = np.intersect1d(
            np.flatnonzero(runs.count(np.isfinite(sums)) < 2), runs.groups[lost]
        )
        faults.add(grids.order[np.isin(runs.groups[grids.places], emptied)], too_few, if_sound=True)
        if len(faults.messages) < len(grids.types):
            times = list(dict.fromkeys(map(grids.time, lost[:1000])))
            warn(
                f"The sum is a gap where column {name!r} has an empty cell: {screenful(times)}. "
                f"{remedy}"
            )
    if period != "day" and not np.isnan(counts).all():
        _warn_of_uneven_sums(n_rows, grids, str(period), sites)
    return sums


def _warn_of_uneven_sums(n_rows: Floats, grids: Grids, period: str, sites: str) -> None:
    usual = np.quantile(n_rows[n_rows > 0], 0.5, method="higher")
    # A month has four weeks or five, so only a sum with far more rows is out of line.
    is_odd = (n_rows > 0) & (n_rows < _COMPLETE * usual) | (n_rows > 1.3 * usual)
    if (odd := np.flatnonzero(is_odd)).size:
        warn(
            f"The {period} of {grids.time(odd[0])} has {n_rows[odd[0]]:g} rows where {usual:g} "
            f"are usual, so its sum is not like the others. Such {period}s in all: {odd.size:,}. "
            f"If the rows are sites, and not all were counted each time, use {sites}."
        )


def _differences(totals: Floats, grids: Grids, name: str) -> Floats:
    """What each step adds. That is unknown for the first total, and for one after a gap."""
    steps = grids.runs.steps(totals)
    steps[grids.runs.firsts] = np.nan
    if (falls := np.flatnonzero(steps < 0)).size:
        warn(
            f"The running total in column {name!r} falls at {falls.size:,} of its times, first at "
            f"{grids.time(falls[0])}. The new cases at those times are taken as unknown."
        )
        steps[falls] = np.nan
    return steps
