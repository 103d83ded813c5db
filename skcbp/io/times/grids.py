"""Place the rows of each population on an even grid of times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.cells import MAX_CELLS, MAX_STEPS, check_limit, spell
from skcbp.io.files.names import units_mentioned
from skcbp.io.tables.faults import Faults
from skcbp.io.times.calendars import DAYS, DTYPES, MONTHS, REAL, WHOLE, Runs, calendar, in_months
from skcbp.io.times.dates import DAY
from skcbp.io.times.parsing import Times

# A leap of more steps than this, and than half the series, is taken for a mistyped time.
_LEAP_IN_ORDER, _LEAP_OUT_OF_ORDER = 500, 20
_WEEK_STARTS = {"iso": 4, "cdc": 3}  # the first Monday and the first Sunday of 1970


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
) -> Grids:
    """Find each group's step, and record its repeated, uneven and mistyped times as faults."""
    is_unread = np.isnan(times.values)
    faults.add(is_unread, lambda rows: times.unreadable(rows[0], numbers[rows[0]]))
    values = np.where(is_unread, np.fmax.reduce(times.values, initial=0), times.values)
    if times.cycle:
        values = _unwrap(values, groups, times.cycle)
    order = _sort(groups, values)
    runs, values = Runs(groups[order]), values[order]
    if tally:
        ticks, types, steps = _tally_ticks(values, runs, times, tally, weeks)
        is_uneven = np.zeros(len(steps), dtype=bool)
    elif times.kind in ("date", "week"):
        minutes = values.astype(np.int64)
        ticks, types, steps, is_uneven = calendar(minutes, runs, times.kind == "week")
    else:
        ticks, types, steps, is_uneven = _number_ticks(values, runs, times.kind == "year")
    starts = ticks[runs.firsts]
    positions = ticks - runs.spread(starts)
    if (steps != 1).any() or positions.dtype.kind == "f":
        positions = np.rint(positions / runs.spread(steps)).astype(np.int64)
    _check_positions(positions, runs, order, is_uneven, times, numbers, faults, bool(tally))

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


def _tally_ticks(
    values: Floats, runs: Runs, times: Times, period: str, weeks: str | None
) -> tuple[Indices, Indices, Indices]:
    ticks, kind, step = np.floor(values).astype(np.int64), WHOLE, 1
    is_dated = times.kind in ("date", "week")
    if is_dated:
        days = ticks // DAY
        months = in_months(days)
        is_monthly = len(set(months)) > 1 and (in_months(days - 1) < months).all()
        finest = "week" if times.kind == "week" else "month" if is_monthly else "day"
        is_possible = (
            period in ("day", "week", "month", "year")[("day", "week", "month").index(finest) :]
        )
        weekday = (days - _WEEK_STARTS[weeks or "iso"]) % 7 * (times.kind == "date")
        ticks, kind, step = {
            "day": (days, DAYS, 1),
            "week": (days - weekday, DAYS, 7),
            "month": (months, MONTHS, 1),
            "year": (months // 12 + 1970, WHOLE, 1),
        }[period]
    else:
        is_possible = period in units_mentioned(times.name) or (period, times.kind) == ("year",) * 2
    if not is_possible:
        raise FileFormatError(
            f"Column {times.name!r} does not say in which {period} each row falls. Tally by a "
            "period that it gives, or choose a column of dates with time=."
        )
    return ticks, np.full(len(runs.sizes), kind), np.full(len(runs.sizes), step)


def _check_positions(
    positions: Indices,
    runs: Runs,
    order: Indices,
    is_uneven: Mask,
    times: Times,
    numbers: Indices,
    faults: Faults,
    is_tally: bool,
) -> None:
    column = f"column {times.name!r}"

    def add(sorted_rows: Indices, describe: str) -> None:
        """Record faults whose message names a row and the one before it in time."""
        before = dict(
            zip(order[sorted_rows].tolist(), order[sorted_rows - 1].tolist(), strict=True)
        )

        def message(rows: Indices) -> str:
            row = rows[0]
            fields = {"time": spell(times.cells[row]), "row": numbers[row], "column": column}
            fields |= {"last": spell(times.cells[before[row]]), "last_row": numbers[before[row]]}
            is_same = fields["time"] == fields["last"]
            return describe.format(also="" if is_same else f" (as {fields['last']})", **fields)

        faults.add(order[sorted_rows], message, if_sound=True)

    leaps = runs.steps(positions)
    is_repeat = leaps == 0
    is_repeat[runs.firsts] = False
    if not is_tally:
        add(
            np.flatnonzero(is_repeat),
            "The time {time} is repeated{also} in {column}, in rows {last_row} and {row}. Keep one "
            "row for each time: remove the duplicate, or add the rows up with tally=PERIOD. If "
            "they belong to different populations, name the column that tells them apart in "
            "where= or by=. If another column holds the times, choose it with time=.",
        )
    add(
        runs.firsts[is_uneven],
        "The times in {column} are unevenly spaced, but the model moves in equal steps. Add a "
        "column that numbers the steps, and choose it with time=.",
    )
    spans, longest = positions[runs.lasts], runs.reduce(np.maximum, leaps)
    if longest.max() <= _LEAP_OUT_OF_ORDER and spans.max() <= MAX_STEPS:
        return
    is_longest = leaps == runs.spread(longest)
    add(
        np.flatnonzero(is_longest & runs.spread(spans > np.maximum(MAX_STEPS, 2 * runs.sizes))),
        f"The times in {{column}} pass the size limit of {MAX_STEPS:,} time steps. Look for a "
        "mistyped time, as between {last} (row {last_row}) and {time} (row {row}).",
    )
    # Rows may come in any order, but a far leap out of order is a slip of the keyboard.
    moves = runs.steps(order)
    is_ordered = is_tally | (runs.count(moves > 0) == 0) | (runs.count(moves < 0) == 0)
    limits = np.maximum(np.where(is_ordered, _LEAP_IN_ORDER, _LEAP_OUT_OF_ORDER), spans / 2)
    add(
        np.flatnonzero(is_longest & runs.spread((runs.sizes > 2) & (longest > limits))),
        "The time in {column} leaps from {last} (row {last_row}) to {time} (row {row}). Correct "
        "the mistyped time, and write years with four digits. If the gap is real, list its times "
        "with NA as their counts.",
    )
