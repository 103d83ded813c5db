"""An approximate likelihood, the target that it defines, and proposals that suit it."""

from dataclasses import astuple
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skcbp.core.priors.prior import Prior
from skcbp.core.stats.weights import weighted_moments
from skcbp.core.typing import Floats
from skcbp.engines.mixture import StudentMixture
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Draws, SupportChart, Target

# A coarse grid will do, since the weights' variance is flat near its minimum.
_UPHILL_STEPS, _WIDTHS = (0.0, 0.4, 0.7, 1.0), (1.0, 1.3)
_PRIOR_SHARES = (0.05, 0.15, 0.4)  # of the proposals; the least still bounds the weights


class Tally(NamedTuple):
    """Counts of work done. Add them with `plus`."""

    evaluations: int = 0
    simulations: int = 0
    failures: int = 0  # simulations, or evaluations where there is no simulator
    singular: int = 0  # evaluations

    def plus(self, other: "Tally") -> "Tally":
        """The sum of two tallies."""
        return Tally(*(int(a + b) for a, b in zip(self, other, strict=True)))


class Likelihood:
    """An approximate likelihood. Where it is random, the drivers target its expectation."""

    cost = 0  # simulations per evaluation
    hit_rate = 1.0  # the share of evaluations near the posterior that carry weight
    n_shared = 1  # how many importance draws get the same key
    batch_limits = (32, 512)  # of evaluations per call
    chains_per_job = 8
    remedy = ""  # what to do if it is zero nearly everywhere

    def __call__(
        self, params: Floats, keys: np.ndarray, rng: np.random.Generator
    ) -> tuple[Floats, Tally]:
        """The log-likelihood of each row. Rows with equal ``keys`` may share random numbers."""
        raise NotImplementedError

    def discrepancy(self, params: Floats) -> Floats | None:
        """Numbers that fall towards the region of positive likelihood, if any are known."""
        return None

    def refit(
        self, proposal: Proposal, points: Floats, weights: Floats, rng: np.random.Generator
    ) -> Proposal:
        """Refit a proposal, and then lean towards the prior as far as lowers the weights' variance.

        Where simulations hit or miss, a hit weighs prior over proposal however rare it is. With a
        proposal that merely matches the posterior, a chain would stick on the prior's side.
        """
        fitted, target = proposal.refit(points, weights, rng), proposal.target
        if self.hit_rate == 1 or fitted is proposal or fitted.mixture is None:
            return fitted
        log_prior = target.locate(points)[1]
        # The covariance with the log prior points up the prior, in units of the posterior's spread.
        uphill = weighted_moments(np.column_stack([log_prior, points]), weights)[1][0, 1:]
        shares, means, factors = astuple(fitted.mixture)
        candidates = [
            Proposal(target, StudentMixture(shares, means + step * uphill, width * factors), share)
            for step, width, share in product(_UPHILL_STEPS, _WIDTHS, _PRIOR_SHARES)
        ]
        return min(
            candidates, key=lambda c: weights @ np.exp(log_prior - c.logpdf(points, log_prior))
        )


class ApproximateTarget(Target):
    """The posterior in the support's free coordinates. ``tally`` counts the work done on it."""

    def __init__(self, prior: Prior, likelihood: Likelihood) -> None:
        super().__init__(prior, likelihood, SupportChart(prior.support))
        self.largest_batch, self.tally = likelihood.batch_limits[1], Tally()

    def evaluate(self, points: Floats, keys: Any = None, rng: Any = None) -> Draws:
        """Nothing outside the prior is simulated."""
        params, log_prior = self.locate(points)
        log_target, inside = log_prior.copy(), np.flatnonzero(log_prior > -np.inf)
        for start in range(0, len(inside), self.largest_batch):
            rows = inside[start : start + self.largest_batch]
            values, work = self.likelihood(params[rows], keys[rows], rng)
            log_target[rows] += values
            self.tally = self.tally.plus(work)
        return Draws(points, log_prior, log_target, keys)
