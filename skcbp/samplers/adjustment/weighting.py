"""Split a sampler's weights into a part before the regression and a part after it.

Rows weighted to a working prior give, once adjusted, the posterior under that prior. Its ratio to
the true prior changes little across the posterior, though much across the rows, so applying it at
the adjusted draws costs few of them. Where rows are ample, the true weights are used throughout.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skcbp.core.stats.weights import effective_size, weighted_quantile
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.adjustment.regression import local_weights

_AMPLE_ESS, _KEPT_ESS = 3_000, 0.7
_POWERS = (1.0, 0.75, 0.5, 0.25, 0.0)
_MAX_LOG_RATIO = 5.0
_TRUNCATIONS = 3  # Each lowers the mean, and so the cap.


@dataclass(frozen=True)
class Weighting:
    """``log_ratio(rows, targets)`` is the log of the prior over the working prior."""

    weights: Floats
    working_weights: Floats | None = None
    log_ratio: Callable[[Indices, Floats], Floats] | None = None

    def before(self, rows: Indices, distances: Floats) -> tuple[Floats, float]:
        """The weights of a regression on these rows, and the power of the ratio that is left."""
        true = self.weights[rows]
        if self.working_weights is None:
            return local_weights(true, distances), 0.0
        working = self.working_weights[rows]
        needed = min(_AMPLE_ESS, _KEPT_ESS * effective_size(local_weights(working, distances)))
        for power in _POWERS:
            weights = local_weights(true**power * working ** (1 - power), distances)
            if effective_size(weights) >= needed:
                break
        return weights, 1 - power

    def after(self, rows: Indices, draws: Floats, weights: Floats, power: float) -> Floats:
        """The weights of the adjusted draws, with the ratios truncated as by Ionides (2008)."""
        if self.log_ratio is None or not power:
            return weights
        logs = power * self.log_ratio(rows, draws)
        if not np.isfinite(logs[weights > 0]).any():
            return weights
        # A draw far in the working prior's tail would outlast the truncations.
        typical = weighted_quantile(logs, weights * np.isfinite(logs), 0.5)
        ratios = np.exp(np.minimum(logs - typical, _MAX_LOG_RATIO))
        for _ in range(_TRUNCATIONS):
            ratios = np.minimum(ratios, np.sqrt(effective_size(weights)) * (weights @ ratios))
        return weights * ratios / (weights @ ratios)
