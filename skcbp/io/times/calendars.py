"""Find whether each population was counted by the year, the month, the day or the clock."""

import numpy as np
from numpy.typing import NDArray

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.io.times.dates import DAY

# The type of a population's times, as an index into DTYPES.
WHOLE, REAL, MONTHS, DAYS, MINUTES, SECONDS = range(6)
DTYPES = ("int64", "float64", *(f"datetime64[{unit}]" for unit in "MDms"))

_YEARLY_DAYS = 300
_MONTHLY_DAYS = 25
_WEEKLY_SLACK = 2  # days; enough for weeks that start again on each 1 January
_LEAST_FILL = 0.25  # of a grid's times that have a count; a sparser grid is not the survey's own
_LONGEST_WINTER = 150


class Runs:
    """Rows that are sorted by group, so that a statistic of every group takes one pass."""

    def __init__(self, groups: Indices) -> None:
        self.groups = groups
        self.sizes = np.bincount(groups)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.lasts = self.firsts + self.sizes - 1

    def reduce(self, function: np.ufunc, values: NDArray) -> NDArray:
        return function.reduceat(values, self.firsts)

    def count(self, rows: Mask) -> Indices:
        return np.add.reduceat(rows, self.firsts, dtype=np.intp)

    def spread(self, values: NDArray) -> NDArray:
        """Each group's value, for each of its rows."""
        return np.repeat(values, self.sizes)

    def steps(self, values: NDArray) -> NDArray:
        """The rise from the row before, and 0 in the first row of a group."""
        steps = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=steps[1:])
        steps[self.firsts] = 0
        return steps

    def common_step(self, ticks: Indices) -> Indices:
        return np.maximum(self.reduce(np.gcd, self.steps(ticks)), 1)

    def length(self, ticks: Indices, step: Indices) -> Indices:
        """How many times the grid of each group has."""
        return (ticks[self.lasts] - ticks[self.firsts]) // step + 1


def calendar(
    values: Floats, runs: Runs, is_weekly: bool = False
) -> tuple[Indices, Indices, Indices, Mask]:
    """Each row's tick; and each group's type of time, its step, and whether no grid fits it."""
    minutes, seconds, is_by_second = _whole_minutes(values, runs)
    days = minutes // DAY
    spacing = runs.steps(days)
    n_spaces = runs.count(spacing > 0)
    is_yearly = (2 * runs.count(spacing >= _YEARLY_DAYS) >= n_spaces) & (n_spaces > 0)
    if is_weekly and not is_yearly.any():
        return days, np.full(len(is_yearly), DAYS), runs.common_step(days), np.zeros_like(is_yearly)

    months = in_months(days)
    by_minute, by_day, by_month = map(runs.common_step, (minutes, days, months))
    n_minutes, n_days = runs.length(minutes, by_minute), runs.length(days, by_day)
    day_of_month = days - _convert(months, "M", "D")
    keeps_its_day = runs.count(runs.steps(day_of_month) != 0) == 0

    is_timed = (by_minute % DAY > 0) & (runs.sizes >= _LEAST_FILL * n_minutes)
    is_timed &= (n_spaces + 1 < runs.sizes) | (n_minutes < n_days)
    is_daily = is_weekly | (n_spaces == 0) | ~keeps_its_day & (runs.sizes >= _LEAST_FILL * n_days)
    is_monthly = 2 * runs.count(spacing >= _MONTHLY_DAYS) >= n_spaces
    is_monthly &= keeps_its_day | (runs.sizes >= 2 * _LEAST_FILL * runs.length(months, by_month))

    is_uneven = ~(is_by_second | is_yearly | is_timed | is_daily | is_monthly)
    if is_uneven.any():
        weeks, keeps_to_weeks = _nearest_weeks(days, spacing, runs)
        days = np.where(runs.spread(is_uneven & keeps_to_weeks), weeks, days)
        by_day, is_uneven = runs.common_step(days), is_uneven & ~keeps_to_weeks

    kinds = [is_by_second, is_yearly, is_timed, is_daily, is_monthly]
    types = np.select(kinds, [SECONDS, WHOLE, MINUTES, DAYS, MONTHS], DAYS)
    steps = np.select(kinds, [runs.common_step(seconds), 1, by_minute, by_day, by_month], by_day)
    years = _survey_years(days, months, runs) if is_yearly.any() else days
    ticks = np.choose(runs.spread(types), [years, days, months, days, minutes, seconds])
    return ticks, types, steps, is_uneven


def _whole_minutes(values: Floats, runs: Runs) -> tuple[Indices, Indices, Mask]:
    """Minutes, seconds, and the groups whose seconds are steps rather than a clock's jitter."""
    minutes = np.floor(values).astype(np.int64)
    if (minutes == values).all():
        return minutes, minutes, np.zeros(len(runs.sizes), dtype=bool)
    seconds, nearest = np.rint(60 * values).astype(np.int64), np.rint(values).astype(np.int64)
    step = runs.common_step(seconds)
    is_by_second = (step % 60 > 0) & (runs.sizes > np.maximum(2, runs.length(seconds, step) / 2))
    is_rounded = runs.common_step(nearest) > runs.common_step(minutes)
    return np.where(runs.spread(is_rounded), nearest, minutes), seconds, is_by_second


def _nearest_weeks(days: Indices, spacing: Indices, runs: Runs) -> tuple[Indices, Mask]:
    """Dates at whole weeks from each other, and whether each group's are close to such."""
    rounded = (spacing + 3) // 7 * 7
    total = np.cumsum(rounded)
    weeks = total + runs.spread((days - total)[runs.firsts])
    is_close = (np.abs(spacing - rounded) <= _WEEKLY_SLACK) & ((rounded > 0) | (spacing == 0))
    is_dense = runs.sizes >= 2 * _LEAST_FILL * runs.length(weeks, runs.common_step(weeks))
    return weeks, (runs.count(~is_close) == 0) & is_dense


def in_months(days: Indices) -> Indices:
    return _convert(days, "D", "M")


def _convert(ticks: Indices, unit: str, to: str) -> Indices:
    """Through a table of the whole range where that is shorter, as numpy's calendar is slow."""
    low, high = ticks.min(), ticks.max()
    if high - low + 1 < len(ticks):
        return _convert(np.arange(low, high + 1), unit, to)[ticks - low]
    return ticks.astype(f"datetime64[{unit}]").astype(f"datetime64[{to}]").astype(np.int64)


def _survey_years(days: Indices, months: Indices, runs: Runs) -> Indices:
    """The year of each date; for a survey around New Year, that in which its winter began."""
    day_of_year = days - _convert(months // 12, "Y", "D")
    early = day_of_year < 183
    last_early = runs.reduce(np.maximum, np.where(early, day_of_year, -1))
    first_late = runs.reduce(np.minimum, np.where(early, 366, day_of_year))
    has_both = (last_early >= 0) & (first_late < 366)
    is_winter = has_both & (last_early + 365 - first_late < _LONGEST_WINTER)
    return months // 12 + 1970 - (early & runs.spread(is_winter))
