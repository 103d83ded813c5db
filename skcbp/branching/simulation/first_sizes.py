"""The true size behind one count, with the weight 1 / (1 + z) on z = 0, 1, …"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws.counting import CountingLaw

# Each step of an independence sampler shrinks its error by a fixed factor, at most about 0.6 under
# the built-in laws. This many leave under 1e-3 of it, and usually far less.
_STEPS = 16
_SCALE = 0.7  # a logistic law of this scale is a quarter wider than the sd that it is given


def draw_sizes(counts: NDArray, law: CountingLaw, params: NDArray, rng: Generator) -> NDArray:
    """Draw a size for each count, by Metropolis steps from a logistic law of log(1 + size)."""
    guess = np.minimum(counts / np.maximum(law.detection(params), 1 / MAX_COUNT), MAX_COUNT)
    sizes = np.rint(guess)
    if not law.has_log_pmf:
        return sizes
    centre = np.log1p(guess)
    scale = _SCALE * np.hypot(law.log_sd(counts, params), 0.5 / (1 + guess))

    def log_weights(sizes: NDArray) -> NDArray:
        low = (np.log(sizes + 0.5) - centre) / scale
        width = np.log1p(1 / (sizes + 0.5)) / scale
        with np.errstate(divide="ignore", invalid="ignore"):
            cell = np.log(expit(low + width) * expit(-low) * -np.expm1(-width))
            return law.log_pmf(counts, sizes, params) - np.log1p(sizes) - cell

    weights = log_weights(sizes)
    for _ in range(_STEPS):
        logs = np.minimum(rng.logistic(centre, scale), np.log(MAX_COUNT))
        trials = np.rint(np.expm1(logs))
        trial_weights = log_weights(np.maximum(trials, 0))
        accepted = (trials >= 0) & (trial_weights + rng.standard_exponential(len(sizes)) > weights)
        sizes = np.where(accepted, np.abs(trials), sizes)
        weights = np.where(accepted, trial_weights, weights)
    return sizes
