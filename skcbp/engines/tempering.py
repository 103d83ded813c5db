"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), for several modes.

The likelihood's power rises from 0 to 1 as fast as the weights allow (Jasra and others, 2011).
Independence steps from a fitted mixture carry particles between modes, which keeps their shares.
"""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from numpy.random import Generator

from skcbp.core.typing import Floats
from skcbp.core.weights import largest_power, normalize_log_weights, systematic_resample
from skcbp.engines.metropolis import explore
from skcbp.engines.proposal import Proposal, WeightedDraws
from skcbp.engines.target import Target

_KEPT_SHARE = 0.5  # of the effective size at each stage: the usual balance of stages and particles
_LEAST_POWER = 1e-6  # under which the tempered density has lost the likelihood to rounding
_MAX_STAGES = 200  # each gains about half a nat of information on the prior or more


def tempered_smc(
    target: Target, n_particles: int, rng: Generator, n_sweeps: int = 3
) -> WeightedDraws:
    """Particles and the evidence. Each stage reweights, resamples and makes ``n_sweeps`` sweeps.

    Copies that never moved are merged, so that they do not count towards the effective size.
    """
    proposal, tempered = Proposal(target), copy(target)
    particles = target.evaluate(proposal.sample(n_particles, rng))
    particles = particles.take(particles.log_target > -np.inf)
    log_likelihood = particles.log_target - particles.log_prior
    if len(log_likelihood) < len(target.chart) + 3:  # too few to fit a proposal to
        return WeightedDraws.of(particles.points, log_likelihood - np.log(n_particles), proposal)
    power = log_evidence = 0.0
    for _ in range(_MAX_STAGES):
        share = largest_power((1 - power) * log_likelihood, _KEPT_SHARE * len(log_likelihood))
        log_weights = share * (1 - power) * log_likelihood
        power = 1.0 if share == 1 else power + share * (1 - power)
        log_evidence += np.logaddexp.reduce(log_weights) - np.log(n_particles)
        weights = normalize_log_weights(log_weights)
        proposal = proposal.refit(particles.points, weights, rng, widen=False)

        tempered.likelihood = partial(_powered, target.likelihood, power)
        particles = particles._replace(log_target=particles.log_prior + power * log_likelihood)
        particles = particles.take(systematic_resample(weights, n_particles, rng))
        particles = explore(tempered, proposal, particles, n_sweeps, rng)[1]
        if power < _LEAST_POWER:
            log_likelihood = target(particles.points) - particles.log_prior
        else:
            log_likelihood = (particles.log_target - particles.log_prior) / power
        if power == 1:
            points, copies = np.unique(particles.points, axis=0, return_counts=True)
            return WeightedDraws.of(points, log_evidence + np.log(copies / n_particles), proposal)
    raise RuntimeError(
        f"Tempering reached only the power {power:.3g} of the likelihood in {_MAX_STAGES} stages. "
        "Check that the likelihood is bounded, or narrow the prior."
    )


def _powered(likelihood: Callable[[Floats], Floats], power: float, params: Floats) -> Floats:
    return power * likelihood(params)
