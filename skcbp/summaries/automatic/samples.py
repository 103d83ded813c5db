"""Features of exchangeable values: order statistics, moments and the distribution function.

The order statistics are sufficient. Near any one parameter value the score is a sum over the
values, which linear combinations of these features approximate for any smooth family.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from skcbp.core.stats.columns import (
    TINY,
    centred,
    combine,
    in_words,
    mean_product,
    row_means,
    safe_log,
    take,
)
from skcbp.core.typing import Floats, Indices

_FINE_BINS = 40  # A longer sample is cut to so many means of neighbouring order statistics.
_COARSE_BINS = 11
_KNOT_LEVELS = (0, 0.03, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.97, 1)
_ROBUST_WIDTHS = (0.6, 1.5)  # in median absolute deviations
_ROBUST_STEPS = 3
_STUDENT_FREEDOMS = (1.0, 4.0)
_STUDENT_STEPS = 5
_HEAVY_TAILS = 0.72  # mean absolute deviation over sd; 0.80 for a normal, 0.71 for a Laplace


@dataclass(frozen=True)
class Sample:
    """Columns whose order does not matter."""

    columns: Indices
    knots: Floats  # where the distribution function is measured
    robust_scale: float  # for M-estimates of location; 0 where tails are light
    is_positive: bool
    is_share: bool
    is_count: bool

    @classmethod
    def fit(cls, columns: Indices, data: Floats, observed: Floats | None) -> Self:
        """Place the knots at the quantiles of the observation, or else of all the data."""
        values = take(data, columns)
        own = values if observed is None else observed[columns]
        low, high = min(values.min(), own.min()), max(values.max(), own.max())
        is_count = bool(low >= 0 and np.array_equal(values, np.rint(values)))
        knots = np.unique(np.quantile(own, _KNOT_LEVELS, method="nearest"))
        scale = float(np.median(np.abs(own - np.median(own))))
        is_heavy = not is_count and has_heavy_tails(values)
        return cls(
            columns, knots, scale * is_heavy, bool(low > 0), bool(0 < low <= high < 1), is_count
        )

    @property
    def description(self) -> str:
        """What the features are."""
        return f"order statistics and moments of {in_words(self.columns)}, which are alike"

    def __call__(self, data: Floats) -> Floats:
        values = take(data, self.columns)
        mean, deviations = row_means(values), centred(values)
        variance = mean_product(deviations, deviations)
        features = [mean, np.sqrt(variance), safe_log(variance)]
        if self.is_count:
            features += [np.log(mean + 0.5 / len(self.columns))]
            features += [np.log((variance + 0.01) / (mean + 0.01))]
            if self.knots[-1] <= 1:
                return np.column_stack([*features, row_means(1.0 * (values == 0))])
        fine, shares = binned(np.sort(values, axis=1), _FINE_BINS)

        def average(terms: Floats) -> Floats:
            return np.einsum("nj,j->n", terms, shares)

        middle = (fine[:, len(shares) // 2] + fine[:, (len(shares) - 1) // 2]) / 2
        coarse = binned(fine, _COARSE_BINS)[0]
        half = coarse.shape[1] // 2
        outer, inner = coarse[:, : -half - 1 : -1], coarse[:, :half]
        gaps = np.abs(fine - middle[:, None])
        features += [coarse, middle, safe_log(average(gaps)), safe_log(average(np.sqrt(gaps)))]
        features += [outer[:, 0] + inner[:, 0], safe_log(outer - inner)]
        standard = (fine - mean[:, None]) / (np.sqrt(variance)[:, None] + TINY)
        squares = standard * standard
        features += [average(squares * standard), safe_log(average(squares * squares))]
        for low, high in zip(self.knots[:-1], self.knots[1:], strict=True):
            features.append(average(np.minimum(np.maximum(fine, low), high)))
        if self.is_count:
            features += [average(np.log1p(np.abs(fine))), average(np.sqrt(np.abs(fine)))]
        elif self.is_positive:
            logs = safe_log(fine)
            log_mean, mean_log = safe_log(average(fine)), average(logs)
            features += [log_mean, mean_log, safe_log(log_mean - mean_log), logs[:, 0], logs[:, -1]]
            features += [safe_log(average((logs - mean_log[:, None]) ** 2))]
        if self.is_share:
            features += [average(safe_log(1 - fine))]
        for width in _ROBUST_WIDTHS if self.robust_scale else ():
            features += _cauchy_fit(fine, shares, middle, width * self.robust_scale)
        for freedom in _STUDENT_FREEDOMS if self.robust_scale else ():
            features += _student_fit(fine, shares, middle, average(np.sqrt(gaps)) ** 2, freedom)
        return np.column_stack(features)


@dataclass(frozen=True)
class SmallSample:
    """One of many groups of alike columns, which gets only its mean and spread."""

    columns: Indices

    @property
    def description(self) -> str:
        """What the features are."""
        return f"mean and spread of {in_words(self.columns)}, which are alike"

    def __call__(self, data: Floats) -> Floats:
        values = take(data, self.columns)
        deviations = centred(values)
        variance = mean_product(deviations, deviations)
        return np.column_stack([row_means(values), variance, safe_log(variance)])


def has_heavy_tails(values: Floats) -> bool:
    """Whether a fair share of the rows have heavier tails than a normal sample."""
    with np.errstate(all="ignore"):
        gaps = np.abs(centred(values))
        ratios = np.nan_to_num(row_means(gaps) / np.sqrt(mean_product(gaps, gaps)), nan=1.0)
    noise = 0.15 / np.sqrt(values.shape[1])  # how far the lower quartile lies below, for a normal
    return bool(np.quantile(ratios, 0.25) < max(_HEAVY_TAILS, 0.78 - noise))


def binned(ordered: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """Means of neighbouring columns, in bins that are narrow at both ends, and their shares."""
    width = ordered.shape[1]
    if width <= n_bins:
        return ordered, np.full(width, 1 / width)
    edges = _bin_edges(width, n_bins)
    sizes = np.diff(edges)
    return np.add.reduceat(ordered, edges[:-1], axis=1) / sizes, sizes / width


@cache
def _bin_edges(width: int, n_bins: int) -> Indices:
    """Arcsine spacing, symmetric, with the two extremes alone in their bins."""
    levels = np.sin(np.linspace(0, np.pi / 2, n_bins - 1)) ** 2
    lower = np.rint(1 + (width - 2) * levels[: n_bins // 2]).astype(np.intp)
    return np.unique([0, *lower, *(width - lower), width])


def _cauchy_fit(values: Floats, shares: Floats, start: Floats, scale: float) -> list[Floats]:
    """An M-estimate of location that ignores far values, and the weight that it leaves."""
    location, offsets = np.zeros(len(values)), (values - start[:, None]) / scale
    for _ in range(_ROBUST_STEPS):
        weights = 1 / (1 + (offsets - location[:, None]) ** 2)
        total = combine(weights, shares[None])[:, 0]
        location = combine(weights * offsets, shares[None])[:, 0] / total
    return [start + scale * location, total]


def _student_fit(
    values: Floats, shares: Floats, location: Floats, scale: Floats, freedom: float
) -> list[Floats]:
    """Student's location and log scale, by EM, and how heavy the tails are at that scale."""
    variance, shares = scale * scale + TINY, shares[None]
    for _ in range(_STUDENT_STEPS):
        offsets = values - location[:, None]
        weights = 1 / (freedom + offsets * offsets / variance[:, None])
        total, pulls = combine(weights, shares)[:, 0], weights * offsets
        location = location + combine(pulls, shares)[:, 0] / total
        variance = combine(pulls * offsets, shares)[:, 0] / total + TINY
    tails = combine(np.log(freedom * weights + TINY), shares)[:, 0]
    return [location, safe_log(variance), tails, combine((freedom * weights) ** 2, shares)[:, 0]]
