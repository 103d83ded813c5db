"""The transitions of one Markov chain."""

import numpy as np

from skcbp.branching.inference.complete import CompleteData
from skcbp.branching.inference.latent import draw_latent
from skcbp.branching.inference.mixture import Mixture
from skcbp.branching.inference.target import Target, impossible_data
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Mask


class Sweeper:
    """Each sweep makes Metropolis moves with the latent counts summed out, then draws those
    counts, then draws the conjugate parameters given them.

    The Metropolis moves cross the ridge, along which the other two crawl. Their proposals are
    fitted once, before any chain starts, so every sweep leaves the posterior exactly invariant.
    """

    def __init__(self, target: Target, seed: int) -> None:
        if not (modes := target.modes()):
            raise impossible_data()
        self.target, self.seed, self.mode = target, seed, modes[0].point
        self.complete = CompleteData(target.likelihood)
        self.mixture = Mixture.around(target, modes, stream(seed))

    def start(self, chain: int) -> Floats:
        """A draw from the proposal, whose tails are heavier than the posterior's."""
        points, log_weights = self.mixture.weighted_draws(self.target, 16, stream(self.seed, chain))
        possible = np.flatnonzero(log_weights > -np.inf)
        return points[possible[0]] if possible.size else self.mode

    def run(
        self, point: Floats, chain: int, block: int, kept: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """Sweep once for each entry of ``kept``.

        Returns the last point, and the parameters and progenitors of the kept sweeps.
        """
        target, mixture, rng = self.target, self.mixture, stream(self.seed, chain, block)
        likelihood, n = target.likelihood, len(kept)
        n_jumps = -(-len(point) // 2)  # fewer are accepted in more dimensions
        jumps, jump_weights = mixture.weighted_draws(target, n * n_jumps, rng)
        jump_values = jump_weights + mixture.log_density(jumps)
        walks = self._walks(n, rng)
        thresholds = rng.standard_exponential((n, n_jumps + 1))
        draws, latent = np.empty((n, len(target.prior.names))), np.empty((n, len(likelihood.table)))

        value = None
        for sweep in range(n):
            value = target(point[None])[0] if value is None else value
            weight = value - mixture.log_density(point[None])[0]
            for k in range(n_jumps):
                if jump_weights[at := sweep * n_jumps + k] + thresholds[sweep, k] > weight:
                    point, value, weight = jumps[at], jump_values[at], jump_weights[at]
            trial = point + walks[sweep]
            if (height := target(trial[None])[0]) + thresholds[sweep, -1] > value:
                point, value = trial, height

            params = target.locate(point[None])[0][0]
            if self.complete.has_conjugates or kept[sweep]:
                counts = draw_latent(likelihood, params, rng)
                latent[sweep] = counts.sum(axis=1)
                if self.complete.has_conjugates and not np.isnan(latent[sweep].sum()):
                    params = self.complete.draw(params, counts, rng)
                    point, value = self._place(params, point), None
            draws[sweep] = params
        steps = likelihood.steps
        return point, draws[kept], np.where(steps.hidden, latent[kept], steps.progenitors)

    def _walks(self, n: int, rng: np.random.Generator) -> Floats:
        """Symmetric steps of many lengths, for the corners that the mixture fits badly."""
        mixture, n_dims = self.mixture, len(self.mode)
        factors = mixture.factors[rng.choice(len(mixture.shares), n, p=mixture.shares)]
        lengths = 2.4 / np.sqrt(n_dims) * np.exp(rng.uniform(-1.5, 0.5, (n, 1)))
        return lengths * np.einsum("nij,nj->ni", factors, rng.standard_normal((n, n_dims)))

    def _place(self, params: Floats, old: Floats) -> Floats:
        point = self.target.chart.to_points(params[None])[0]
        if self.target.snaps:  # a discrete parameter keeps its place within its cell
            return np.where(
                self.target.prior.support.discrete[self.target.chart.columns], old, point
            )
        return point
