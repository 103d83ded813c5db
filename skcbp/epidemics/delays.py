"""How complete the last counts are, given the wait until a case is reported.

References
----------
Lawless (1994). Adjustments for reporting delays and the prediction of occurred but not reported
events. Canadian Journal of Statistics 22.
"""

from typing import Any

import numpy as np

from skcbp.core.typing import Floats
from skcbp.epidemics.incidence import Incidence
from skcbp.epidemics.intervals import as_pmfs

_N_DRAWS = 200
_HALF_LIFE = 7.0  # days, of a report's say: delays shorten as a response gets going


def completeness(data: Incidence, delay: Any, rng: np.random.Generator) -> Floats:
    """Equally likely shares of each time's cases that are in by now, of shape (n, n_times)."""
    if delay is not None:
        by_age = np.cumsum(as_pmfs(delay, "delay"), axis=1)
        per_time = data.step
    elif data.reported is not None:
        by_age, per_time = _estimate(data.reported, _HALF_LIFE / data.step, rng), 1
    else:
        return np.ones((1, len(data)))
    ages = np.arange(len(data) * per_time)[::-1]
    shares = (by_age / by_age[:, -1:])[:, np.minimum(ages, by_age.shape[1] - 1)]
    return shares.reshape(len(shares), len(data), per_time).mean(axis=2)


def _estimate(triangle: Floats, half_life: float, rng: np.random.Generator) -> Floats:
    """Draws of the delay's distribution function, from its hazards in reverse time.

    Long delays of recent cases cannot have been seen yet. But the chance of a delay of exactly d,
    among delays of at most d, is free of that bias.
    """
    n, width = triangle.shape
    width = int(np.flatnonzero(triangle.any(axis=0))[-1]) + 1
    # Both tables are by the day of report and the delay.
    onsets = np.subtract.outer(np.arange(n), np.arange(width))
    exactly, at_most = (
        np.where(onsets >= 0, table[np.maximum(onsets, 0), np.arange(width)], 0)
        for table in (triangle, np.cumsum(triangle, axis=1))
    )
    # Reports come in batches, so the days of report are resampled as well as the cases.
    last = np.flatnonzero(exactly.any(axis=1))[-1]
    recency = 0.5 ** (np.maximum(last - np.arange(n), 0) / half_life)
    weights = recency * rng.exponential(size=(_N_DRAWS, n))
    # Half a case on either side leans to the hazards of a flat law, 1 / (d + 1).
    flat = 1 / np.arange(2, width + 1)
    late, early = weights @ exactly[:, 1:], weights @ (at_most - exactly)[:, 1:]
    hazards = rng.beta(late + flat / 2, early + (1 - flat) / 2)
    below = np.cumprod(1 - hazards[:, ::-1], axis=1)[:, ::-1]
    return np.pad(below, ((0, 0), (0, 1)), constant_values=1)
