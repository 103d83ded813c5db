"""The epidemic's next days: R goes on as it has varied, and cases renew themselves."""

import numpy as np
from numpy.random import Generator
from scipy.linalg import toeplitz

from skcbp.core.typing import Floats
from skcbp.epidemics.renewal import BACKGROUND, Draws

_DEGREES = 6.0  # of the Student law of R's turns: the next weeks can be rougher than the last
_MOST_CASES = 1e12  # in a day


def project(
    parts: list[Draws], imported: Floats, n_days: int, n_paths: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Paths of daily cases, and the expected cases of each path over the last stretch.

    ``imported`` has the imported cases of the days so far. They go on at their recent rate.
    """
    sizes = np.array([len(part.log_R) for part in parts])
    shares = np.diff(np.rint(n_paths * np.cumsum(sizes) / sizes.sum()).astype(int), prepend=0)
    futures, pasts = [], []
    for part, share in zip(parts, shares, strict=True):
        rows = np.resize(np.arange(len(part.log_R)), share)
        futures.append(_renew(part, rows, imported, _future_R(part, rows, n_days, rng), rng))
        pasts.append((part.expected * part.weekday)[:, -28:][rows])
    order = rng.permutation(n_paths)
    return np.vstack(futures)[order], np.vstack(pasts)[order]


def unreported(parts: list[Draws], cases: Floats, step: int, rng: Generator) -> Floats:
    """Draws of the cases still to be reported for the last times, whose ``cases`` are in so far."""
    draws, n_days = [], len(cases) * step
    for part in parts:
        means = (part.expected * part.weekday)[:, -n_days:]
        seen, late = (
            (means * share).reshape(len(means), -1, step).sum(axis=2)
            for share in (part.complete[:, -n_days:], 1 - part.complete[:, -n_days:])
        )
        # A time's scatter is common to its cases, whenever they are reported.
        sizes, is_usable = part.variation.draw_sizes(seen.shape, rng), cases >= 0
        scatter = rng.gamma(sizes + np.where(is_usable, cases, 0), 1 / (sizes + is_usable * seen))
        draws.append(rng.poisson(np.minimum(late * scatter, _MOST_CASES)))
    return rng.permutation(np.vstack(draws))


def _future_R(part: Draws, rows: np.ndarray, n_days: int, rng: Generator) -> Floats:
    n = part.log_R.shape[1]
    days = part.data.day * np.arange(n + n_days)
    root = np.linalg.cholesky(toeplitz(part.variation.covariance(days)))
    centre = part.log_R @ np.linalg.solve(root[:n, :n].T, root[n:, :n].T)
    scales = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (len(rows), 1)))
    turns = scales * rng.standard_normal((len(rows), n_days)) @ root[n:, n:].T
    return np.exp(np.minimum(centre[rows] + turns, np.log(100)))


def _renew(part: Draws, rows: np.ndarray, imported: Floats, R: Floats, rng: Generator) -> Floats:
    n, n_days, pmf = part.log_R.shape[1], R.shape[1], part.data.pmf
    lags = np.subtract.outer(np.arange(n, n + n_days), np.arange(n + n_days))
    weights = np.pad(pmf, (0, n + n_days))[np.maximum(lags, 0)]
    arriving = np.concatenate([imported[-n:], np.full(n_days, imported[-28:].mean())])
    pressure = (part.infectors @ weights[:, :n].T)[rows] + weights @ arriving + BACKGROUND
    weekdays = part.weekday[:, -7:][rows]
    sizes, cases = part.variation.draw_sizes(R.shape, rng), np.empty_like(R)
    scatter, infectors = rng.standard_gamma(sizes) / sizes, np.zeros_like(R)
    for day in range(n_days):
        mean = R[:, day] * (pressure[:, day] + infectors @ weights[day, n:])
        mean, factor = np.minimum(mean, _MOST_CASES), weekdays[:, day % weekdays.shape[1]]
        cases[:, day] = rng.poisson(mean * factor * scatter[:, day])
        surprise = cases[:, day] / factor - mean
        infectors[:, day] = mean + part.variation.credibility(mean * factor) * surprise
    return cases
