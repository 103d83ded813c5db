"""Features of a series' errors of prediction, which moments and autocorrelations estimate poorly.

Near the observation, the score of a series is a sum over its steps: a function of the error, times
a function of the past (Gallant and Tauchen, 1996).
"""

import numpy as np

from skcbp.core.stats.columns import TINY, centred, mean_product, row_means, safe_log
from skcbp.core.typing import Floats

_STEPS_PER_LAG, _MAX_ORDER = 6, 12
_N_LAGS = 4
_ROBUST_STEPS, _ROBUST_WIDTH = 3, 1.5  # reweightings, and their width in mean absolute errors
_LEAST_PULL = 0.02  # towards the mean, so that a random walk's mean stays finite


def autoregression(series: Floats) -> Floats:
    """The coefficients of one series' lags, as many as AIC at half its price allows."""
    n, x = len(series), series - series.mean()
    if not (most := min(_MAX_ORDER, n // _STEPS_PER_LAG)):
        return x[:0]
    x /= np.abs(x).max() + TINY
    lagged = np.column_stack([np.r_[np.zeros(lag), x[:-lag]] for lag in range(1, most + 1)])
    fits = [np.linalg.lstsq(lagged[:, :order], x)[0] for order in range(1, most + 1)]
    variances = [np.mean((x - lagged[:, : len(fit)] @ fit) ** 2) for fit in fits]
    return fits[int(np.argmin(n * safe_log(np.array(variances)) + np.arange(most)))]


def prewhitened(values: Floats, coefficients: Floats) -> list[Floats]:
    """Moments of the errors under an autoregression, about zero and about each row's mean.

    If it is the observation's, these are nearly efficient for any Gaussian process.
    """
    features = []
    for series in (values, centred(values)) if coefficients.size else ():
        errors = series.copy()
        for lag, coefficient in enumerate(coefficients, 1):
            errors[:, lag:] -= coefficient * series[:, :-lag]
        variance = mean_product(errors, errors) + TINY
        features += [safe_log(variance), row_means(errors)]
        features += [
            mean_product(errors[:, lag:], errors[:, :-lag]) / variance
            for lag in range(1, _N_LAGS + 1)
        ]
    return features


def weighted_line(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row, the slope and the intercept of y on x, and the errors."""
    total = row_means(weights)
    x_mean, y_mean = mean_product(weights, x) / total, mean_product(weights, y) / total
    deviations = x - x_mean[:, None]
    weighted = weights * deviations
    slope = mean_product(weighted, y) / (mean_product(weighted, deviations) + TINY)
    return slope, y_mean - slope * x_mean, y - y_mean[:, None] - slope[:, None] * deviations


def robust_line(x: Floats, y: Floats) -> list[Floats]:
    """An M-estimate of the line of y on x, its fixed point, and the scale of its errors."""
    weights = np.ones(x.shape)
    for _ in range(_ROBUST_STEPS + 1):
        slope, intercept, errors = weighted_line(x, y, weights)
        size = row_means(np.abs(errors)) + TINY
        weights = 1 / (1 + (errors / (_ROBUST_WIDTH * size[:, None])) ** 2)
    level, spread = intercept / np.maximum(1 - slope, _LEAST_PULL), weights * errors
    return [slope, intercept, level, safe_log(size), safe_log(mean_product(spread, errors))]


def two_regimes(x: Floats, y: Floats) -> list[Floats]:
    """The slopes of y on x above and below zero, and above and below the mean."""
    deviations = centred(x)
    ridge = mean_product(y - x, y - x) / x.shape[1] + TINY  # one step's worth
    parts = [side(values, 0) for values in (x, deviations) for side in (np.maximum, np.minimum)]
    return [mean_product(part, y) / (mean_product(part, part) + ridge) for part in parts]
