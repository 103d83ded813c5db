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
from skcbp.core.stats.weights import (
    effective_size,
    normalize_log_weights,
    systematic_resample,
    thin,
)
from skcbp.core.typing import Floats, Indices
from skcbp.engines import Target, importance_sample
from skcbp.engines.importance import adapt
from skcbp.engines.proposal import Proposal, WeightedDraws

_ROUGH_PER_RUN = 2.5  # the Kalman filter costs about a fiftieth of the exact one
_LEAST_ROUGH = 2_000  # draws for classical laws, which have no second stage
_ROUND = 300  # draws in a round of adaptation: enough for the shape of a dozen parameters
_EFFICIENT = 0.25  # effective draws per draw, from which more draws are cheaper than a refit
_LEAST_EFFECTIVE = 40  # draws, which give the evidence well enough to share out the runs
_MOST_ADAPTATIONS = 4  # of up to four rounds each; one nearly always does
_LONG = 500  # steps, past which the posterior of a series' first quarter is the cheaper start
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
        return effective_size(self.weights) if len(self.weights) else 0.0


class PathSampler:
    """Samples in two stages: many draws by the Kalman filter, then a few of them by the exact one.

    The second stage's weights undo the first stage's errors, so the sample is the exact
    posterior's. Classical laws, whose likelihood is quick, need only the first stage.

    Parameters
    ----------
    model : CBP
    populations : sequence of Trajectory
    n : int
        The most draws that will be asked for.
    rng : Generator
    n_jobs : int or None
    on_progress : callable, optional
        Is told of the runs of the exact filter.
    after : PathSampler, optional
        That of a like model, whose draws of the shared parameters are the start.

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
        after: "PathSampler | None" = None,
    ) -> None:
        self.likelihood = Likelihood(model, populations, COARSE, n_jobs)
        self.model, self.rng = model.scaled_to(populations), rng
        for series in self.likelihood.filters:
            series.on_progress = on_progress
        self.is_staged = not model.all_laws.is_classical
        self._correction: Correction | None = None
        self._errors: list[tuple[Floats, Floats]] = []  # parameters, and the Kalman filter's error
        if self.is_staged:
            self._target = Target(model.prior, self._guide)
            if max(data.n_generations for data in populations) > _LONG:
                openings = [_opening(data) for data in populations]
                after = PathSampler(self.model, openings, n, rng, n_jobs, on_progress)
            self._adapt(self._start(after))
        else:
            n_rough = max(int(_ROUGH_PER_RUN * n), _LEAST_ROUGH)
            self.rough = importance_sample(BranchingTarget(self.likelihood), n_rough, rng)

    def sample(self, n: int, per_run: int = 1) -> PosteriorPaths:
        """Make about ``n`` draws, of which ``per_run`` share their parameters and a filter run."""
        n_runs = -(-n // per_run)
        if self.is_staged and (short := n_runs - self.rough.ess) > 0:
            self.rough = self._rounds.finish(int(_ROUGH_PER_RUN * short) + 1, self.rng)
        rough = self.rough
        chances = rough.weights**_FLATTEN if self.is_staged else rough.weights
        rows, shares = thin(chances, n_runs, self.rng)
        params = rough.params[rows]
        log_weights = np.log(shares * rough.weights[rows] / chances[rows]) + rough.log_evidence
        drawn = self.likelihood.draw_paths(params, self.rng, per_run)
        if self.is_staged:
            errors = drawn.terms.sum(axis=1) - self._approximate(params)
            log_weights += errors - self._corrections(params)
            self._errors.append((params, errors))
        kept = np.flatnonzero(log_weights > -np.inf)
        rows, n_times = np.repeat(kept, per_run), drawn.sizes.shape[-1]
        return PosteriorPaths(
            self.model,
            params[rows],
            normalize_log_weights(log_weights[rows]) if len(rows) else np.empty(0),
            drawn.sizes[kept].reshape(-1, n_times),
            drawn.levels[kept].reshape(-1, n_times),
            float(np.logaddexp.reduce(log_weights[kept])),
            drawn.is_doubtful[rows],
        )

    def is_poor(self, paths: PosteriorPaths, n: int) -> bool:
        """Whether the Kalman filter left `sample` far short of ``n`` draws."""
        return self.is_staged and paths.ess < _LEAST_EFFICIENCY * n

    def improve(self) -> None:
        """Repeat the first stage, with the Kalman filter's errors so far taken out of it."""
        params, errors = map(np.concatenate, zip(*self._errors, strict=True))
        self._correction = Correction.fit(self._target.chart.to_points(params), errors)
        self._adapt(self.rough.proposal)

    def _start(self, after: "PathSampler | None") -> Proposal:
        """The prior, or a fit to its draws with the shared parameters taken from another model."""
        prior, start = self.model.prior, Proposal(self._target)
        if after is None:
            return start
        params = prior.sample(_ROUND, self.rng)
        known = after.rough.params[systematic_resample(after.rough.weights, _ROUND, self.rng)]
        for name, values in zip(after.model.prior.names, known.T, strict=True):
            if name in prior.names:
                params[:, prior.names.index(name)] = values
        return start.refit(self._target.chart.to_points(params), np.ones(_ROUND), self.rng)

    def _adapt(self, start: Proposal) -> None:
        for _ in range(_MOST_ADAPTATIONS):
            self._rounds = adapt(start, self.rng, _ROUND, _EFFICIENT)
            self.rough = WeightedDraws.of(*self._rounds.weighted(), self._rounds.proposals[-1])
            start = self.rough.proposal
            if self.rough.ess > _LEAST_EFFECTIVE:
                break

    def _guide(self, params: Floats) -> Floats:
        return self._approximate(params) + self._corrections(params)

    def _approximate(self, params: Floats) -> Floats:
        return np.sum([series.approximate(params) for series in self.likelihood.filters], axis=0)

    def _corrections(self, params: Floats) -> Floats | float:
        if self._correction is None:
            return 0.0
        return self._correction(self._target.chart.to_points(params))


def _opening(data: Trajectory) -> Trajectory:
    first = min(int(np.argmax(np.isfinite(data.sizes))), data.n_generations - 1)
    return data.between(first, min(first + max(data.n_generations // 4, 1), data.n_generations))
