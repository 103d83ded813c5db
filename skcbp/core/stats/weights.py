"""Statistics of weighted draws."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from skcbp.core.typing import Floats, Indices


def normalize_log_weights(log_weights: Floats) -> Floats:
    """Weights that sum to one. At least one log-weight must be finite."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    total = weights.sum()
    return float(1 / np.square(weights / total).sum()) if total > 0 else 0.0


def largest_power(log_weights: Floats, ess: float) -> float:
    """The largest power up to 1 that leaves finite weights an effective size of ``ess``."""
    log_weights = log_weights - log_weights.max()

    def excess(log_power: float) -> float:
        return effective_size(np.exp(np.exp(log_power) * log_weights)) - ess

    # exp(-740) is about the smallest float.
    return 1.0 if excess(0.0) >= 0 else float(np.exp(brentq(excess, -740, 0, xtol=1e-6)))


def weighted_moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance, without a degrees-of-freedom correction."""
    weights = weights / weights.sum()
    mean = weights @ points
    centred = points - mean
    return mean, (centred.T * weights) @ centred


def regular_cholesky(covariance: Floats, floor: float = 1e-10) -> Floats:
    """A Cholesky factor that exists for singular matrices too, and follows a change of units.

    Eigenvalues of the correlation matrix are raised to ``floor``. A zero variance counts as one.
    """
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1.0)
    correlation = covariance / spread / spread[:, None]
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    return spread[:, None] * np.linalg.cholesky((vectors * np.maximum(values, floor)) @ vectors.T)


def weighted_quantile(values: Floats, weights: Floats, q: ArrayLike) -> Floats:
    """The smallest value at which the cumulative weight reaches each ``q``."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order])
    position = np.searchsorted(cumulative, np.asarray(q) * cumulative[-1] * (1 - 1e-12))
    return values[order[position]]


def shortest_interval(values: Floats, weights: Floats, prob: float) -> tuple[float, float]:
    """The shortest interval between two draws that holds at least ``prob`` of the weight."""
    order = np.argsort(values, kind="stable")
    values, weights = values[order], weights[order]
    cumulative = np.cumsum(weights)
    ends = np.searchsorted(cumulative, cumulative - weights + prob * cumulative[-1] * (1 - 1e-9))
    starts = np.flatnonzero(ends < len(values))
    with np.errstate(invalid="ignore"):
        lengths = np.nan_to_num(values[ends[starts]] - values[starts], nan=np.inf, posinf=np.inf)
    best = starts[np.argmin(lengths)]
    return float(values[best]), float(values[ends[best]])


def systematic_resample(weights: Floats, n: int, rng: np.random.Generator) -> Indices:
    """Indices of ``n`` draws, in order, each row within one of its expected count."""
    cumulative = np.cumsum(weights)
    positions = (rng.random() + np.arange(n)) * (cumulative[-1] / max(n, 1))
    return np.minimum(np.searchsorted(cumulative, positions, "right"), np.flatnonzero(weights)[-1])


def thin(weights: Floats, n: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
    """Keep ``n`` distinct rows without bias and with the least variance; also their new weights.

    Heavy rows stay as they are, and light ones compete at random for an equal share of what is left
    (Fearnhead and Clifford, 2003).
    """
    order = np.argsort(-weights, kind="stable")
    if np.count_nonzero(weights) <= n:
        return order[:n], weights[order[:n]]
    levels = np.cumsum(weights[order][::-1])[::-1][:n] / np.arange(n, 0, -1)
    n_heavy = int(np.argmax(weights[order[:n]] <= levels))
    light = rng.permutation(order[n_heavy:])
    rows = np.append(order[:n_heavy], light[systematic_resample(weights[light], n - n_heavy, rng)])
    return rows, np.maximum(weights[rows], levels[n_heavy])
