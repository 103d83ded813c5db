"""Estimates of the density of the observed summaries, for many parameter vectors at once.

Each takes simulated summaries of shape (n_vectors, n_replicates, n_summaries), less the observed
ones, with NaN rows for failures. It returns log densities, which are NaN for a singular covariance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special, stats

from skcbp.core.typing import Floats, Mask

_LOG_2PI = np.log(2 * np.pi)
_MIN_EIGENVALUE = 1e-11  # of a correlation matrix that counts as regular


@dataclass(frozen=True)
class _Moments:
    usable: Mask  # (n_vectors, n_replicates, 1)
    count: Floats  # (n_vectors,)
    scores: Floats  # the standardised replicates, 0 where they failed
    observed: Floats  # the standardised observation
    log_spread: Floats  # (n_vectors,), NaN if a summary is constant

    @classmethod
    def of(cls, gaps: Floats) -> Self:
        usable = ~np.isnan(gaps[:, :, :1])
        count = usable.sum(axis=1).astype(float)
        size = np.where(usable, np.abs(gaps), 0).max(axis=1)
        size[size == 0] = 1
        scaled = np.where(usable, gaps / size[:, None], 0)  # Squares of raw values could overflow.
        mean = scaled.sum(axis=1) / count
        centred = np.where(usable, scaled - mean[:, None], 0)
        spread = np.sqrt(np.square(centred).sum(axis=1) / (count - 1))
        varies = spread > 1e-14
        spread[~varies] = 1
        log_spread = np.where(varies, np.log(spread) + np.log(size), np.nan).sum(axis=1)
        return cls(usable, count[:, 0], centred / spread[:, None], -mean / spread, log_spread)

    @property
    def correlation(self) -> Floats:
        return self.scores.mT @ self.scores / (self.count - 1)[:, None, None]


def _quadratic_form(correlation: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Squared Mahalanobis length and log determinant; the latter is NaN if singular."""
    values, vectors = np.linalg.eigh(correlation)
    regular = values[:, 0] > _MIN_EIGENVALUE
    values = np.maximum(values, _MIN_EIGENVALUE)
    squares = (np.einsum("njk,nj->nk", vectors, point) ** 2 / values).sum(axis=1)
    return squares, np.where(regular, np.log(values).sum(axis=1), np.nan)


def _shrunk(correlation: Floats, count: Floats, shrinkage: float | None) -> Floats:
    identity = np.eye(correlation.shape[1])
    if shrinkage is None:
        # Sampling variance of the correlations over their size (Schäfer and Strimmer, 2005).
        squares = np.square(correlation * (1 - identity))
        noise = (np.square(1 - squares) * (1 - identity)).sum(axis=(1, 2)) / count
        share = noise / np.maximum(squares.sum(axis=(1, 2)), noise + 1e-300)
    else:
        share = np.full(len(count), shrinkage)
    return correlation + share[:, None, None] * (identity - correlation)


def gaussian(gaps: Floats, shrinkage: float | None = 0.0) -> Floats:
    """Wood's (2010) normal density. ``shrinkage`` pulls correlations to zero; None estimates it."""
    moments = _Moments.of(gaps)
    correlation = _shrunk(moments.correlation, moments.count, shrinkage)
    squares, log_determinant = _quadratic_form(correlation, moments.observed)
    return -(squares + log_determinant + gaps.shape[2] * _LOG_2PI) / 2 - moments.log_spread


def unbiased_log(gaps: Floats) -> Floats:
    """An estimate whose mean is the normal log density, up to a constant (Ong and others, 2018)."""
    moments, k = _Moments.of(gaps), gaps.shape[2]
    squares, log_determinant = _quadratic_form(moments.correlation, moments.observed)
    squares *= (moments.count - k - 2) / (moments.count - 1)
    return -(squares + log_determinant + k * _LOG_2PI) / 2 - moments.log_spread


def unbiased(gaps: Floats) -> Floats:
    """Ghurye and Olkin's (1969) estimate, whose mean is the density of normal summaries."""
    moments, k = _Moments.of(gaps), gaps.shape[2]
    n = moments.count
    squares, log_determinant = _quadratic_form(moments.correlation, moments.observed)
    remainder = 1 - squares * n / (n - 1) ** 2
    log_kernel = (n - k - 3) / 2 * np.log(np.where(remainder > 0, remainder, 1))
    constant = special.gammaln((n - 1) / 2) - special.gammaln((n - k - 1) / 2)
    constant += k / 2 * np.log(n / (np.pi * (n - 1) ** 2))
    log_kernel[remainder <= 0] = -np.inf
    return constant + log_kernel - log_determinant / 2 - moments.log_spread


def semiparametric(gaps: Floats) -> Floats:
    """Kernel density margins joined by a normal copula (An, Nott and Drovandi, 2020)."""
    moments = _Moments.of(gaps)
    usable, count = moments.usable, moments.count[:, None]
    # The replicates are drawn in by as much as the kernel spreads them, which keeps the variance.
    width = 0.9 * count**-0.2
    centres = np.sqrt(1 - width**2)[:, None] * moments.scores
    steps = (moments.observed[:, None] - centres) / width[:, None]
    log_margins = special.logsumexp(np.where(usable, -(steps**2) / 2, -np.inf), axis=1)
    log_margins -= np.log(count * width) + _LOG_2PI / 2
    log_density = log_margins.sum(axis=1) - moments.log_spread
    if gaps.shape[2] == 1:
        return log_density
    levels = (special.ndtr(steps) * usable).sum(axis=1) / count
    point = special.ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
    ranks = stats.rankdata(np.where(usable, gaps, np.inf), axis=1)
    normal_scores = special.ndtri(np.where(usable, ranks / (count[:, None] + 1), np.nan))
    correlation = _Moments.of(normal_scores).correlation
    squares, log_determinant = _quadratic_form(correlation, point)
    return log_density - (squares - np.square(point).sum(axis=1) + log_determinant) / 2


def independent_columns(gaps: Floats) -> list[int]:
    """The summaries that vary at fixed parameters and are no linear function of earlier ones."""
    scores = _Moments.of(gaps).scores.reshape(-1, gaps.shape[2])
    basis, kept = np.empty((len(scores), 0)), []
    for j, column in enumerate(scores.T):
        rest = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(rest)) > 1e-5 * np.sqrt(len(scores)):
            basis = np.column_stack([basis, rest / length])
            kept.append(j)
    return kept
