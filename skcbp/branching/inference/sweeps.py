"""The transitions of one Markov chain."""

import numpy as np

from skcbp.branching.inference.complete import CompleteData
from skcbp.branching.inference.latent import draw_latent
from skcbp.branching.inference.target import BranchingTarget, impossible_data
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Mask
from skcbp.engines.importance import adapt
from skcbp.engines.laplace import laplace_proposal
from skcbp.engines.metropolis import explore, start_chains
from skcbp.engines.optimize import find_modes


class Sweeper:
    """Each sweep draws the latent counts, then the conjugate parameters given them, and then
    makes Metropolis moves with those counts summed out.

    The Metropolis moves cross the ridge, along which the other two crawl. Their proposals are
    fitted once, before any chain starts, so every sweep leaves the posterior exactly invariant.
    """

    def __init__(self, target: BranchingTarget, seed: int) -> None:
        if not (modes := find_modes(target)):
            raise impossible_data()
        self.target, self.seed, self.mode = target, seed, modes[0].point
        self.complete = CompleteData(target.likelihood)
        self.proposal = adapt(laplace_proposal(target, modes), stream(seed)).proposals[-1]

    def start(self, chain: int) -> Floats:
        """A draw from the proposal, whose tails are heavier than the posterior's."""
        first = start_chains(self.target, self.proposal, 1, stream(self.seed, chain))
        return first.points[0] if first.log_target[0] > -np.inf else self.mode

    def run(
        self, point: Floats, chain: int, block: int, kept: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """Sweep once for each entry of ``kept``.

        Returns the last point, and the parameters and progenitors of the kept sweeps.
        """
        target, likelihood = self.target, self.target.likelihood
        rng, states = stream(self.seed, chain, block), []

        def conjugate_move(points: Floats) -> Floats:
            params = target.locate(points)[0][0]
            counts = draw_latent(likelihood, params, rng)
            if not np.isnan(counts.sum()):
                params = self.complete.draw(params, counts, rng)
                points = self._place(params, points)
            states.append((params, counts))
            return points

        move = conjugate_move if self.complete.has_conjugates else None
        path = explore(target, self.proposal, target.evaluate(point[None]), len(kept), rng, move)[0]
        if move is None:  # The latent counts do not steer the chain, so only kept sweeps need them.
            draws = target.locate(path[kept, 0])[0]
            counts = [draw_latent(likelihood, params, rng) for params in draws]
            latent = np.array([c.sum(axis=1) for c in counts])
            latent = latent.reshape(len(draws), len(likelihood.table))
        else:
            draws, families = (np.array(column)[kept] for column in zip(*states, strict=True))
            latent = families.sum(axis=2)
        steps, progenitors = likelihood.steps, np.tile(likelihood.progenitors, (len(draws), 1))
        progenitors[:, likelihood.is_direct] = np.where(steps.hidden, latent, steps.progenitors)
        return path[-1, 0], draws, progenitors

    def _place(self, params: Floats, old: Floats) -> Floats:
        chart = self.target.chart
        points = chart.to_points(params[None])
        if self.target.snaps:  # a discrete parameter keeps its place within its cell
            return np.where(self.target.prior.support.discrete[chart.columns], old, points)
        return points
