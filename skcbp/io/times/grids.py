"""Place the rows of each population on an even grid of times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import MAX_CELLS, check_limit
from skcbp.io.tables.faults import Faults
from skcbp.io.times.calendars import DTYPES, REAL, WHOLE, Runs, calendar
from skcbp.io.times.checks import TimeChecks
from skcbp.io.times.parsing import Times
from skcbp.io.times.tallies import tally_ticks


@dataclass(frozen=True)
class Grids:
    """The grids of all the groups, end to end.

    Row ``order[i]`` of the table lies at ``places[i]``, which never falls. ``runs`` says which
    places belong to which group, and ``times[types[group]]`` holds the times of those places.
    """

    order: Indices
    places: Indices
    runs: Runs
    types: Indices
    times: dict[int, NDArray]

    def spread(self, values: Floats) -> Floats:
        """The value at each place, the last if there are several, and NaN if there is none."""
        spread = np.full(len(self.runs.groups), np.nan)
        spread[self.places] = values[self.order]
        return spread

    def add_up(self, values: Floats | None = None) -> Floats:
        """The sum of the values at each place, or the number of its rows."""
        weights = None if values is None else values[self.order]
        return np.bincount(self.places, weights, len(self.runs.groups)).astype(float)

    def time(self, place: int) -> object:
        return self.times[self.types[self.runs.groups[place]]][place]


def make_grids(
    times: Times,
    numbers: Indices,
    groups: Indices,
    faults: Faults,
    tally: str | None = None,
    weeks: str | None = None,
    long_gaps: bool = False,
) -> Grids:
    """Find each group's step, and record its repeated, uneven and mistyped times as faults."""
    is_unread = np.isnan(times.values)
    if is_unread.all():
        raise FileFormatError(times.unreadable(np.arange(len(numbers)), numbers))
    faults.add(is_unread, lambda rows: times.unreadable(rows, numbers))
    values = np.where(is_unread, np.fmax.reduce(times.values, initial=0), times.values)
    if times.cycle:
        values = _unwrap(values, groups, times.cycle)
    order = _sort(groups, values)
    runs, values = Runs(groups[order]), values[order]
    if tally:
        ticks, kind, step = tally_ticks(values, times, tally, weeks)
        types, steps = np.full(len(runs.sizes), kind), np.full(len(runs.sizes), step)
        is_uneven = np.zeros(len(steps), dtype=bool)
    elif times.kind in ("date", "week"):
        ticks, types, steps, is_uneven = calendar(values, runs, times.kind == "week")
    else:
        ticks, types, steps, is_uneven = _number_ticks(values, runs, times.kind == "year")
    starts = ticks[runs.firsts]
    positions = ticks - runs.spread(starts)
    if (steps != 1).any() or positions.dtype.kind == "f":
        positions = np.rint(positions / runs.spread(steps)).astype(np.int64)
    checks = TimeChecks(times, numbers, order, runs, positions, faults)
    if not tally:
        checks.refuse_repeats()
    checks.refuse_endless()
    if not long_gaps:
        checks.refuse_leaps(bool(tally), is_uneven)
    checks.refuse_uneven(is_uneven)

    if faults.messages:  # their grids could be of any length
        positions[np.isin(runs.groups, list(faults.messages))] = 0
    lengths = positions[runs.lasts] + 1
    check_limit(lengths.sum(), MAX_CELLS, "time steps in all its populations")
    grid = Runs(np.repeat(np.arange(len(lengths)), lengths))
    offsets = np.arange(len(grid.groups)) - grid.spread(grid.firsts)
    stamps = grid.spread(starts) + offsets * grid.spread(steps)
    typed = {kind: _typed(stamps, kind) for kind in np.unique(types).tolist()}
    return Grids(order, positions + runs.spread(grid.firsts), grid, types, typed)


def _typed(stamps: NDArray, kind: int) -> NDArray:
    if kind == REAL:
        return np.round(stamps, 9)
    return stamps.astype(np.int64, copy=False).view(DTYPES[kind])


def _sort(groups: Indices, values: Floats) -> Indices:
    span = np.ptp(values) + 1
    if span * (groups.max() + 1) < 2**52 and (values == np.floor(values)).all():
        return np.argsort(groups * span + (values - values.min()), kind="stable")
    return np.lexsort((values, groups))


def _unwrap(values: Floats, groups: Indices, cycle: int) -> Floats:
    """Count on past New Year, where weeks run 51, 52, 1, 2 and stop short of where they began."""
    order = np.argsort(groups, kind="stable")
    runs, listed = Runs(groups[order]), values[order]
    steps = runs.steps(listed)
    n_rises, n_falls = runs.count(steps > 0), runs.count(steps < 0)
    first, last = listed[runs.firsts], listed[runs.lasts]
    # Across New Year the rows leap by most of a year, and a row that is out of place need not.
    is_forward = (n_falls == 1) & (last < first) & (runs.count(steps < -cycle / 2) == 1)
    is_backward = (n_rises == 1) & (last > first) & (runs.count(steps > cycle / 2) == 1)
    opening = np.select([is_forward, is_backward], [first, last], 0)
    return values + cycle * (values < opening[groups])


def _number_ticks(
    values: Floats, runs: Runs, is_yearly: bool
) -> tuple[NDArray, Indices, NDArray, Mask]:
    ticks, n_groups = values.astype(np.int64), len(runs.sizes)
    is_uneven = np.zeros(n_groups, dtype=bool)
    if is_yearly:
        return ticks, np.full(n_groups, WHOLE), np.ones(n_groups, dtype=np.int64), is_uneven
    is_real = runs.count(ticks != values) > 0
    types, steps = np.where(is_real, REAL, WHOLE), runs.common_step(ticks)
    if not is_real.any():
        return ticks, types, steps, is_uneven
    real_steps = steps.astype(float)
    for group in np.flatnonzero(is_real):
        step = _real_step(values[runs.firsts[group] : runs.lasts[group] + 1])
        real_steps[group], is_uneven[group] = step or 1, step is None
    return values, types, real_steps, is_uneven


def _real_step(values: Floats) -> float | None:
    """The step of times such as 0.5, 1, 2, or of rounded ones such as 2001.08, 2001.17."""
    spaces = np.diff(np.unique(values))
    step = 1.0 if np.allclose(spaces, np.rint(spaces), rtol=0, atol=1e-6) else float(spaces.min())
    step = float(np.ptp(values) / max(np.rint(spaces / step).sum(), 1)) or step
    is_even = np.abs(spaces / step - np.rint(spaces / step)).max(initial=0) <= 0.2
    return step if is_even and np.ptp(values) / step < 1e15 else None
