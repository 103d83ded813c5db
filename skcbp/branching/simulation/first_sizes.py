"""The true size behind one count, with the weight 1 / (1 + z) on z = 0, 1, …"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.data.inputs import EFFORT, VARIANCE
from skcbp.branching.laws.counting import CountingLaw
from skcbp.branching.simulation.surveys import disturbed, is_built_in

# Each step of an independence sampler shrinks its error by a fixed factor, at most about 0.6 under
# the built-in laws. This many leave under 1e-3 of it, and usually far less.
_STEPS = 16
_SCALE = 0.7  # a logistic law of this scale is a quarter wider than the sd that it is given


def draw_sizes(
    counts: NDArray,
    law: CountingLaw,
    params: NDArray,
    rng: Generator,
    inputs: NDArray | None = None,
) -> NDArray:
    """Draw a size for each count, by Metropolis steps from a logistic law of log(1 + size).

    All the counts are made under one row of ``inputs``.
    """
    effort, variance = (1.0, 0.0) if inputs is None else inputs[[EFFORT, VARIANCE]]
    if not is_built_in(law) and (effort != 1 or variance):
        # The weight is nearly flat on the log scale, so effort and error can be undone afterwards.
        return disturbed(draw_sizes(counts, law, params, rng), 1 / effort, variance, rng)
    counts, variance = law.first_survey(counts, variance)
    detection = np.maximum(law.detection(params) * effort, 1 / MAX_COUNT)
    guess = np.minimum(counts / detection, MAX_COUNT)
    sizes = np.rint(guess)
    if not law.has_log_pmf:
        return sizes
    centre = np.log1p(guess)
    scale = _SCALE * np.sqrt(law.log_sd(counts, params) ** 2 + variance + (0.5 / (1 + guess)) ** 2)

    def log_pmf(sizes: NDArray) -> NDArray:
        if is_built_in(law):
            return law.log_survey(counts, sizes, params, effort, variance)
        return law.log_pmf(counts, sizes, params)

    def log_weights(sizes: NDArray) -> NDArray:
        low = (np.log(sizes + 0.5) - centre) / scale
        width = np.log1p(1 / (sizes + 0.5)) / scale
        with np.errstate(divide="ignore", invalid="ignore"):
            cell = np.log(expit(low + width) * expit(-low) * -np.expm1(-width))
            return log_pmf(sizes) - np.log1p(sizes) - cell

    weights = log_weights(sizes)
    for _ in range(_STEPS):
        logs = np.minimum(rng.logistic(centre, scale), np.log(MAX_COUNT))
        trials = np.rint(np.expm1(logs))
        trial_weights = log_weights(np.maximum(trials, 0))
        accepted = (trials >= 0) & (trial_weights + rng.standard_exponential(len(sizes)) > weights)
        sizes = np.where(accepted, np.abs(trials), sizes)
        weights = np.where(accepted, trial_weights, weights)
    return sizes
