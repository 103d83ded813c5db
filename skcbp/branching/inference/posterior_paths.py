"""Weighted draws of one model's parameters, each with a history of the true sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.target import BranchingTarget
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.filtering import kernels
from skcbp.branching.likelihood.filtering.settings import COARSE
from skcbp.branching.model import CBP
from skcbp.core.stats.weights import effective_size, normalize_log_weights, thin
from skcbp.core.typing import Floats, Indices
from skcbp.engines import Target, importance_sample
from skcbp.engines.proposal import Proposal

_ROUGH_PER_DRAW = 2.5  # the Kalman filter costs about a fiftieth of the exact one
_LEAST_ROUGH = 2_000  # with fewer, adaptation from the prior often fails and must be repeated
_FLATTEN = 0.7  # of the rough weights, so that draws that the Kalman filter underrates get a chance
_LEAST_EFFICIENCY = 0.2  # effective draws per draw; under it the Kalman filter was a poor guide


@dataclass(frozen=True)
class PosteriorPaths:
    """An importance sample of a model's parameters and hidden sizes.

    Attributes
    ----------
    model : CBP
    params : ndarray of shape (n, n_parameters)
    weights : ndarray of shape (n,)
    sizes : ndarray of shape (n, n_times)
    levels : ndarray of shape (n, n_times)
        The level of a wandering trend in the step from each time.
    log_evidence : float
    is_doubtful : ndarray of shape (n,)
        Where the filter could not check its sums.
    """

    model: CBP
    params: Floats
    weights: Floats
    sizes: Floats
    levels: Indices
    log_evidence: float
    is_doubtful: np.ndarray

    @property
    def ess(self) -> float:
        return effective_size(self.weights)


class PathSampler:
    """Samples in two stages: many draws by the Kalman filter, then a few of them by the exact one.

    The second stage's weights undo the first stage's errors, so the sample is the exact
    posterior's. Classical laws, whose likelihood is quick, need only the first stage.

    Attributes
    ----------
    rough : WeightedDraws
        The first stage.
    """

    def __init__(
        self,
        model: CBP,
        populations: Sequence[Trajectory],
        n: int,
        rng: Generator,
        n_jobs: int | None,
    ) -> None:
        self.model, self.rng = model, rng
        self.likelihood = Likelihood(model, populations, COARSE, n_jobs)
        self.is_staged = not model.all_laws.is_classical
        n_rough = max(int(_ROUGH_PER_DRAW * n), _LEAST_ROUGH)
        if self.is_staged:
            kernels.load()  # those of both stages, which compile side by side
            target = Target(model.prior, self._approximate)
            self.rough = importance_sample(target, n_rough, rng, Proposal(target))
        else:
            self.rough = importance_sample(BranchingTarget(self.likelihood), n_rough, rng)

    def sample(self, n: int) -> PosteriorPaths:
        """Make about ``n`` draws, by the exact filter."""
        rough = self.rough
        chances = rough.weights**_FLATTEN if self.is_staged else rough.weights
        rows, shares = thin(chances, n, self.rng)
        params = rough.params[rows]
        log_weights = np.log(shares * rough.weights[rows] / chances[rows]) + rough.log_evidence
        if self.is_staged:
            return self._with_paths(params, log_weights - self._approximate(params), reweigh=True)
        return self._with_paths(params, log_weights, reweigh=False)

    def is_poor(self, paths: PosteriorPaths, n: int) -> bool:
        """Whether the Kalman filter left `sample` far short of ``n`` draws."""
        return self.is_staged and paths.ess < _LEAST_EFFICIENCY * n

    def sample_again(self, paths: PosteriorPaths, n: int) -> PosteriorPaths:
        """Make ``n`` draws with the exact filter as the guide, at several times the cost."""
        target = Target(self.model.prior, self.likelihood)
        start = Proposal(target)
        if len(paths.weights):
            points = target.chart.to_points(paths.params, self.rng)
            start = start.refit(points, paths.weights, self.rng)
        draws = importance_sample(target, 3 * n, self.rng, start)
        rows, weights = thin(draws.weights, n, self.rng)
        log_weights = np.log(weights) + draws.log_evidence
        return self._with_paths(draws.params[rows], log_weights, reweigh=False)

    def _approximate(self, params: Floats) -> Floats:
        return np.sum([series.approximate(params) for series in self.likelihood.filters], axis=0)

    def _with_paths(self, params: Floats, log_weights: Floats, *, reweigh: bool) -> PosteriorPaths:
        """Draw a path for each row, and with ``reweigh`` multiply its weight by its likelihood."""
        drawn = self.likelihood.draw_paths(params, self.rng)
        log_weights = log_weights + (drawn.terms.sum(axis=1) if reweigh else 0.0)
        kept = log_weights > -np.inf
        return PosteriorPaths(
            self.model,
            params[kept],
            normalize_log_weights(log_weights[kept]) if kept.any() else np.empty(0),
            drawn.sizes[kept, 0],
            drawn.levels[kept, 0],
            float(np.logaddexp.reduce(log_weights)),
            drawn.is_doubtful[kept],
        )
