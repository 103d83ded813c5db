"""Annealed ABC: particles move by the Metropolis rule while a temperature falls.

The idea is that of Albert, Künsch and Scheidegger (2015). Here particles are also reweighted and
resampled at each temperature, so that however fast it falls, they do not lag behind their target.
"""

from dataclasses import replace

import numpy as np

from skcbp.core.stats.weights import normalize_log_weights
from skcbp.core.typing import Floats
from skcbp.samplers.smc.schemes import ResampleMove
from skcbp.samplers.smc.state import Ball, Particles, State

_RIM_ENERGY = 2.0  # two sds of a normal kernel; a farther rim lets in hits that seldom win a move
_MOVES = 4  # per particle, twice the usual, since the Metropolis rule refuses half of the hits
_COOLING = np.geomspace(0.98, 1e-4, 300)  # the ratios of two radii that are tried


class Annealing(ResampleMove):
    """Resample and move under the kernel exp(-energy), in place of a hard tolerance.

    The energy is the squared distance over a temperature, which is half the squared radius.
    """

    def _energies(self, region: tuple[Ball, ...], particles: Particles) -> Floats:
        """The highest under any of the region's metrics, so that cooling never lowers one."""
        each = [
            _energy(ball.distances(particles.summaries, self.problem.target), ball.radius)
            for ball in region
        ]
        return np.max(each, axis=0)

    def _hits_wanted(self, state: State) -> int:
        return _MOVES * state.n_particles

    def _shrunk(self, state: State, share: float) -> Ball:
        """Cool until the particles keep ``share`` of their weight."""
        assert state.population is not None and state.log_weights is not None
        assert state.next_ball is not None
        alive = np.flatnonzero(state.log_weights > -np.inf)
        particles, weights = (
            state.population[alive],
            normalize_log_weights(state.log_weights)[alive],
        )
        before = self._energies(state.region, particles)
        distances = state.next_ball.distances(particles.summaries, self.problem.target)
        for radius in min(state.next_ball.radius, distances.max() / _COOLING[0]) * _COOLING:
            if weights @ np.exp(np.minimum(before - _energy(distances, radius), 0)) <= share:
                return replace(state.next_ball, radius=float(radius), rim_tiebreak=1.0)
        return replace(state.next_ball, radius=0.0, rim_tiebreak=1.0)  # Exact matches suffice.

    def _log_ratio(self, state: State, particles: Particles) -> Floats:
        assert state.generation is not None
        energies = self._energies(state.generation.region, particles)
        return super()._log_ratio(state, particles) - energies

    def _survivors(self, state: State) -> tuple[Particles, Floats] | None:
        assert state.generation is not None
        if (survivors := super()._survivors(state)) is None:
            return None
        particles, weights = survivors
        rise = self._energies(state.generation.region, particles)
        rise -= self._energies(state.region, particles)
        return particles, normalize_log_weights(np.log(weights) - rise)

    def _weigh(
        self, state: State, hits: Particles, rng: np.random.Generator
    ) -> tuple[Particles, Floats]:
        assert state.generation is not None
        population, log_weights = super()._weigh(state, hits, rng)
        if state.generation.proposal is None:  # The first particles are hits from the prior.
            log_weights = log_weights - self._energies(state.generation.region, population)
        return population, log_weights


def _energy(distances: Floats, radius: float) -> Floats:
    if radius == 0:
        return np.where(distances == 0, 0.0, np.inf)
    energies, inside = np.full(len(distances), np.inf), distances <= radius
    energies[inside] = _RIM_ENERGY * (distances[inside] / radius) ** 2
    return energies
