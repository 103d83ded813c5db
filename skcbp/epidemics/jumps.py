"""Sudden steps in R, as when a measure takes effect, which a smooth curve would blur.

With the reports replaced by their Gaussian pseudo-observations, the evidence for any set of steps
has a closed form. A Gibbs sampler moves the steps, and chooses how calm R is between them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from skcbp.core.typing import Floats, Indices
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
) -> list[tuple[int, Indices]]:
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
    slots, chosen, draws = np.full(_SLOTS, n_days), len(candidates) - 1, []  # n_days is no step
    for _ in range(_BURN_IN + n * _THINNING):
        score, curvature = scores[chosen], curvatures[chosen]
        for slot in range(_SLOTS):
            slots[slot] = n_days
            days = slots[slots < n_days]
            gains = np.linalg.solve(np.eye(len(days)) + curvature[days][:, days], curvature[days])
            left = 1 + curvature.diagonal() - np.sum(gains * curvature[days], axis=0)
            factors = ((score - score[days] @ gains) ** 2 / left - np.log(left)) / 2
            slots[slot] = _choose(np.append(factors + log_odds, 0), rng)
        days = slots[slots < n_days]
        systems, pulls = np.eye(len(days)) + curvatures[:, days][:, :, days], scores[:, days, None]
        gained = np.sum(pulls * np.linalg.solve(systems, pulls), axis=(1, 2))
        chosen = _choose(heights + (gained - np.linalg.slogdet(systems)[1]) / 2, rng)
        draws.append((chosen, days))
    return draws[_BURN_IN::_THINNING]


def _choose(log_weights: Floats, rng: Generator) -> int:
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
