"""What every driver works with: a likelihood, the posterior that it defines, and proposals."""

from dataclasses import asdict, astuple, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skcbp.core.prior import Prior
from skcbp.core.typing import Floats
from skcbp.core.weights import weighted_moments
from skcbp.samplers.mixture import StudentMixture

_UPHILL_STEPS = (0.0, 0.4, 0.7, 1.0)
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


def draw_keys(n: int, rng: np.random.Generator, n_shared: int = 1) -> np.ndarray:
    """Names for ``n`` sets of random numbers, small enough to be held exactly as floats."""
    return np.repeat(rng.integers(2**53, size=-(-n // n_shared)), n_shared)[:n]


def free_log_prior(prior: Prior, free: Floats) -> tuple[Floats, Floats]:
    """The parameters at free coordinates, and the prior's log density in those coordinates."""
    params = prior.support.from_free(free)
    log_prior = prior.logpdf(params) + prior.support.log_jacobian(free)
    return params, np.where(np.isfinite(log_prior), log_prior, -np.inf)


def evaluate(
    prior: Prior, likelihood: Likelihood, free: Floats, keys: np.ndarray, rng: np.random.Generator
) -> tuple[Floats, Floats, Tally]:
    """Log prior and log posterior, up to a constant. Nothing outside the prior is simulated."""
    params, log_prior = free_log_prior(prior, free)
    log_target, tally = log_prior.copy(), Tally()
    inside, largest = np.flatnonzero(log_prior > -np.inf), likelihood.batch_limits[1]
    for start in range(0, len(inside), largest):
        rows = inside[start : start + largest]
        values, work = likelihood(params[rows], keys[rows], rng)
        log_target[rows] += values
        tally = tally.plus(work)
    return log_prior, log_target, tally


@dataclass(frozen=True)
class Proposal:
    """Student-t components with a little of the prior, in free coordinates; or the prior alone."""

    prior: Prior
    mixture: StudentMixture | None = None
    prior_share: float = _PRIOR_SHARES[0]

    @classmethod
    def from_state(cls, prior: Prior, state: dict[str, Any] | None) -> Self:
        """Invert `to_state`."""
        if state is None:
            return cls(prior)
        return cls(prior, StudentMixture(**state["mixture"]), state["prior_share"])

    def to_state(self) -> dict[str, Any] | None:
        """Plain arrays, for a checkpoint."""
        if self.mixture is None:
            return None
        return {"mixture": asdict(self.mixture), "prior_share": self.prior_share}

    def refit(self, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """A proposal that covers weighted points; this one, if they are too few to give a shape."""
        if np.count_nonzero(weights) < points.shape[1] + 3:
            return self
        return type(self)(self.prior, StudentMixture.fit(points, weights, rng))

    def refit_for(
        self, likelihood: Likelihood, points: Floats, weights: Floats, rng: np.random.Generator
    ) -> Self:
        """`refit`, and then lean towards the prior as far as lowers the weights' variance.

        Where simulations hit or miss, a hit weighs prior over proposal however rare it is. With a
        proposal that merely matches the posterior, a chain would stick on the prior's side.
        """
        fitted = self.refit(points, weights, rng)
        if likelihood.hit_rate == 1 or fitted is self or fitted.mixture is None:
            return fitted
        log_prior = free_log_prior(self.prior, points)[1]
        # The covariance with the log prior points up the prior, in units of the posterior's spread.
        uphill = weighted_moments(np.column_stack([log_prior, points]), weights)[1][0, 1:]
        shares, means, factors = astuple(fitted.mixture)
        candidates = [
            type(self)(
                self.prior, StudentMixture(shares, means + step * uphill, width * factors), share
            )
            for step in _UPHILL_STEPS
            for width in (1.0, 1.3)
            for share in _PRIOR_SHARES
        ]
        return min(
            candidates, key=lambda c: weights @ np.exp(log_prior - c.logpdf(points, log_prior))
        )

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` independent points."""
        n_prior = n if self.mixture is None else int(rng.binomial(n, self.prior_share))
        points = self.prior.support.to_free(self.prior.sample(n_prior, rng), rng)
        if self.mixture is None:
            return points
        return rng.permutation(np.concatenate([points, self.mixture.sample(n - n_prior, rng)]))

    def logpdf(self, points: Floats, log_prior: Floats) -> Floats:
        """Log density at points whose `free_log_prior` is known."""
        if self.mixture is None:
            return log_prior
        fitted = np.log1p(-self.prior_share) + self.mixture.logpdf(points)
        return np.logaddexp(fitted, np.log(self.prior_share) + log_prior)

    def log_weights(self, points: Floats, log_prior: Floats, log_target: Floats) -> Floats:
        """Log of target over proposal; ``-inf`` where the target is zero."""
        weights, alive = np.full(len(points), -np.inf), log_target > -np.inf
        if alive.any():
            weights[alive] = log_target[alive] - self.logpdf(points[alive], log_prior[alive])
        return weights
