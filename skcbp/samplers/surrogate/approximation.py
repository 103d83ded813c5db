"""From a table to a posterior: search the whole prior, then fit again where the posterior lies.

A density fitted to all simulations spends itself on data unlike the observation. One fitted only
near the posterior could never recover a mode that an early round missed. So every round has both.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcbp.core.prior import Prior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.typing import Floats, Mask
from skcbp.core.weights import systematic_resample
from skcbp.engines.proposal import Proposal, WeightedDraws
from skcbp.engines.target import Target
from skcbp.engines.tempering import tempered_smc
from skcbp.samplers.surrogate.coordinates import Coordinates, Region
from skcbp.samplers.surrogate.ensemble import Training
from skcbp.samplers.surrogate.model import Likelihood, Setup, Surrogate, Table
from skcbp.samplers.surrogate.reduction import Features

N_PARTICLES = 1_000
_N_SWEEPS = 2  # Nine in ten particles move in one.
_PROPOSAL_SHARES = (0.05, 0.15, 0.8)  # from the prior, the search and the local fit
_SEARCH_POWER = 0.5  # of the likelihood, so that a mode a few nats too low still gets draws
_ROUND_POWER = 0.7  # Simulations then reach into the posterior's tails.
_LEAST_SHARE = 0.15  # of the usable rows, that a region holds however small the posterior
_LEAST_ROWS_PER_PARAMETER = 25
_RIM, _RIM_MASS = 0.9, 0.005  # A region with more mass beyond this share of its radius is doubled.
_MAX_DOUBLINGS = 2
_MAX_ROUND_ROWS = 20_000  # More would slow a round and hardly move its proposal.


@dataclass(frozen=True)
class Fit:
    """A surrogate, the rows that it learned from, and its posterior for one observation."""

    surrogate: Surrogate
    table: Table
    likelihood: Likelihood
    draws: WeightedDraws

    def draw(self, n: int, rng: np.random.Generator) -> WeightedDraws:
        """At least about ``n`` draws of the same posterior."""
        if n <= N_PARTICLES:
            return self.draws
        start = self.draws.proposal
        return tempered_smc(start.target, n, rng, _N_SWEEPS, start)


@dataclass(frozen=True)
class Approximation:
    """The fits that one table gives for one observation."""

    setup: Setup
    table: Table
    observed: Floats
    training: Training

    @cached_property
    def search(self) -> Fit:
        """A quick fit to all simulations, with a posterior that errs on the wide side."""
        table = self._thinned(self.table)
        surrogate = self._learn("search", table)
        likelihood = surrogate.likelihood(self.observed, hopeful=True)
        draws = sample(self.setup.prior, likelihood, stream(self.training.seed, 2), _SEARCH_POWER)
        return Fit(surrogate, table, likelihood, draws)

    def local(self, stage: str, power: float = 1.0) -> Fit:
        """A fit to the simulations around the search's posterior, outside which it is zero."""
        region, start = self._region(), self.search.draws.proposal
        hopeful = self.training.kind == "gp" and power < 1
        for doubling in range(_MAX_DOUBLINGS + 1):
            table = self.table[region.distances(self.table.params) <= region.radius]
            if len(table) == len(self.table):
                region = replace(region, radius=np.inf)
            table = table if stage == "final" else self._thinned(table)
            surrogate = self._learn(stage, table)
            likelihood = surrogate.likelihood(self.observed, hopeful=hopeful)
            likelihood = partial(_within, region, likelihood)
            draws = sample(self.setup.prior, likelihood, stream(self.training.seed, 3), power, start)
            if draws.weights @ (region.distances(draws.params) > _RIM * region.radius) < _RIM_MASS:
                break
            is_last = doubling == _MAX_DOUBLINGS - 1
            region = replace(region, radius=np.inf if is_last else 2 * region.radius)
        return Fit(surrogate, table, likelihood, draws)

    def propose(self, n: int) -> tuple[Floats, Mask]:
        """Parameters for the next round, in random order, and which are draws of the prior."""
        rng = stream(self.training.seed, 4)
        sources = rng.choice(len(_PROPOSAL_SHARES), n, p=_PROPOSAL_SHARES)
        params = self.setup.prior.sample(n, rng)
        for source, fit in enumerate([self.search, self.local("round", _ROUND_POWER)], 1):
            count = np.count_nonzero(sources == source)
            draws = fit.draw(count, rng)
            chosen = rng.permutation(systematic_resample(draws.weights, count, rng))
            params[sources == source] = draws.params[chosen]
        return params, sources == 0

    def _region(self) -> Region:
        region = Region.around(self._views[0], self.search.draws.params)
        distances = np.sort(region.distances(self.table.params[self.table.usable]))
        n_least = max(_LEAST_SHARE * len(distances), _LEAST_ROWS_PER_PARAMETER * len(region.mean))
        radius = distances[min(int(n_least), len(distances) - 1)]
        return replace(region, radius=max(region.radius, radius))

    def _learn(self, stage: str, table: Table) -> Surrogate:
        seed = resolve_seed(stream(self.training.seed, int(stage == "search")))
        training = replace(self.training, stage=stage, seed=seed)
        return Surrogate.fit(table, *self._views, training)

    @cached_property
    def _views(self) -> tuple[Coordinates, Features]:
        return self.setup.views(self.table)

    @staticmethod
    def _thinned(table: Table) -> Table:
        return table[:: -(-len(table) // _MAX_ROUND_ROWS)]


def sample(
    prior: Prior,
    likelihood: Likelihood,
    rng: np.random.Generator,
    power: float = 1.0,
    start: Proposal | None = None,
) -> WeightedDraws:
    """Draw from the prior times a power of the likelihood, by tempering from ``start``."""
    target = Target(prior, lambda params: power * likelihood(params))
    return tempered_smc(target, N_PARTICLES, rng, _N_SWEEPS, start)


def _within(region: Region, likelihood: Likelihood, params: Floats) -> Floats:
    return np.where(region.distances(params) <= region.radius, likelihood(params), -np.inf)
