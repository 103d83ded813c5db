"""The future of a total, from the total's own past.

Forecasts of the sites would not do: the fastest of them soon outgrows all others, so that one young
colony can turn a falling species into a rising one. Each draw of the log totals is instead
continued as a random walk with a drift, plus good and bad years. Its three sds are drawn from their
posterior on a grid, which gives the forecast its heavy tails.
"""

from itertools import product

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_triangular

from skcbp.core.typing import Floats

_SDS = np.geomspace(0.004, 2.0, 14)  # of a step of the walk, and of a year's own effect
_USUAL_SD = 0.1  # the mean of their exponential prior, as for the curves that sites share
# The prior of the drift is a mixture of normal laws: most totals change by a few percent a year.
_DRIFT_SDS = {0.02: 0.5, 0.05: 0.4, 0.2: 0.1}
_LEVEL_SD = 10.0  # as good as flat
_LARGEST_LOG = 600.0  # floats end at 709


def continue_totals(totals: Floats, horizon: int, rng: Generator) -> Floats:
    """Continue each row of ``totals`` (n_paths, n_times), to the shape (n_paths, horizon)."""
    logs = np.log(totals)
    distinct, rows = np.unique(logs - logs[:, -1:], axis=0, return_inverse=True)
    grid = np.array(list(product(_SDS, _SDS, _DRIFT_SDS)))
    log_posterior = np.array([_log_posterior(distinct, *sds) for sds in grid]).T
    chances = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True)).cumsum(axis=1)
    thresholds = rng.random(len(rows)) * chances[rows, -1]
    chosen = np.array(
        [chances[row].searchsorted(u) for row, u in zip(rows, thresholds, strict=True)]
    )

    future = np.empty((len(totals), horizon))
    for cell in np.unique(chosen):
        paths, (walk, years, drift) = chosen == cell, grid[cell]
        level, slope = _draw_state(distinct[rows[paths]], walk, years, drift, rng).T[:, :, None]
        shape = (len(level), horizon)
        steps = slope + walk * rng.standard_normal(shape)
        future[paths] = level + steps.cumsum(axis=1) + years * rng.standard_normal(shape)
    return np.exp(np.clip(logs[:, -1:] + future, -_LARGEST_LOG, _LARGEST_LOG))


def _covariance(n_times: int, walk: float, years: float, drift: float) -> Floats:
    ago = np.arange(n_times)[::-1]
    smooth = _LEVEL_SD**2 + drift**2 * np.outer(ago, ago) + walk**2 * np.minimum.outer(ago, ago)
    return smooth + years**2 * np.eye(n_times)


def _log_posterior(logs: Floats, walk: float, years: float, drift: float) -> Floats:
    factor = np.linalg.cholesky(_covariance(logs.shape[1], walk, years, drift))
    misfit = np.sum(solve_triangular(factor, logs.T, lower=True) ** 2, axis=0)
    log_prior = np.log(walk * years * _DRIFT_SDS[drift]) - (walk + years) / _USUAL_SD
    return log_prior - np.log(np.diag(factor)).sum() - misfit / 2


def _draw_state(logs: Floats, walk: float, years: float, drift: float, rng: Generator) -> Floats:
    """For each row, a draw of the walk's last value and of its drift."""
    n_times = logs.shape[1]
    prior = np.diag([_LEVEL_SD**2, drift**2])
    with_logs = prior @ [np.ones(n_times), np.arange(1 - n_times, 1)]
    gain = np.linalg.solve(_covariance(n_times, walk, years, drift), with_logs.T)
    factor = np.linalg.cholesky(prior - with_logs @ gain)
    return logs @ gain + rng.standard_normal((len(logs), 2)) @ factor.T
