"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), for several modes.

The likelihood's power rises from 0 to 1 as fast as the weights allow (Jasra and others, 2011).
Independence steps from a fitted mixture carry particles between modes, which keeps their shares.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from skcbp.core.stats.weights import largest_power, normalize_log_weights, systematic_resample
from skcbp.core.typing import Floats
from skcbp.engines.metropolis import explore
from skcbp.engines.proposal import Proposal, WeightedDraws
from skcbp.engines.target import Draws, Target

_KEPT_SHARE = 0.5  # of the effective size at each stage: the usual balance of stages and particles
_MAX_STAGES = 200  # each gains about half a nat of information on the prior or more


class _Bridge(Target):
    """A geometric mean of a proposal and its target, in which the target has this ``power``."""

    def __init__(self, start: Proposal, power: float) -> None:
        super().__init__(start.target.prior, start.target.likelihood, start.target.chart)
        self.start, self.power = start, power

    def evaluate(self, points: Floats, keys: Any = None, rng: Generator | None = None) -> Draws:
        return self.temper(self.start.target.evaluate(points))

    def temper(self, draws: Draws) -> Draws:
        """Give draws of the target this density instead."""
        if self.power == 1:
            return draws
        logs, alive = draws.log_target.copy(), draws.log_target > -np.inf
        if alive.any():
            log_start = self.start.logpdf(draws.points[alive], draws.log_prior[alive])
            logs[alive] = (1 - self.power) * log_start + self.power * logs[alive]
        return draws._replace(log_target=logs)


def tempered_smc(
    target: Target,
    n_particles: int,
    rng: Generator,
    n_sweeps: int = 3,
    start: Proposal | None = None,
) -> WeightedDraws:
    """Particles and the evidence. Each stage reweights, resamples and makes ``n_sweeps`` sweeps.

    ``start``, a proposal in the same chart, takes the prior's place at the beginning of the path.
    Copies that never moved are merged, so that they do not count towards the effective size.
    """
    proposal = start = replace(start, target=target) if start else Proposal(target)
    particles = target.evaluate(start.sample(n_particles, rng))
    particles = particles.take(particles.log_target > -np.inf)
    log_ratio = start.log_weights(particles)
    if len(log_ratio) < len(target.chart) + 3:  # too few to fit a proposal to
        return WeightedDraws.of(particles.points, log_ratio - np.log(n_particles), proposal)
    power = log_evidence = 0.0
    for _ in range(_MAX_STAGES):
        share = largest_power((1 - power) * log_ratio, _KEPT_SHARE * len(log_ratio))
        log_weights = share * (1 - power) * log_ratio
        power = 1.0 if share == 1 else power + share * (1 - power)
        log_evidence += np.logaddexp.reduce(log_weights) - np.log(n_particles)
        weights = normalize_log_weights(log_weights)
        proposal = proposal.refit(particles.points, weights, rng, widen=False)

        bridge = _Bridge(start, power)
        particles = bridge.temper(particles).take(systematic_resample(weights, n_particles, rng))
        particles = explore(bridge, proposal, particles, n_sweeps, rng)[1]
        if power == 1:
            points, copies = np.unique(particles.points, axis=0, return_counts=True)
            return WeightedDraws.of(points, log_evidence + np.log(copies / n_particles), proposal)
        particles = target.evaluate(particles.points)
        log_ratio = start.log_weights(particles)
    raise RuntimeError(
        f"Tempering reached only the power {power:.3g} of the likelihood in {_MAX_STAGES} stages. "
        "Check that the likelihood is bounded, or narrow the prior."
    )
