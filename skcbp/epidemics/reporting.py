"""What in a series is the doing of the reporting and not of the epidemic."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.epidemics.incidence import Incidence

NO_REPORT, AWAITED, DUMP, CORRECTION, FIRST, UNKNOWN, OUTLIER = (
    "no report",  # its cases came with the next report
    "awaited",  # no report has followed yet
    "dump",
    "correction",
    "first report",  # of a source that skips days, so nobody knows how many it holds
    "unknown",
    "outlier",  # found by the fit, which gave it little weight
)
_NEAR = 7  # counts on either side that give the usual level: a whole week, for its weekdays
_MISSED = 8.0  # expected cases that do not all fail to appear by chance: exp(−8) is 1 in 3,000
_DUMP_FACTOR = 4.0  # over every neighbour; weekdays and growth stay well under it
_LEAST_DUMP = 30  # a smaller jump may be one cluster of infections


@dataclass(frozen=True, eq=False)
class Reports:
    """A series as usable reports, each of which holds the cases of ``starts[k]:stops[k]``.

    ``kinds`` says for each time what was irregular about it, or is "".
    """

    counts: Floats
    starts: Indices
    stops: Indices
    kinds: np.ndarray

    def spread(self) -> Floats:
        """Each report shared evenly among its times; NaN at times that are in none."""
        cases = np.full(len(self.kinds), np.nan)
        for count, start, stop in zip(self.counts, self.starts, self.stops, strict=True):
            cases[start:stop] = count / (stop - start)
        return cases


def screen(data: Incidence, complete: Floats) -> Reports:
    """Join the days without a report to the next report, and set aside dumps and corrections.

    ``complete`` is the share of each time's cases that can have been reported.
    """
    cases = data.cases
    kinds = np.select([np.isnan(cases), cases < 0], [UNKNOWN, CORRECTION], "").astype(object)
    is_silent = _silent(cases, complete, is_daily=data.step == 1)
    stops = np.flatnonzero(~is_silent) + 1
    starts = np.concatenate([[0], stops[:-1]])
    kinds[is_silent] = NO_REPORT
    kinds[stops[-1] :] = AWAITED
    is_usable, first = cases[stops - 1] >= 0, int(np.argmax(cases > 0))
    if data.step == 1 and (kinds[first : first + _NEAR + 1] == NO_REPORT).any():
        is_usable &= (stops > first + 1) | (stops <= first - _NEAR + 1)
        kinds[first] = FIRST
    starts, stops = starts[is_usable], stops[is_usable]
    counts = cases[stops - 1]
    is_dump = _dumps(counts, stops - starts, is_daily=data.step == 1)
    kinds[stops[is_dump] - 1] = DUMP
    return Reports(counts[~is_dump], starts[~is_dump], stops[~is_dump], kinds)


def _silent(cases: Floats, complete: Floats, is_daily: bool) -> Mask:
    """The zeros that are too unlikely as counts."""
    is_silent = np.zeros(len(cases), dtype=bool)
    known = np.where(cases >= 0, cases, np.nan)
    runs = np.flatnonzero(np.diff(cases == 0, prepend=False, append=False)).reshape(-1, 2)
    near = _NEAR if is_daily else 2
    for start, stop in runs[runs[:, 0] > 0]:
        length, level = stop - start, _mean(known[max(0, start - near) : start])
        if stop < len(cases):
            after = _mean(known[start : stop + near])
            # The report before the run may itself be a week's, so it is measured as `after` is.
            level = min(after, max(level, _mean(known[max(0, start - 2 * near) : start])))
            is_plausible = cases[stop] >= 0.6 * (length + 1) * level  # it caught up
        else:
            # Cases that dwindled to nothing have ended. Only a stop from full flow is a silence.
            last = _mean(known[start - 1 : start])
            fading = (
                2 * _mean(known[max(0, start - 2) : start]) if is_daily else last**2 / (level + 1)
            )
            level = min(level, fading)
            is_plausible = is_silent[max(0, start - 2 * near) : start].sum() >= length
        if level * complete[start:stop].sum() >= _MISSED:
            is_sure = level * complete[start] >= _MISSED
            is_silent[start:stop] = is_sure or is_plausible
    return is_silent


def _dumps(counts: Floats, lengths: Indices, is_daily: bool) -> Mask:
    """The reports that tower over their neighbours, both in all and for each time they cover."""
    is_dump = counts >= _LEAST_DUMP
    if len(counts) <= _NEAR:
        return np.zeros_like(is_dump)
    for values in (counts, counts / lengths):
        around = sliding_window_view(np.pad(values, _NEAR), 2 * _NEAR + 1).copy()
        around[:, _NEAR] = 0
        is_dump &= values > _DUMP_FACTOR * around.max(axis=1) + 3 * np.sqrt(values)
    # An epidemic can start with a burst, and from one week to the next it can grow as fast.
    is_dump &= np.cumsum(counts > 0) > _NEAR
    is_dump[-1] &= is_daily
    return is_dump


def future_reports(
    cases: Floats, backlog: Floats, kinds: np.ndarray, rng: np.random.Generator
) -> Floats:
    """Paths of daily cases as they would be published, with silent days as in the last weeks.

    ``backlog`` has each path's cases that await a report now.
    """
    weeks = np.isin(kinds, (NO_REPORT, AWAITED))[::-1][:28]
    if not weeks.any():
        return cases
    ages = np.arange(len(weeks))
    weights, weekdays = 0.5 ** (ages // 7), (-1 - ages) % 7
    # Each weekday has its own chance. It leans to that of any day, as far as the weeks differ.
    lean = 0.03 + 2 * np.sum(weeks[7:] != weeks[:-7]) / len(weeks)
    overall = np.average(weeks, weights=weights)
    silent, seen = (np.bincount(weekdays, each, 7) for each in (weights * weeks, weights))
    chances = (silent + lean * overall) / (seen + lean)
    reports = np.zeros_like(cases)
    for day in range(cases.shape[1]):
        backlog = backlog + cases[:, day]
        reports[:, day] = backlog * (rng.random(len(cases)) >= chances[day % 7])
        backlog = backlog - reports[:, day]
    return reports


def _mean(values: Floats) -> float:
    return float(np.nansum(values) / max(1, np.isfinite(values).sum()))
