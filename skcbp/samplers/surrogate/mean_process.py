"""How the mean of each column bends away from a line, by Gaussian-process regression.

With a few hundred simulations that is far more precise than a network. All columns share their
length scales, so one eigendecomposition serves them all, which scikit-learn's process cannot use
for columns that differ in their noise.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from skcbp.core.typing import Floats

MAX_ROWS = 400  # The cost grows as the cube, and the networks catch up.
_SIGNALS = np.geomspace(1e-3, 1e7, 31)  # the variances tried, over a column's noise
_FIRST_SCALE, _SCALE_STEP = 4.0, 2.5  # in spreads of the parameters
_MAX_MOVES = 3  # of one length scale
_LINEAR_VARIANCE = 0.05  # of the slopes, so that a bend may correct the line


class _Fit(NamedTuple):
    deviance: float
    scales: Floats
    axes: Floats  # (n, n), of the kernel matrix
    variances: Floats  # (n, p), along them, in units of the noise
    signals: Floats  # (p,)


@dataclass(frozen=True)
class MeanProcess:
    """A function from standardised parameters (n, d) to the bend of each column (n, p)."""

    inputs: Floats
    scales: Floats
    weights: Floats

    @classmethod
    def fit(cls, inputs: Floats, residuals: Floats) -> tuple[Self, Floats]:
        """From the residuals of a line. Also returns each row's, from a fit that left it out."""
        best = _fit_at(np.full(inputs.shape[1], _FIRST_SCALE), inputs, residuals)
        for axis in np.eye(inputs.shape[1]):
            for factor in (_SCALE_STEP, 1 / _SCALE_STEP):
                start = best
                for _ in range(_MAX_MOVES):
                    trial = _fit_at(best.scales * factor**axis, inputs, residuals)
                    if not trial.deviance < best.deviance:
                        break
                    best = trial
                if best is not start:
                    break
        solved = best.axes @ (best.axes.T @ residuals / best.variances)
        left_out = solved / (best.axes**2 @ (1 / best.variances))
        return cls(inputs, best.scales, solved * best.signals), left_out

    def __call__(self, inputs: Floats) -> Floats:
        return _kernel(inputs, self.inputs, self.scales) @ self.weights


def _kernel(first: Floats, second: Floats, scales: Floats) -> Floats:
    squares = cdist(first / scales, second / scales, "sqeuclidean")
    return np.exp(-squares / 2) + _LINEAR_VARIANCE * (1 + first @ second.T)


def _fit_at(scales: Floats, inputs: Floats, residuals: Floats) -> _Fit:
    """Each column gets the signal of greatest marginal likelihood."""
    values, axes = np.linalg.eigh(_kernel(inputs, inputs, scales))
    variances = 1 + _SIGNALS[:, None] * np.maximum(values, 0)
    noise = (1 / variances) @ (axes.T @ residuals) ** 2 + 1e-300
    deviances = len(inputs) * np.log(noise) + np.log(variances).sum(axis=1, keepdims=True)
    best = deviances.argmin(axis=0)
    return _Fit(deviances.min(axis=0).sum(), scales, axes, variances[best].T, _SIGNALS[best])


Bends = MeanProcess  # the name under which pickled estimators of a release hold it
