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
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr

from skcbp.core.typing import Floats
from skcbp.core.weights import regular_cholesky
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.surrogate.columns import Encoder, draw_in, robust_spread
from skcbp.samplers.surrogate.ensemble import Training
from skcbp.samplers.surrogate.reduction import Compression

_MAX_ROWS = 400  # of a process, whose cost grows as the cube
_LINEAR_RANGE = 6.0  # noise sds; beyond it a discrepancy need only be known to be large
_CONFIDENCE = 1.5  # sds of the process below its mean, in the acquisition rule
_LEAST_NOISE = 1e-3  # as a share of a column's spread


@dataclass(frozen=True)
class DiscrepancyProcess:
    """Simulations, and a distance between data sets in units of their noise."""

    inputs: Floats
    values: Floats  # the simulations' data, whitened
    whiten: Callable[[Floats], Floats]

    @classmethod
    def fit(cls, inputs: Floats, data: Floats, training: Training) -> Self:
        """Learn the distance. The process itself depends on the observation."""
        reduce: Callable[[Floats], Floats] = np.asarray
        if data.shape[1] > inputs.shape[1] + 2:
            reduce, data = Compression.fit(inputs, data)
        encoder = Encoder.fit(inputs, data)
        values = encoder(data).values
        whitening = _noise_whitening(inputs, values)
        return cls(inputs, values @ whitening, _Whitener(reduce, encoder, whitening))

    def given(self, observed: Floats, *, hopeful: bool) -> Callable[[Floats], Floats]:
        """The log-likelihood of one data set, as a function of standardised parameters.

        If ``hopeful``, it takes a lower confidence bound for the mean discrepancy. Drawing from
        that posterior is the acquisition rule: it goes where the process is low or unsure.
        """
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

        distances = self.distances(observed)
        step = -(-len(distances) // _MAX_ROWS)
        inputs, distances = self.inputs[::step], draw_in(distances[::step], _LINEAR_RANGE)
        # Away from the simulations the process returns to a large discrepancy, not a typical one.
        level = np.quantile(distances, 0.9)
        signal = ConstantKernel(4.0, (1e-2, 1e3)) * RBF(np.ones(inputs.shape[1]), (0.05, 1e2))
        process = GaussianProcessRegressor(signal + WhiteKernel(0.5, (1e-4, 1e2)))
        with warnings.catch_warnings():
            # A length scale at its bound only says that a parameter does not matter.
            warnings.simplefilter("ignore", ConvergenceWarning)
            process.fit(inputs, distances - level)
        signal, noise = process.kernel_.k1, process.kernel_.k2.noise_level
        inverse = solve_triangular(process.L_, np.eye(len(inputs)), lower=True)
        # The lower the threshold, the less the posterior is widened; this is about the least seen.
        threshold = (signal(inputs) @ process.alpha_).min() - np.sqrt(noise)

        def log_likelihood(points: Floats) -> Floats:
            covariances = signal(points, inputs)
            mean = covariances @ process.alpha_
            explained = np.square(covariances @ inverse.T).sum(axis=1)
            variance = np.maximum(signal.diag(points) - explained, 0)
            if hopeful:
                mean -= _CONFIDENCE * np.sqrt(variance)
            return log_ndtr((threshold - mean) / np.sqrt(noise + variance))

        return log_likelihood

    def distances(self, observed: Floats) -> Floats:
        """From each simulation to one data set."""
        return np.linalg.norm(self.values - self.whiten(observed[None]), axis=1)

    def __str__(self) -> str:
        return f"Gaussian process on the distance between {self.values.shape[1]} summaries"


@dataclass(frozen=True)
class _Whitener:
    reduce: Callable[[Floats], Floats]
    encoder: Encoder
    whitening: Floats

    def __call__(self, data: Floats) -> Floats:
        return self.encoder(self.reduce(data)).values @ self.whitening


def _noise_whitening(inputs: Floats, values: Floats) -> Floats:
    """The matrix that whitens what a quadratic in the parameters leaves of the values."""
    first, second = np.triu_indices(inputs.shape[1])
    design = np.column_stack([np.ones(len(inputs)), inputs, inputs[:, first] * inputs[:, second]])
    design = design[:, : max(len(inputs) // 4, 1)]
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    spreads = np.maximum([robust_spread(column) for column in residuals.T], _LEAST_NOISE)
    scaled = np.clip(residuals / spreads, -3, 3)
    covariance = scaled.T @ scaled / len(scaled) + 1e-2 * np.eye(len(spreads))
    return np.linalg.inv(regular_cholesky(covariance)).T / spreads[:, None]
