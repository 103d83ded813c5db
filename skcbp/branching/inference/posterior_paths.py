"""Weighted draws of one model's parameters, each with a history of the true sizes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.correction import Correction
from skcbp.branching.inference.target import BranchingTarget
from skcbp.branching.likelihood import Likelihood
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
        on_progress: Callable[[int], Any] | None = None,
    ) -> None:
        self.likelihood = Likelihood(model, populations, COARSE, n_jobs)
        self.model, self.rng = model.scaled_to(populations), rng
        for series in self.likelihood.filters:
            series.on_progress = on_progress
        self.is_staged = not model.all_laws.is_classical
        self._n_rough = max(int(_ROUGH_PER_DRAW * n), _LEAST_ROUGH)
        self._correction: Correction | None = None
        self._errors: list[tuple[Floats, Floats]] = []  # parameters, and the Kalman filter's error
        if self.is_staged:
            self._target = Target(model.prior, self._guide)
            self.rough = importance_sample(self._target, self._n_rough, rng, Proposal(self._target))
        else:
            self.rough = importance_sample(BranchingTarget(self.likelihood), self._n_rough, rng)

    def sample(self, n: int) -> PosteriorPaths:
        """Make about ``n`` draws, by the exact filter."""
        rough = self.rough
        chances = rough.weights**_FLATTEN if self.is_staged else rough.weights
        rows, shares = thin(chances, n, self.rng)
        params = rough.params[rows]
        log_weights = np.log(shares * rough.weights[rows] / chances[rows]) + rough.log_evidence
        drawn = self.likelihood.draw_paths(params, self.rng)
        if self.is_staged:
            errors = drawn.terms.sum(axis=1) - self._approximate(params)
            log_weights += errors - self._corrections(params)
            self._errors.append((params, errors))
        kept = log_weights > -np.inf
        return PosteriorPaths(
            self.model,
            params[kept],
            normalize_log_weights(log_weights[kept]) if kept.any() else np.empty(0),
            drawn.sizes[kept, 0],
            drawn.levels[kept, 0],
            float(np.logaddexp.reduce(log_weights[kept])),
            drawn.is_doubtful[kept],
        )

    def is_poor(self, paths: PosteriorPaths, n: int) -> bool:
        """Whether the Kalman filter left `sample` far short of ``n`` draws."""
        return self.is_staged and paths.ess < _LEAST_EFFICIENCY * n

    def improve(self) -> None:
        """Repeat the first stage, with the Kalman filter's errors so far taken out of it."""
        params, errors = map(np.concatenate, zip(*self._errors, strict=True))
        self._correction = Correction.fit(self._target.chart.to_points(params), errors)
        self.rough = importance_sample(self._target, self._n_rough, self.rng, self.rough.proposal)

    def _guide(self, params: Floats) -> Floats:
        return self._approximate(params) + self._corrections(params)

    def _approximate(self, params: Floats) -> Floats:
        return np.sum([series.approximate(params) for series in self.likelihood.filters], axis=0)

    def _corrections(self, params: Floats) -> Floats | float:
        if self._correction is None:
            return 0.0
        return self._correction(self._target.chart.to_points(params))
