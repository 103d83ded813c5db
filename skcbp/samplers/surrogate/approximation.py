"""From a table to a posterior: search the whole prior, then fit again where the posterior lies.

A density fitted to all simulations spends itself on data unlike the observation. One fitted only
near the posterior could never recover a mode that an early round missed. So every round has both.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.stats.weights import systematic_resample
from skcbp.core.typing import Floats, Mask
from skcbp.engines.proposal import Proposal, WeightedDraws
from skcbp.samplers.surrogate.coordinates import Coordinates, Region
from skcbp.samplers.surrogate.ensemble import Training
from skcbp.samplers.surrogate.learned import LearnedSummary
from skcbp.samplers.surrogate.model import Likelihood, Setup, Surrogate
from skcbp.samplers.surrogate.reduction import Features
from skcbp.samplers.surrogate.sampling import (
    N_PARTICLES,
    has_separate_modes,
    powered,
    sample,
    sample_everywhere,
)
from skcbp.samplers.surrogate.table import Atoms, Table

_PROPOSAL_SHARES = (0.05, 0.15, 0.8)  # from the prior, the search and the local fit
_SEARCH_POWER = 0.5  # of the likelihood, so that a mode a few nats too low still gets draws
_ROUND_POWER = 0.7  # Simulations then reach into the posterior's tails.
_LEAST_SHARE = 0.15  # of the usable rows, that a region holds however small the posterior
_LEAST_ROWS_PER_PARAMETER = 25
_RIM, _RIM_MASS = 0.9, 0.005  # A region with more mass beyond this share of its radius is doubled.
_MAX_DOUBLINGS = 2
# A local fit is made again if a region around its own posterior leaves out a third of its rows.
_MAX_ZOOMS, _ZOOM_SHARE = 2, 2 / 3
_MAX_ROUND_ROWS = 20_000  # More would slow a round and hardly move its proposal.


@dataclass(frozen=True)
class Fit:
    """A surrogate, the rows that it learned from, and its posterior for one observation."""

    surrogate: Surrogate
    table: Table
    likelihood: Likelihood
    draws: WeightedDraws
    region: Region | None = None  # outside which the likelihood is zero
    start: Proposal | None = None  # from which the draws were tempered

    def draw(self, n: int, rng: np.random.Generator) -> WeightedDraws:
        """At least about ``n`` draws of the same posterior."""
        if n <= N_PARTICLES:
            return self.draws
        start = self.draws.proposal
        return sample(start.target, start, n, rng)


@dataclass(frozen=True)
class Approximation:
    """The fits that one table gives for one observation."""

    setup: Setup
    table: Table
    observed: Floats
    training: Training

    @classmethod
    def of(cls, setup: Setup, table: Table, observed: Floats, training: Training) -> Self:
        """Set aside the simulations with an atom, if the observation has none."""
        if (atoms := Atoms.of(table)).are_absent_from(observed):
            table = atoms.removed_from(table)
        return cls(setup, table, observed, training)

    @cached_property
    def search(self) -> Fit:
        """A quick fit to all simulations, with a posterior that errs on the wide side."""
        table = self.table.thinned(_MAX_ROUND_ROWS)
        surrogate = self._learn("search", table)
        likelihood = surrogate.likelihood(self.observed, optimistic=True)
        target = powered(self.setup.prior, likelihood, _SEARCH_POWER)
        hints = surrogate.nearest(table, self.observed)
        draws = sample_everywhere(target, hints, stream(self.training.seed, 2))
        return Fit(surrogate, table, likelihood, draws)

    def local(self, power: float) -> Fit:
        """A quick fit to the simulations around the search's posterior, and zero elsewhere."""
        wide = self.search.draws
        fit = self._fit_in(self._region(wide), wide.proposal, "round", power)
        for _ in range(_MAX_ZOOMS):
            if not self._is_much_smaller(self._region(fit.draws), fit):
                break
            # Like the first region, the next surrounds a posterior that errs on the wide side.
            optimistic = fit.surrogate.likelihood(self.observed, optimistic=True)
            target = powered(
                self.setup.prior, partial(_within, fit.region, optimistic), _SEARCH_POWER
            )
            wide = sample(target, wide.proposal, N_PARTICLES, stream(self.training.seed, 6))
            if not self._is_much_smaller(region := self._region(wide), fit):
                break
            if has_separate_modes(region.whitened(wide.params)):
                break  # Sharper modes at the same distance would be easier to lose.
            fit = self._fit_in(region, wide.proposal, "round", power)
        return fit

    def final(self) -> Fit:
        """A careful fit, on the region that the quick ones settle on."""
        region, start = self._region(self.search.draws), self.search.draws.proposal
        if not has_separate_modes(region.whitened(self.search.draws.params)):
            quick = self.local(_ROUND_POWER)
            region, start = quick.region or region, quick.start or start
        return self._fit_in(region, start, "final", 1.0)

    def _is_much_smaller(self, region: Region, fit: Fit) -> bool:
        return len(self._rows_in(region, "round")) < _ZOOM_SHARE * len(fit.table)

    def _fit_in(self, region: Region, start: Proposal, stage: str, power: float) -> Fit:
        """The region grows for as long as the posterior presses against its rim."""
        optimistic = self.training.kind == "gp" and power < 1
        for doubling in range(_MAX_DOUBLINGS + 1):
            table = self._rows_in(region, stage)
            if region.distances(self.table.params).max() <= region.radius:
                region = replace(region, radius=np.inf)
            learned = self._summary_in(region) if stage == "final" else None
            surrogate, fitted_on = self._learn(stage, table, learned), region
            likelihood = surrogate.likelihood(self.observed, optimistic=optimistic)
            likelihood = partial(_within, region, likelihood)
            target = powered(self.setup.prior, likelihood, power)
            draws = sample(target, start, N_PARTICLES, stream(self.training.seed, 3))
            on_rim = region.distances(draws.params) > _RIM * region.radius
            if len(on_rim) and draws.weights @ on_rim < _RIM_MASS:
                break
            is_last = doubling == _MAX_DOUBLINGS - 1
            region = replace(region, radius=np.inf if is_last else 2 * region.radius)
        return Fit(surrogate, table, likelihood, draws, fitted_on, start)

    def _rows_in(self, region: Region, stage: str) -> Table:
        table = self.table[region.distances(self.table.params) <= region.radius]
        return table if stage == "final" else table.thinned(_MAX_ROUND_ROWS)

    def propose(self, n: int) -> tuple[Floats, Mask]:
        """Parameters for the next round, in random order, and which come from the local fit."""
        rng = stream(self.training.seed, 4)
        sources = rng.choice(len(_PROPOSAL_SHARES), n, p=_PROPOSAL_SHARES)
        params = self.setup.prior.sample(n, rng)
        for source, fit in enumerate([self.search, self.local(_ROUND_POWER)], 1):
            count = int(np.sum(sources == source))
            draws = fit.draw(count, rng)
            chosen = rng.permutation(systematic_resample(draws.weights, count, rng))
            params[sources == source] = draws.params[chosen]
        return params, sources == 2

    def _region(self, draws: WeightedDraws) -> Region:
        region = Region.around(self._views[0], draws.params)
        distances = np.sort(region.distances(self.table.params[self.table.usable]))
        n_least = max(_LEAST_SHARE * len(distances), _LEAST_ROWS_PER_PARAMETER * len(region.mean))
        radius = distances[min(int(n_least), len(distances) - 1)]
        return replace(region, radius=max(region.radius, radius))

    def _summary_in(self, region: Region) -> LearnedSummary | None:
        (coordinates, features), table = self._views, self.table[self.table.usable]
        inputs, data = coordinates(table.params), table.summaries
        if self.training.kind == "gp" or features.n_varying(data) <= inputs.shape[1] + 2:
            return None
        is_near = region.distances(table.params) <= region.radius
        return LearnedSummary.fit(inputs, data, is_near, self.observed, self.setup.blocks)

    def _learn(self, stage: str, table: Table, learned: LearnedSummary | None = None) -> Surrogate:
        seed = resolve_seed(stream(self.training.seed, int(stage == "search")))
        training = replace(self.training, stage=stage, seed=seed)
        coordinates, features = self._views
        return Surrogate.fit(table, coordinates, replace(features, learned=learned), training)

    @cached_property
    def _views(self) -> tuple[Coordinates, Features]:
        return self.setup.views(self.table)


def _within(region: Region | None, likelihood: Likelihood, params: Floats) -> Floats:
    if region is None:
        return likelihood(params)
    return np.where(region.distances(params) <= region.radius, likelihood(params), -np.inf)
