"""The day, week, month or year in which each row falls, and the periods that are cut short."""

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import FileFormatError
from skcbp.io.files.names import units_mentioned
from skcbp.io.tables.faults import warn
from skcbp.io.times.calendars import DAYS, DTYPES, MONTHS, WHOLE, in_months
from skcbp.io.times.dates import DAY
from skcbp.io.times.parsing import Times

# The type of each period's ticks, and their step.
PERIODS = {"day": (DAYS, 1), "week": (DAYS, 7), "month": (MONTHS, 1), "year": (WHOLE, 1)}
_WEEK_STARTS = {"iso": 4, "cdc": 3}  # the first Monday and the first Sunday of 1970
_WEEKEND = 3  # days from Friday to Monday
_NEARBY_PERIODS = 3  # enough to hold a month of 31 days, and a weekend without reports


def tally_ticks(
    values: Floats, times: Times, period: str, weeks: str | None
) -> tuple[Indices, int, int]:
    """The period of each of these times, as a tick; and the type and the step of the ticks."""
    if times.kind in ("date", "week"):
        days = (values // DAY).astype(np.int64)
        months = in_months(days)
        is_monthly = np.ptp(months) > 0 and (in_months(days - 1) < months).all()
        finest = "week" if times.kind == "week" else "month" if is_monthly else "day"
        possible = [*PERIODS][[*PERIODS].index(finest) :]
        if period == finest == "week":
            return days, *PERIODS[period]
        if period in possible:
            return _ticks(_days(values, times), period, weeks), *PERIODS[period]
    else:
        named = units_mentioned(times.name) | {times.kind}
        possible = [name for name in PERIODS if name in named]
        if period in possible:
            return np.floor(values).astype(np.int64), WHOLE, 1
    other = (
        f"Tally by a period that it gives, as with {option('tally', possible[0])}, or c"
        if possible
        else "C"
    )
    raise FileFormatError(
        f"Column {times.name!r} does not say in which {period} each row falls. {other}hoose a "
        f"column of dates with {option('time')}."
    )


def in_whole_periods(times: Times, period: str, weeks: str | None, from_start: bool = True) -> Mask:
    """The rows outside an incomplete first or last period, of which a warning tells.

    A file does not say when its records began or ended. A period is taken as incomplete if its
    open end has gone as long without a row as any stretch of the periods nearby.
    """
    keep, is_known = np.ones(len(times.values), dtype=bool), np.isfinite(times.values)
    if times.kind not in ("date", "week") or not is_known.any():
        return keep
    by_row = _days(times.values[is_known], times)
    days = np.unique(by_row)
    ticks = _ticks(days, period, weeks)
    periods = np.unique(ticks)
    if len(periods) == len(days):
        return keep
    n_left = len(periods)
    for end, way in [(-1, 1), (0, -1)][: 1 + from_start]:
        nearby = days[np.isin(ticks, periods[::-way][:_NEARBY_PERIODS])]
        beyond = _ticks(days[end] + way * np.arange(1, 367), period, weeks)
        silences = np.diff(nearby)
        # Where the rows thin out towards the end, as an outbreak's do, a longer one is expected.
        thins_out = silences[end] > max(1.5 * np.median(silences), _WEEKEND)
        longest = max(silences.max(), 2 * silences[end] * thins_out)
        if np.count_nonzero(beyond == ticks[end]) < longest:
            continue
        rows = np.flatnonzero(is_known)[np.isin(by_row, days[ticks == ticks[end]])]
        start = ticks[end].astype(DTYPES[PERIODS[period][0]])
        cell = times.cells[rows[np.argmax(way * times.values[rows])]]
        seems = (
            f"The {period} of {start} has {len(rows):,} row{'s' * (len(rows) > 1)}, but none "
            f"{'after' if way > 0 else 'before'} {cell}, so it seems incomplete."
        )
        if n_left > 2:
            keep[rows], n_left = False, n_left - 1
            warn(f"{seems} It is left out; {option('keep_partial', True)} keeps it.")
        else:
            warn(f"{seems} It is kept, since too few {period}s would be left without it.")
    return keep


def _days(values: Floats, times: Times) -> Indices:
    """Days since 1970. A week belongs to the month and the year of its fourth day."""
    return (values // DAY).astype(np.int64) + 3 * (times.kind == "week")


def _ticks(days: Indices, period: str, weeks: str | None) -> Indices:
    if period in ("day", "week"):
        return days - (days - _WEEK_STARTS[weeks or "iso"]) % PERIODS[period][1]
    return in_months(days) if period == "month" else in_months(days) // 12 + 1970
