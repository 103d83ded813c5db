"""``surrogate="gp"``: a Gaussian process on the discrepancy between simulation and observation.

The likelihood is the chance, under the process, that a new discrepancy is below a threshold.

References
----------
Gutmann and Corander (2016), Bayesian optimization for likelihood-free inference. Järvenpää,
Gutmann, Pleska, Vehtari and Marttinen (2019), Efficient acquisition rules for model-based ABC.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from skcbp.core.typing import Floats, Indices
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.surrogate.columns import draw_in
from skcbp.samplers.surrogate.metric import NoiseMetric

MAX_ROWS = 400  # of a process, whose cost grows as the cube
_LINEAR_RANGE = 6.0  # noise sds; beyond it a discrepancy need only be known to be large
_CONFIDENCE = 1.5  # sds of the process below its mean, in the acquisition rule


@dataclass(frozen=True)
class DiscrepancyProcess:
    """The likelihood that a process on the distances to an observation implies."""

    metric: NoiseMetric

    def given(self, observed: Floats, *, optimistic: bool) -> Callable[[Floats], Floats]:
        """The log-likelihood of one data set, as a function of standardised parameters.

        If ``optimistic``, it takes a lower confidence bound for the mean discrepancy. Drawing from
        that posterior is the acquisition rule: it goes where the process is low or unsure.
        """
        rows = slice(None, None, -(-len(self.metric.inputs) // MAX_ROWS))
        inputs = self.metric.inputs[rows]
        targets = _targets(self.metric.values[rows], self.metric.locate(observed)[None])
        process = _Process(_best_kernel(inputs, targets), inputs, targets)
        return lambda points: process.log_chances(points, _CONFIDENCE * optimistic)[:, 0]

    def contrasts(self, rivals: Indices) -> Floats:
        """The log-likelihood of the first row of each line, held out, at each row's parameters."""
        inputs, values = self.metric.inputs, self.metric.values
        rest = np.delete(np.arange(len(inputs)), rivals[:, 0])
        targets = _targets(values[rest], values[rivals[:, 0]])
        logs = _Process(self._typical_kernel, inputs[rest], targets).log_chances(inputs)
        return np.take_along_axis(logs.T, rivals, axis=1)

    @cached_property
    def _typical_kernel(self) -> Any:
        inputs, values = self.metric.inputs, self.metric.values
        return _best_kernel(inputs, _targets(values, np.median(values, axis=0)[None]))

    def __str__(self) -> str:
        return f"Gaussian process on the distance between {self.metric.values.shape[1]} summaries"


class _Process:
    """Predictions for several columns of targets at once, which scikit-learn makes slowly."""

    def __init__(self, kernel: Any, inputs: Floats, targets: Floats) -> None:
        self.signal, self.noise, self.inputs = kernel.k1, kernel.k2.noise_level, inputs
        factor = np.linalg.cholesky(kernel(inputs))
        self.inverse = solve_triangular(factor, np.eye(len(inputs)), lower=True)
        self.weights = self.inverse.T @ (self.inverse @ targets)
        # The lower the threshold, the less the posterior is widened; this is about the least seen.
        self.thresholds = (self.signal(inputs) @ self.weights).min(axis=0) - np.sqrt(self.noise)

    def log_chances(self, points: Floats, confidence: float = 0.0) -> Floats:
        """Of a discrepancy below the threshold, with the mean lowered by ``confidence`` sds."""
        covariances = self.signal(points, self.inputs)
        explained = np.square(covariances @ self.inverse.T).sum(axis=1)
        variances = np.maximum(self.signal.diag(points) - explained, 0)[:, None]
        means = covariances @ self.weights - confidence * np.sqrt(variances)
        return log_ndtr((self.thresholds - means) / np.sqrt(self.noise + variances))


def _targets(values: Floats, observations: Floats) -> Floats:
    """The discrepancies from each observation, less a large one.

    Away from the simulations the process thus returns to a poor fit, not to a typical one.
    """
    distances = draw_in(cdist(values, observations), _LINEAR_RANGE)
    return distances - np.quantile(distances, 0.9, axis=0)


def _best_kernel(inputs: Floats, targets: Floats) -> Any:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    signal = ConstantKernel(4.0, (1e-2, 1e3)) * RBF(np.ones(inputs.shape[1]), (0.05, 1e2))
    process = GaussianProcessRegressor(signal + WhiteKernel(0.5, (1e-4, 1e2)))
    with warnings.catch_warnings():
        # A length scale at its bound only says that a parameter does not matter.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return process.fit(inputs, targets[:, 0]).kernel_
