"""Sudden steps in R, as when a measure takes effect, which a smooth curve would blur.

With the reports replaced by their Gaussian pseudo-observations, the evidence for any set of steps
has a closed form. A Gibbs sampler moves the steps, and chooses how calm R is between them.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.random import Generator

from skcbp.core.typing import Floats
from skcbp.engines.latent.dense import DenseGaussian

JUMP_SD = 0.4  # of a step in log R
_SLOTS = 6  # the most steps in a stretch
_RATE = 1 / 100  # steps a day
_BURN_IN, _THINNING = 20, 2


def sample_jumps(
    candidates: Sequence[DenseGaussian],
    log_priors: Floats,
    effects: Floats,
    n: int,
    rng: Generator,
) -> list[tuple[int, tuple[int, ...]]]:
    """Draws of a candidate and of the days on which R steps.

    Parameters
    ----------
    candidates : sequence of DenseGaussian
        Fields without steps, given the same pseudo-observations. The last is the calmest.
    log_priors : ndarray of shape (n_candidates,)
    effects : ndarray of shape (n_reports, n_days)
        What a step of one sd on each day does to the reports' log means.
    """
    scores, curvatures = map(
        np.array, zip(*(one.along(effects) for one in candidates), strict=True)
    )
    heights = log_priors + [one.log_fit for one in candidates]
    n_days = effects.shape[1]
    log_odds = np.log(_RATE / (_SLOTS - min(_RATE * n_days, _SLOTS / 2)))

    @cache
    def next_day(chosen: int, others: tuple[int, ...]) -> Floats:
        """The cumulative chances of each day for a further step, and of none."""
        days, score, curvature = list(others), scores[chosen], curvatures[chosen]
        gains = np.linalg.solve(np.eye(len(days)) + curvature[days][:, days], curvature[days])
        left = 1 + curvature.diagonal() - np.sum(gains * curvature[days], axis=0)
        factors = ((score - score[days] @ gains) ** 2 / left - np.log(left)) / 2
        return _cumulative(np.append(factors + log_odds, 0))

    @cache
    def next_candidate(steps: tuple[int, ...]) -> Floats:
        days = list(steps)
        systems, pulls = np.eye(len(days)) + curvatures[:, days][:, :, days], scores[:, days, None]
        gained = np.sum(pulls * np.linalg.solve(systems, pulls), axis=(1, 2))
        return _cumulative(heights + (gained - np.linalg.slogdet(systems)[1]) / 2)

    def in_use(slots: list[int]) -> tuple[int, ...]:
        return tuple(sorted(day for day in slots if day < n_days))

    slots, chosen, draws = [n_days] * _SLOTS, len(candidates) - 1, []  # n_days is no step
    for *uniforms, last in rng.random((_BURN_IN + n * _THINNING, _SLOTS + 1)):
        for uniform in uniforms:
            slots = [*slots[1:], int(next_day(chosen, in_use(slots[1:])).searchsorted(uniform))]
        chosen = int(next_candidate(in_use(slots)).searchsorted(last))
        draws.append((chosen, in_use(slots)))
    return draws[_BURN_IN::_THINNING]


def _cumulative(log_weights: Floats) -> Floats:
    sums = np.exp(log_weights - log_weights.max()).cumsum()
    return sums / sums[-1]
