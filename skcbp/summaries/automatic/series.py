"""Features of values in time order: autocorrelations, steps, autoregressions and the spectrum."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import rfft

from skcbp.core.stats.columns import (
    TINY,
    centred,
    in_words,
    mean_product,
    row_means,
    safe_log,
    take,
)
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic.innovations import (
    autoregression,
    prewhitened,
    robust_line,
    two_regimes,
    weighted_line,
)
from skcbp.summaries.automatic.samples import binned

_AUTOREGRESSION_ORDER = 6
_MAX_STATES = 4
_STEP_BINS = 7
_SPECTRAL_BANDS = 7


@dataclass(frozen=True)
class Series:
    """Columns that depend on their predecessors."""

    columns: Indices
    seasons: Indices  # long lags at which the autocorrelation stands out
    states: Floats  # all the values, if they are few
    knots: Floats  # typical values, near each of which the next step is described
    log_offset: float  # what is added before taking logs; NaN if values can be negative
    lags: Floats  # the coefficients of the observation's autoregression

    @classmethod
    def fit(cls, columns: Indices, seasons: Indices, data: Floats, observed: Floats | None) -> Self:
        """Take the knots from the observation, or else from all the data."""
        values = take(data, columns)
        own = values if observed is None else observed[columns]
        states = np.union1d(values[:64], own)
        low = min(values.min(), own.min())
        offset = 0.5 if np.array_equal(values, np.rint(values)) else 0.0
        return cls(
            columns,
            seasons,
            states if len(states) <= _MAX_STATES else states[:0],
            np.unique(np.quantile(own, [0.1, 0.5, 0.9])),
            offset if low + offset > 0 else np.nan,
            np.empty(0) if observed is None else autoregression(own),
        )

    @property
    def description(self) -> str:
        """What the features are."""
        kind = "transition counts" if len(self.states) else "autocorrelations, steps and spectrum"
        return f"{kind} of {in_words(self.columns)}, as a series"

    def __call__(self, data: Floats) -> Floats:
        values = take(data, self.columns)
        features = _autocorrelations(values, self.seasons)
        if len(self.states):
            return np.column_stack(features + _transitions(values, self.states))
        steps = values[:, 1:] - values[:, :-1]
        features += _steps(values, steps) + _regression(values[:, :-1], values[:, 1:])
        features += _near_knots(values, steps, self.knots) + _volatility(values)
        features += _spectrum(values) + prewhitened(values, self.lags)
        features += two_regimes(values[:, :-1], values[:, 1:])
        features += robust_line(values[:, :-1], values[:, 1:])
        if not np.isnan(self.log_offset):
            logs = safe_log(values + self.log_offset)
            growth = logs[:, 1:] - logs[:, :-1]
            features += _steps(logs, growth) + _regression(logs[:, :-1], logs[:, 1:])
            features += _regression(values[:, :-1], growth)
            totals = [
                safe_log(row_means(part) + self.log_offset / len(self.columns))
                for part in (values[:, :-1], values[:, 1:])
            ]
            features += [totals[0], totals[1] - totals[0], row_means(logs)]
        if self.log_offset > 0:
            features += _count_steps(values[:, :-1], values[:, 1:])
        return np.column_stack(features)


def _autocorrelations(values: Floats, seasons: Indices) -> list[Floats]:
    """Mean, variance, autocorrelations, and the autoregressions that they imply."""
    length, deviations = values.shape[1], centred(values)
    variance = mean_product(deviations, deviations)
    order = min(_AUTOREGRESSION_ORDER, length // 3)
    correlations = [
        mean_product(deviations[:, lag:], deviations[:, :-lag])
        * (1 - lag / length)
        / (variance + TINY)
        for lag in (*range(1, order + 1), *seasons)
    ]
    features = [row_means(values), safe_log(variance), values[:, 0], values[:, -1], *correlations]
    # Levinson and Durbin's recursion.
    coefficients: list[Floats] = []
    unexplained = np.ones(len(values))
    for k in range(order):
        predicted = sum(c * r for c, r in zip(coefficients, correlations[:k][::-1], strict=True))
        partial = (correlations[k] - predicted) / unexplained
        pairs = zip(coefficients, coefficients[::-1], strict=True)
        coefficients = [c - partial * mirrored for c, mirrored in pairs] + [partial]
        unexplained = unexplained * (1 - partial**2)
        if k in (1, order - 1):
            features += [*coefficients, safe_log(variance * unexplained)]
    return features


def _transitions(values: Floats, states: Floats) -> list[Floats]:
    """The share of each state, and the chances of each next state, plain and as log odds."""
    features, half = [], 0.5 / values.shape[1]
    indicators = [1.0 * (values == state) for state in states]
    for now in indicators:
        share = row_means(now[:, :-1])
        features.append(share)
        for then in indicators[1:]:
            both = mean_product(now[:, :-1], then[:, 1:])
            chance = (both + half) / (share + 2 * half)
            features += [both, chance, np.log(chance / (1 - chance))]
    return features


def _steps(values: Floats, steps: Floats) -> list[Floats]:
    """The steps as a sample, and how each follows the one before."""
    deviations = centred(steps)
    variance = mean_product(deviations, deviations)
    return [
        values[:, -1] - values[:, 0],
        safe_log(variance),
        safe_log(mean_product(steps, steps)),
        safe_log(variance + (values[:, 0] - row_means(steps)) ** 2 / steps.shape[1]),  # from zero
        safe_log(row_means(np.abs(deviations))),
        mean_product(deviations[:, 1:], deviations[:, :-1]) / (variance + TINY),
        binned(np.sort(steps, axis=1), _STEP_BINS)[0],
    ]


def _regression(x: Floats, y: Floats) -> list[Floats]:
    """Least-squares lines of y on x: through the origin, and with an intercept."""
    x_mean, y_mean, dx, dy = row_means(x), row_means(y), centred(x), centred(y)
    xx, xy, yy = mean_product(dx, dx), mean_product(dx, dy), mean_product(dy, dy)
    slope = xy / (xx + TINY)
    moment = xy + x_mean * y_mean
    ratio = moment / (xx + x_mean**2 + TINY)
    return [
        slope,
        y_mean - slope * x_mean,
        safe_log(yy - slope * xy),
        ratio,
        safe_log(yy + y_mean**2 - ratio * moment),
    ]


def _count_steps(x: Floats, y: Floats) -> list[Floats]:
    """Moments of Pearson residuals about growth at one rate, as for a branching process.

    Small counts are skewed, and so say more than their variance does.
    """
    scale = np.where(x > 0, 1 / np.sqrt(np.maximum(x, 1)), 0.0)
    residuals = (y - x * (row_means(y) / (row_means(x) + TINY))[:, None]) * scale
    variance = mean_product(residuals, residuals) + TINY
    z = residuals / np.sqrt(variance)[:, None]
    squares, features = z * z, [safe_log(variance)]
    slope, intercept, _ = weighted_line(x, y, 1 / (x + row_means(x)[:, None] / 2 + 1))
    features += [slope, intercept]
    bounded = z / (1 + squares / 8)
    for term in (bounded, bounded * z, bounded * squares):
        features += [row_means(term), mean_product(term, scale), mean_product(term, scale * scale)]
    return features


def _near_knots(values: Floats, steps: Floats, knots: Floats) -> list[Floats]:
    """The mean and spread of the next value, after values near each knot."""
    if len(knots) < 2:
        return []
    features, width, following = [], (knots[-1] - knots[0]) / 4, values[:, 1:]
    scaled, squares = values[:, :-1] / width, (following - knots.mean()) ** 2
    step_squares = steps * steps
    for knot in knots:
        weights = 1 / (1 + (scaled - knot / width) ** 2) ** 2
        total = row_means(weights) + TINY
        step, level = (mean_product(weights, part) / total for part in (steps, following))
        features += [step, level, safe_log(mean_product(weights, step_squares) / total - step**2)]
        features += [safe_log(mean_product(weights, squares) / total - (level - knots.mean()) ** 2)]
    return features


def _volatility(values: Floats) -> list[Floats]:
    """How the size of a deviation follows that of earlier ones."""
    sizes = np.abs(centred(values))
    deviations = centred(sizes)
    variance = mean_product(deviations, deviations) + TINY
    products = [mean_product(deviations[:, lag:], deviations[:, :-lag]) for lag in (1, 2, 3)]
    features = [safe_log(row_means(sizes)), *(product / variance for product in products)]
    # Each square on the one before, by weighted least squares, as for an ARCH model.
    squares = sizes * sizes
    level = row_means(squares) + TINY
    x, y = squares[:, :-1] / level[:, None], squares[:, 1:] / level[:, None]
    weights = 1 / (1 + x) ** 2
    slope, intercept, _ = weighted_line(x, y, weights)
    return [*features, slope, safe_log(level * np.maximum(intercept, 0.01))]


def _spectrum(values: Floats) -> list[Floats]:
    """Log power in bands that widen geometrically, and the place and height of the peak."""
    transform = rfft(values, axis=1)[:, 1:]
    power = transform.real**2 + transform.imag**2
    starts = (
        np.unique(np.geomspace(1, power.shape[1], _SPECTRAL_BANDS + 1).astype(np.intp)[:-1]) - 1
    )
    peak = power.argmax(axis=1)
    bands = np.add.reduceat(power, starts, axis=1)
    return [safe_log(bands), 1.0 * peak, safe_log(power[np.arange(len(power)), peak])]
