"""Regression-adjusted ABC on a table of any design, as a rival to the learned likelihoods.

The nearest simulations, adjusted as by Beaumont, Zhang and Balding (2002), sample the posterior
under the table's own distribution of parameters. A kernel estimate of that posterior, over one of
the table's distribution, is thus a likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skcbp.core.stats.least_squares import least_squares
from skcbp.core.stats.weights import effective_size, regular_cholesky, weighted_moments
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.surrogate.metric import NoiseMetric

_KEPT_EXPONENT = 0.7  # 125 neighbours of 1,000 rows, and 630 of 10,000
_MAX_KERNELS = 2_000  # in the estimate of the table's distribution
_FLOOR = 0.1  # kernels' worth added to that estimate, so that the ratio falls where it is empty
_BLOCK = 1_000  # points at a time, which bounds the memory


@dataclass(frozen=True)
class AdjustedNeighbours:
    """The likelihood that the simulations nearest to an observation imply."""

    metric: NoiseMetric

    def given(self, observed: Floats, *, optimistic: bool) -> Callable[[Floats], Floats]:
        """The log-likelihood of one data set, as a function of standardised parameters."""
        return _likelihood(self.metric.inputs, self.metric.values - self.metric.locate(observed))

    def contrasts(self, rivals: Indices) -> Floats:
        """The log-likelihood of the first row of each line, held out, at each row's parameters."""
        inputs, values = self.metric.inputs, self.metric.values
        rest = np.delete(np.arange(len(inputs)), rivals[:, 0])
        likelihoods = (_likelihood(inputs[rest], values[rest] - values[k]) for k in rivals[:, 0])
        return np.array([f(inputs[line]) for f, line in zip(likelihoods, rivals, strict=True)])

    def __str__(self) -> str:
        return f"regression-adjusted ABC on {self.metric.values.shape[1]} summaries"


def _likelihood(inputs: Floats, offsets: Floats) -> Callable[[Floats], Floats]:
    """``offsets`` are the simulations' summaries less the observed ones."""
    (n, d), distances = inputs.shape, np.linalg.norm(offsets, axis=1)
    n_kept = min(max(int(n**_KEPT_EXPONENT), 3 * (offsets.shape[1] + d)), n - 1)
    radius = np.partition(distances, n_kept)[n_kept] * (1 + 1e-6) + 1e-9  # Ties are all kept.
    near = np.flatnonzero(distances < radius)
    near = near[:: -(-len(near) // _MAX_KERNELS)]
    weights = 1 - (distances[near] / radius) ** 2
    design = np.column_stack([np.ones(len(near)), offsets[near]])
    slopes = least_squares(design, inputs[near], weights, 1e-6)[1:]
    adjusted = inputs[near] - offsets[near] @ slopes
    # Half of Scott's bandwidth, which is too wide for all but a normal posterior.
    bandwidth = 0.5 * effective_size(weights) ** (-1 / (d + 4))
    whitening = np.linalg.inv(
        bandwidth * regular_cholesky(weighted_moments(adjusted, weights)[1])
    ).T
    centres, design_points = adjusted @ whitening, inputs[:: -(-n // _MAX_KERNELS)] @ whitening

    def log_ratio(points: Floats) -> Floats:
        logs = np.log(weights) - cdist(points, centres, "sqeuclidean") / 2
        largest = logs.max(axis=1)
        totals = np.exp(logs - largest[:, None]).sum(axis=1)
        table = np.exp(-cdist(points, design_points, "sqeuclidean") / 2).sum(axis=1)
        return largest + np.log(totals / (table + _FLOOR))

    def log_likelihood(points: Floats) -> Floats:
        blocks = np.array_split(points @ whitening, -(-len(points) // _BLOCK))
        return np.concatenate([log_ratio(block) for block in blocks])

    return log_likelihood
