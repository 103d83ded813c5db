"""Move simulated hidden states to where they would be, had their data been the observed ones.

It is regression adjustment on the raw data, since a summary that serves the parameters says little
about a state. Where the model is linear and normal, that is the ensemble Kalman smoother (Evensen
and van Leeuwen, 2000). Elsewhere, residuals come from rows with a like prediction, so that they
keep their spread, skew and whole values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.special import chdtri

from skcbp.core.typing import Floats, Indices

_NARROWING, _LEAST_ROWS, _MAX_NARROWINGS = 3, 250, 3  # as for the bandwidths of an adjustment
_PENALTIES = (1e-6, 1e-2, 1.0)  # of the ridge, per row; the larger ones are for wide data
_ROWS_PER_BIN, _MAX_BINS = 100, 20
_BIN_LEVEL = 1e-3  # Bins add noise, so they are used only where residuals clearly differ.
_SOFT_BOUND = 3.0  # sds, beyond which a column grows only as its logarithm
_DONOR_WINDOW = 0.05  # of the rows


@dataclass(frozen=True)
class Simulations:
    """Simulations at draws from the posterior, one per row."""

    params: Floats  # (n, d), unbounded
    data: Floats  # (n, p)
    states: Floats  # (n, m)


def condition(
    simulated: Simulations, observed: Floats, params: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """States (len(params), m) given ``observed`` and each row of ``params``; and their error.

    That is the standard error of the regression at the observation, in residual sds.
    """
    n, scale = len(simulated.states), _PowerScale.fit(simulated.states)
    targets = scale(simulated.states)
    inputs = np.arcsinh(_standardized(np.vstack([simulated.params, params]), n) / _SOFT_BOUND)
    inputs = _standardized(np.hstack([inputs, inputs**2]), n)
    fit = min(_regressions(inputs[:n], simulated.data, observed, targets), key=lambda fit: fit.loss)
    predicted = fit.at_observed + inputs[n:] @ fit.slopes[: inputs.shape[1]]
    fitted = targets[fit.rows] - fit.residuals
    donors = _donors(inputs[fit.rows], fit.residuals, inputs[n:], rng)
    for j in range(targets.shape[1]):
        predicted[:, j] += _residuals_at(predicted[:, j], fitted[:, j], fit.residuals[:, j], donors)
    return scale.inverse(predicted), fit.error


@dataclass(frozen=True)
class _PowerScale:
    """For each column, whichever of itself, its root and its logarithm is least skewed."""

    powers: Floats
    offsets: Floats

    @classmethod
    def fit(cls, values: Floats) -> Self:
        least = np.where(values > 0, values, np.inf).min(axis=0)
        offsets, skews = np.where((values > 0).all(axis=0) | np.isinf(least), 0, least / 2), []
        may_change = (values >= 0).all(axis=0) & (values.max(axis=0) > least)
        powers = np.array([1.0, 0.5, 0.0])
        for power in powers:
            z = _standardized(cls(np.where(may_change, power, 1), offsets)(values), len(values))
            # A scale must beat the one before by more than the skewness's own noise.
            skews.append(np.abs(np.mean(z * z * z, axis=0)) + (1 - power) * 10 / np.sqrt(len(z)))
        return cls(np.where(may_change, powers[np.argmin(skews, axis=0)], 1), offsets)

    def __call__(self, values: Floats) -> Floats:
        scaled, roots, logs = values.copy(), self.powers == 0.5, self.powers == 0
        scaled[:, roots] = np.sqrt(np.maximum(values[:, roots], 0))
        scaled[:, logs] = np.log(np.maximum(values[:, logs] + self.offsets[logs], 1e-300))
        return scaled

    def inverse(self, scaled: Floats) -> Floats:
        values, roots, logs = scaled.copy(), self.powers == 0.5, self.powers == 0
        values[:, roots] = np.maximum(scaled[:, roots], 0) ** 2
        values[:, logs] = np.exp(np.minimum(scaled[:, logs], 700)) - self.offsets[logs]
        return values


@dataclass(frozen=True)
class _Regression:
    rows: Indices  # nearest first
    slopes: Floats  # on the parameters' inputs, and then on the data's
    at_observed: Floats  # where the parameters' inputs are zero
    residuals: Floats  # each from a fit that left its row out
    loss: float
    error: float


def _regressions(
    inputs: Floats, data: Floats, observed: Floats, targets: Floats
) -> Iterator[_Regression]:
    """Ridge regressions on several views of the data and on ever nearer rows."""
    n, data = len(data), np.vstack([data, observed])
    tamed = _standardized(_PowerScale.fit(data)(data), n)
    tamed = _SOFT_BOUND * np.arcsinh(tamed / _SOFT_BOUND)
    order = np.argsort(np.sum((tamed[:n] - tamed[n]) ** 2, axis=1), kind="stable")
    sizes = [n // _NARROWING**k for k in range(_MAX_NARROWINGS + 1)]
    sizes = [size for size in sizes if size >= min(n, _LEAST_ROWS)]
    floor = 1e-12 * targets.var(axis=0) + 1e-300
    # The sizes of deviations are what speaks of a hidden variance.
    for view in (_standardized(data, n), tamed, np.hstack([tamed, np.abs(tamed)])):
        for rows in (order[:size] for size in sizes):
            design, own = np.hstack([inputs[rows], view[rows] - view[n]]), targets[rows]
            centre, mean = design.mean(axis=0), own.mean(axis=0)
            design -= centre
            variances, axes = np.linalg.eigh(design.T @ design)
            scores = design @ axes
            cross, squares = scores.T @ (own - mean), scores**2
            inverses = [1 / (np.maximum(variances, 0) + k * len(rows)) for k in _PENALTIES]
            # A ridge trades this error for bias, so it is taken without one.
            error = np.sqrt(1 / len(rows) + (centre @ axes) ** 2 @ inverses[0])
            for inverse in inverses:
                leverage = np.minimum(1 / len(rows) + squares @ inverse, 1 - 1e-9)
                gains = inverse[:, None] * cross
                residuals = (own - mean - scores @ gains) / (1 - leverage[:, None])
                loss = np.mean(np.log(np.mean(residuals[: sizes[-1]] ** 2, axis=0) + floor))
                slopes = axes @ gains
                yield _Regression(rows, slopes, mean - centre @ slopes, residuals, loss, error)


def _donors(inputs: Floats, residuals: Floats, wanted: Floats, rng: np.random.Generator) -> Indices:
    """For each ``wanted`` row, a simulation whose parameters make the states about as noisy."""
    sizes = np.abs(_standardized(residuals, len(residuals))).mean(axis=1)
    slopes = np.linalg.lstsq(inputs - inputs.mean(axis=0), sizes - sizes.mean())[0]
    order, n = np.argsort(inputs @ slopes, kind="stable"), len(inputs)
    positions = np.searchsorted(inputs[order] @ slopes, wanted @ slopes)
    if not np.ptp(inputs @ slopes):
        positions = rng.integers(n, size=len(wanted))
    positions = np.abs(positions + _DONOR_WINDOW * n * rng.uniform(-1, 1, len(wanted)))
    return order[np.clip(n - np.abs(n - positions), 0, n - 1).astype(np.intp)]  # reflected


def _residuals_at(predicted: Floats, fitted: Floats, residuals: Floats, donors: Indices) -> Floats:
    """Each donor's residual, moved to the same quantile among rows fitted like ``predicted``."""
    n_bins = min(len(fitted) // _ROWS_PER_BIN, _MAX_BINS)
    if n_bins < 2 or not np.ptp(residuals):
        return residuals[donors]
    size = len(fitted) // n_bins
    bins = np.array_split(np.argsort(fitted, kind="stable"), n_bins)
    levels = stats.rankdata(residuals) / len(residuals)
    excess = max(
        size * np.var([part[rows].mean() for rows in bins]) * n_bins / (part.var() + 1e-300)
        for part in (levels, np.abs(levels - 0.5))
    )
    if excess < chdtri(n_bins - 1, _BIN_LEVEL):
        return residuals[donors]
    for rows in bins:
        levels[rows] = (stats.rankdata(residuals[rows], "ordinal") - 0.5) / len(rows)
    own = np.searchsorted([fitted[rows[0]] for rows in bins[1:]], predicted)
    moved = np.empty(len(predicted))
    for k in np.unique(own):
        ordered = np.sort(residuals[bins[k]])
        moved[own == k] = ordered[(levels[donors[own == k]] * len(ordered)).astype(np.intp)]
    return moved


def _standardized(values: Floats, n: int) -> Floats:
    """By the mean and sd of the first ``n`` rows. A constant column becomes zero."""
    values = np.clip(values, -1e150, 1e150)
    centre, spread = values[:n].mean(axis=0), values[:n].std(axis=0)
    return (values - centre) / np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
