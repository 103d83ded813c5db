"""What a fitted model says of each site: its true sizes, and the counts that were missed."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from skcbp.core.typing import Floats
from skcbp.engines.latent import Gaussian, RowField, approximate
from skcbp.engines.latent.approximation import quadrature
from skcbp.sites.model import NODES, SiteModel, Traits
from skcbp.sites.occupancy import Occupancy
from skcbp.sites.table import SiteTable

_LARGEST_LOG = 40.0  # of a mean; NumPy's Poisson law ends a little above
_VACANT = 0.05  # individuals at a vacant site: next to none, but a total keeps its logarithm


class SitePosterior:
    """Fit a `SiteModel`, and draw from it one site at a time, so that memory stays small.

    A site's *true size* is what a count of typical effort would be on average, over counting error
    and over the comings and goings of flocks.
    """

    def __init__(self, model: SiteModel) -> None:
        optimum = model.fit()
        self.point, found = model.widened(optimum)
        self.model, self.converged = model, optimum.converged
        self.gaussian, self.traits = found.gaussian, model.traits(self.point)
        self.occupancy = self._fit_occupancy()
        self._factors = self.occupancy.presence * np.exp(self.traits.variances[:, -1] / 2)

    def sizes(self) -> Floats:
        """The mean true sizes, of shape (n_sites, n_times)."""
        mean, variance = self.gaussian.moments(self._lasting(slice(None)))
        sizes, occupied = (
            self._factors[:, None] * self._exp(mean + variance / 2),
            self.occupancy.chances(),
        )
        return self.model.unit * (occupied * sizes + (1 - occupied) * np.minimum(sizes, _VACANT))

    def draw_sizes(self, n: int, rng: Generator) -> Iterator[Floats]:
        """Joint draws of the true sizes: an array of shape (n, n_times) for each site in turn."""
        curves = self.gaussian.draw_curves(n, rng)
        for site, factor in enumerate(self._factors):
            eta = self.gaussian.draw_row(site, curves, rng, self._lasting(site))
            sizes, occupied = factor * self._exp(eta), self.occupancy.draw(site, n, rng)
            yield self.model.unit * np.where(occupied, sizes, np.minimum(sizes, _VACANT))

    def expected_counts(self) -> Floats:
        """The mean of a new count in every cell."""
        mean, variance = self.gaussian.moments(self.gaussian.field.own)
        means = self._exp(mean + variance / 2 + self.model.log_effort(self.model.table))
        return self.model.unit * self.occupancy.presence[:, None] * self.occupancy.chances() * means

    def draw_counts(self, n: int, rng: Generator) -> Iterator[Floats]:
        """Joint draws of the missed counts: an array of shape (n, n_gaps) for each site in turn."""
        model, curves = self.model, self.gaussian.draw_curves(n, rng)
        effort = model.log_effort(model.table)
        for site, gaps in enumerate(~model.table.seen):
            eta = self.gaussian.draw_row(site, curves, rng, self.gaussian.field.own[site])
            eta, size = (eta + effort[site])[:, gaps], self.traits.dispersion[site]
            rates = self._exp(eta) * rng.gamma(size, 1 / size, eta.shape)
            rates *= rng.random(eta.shape) < self.occupancy.presence[site]
            rates *= self.occupancy.draw(site, n, rng)[:, gaps]
            yield model.unit * rng.poisson(np.minimum(rates, np.exp(_LARGEST_LOG)))

    def expected_at(self, site: SiteTable) -> Floats:
        """The mean counts at one further site, which follows the shared curves as fitted."""
        model, n_times = self.model, len(site.times)
        traits = model.traits(self.point, model.relative_sizes(site))
        loadings = model.common_loadings(site)
        shared = loadings @ self.gaussian.curves[: loadings.shape[1]]
        own = model.own_covariances(traits.variances)
        # Its group is unknown, so the groups' curves are as good as its own.
        own += self.gaussian.field.shared[loadings.shape[1] :][:1].sum(axis=0)
        field = RowField(own, np.zeros((1, n_times, n_times)), np.zeros((1, 1)), site.seen)
        guess = model.guess(site) - shared[site.seen]
        found = approximate(field, model.law(site, traits, shared), guess, nodes=NODES, tol=1e-3)
        mean, variance = found.gaussian.moments(own)
        means = self._exp(shared + mean + variance / 2 + model.log_effort(site))
        unseen = self._unseen(site, traits, found.gaussian, shared)
        occupancy = Occupancy(site.counts, unseen, traits.absence, self.occupancy.point)
        return model.unit * (occupancy.presence * occupancy.chances() * means)[0]

    def _fit_occupancy(self) -> Occupancy:
        model, table = self.model, self.model.table
        unseen = self._unseen(table, self.traits, self.gaussian)
        return Occupancy(
            table.counts, unseen, model.traits(self.point, model.relative_sizes(table)).absence
        )

    def _unseen(
        self, table: SiteTable, traits: Traits, gaussian: Gaussian, shift: Floats | float = 0.0
    ) -> Floats:
        """In each cell with a count of 0, the chance of that without any absence."""
        eta, masses = quadrature(gaussian, NODES)
        unseen = np.zeros(table.counts.shape)
        unseen[table.seen] = masses @ np.exp(
            self.model.law(table, traits, shift).present.log_density(eta)
        )
        return unseen

    def _lasting(self, sites: int | slice) -> Floats:
        return self.model.own_covariances(self.traits.variances[sites, :-1])

    def _exp(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(self.model.centre + eta, _LARGEST_LOG))
