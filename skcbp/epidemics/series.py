"""The renewal model on a whole series, in overlapping stretches.

Each stretch has its own smoothness, scatter and weekdays. Over a long epidemic all of these change,
and today's R should rest on today's. It also makes the time linear in the days.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import convolve1d

from skcbp.core.typing import Floats, Mask
from skcbp.epidemics.cori import infectiousness
from skcbp.epidemics.fitting import fit_stretch
from skcbp.epidemics.incidence import Incidence
from skcbp.epidemics.intervals import moments
from skcbp.epidemics.renewal import BACKGROUND, Draws, Stretch
from skcbp.epidemics.reporting import Reports

_STRETCH, _WEEKLY_STRETCH = 147, 224  # days: enough reports to learn six variances from
_OVERLAP = 42
_LEAST_CASES = 8  # near a day, for its R to be known; they give it to about a third
_MOST_GUESSED = 0.25  # share of the infectiousness that may come from before the series
_LEAST_COMPLETE = 1e-4
_USUAL_INTERVAL = 5.0  # days
# The share of infections that get reported drifts, and no number of cases tells that from R. A
# drift of one part in 70 in a generation is so slight that it matters only for thousands a day.
_DRIFT_SD = 0.015


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """The fit by day, and what its last stretch leaves for a forecast."""

    log_R: Floats  # (n_draws, n_days); NaN where unknown
    expected: Floats  # (n_days,): the cases to expect, without weekdays or delay
    last: list[Draws]  # empty if it had no report
    is_wild: Mask  # for each report
    converged: bool


def daily_cases(data: Incidence, reports: Reports, complete: Floats) -> Floats:
    """A plain reading of each day's local cases, with the gaps bridged."""
    cases = reports.spread() / np.maximum(complete, _LEAST_COMPLETE)
    times = np.flatnonzero(np.isfinite(cases) & (complete >= complete.max() / 10))
    bridged = np.interp(np.arange(len(data)), times, cases[times]) if len(times) else 0 * complete
    return np.repeat(bridged / data.step, data.step)


def fit_series(
    data: Incidence, reports: Reports, shares: Floats, pmfs: Floats, n_draws: int, rng: Generator
) -> SeriesFit:
    """Fit the stretches and join them. ``shares`` are draws of each time's completeness."""
    step, pmf, n = data.step, pmfs.mean(axis=0), len(data) * data.step
    generation = moments(pmf)[0]
    # No disease has an interval under two days, so such steps are longer than a day.
    is_in_days = data.unit != "step" or generation >= 2
    imported = np.repeat(data.imported / step, step)
    cases = daily_cases(data, reports, shares.mean(axis=0)) + imported
    log_shares = np.repeat(np.log(np.maximum(shares, _LEAST_COMPLETE)), step, axis=1)
    complete = np.exp(log_shares.mean(axis=0))

    first = int(np.argmax(cases > 0))
    guessed = _earlier_cases(cases[first:], generation, len(pmf))
    everyone = np.concatenate([np.zeros(first), guessed, cases[first:]])
    pressure = infectiousness(everyone, pmf)[len(pmf) :]
    starts, stops, counts = reports.starts * step, reports.stops * step, reports.counts
    # Cases that nobody here can have infected were brought in.
    is_local = (counts == 0) | (pressure[stops - 1] >= BACKGROUND)
    for start, stop in zip(starts[~is_local], stops[~is_local], strict=True):
        imported[start:stop] = cases[start:stop]

    log_R, expected = np.full((n_draws, n), np.nan), np.zeros(n)
    is_wild, converged, reached = np.zeros(len(counts), dtype=bool), True, first
    for begin, end in _stretches(first, n, _STRETCH if step == 1 else _WEEKLY_STRETCH):
        inside = np.flatnonzero(is_local & (starts >= begin) & (stops <= end))
        days = np.arange(begin, end)
        parts: list[Draws] = []
        if len(inside):
            stretch = Stretch(
                counts[inside],
                (days >= starts[inside, None]) & (days < stops[inside, None]),
                complete[begin:end],
                _loadings(log_shares[:, begin:end]),
                imported[begin:end],
                everyone[begin : begin + len(pmf)],
                pmf,
                has_weekdays=step == 1 and is_in_days,
                day=1.0 if is_in_days else _USUAL_INTERVAL / generation,
            )
            drawn, parts, is_wild[inside], has_converged = fit_stretch(stretch, pmfs, n_draws, rng)
            converged &= has_converged
            # Each draw changes over on a day of its own, so that summaries show no seam.
            seams = begin + (reached - begin) * rng.uniform(0.35, 0.75, (n_draws, 1))
            np.copyto(log_R[:, begin:end], drawn, where=days >= seams)
            level = np.vstack([part.expected * part.weekday[:, -7:].mean() for part in parts])
            np.copyto(expected[begin:end], np.median(level, axis=0), where=days >= seams.mean())
            reached = end

    seen = np.repeat(np.isfinite(reports.spread()), step) * complete
    own = infectiousness(cases, pmf)
    is_known = (own >= (1 - _MOST_GUESSED) * pressure) & (own >= BACKGROUND)
    near = np.ones(2 * max(10, step, round(1.5 * generation)) + 1)
    evidence = (convolve1d(seen * each, near, mode="constant") for each in (cases - imported, own))
    is_known &= np.maximum(*evidence) >= _LEAST_CASES
    log_R[:, ~is_known | np.isnan(log_R).any(axis=0)] = np.nan
    log_R += _DRIFT_SD * rng.standard_normal((n_draws, 1))
    return SeriesFit(log_R, expected, parts, is_wild, converged)


def _earlier_cases(cases: Floats, generation: float, n: int) -> Floats:
    """A guess at the ``n`` days before the first case, from the growth just after it.

    A series seldom starts with its epidemic, and without these days its first cases would seem to
    have infected everyone after them.
    """
    span = max(1, min(7 * int(np.ceil(generation / 7)), len(cases) // 2))
    first, second = cases[:span].sum(), cases[span : 2 * span].sum()
    rate = max(np.log((second + 3) / (first + 3)) / span, -0.3 / generation)
    return first / np.exp(rate * np.arange(span)).sum() * np.exp(rate * np.arange(-n, 0))


def _stretches(first: int, n: int, length: int) -> list[tuple[int, int]]:
    count = int(np.ceil((n - first - _OVERLAP) / (length - _OVERLAP)))
    if count <= 1:
        return [(first, n)]
    return [(begin, begin + length) for begin in np.linspace(first, n - length, count, dtype=int)]


def _loadings(draws: Floats) -> Floats:
    """The main directions in which draws vary, each times its sd."""
    if not np.ptp(draws, axis=0).any():
        return np.zeros((draws.shape[1], 0))
    _, sizes, directions = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)
    return directions[:8].T * sizes[:8] / np.sqrt(len(draws))
