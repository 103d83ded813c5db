"""Adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012).

Each round draws from a proposal fitted to the rounds before it. Every round counts: a draw is
weighted against the mixture of all the proposals used.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from skcbp.core.stats.weights import effective_size, largest_power, normalize_log_weights
from skcbp.core.typing import Floats
from skcbp.engines.laplace import laplace_proposal
from skcbp.engines.optimize import find_modes
from skcbp.engines.proposal import Proposal, WeightedDraws
from skcbp.engines.target import Draws, Target
from skcbp.engines.tempering import tempered_smc

_NEGLIGIBLE = 40.0  # nats below a round's largest weight: less than its rounding error
_N_ROUNDS = 4  # of adaptation; from a Laplace approximation, more gain little
_DRAWS_PER_DIMENSION = 300  # in a round: enough to fit a few components
_EFFICIENT = 0.6  # effective draws per draw, beyond which Student tails allow little gain
_LEAST_EFFECTIVE = 1 / 15  # of a round; weights are flattened to this, so the fit cannot collapse
_START_SHARE = 0.25  # stays with the first proposal, which knows ridges and modes that draws miss
_COLLAPSED = 0.03  # effective draws per draw, under which the start was too poor to adapt from
_PARTICLES_PER_DIMENSION = 100  # for tempering, which then has only to find a better start


def log_mixture(counts: Iterable[int], log_densities: Iterable[Floats]) -> Floats:
    """The log of the proposals' densities, each times its number of draws, summed."""
    terms = [np.log(n) + logs for n, logs in zip(counts, log_densities, strict=True) if n]
    return np.logaddexp.reduce(terms)


@dataclass(frozen=True)
class Rounds:
    """The proposals so far, how many draws each has made, and those draws. The last is in use."""

    proposals: tuple[Proposal, ...]
    counts: tuple[int, ...] = (0,)
    tables: tuple[Floats, ...] = ()  # columns: the points, the log prior, the log target

    def add(self, draws: Draws) -> Self:
        """Record draws of the proposal in use."""
        log_weights = self.proposals[-1].log_weights(draws)
        table = np.column_stack(draws[:3])[log_weights > log_weights.max() - _NEGLIGIBLE]
        counts = (*self.counts[:-1], self.counts[-1] + len(log_weights))
        return replace(self, counts=counts, tables=(*self.tables, table))

    def switch_to(self, proposal: Proposal) -> Self:
        """Go on with another proposal."""
        return replace(self, proposals=(*self.proposals, proposal), counts=(*self.counts, 0))

    def weighted(self) -> tuple[Floats, Floats]:
        """The points of positive weight, and log-weights whose total estimates the evidence."""
        table = np.concatenate(self.tables)
        points, log_prior, log_target = table[:, :-2], table[:, -2], table[:, -1]
        log_densities = (proposal.logpdf(points, log_prior) for proposal in self.proposals)
        return points, log_target - log_mixture(self.counts, log_densities)

    def finish(self, n_draws: int, rng: Generator) -> WeightedDraws:
        """Make ``n_draws`` more, and weigh them all."""
        proposal = self.proposals[-1]
        draws = proposal.target.evaluate(proposal.sample(n_draws, rng))
        return WeightedDraws.of(*self.add(draws).weighted(), proposal)


def adapt(
    start: Proposal, rng: Generator, largest_round: float = np.inf, efficient: float = _EFFICIENT
) -> Rounds:
    """Draw from the target of ``start`` and refit, until a round's draws are ``efficient``."""
    target, rounds, proposal = start.target, Rounds((start,)), start
    size = int(min(_DRAWS_PER_DIMENSION * (len(target.chart) + 1), largest_round))
    for _ in range(_N_ROUNDS):
        draws = target.evaluate(proposal.sample(size, rng))
        rounds = rounds.add(draws)
        if draws.log_target.max() == -np.inf:
            continue
        if effective_size(normalize_log_weights(proposal.log_weights(draws))) > efficient * size:
            break
        points, log_weights = rounds.weighted()
        power = largest_power(log_weights, min(_LEAST_EFFECTIVE * size, len(points) / 2))
        proposal = start.refit(points, normalize_log_weights(power * log_weights), rng, widen=False)
        if (fitted := proposal.mixture) and start.mixture:
            proposal = replace(proposal, mixture=fitted.blend(start.mixture, _START_SHARE))
        rounds = rounds.switch_to(proposal)
    return rounds


def importance_sample(
    target: Target, n_draws: int, rng: Generator, start: Proposal | None = None
) -> WeightedDraws:
    """Weighted draws and the evidence, from ``n_draws`` evaluations after the search for modes.

    ``start``, a first proposal in the same chart, replaces that search. If the weights collapse,
    tempering finds another start, at ten or more times the cost, and the sampling is repeated.
    """
    start = replace(start, target=target) if start else laplace_proposal(target, find_modes(target))
    draws = _sample_from(start, n_draws, rng)
    if draws.ess < _COLLAPSED * n_draws:
        particles = tempered_smc(target, _PARTICLES_PER_DIMENSION * (len(target.chart) + 1), rng, 1)
        if particles.proposal.mixture is not None:
            return _sample_from(particles.proposal, n_draws, rng)
    return draws


def _sample_from(start: Proposal, n_draws: int, rng: Generator) -> WeightedDraws:
    # At least a third of the draws are left for the last proposal, which is the best.
    rounds = adapt(start, rng, max(n_draws // (1.5 * _N_ROUNDS), 1))
    return rounds.finish(max(n_draws - sum(rounds.counts), 1), rng)
