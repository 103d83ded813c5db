"""What rejection and SMC have in common: a weighted set of simulations near the observation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.posterior import Posterior
from skcbp.core.typing import Floats
from skcbp.core.weights import regular_cholesky, weighted_moments
from skcbp.exceptions import ModelFitWarning


@dataclass(frozen=True)
class Accepted:
    """Accepted simulations, and the fitted attributes of the run that made them."""

    params: Floats
    weights: Floats
    data: Floats
    summaries: Floats
    distances: Floats
    observed_summary: Floats
    n_simulations: int
    attributes: dict[str, Any]


class DistanceSampler(PosteriorEstimator):
    """Base of the samplers whose output a regression can adjust. A subclass gives ``_sample``."""

    def _sample(self, observed: Floats, *, fitting: bool) -> Accepted:
        raise NotImplementedError

    def _expect(self, n_rows: int) -> None:
        """Prepare to be asked about so many observations."""

    def _accept(self, observed: Floats, *, fitting: bool) -> Accepted:
        accepted = self._sample(observed, fitting=fitting)
        _warn_if_outlying(accepted)
        return accepted

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        return self._conclude(self._accept(observed, fitting=fitting))

    def _conclude(self, accepted: Accepted) -> Inference:
        attributes = {"distances_": accepted.distances, "n_simulations_": accepted.n_simulations}
        posterior = self._posterior(accepted.params, accepted.weights, accepted.n_simulations)
        return posterior, attributes | accepted.attributes

    def _posterior(self, params: Floats, weights: Floats, n_simulations: int) -> Posterior:
        if (simulator := self._model()) is None:
            return Posterior(params, weights, self.parameter_names_, n_simulations=n_simulations)
        return Posterior.from_simulator(simulator, params, weights, n_simulations=n_simulations)


def _warn_if_outlying(accepted: Accepted) -> None:
    """Warn when no simulation came close, and the accepted ones lie to one side of the data."""
    n, k = accepted.summaries.shape
    nearest = accepted.distances.min()
    if n < 2 * k + 10 or nearest <= 0.5 * accepted.distances.max():
        return
    offsets = accepted.summaries - accepted.observed_summary
    largest = np.abs(offsets).max(axis=0)
    mean, covariance = weighted_moments(offsets / np.where(largest > 0, largest, 1), np.ones(n))
    covariance += 1e-12 * np.eye(k)
    gap = solve_triangular(regular_cholesky(covariance), mean, lower=True)
    if gap @ gap > chdtri(k, 1e-6) * n / (n - k):
        worst = int(np.argmax(mean**2 / np.diag(covariance)))
        warnings.warn(
            "The observation lies outside what the model simulated: the tolerance stalled, with "
            f"the nearest simulation at distance {nearest:.3g}, and summary {worst} is missed "
            "most. The posterior is not to be trusted. Check the data and the model, widen the "
            "prior, or simulate more.",
            ModelFitWarning,
            stacklevel=5,
        )
