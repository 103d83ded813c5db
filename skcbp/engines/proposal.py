"""The proposal of importance sampling and of independence Metropolis steps.

It is a defensive mixture (Hesterberg, 1995): its share of the prior bounds the weights.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from skcbp.core.stats.weights import effective_size, normalize_log_weights
from skcbp.core.typing import Floats
from skcbp.engines.mixture import StudentMixture
from skcbp.engines.target import Draws, Target


@dataclass(frozen=True)
class Proposal:
    """Student-t components with some of the prior, in a target's chart; or the prior alone."""

    target: Target
    mixture: StudentMixture | None = None
    prior_share: float = 1.0

    @classmethod
    def from_state(cls, target: Target, state: dict[str, Any] | None) -> Self:
        """Invert `to_state`."""
        if state is None:
            return cls(target)
        return cls(target, StudentMixture(**state["mixture"]), state["prior_share"])

    def to_state(self) -> dict[str, Any] | None:
        """Plain arrays, for a checkpoint."""
        if self.mixture is None:
            return None
        return {"mixture": asdict(self.mixture), "prior_share": self.prior_share}

    def refit(
        self, points: Floats, weights: Floats, rng: np.random.Generator, *, widen: bool = True
    ) -> Self:
        """A proposal that covers weighted points; this one, if they are too few to give a shape."""
        if np.count_nonzero(weights) < points.shape[1] + 3:
            return self
        mixture = StudentMixture.fit(points, weights, rng, widen=widen)
        return replace(self, mixture=mixture, prior_share=self.target.prior_share)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` independent points."""
        n_prior = n if self.mixture is None else int(rng.binomial(n, self.prior_share))
        points = self.target.chart.to_points(self.target.prior.sample(n_prior, rng), rng)
        if self.mixture is None:
            return points
        return rng.permutation(np.concatenate([points, self.mixture.sample(n - n_prior, rng)]))

    def logpdf(self, points: Floats, log_prior: Floats) -> Floats:
        """Log density at points whose log prior density is known."""
        if self.mixture is None:
            return log_prior
        fitted, share = self.mixture.logpdf(points), self.prior_share
        if not share:
            return fitted
        return np.logaddexp(np.log1p(-share) + fitted, np.log(share) + log_prior)

    def log_weights(self, draws: Draws) -> Floats:
        """Log of target over proposal; ``-inf`` where the target is zero."""
        alive = draws.log_target > -np.inf
        if np.count_nonzero(alive) == len(alive):
            return draws.log_target - self.logpdf(draws.points, draws.log_prior)
        log_weights = draws.log_target.copy()
        log_weights[alive] = self.log_weights(draws.take(alive))
        return log_weights


@dataclass(frozen=True)
class WeightedDraws:
    """A sample of a posterior. It is empty, with no evidence, if no draw had positive density."""

    params: Floats  # (n, n_parameters)
    weights: Floats  # (n,), with sum one
    log_evidence: float
    ess: float  # Kish's effective sample size; a caller should warn if it is small
    proposal: Proposal  # fitted to the posterior

    @classmethod
    def of(cls, points: Floats, log_weights: Floats, proposal: Proposal) -> Self:
        """From log-weights whose total is the evidence."""
        log_evidence = float(np.logaddexp.reduce(log_weights))
        weights = normalize_log_weights(log_weights) if len(points) else log_weights
        params = proposal.target.locate(points[weights > 0])[0]
        return cls(params, weights[weights > 0], log_evidence, effective_size(weights), proposal)
