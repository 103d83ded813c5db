"""Draw from a surrogate's posterior by tempering, from two starts so that no mode is lost."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import kneighbors_graph

from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats
from skcbp.engines.proposal import Proposal, WeightedDraws
from skcbp.engines.target import Target
from skcbp.engines.tempering import tempered_smc
from skcbp.samplers.surrogate.model import Likelihood

N_PARTICLES = 1_000
_SWEEPS = (2, 12)  # per stage. Nine in ten particles move in one, except on a thin, curved ridge.
_LEAST_DISTINCT = 0.7  # of the particles, for the fewer sweeps to do
_NEIGHBOURS = 25  # enough to join all of one mode, even on a line
_LEAST_MODE = 0.02  # of the draws
_SCOUTS = 400  # particles from the second start, which only have to find modes
_LEAST_INFORMATION = 3.0  # nats; under it the prior's own draws reach every mode


def sample(
    target: Target, start: Proposal, n_draws: int, rng: np.random.Generator
) -> WeightedDraws:
    """Temper from a proposal that covers the posterior; again, more slowly, if particles stick."""
    for n_sweeps in _SWEEPS:
        draws = tempered_smc(target, n_draws, rng, n_sweeps, start)
        if draws.ess >= _LEAST_DISTINCT * n_draws:
            break
    return draws


def sample_everywhere(target: Target, hints: Floats, rng: np.random.Generator) -> WeightedDraws:
    """Temper from the prior, and from around the parameters ``hints``, and join what they find.

    At low powers a likelihood is highest where its noise is largest, so a path from the prior
    alone can drift there and miss a mode that is narrow but holds the mass.
    """
    draws = sample(target, Proposal(target), N_PARTICLES, rng)
    if not len(draws.params):
        raise ValueError(
            "The surrogate's likelihood is zero at every draw of the prior. Check that the prior's "
            "sample and logpdf agree."
        )
    near = Proposal(target).refit(target.chart.to_points(hints, rng), np.ones(len(hints)), rng)
    both = np.vstack([draws.params[:: -(-len(draws.params) // _SCOUTS)], hints])
    if target.likelihood(both).max() - draws.log_evidence < _LEAST_INFORMATION:
        return draws
    first, second = draws.proposal.mixture, sample(target, near, _SCOUTS, rng).proposal.mixture
    if first is None or second is None:
        return draws
    joined = replace(draws.proposal, mixture=first.blend(second, 0.5))
    return sample(target, joined, N_PARTICLES, rng)


def has_separate_modes(points: Floats) -> bool:
    """Whether whitened draws fall into groups that no chain of near neighbours joins."""
    if len(points) <= _NEIGHBOURS:
        return True
    labels = connected_components(kneighbors_graph(points, _NEIGHBOURS), directed=False)[1]
    return bool(np.bincount(labels).max() < (1 - _LEAST_MODE) * len(points))


def powered(prior: Prior, likelihood: Likelihood, power: float = 1.0) -> Target:
    """The prior times a power of the likelihood."""
    return Target(prior, lambda params: power * likelihood(params))
