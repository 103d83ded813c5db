"""Distributions of counts in NumPy: draws that never overflow, and log-probabilities.

Counts are float64. A draw whose mean passes ``NORMAL_ABOVE`` comes from a rounded normal law
(its skewness is about 1e-5 or less there), and no count passes ``MAX_COUNT``.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln, gammaln, xlog1py, xlogy

from skcbp.branching.data.counts import EXACT_BELOW, MAX_COUNT, is_count

NORMAL_ABOVE = 1e10
_TERMS_EACH_SIDE = 16  # a stride is at least 0.45 sd, so these reach past 7 sds


def sample_poisson(mean: NDArray, rng: Generator) -> NDArray:
    mean = np.minimum(mean, MAX_COUNT)
    if not (large := mean > NORMAL_ABOVE).any():
        return rng.poisson(mean).astype(float)
    draws = rng.poisson(np.where(large, 0, mean)).astype(float)
    draws[large] = np.rint(rng.normal(mean[large], np.sqrt(mean[large])))
    return draws


def sample_binomial(trials: NDArray, p: NDArray, rng: Generator) -> NDArray:
    trials, p = np.broadcast_arrays(trials, p)
    # NumPy 2.0 takes the log of 1 − p, in which a tiny p loses its digits.
    is_tiny = (trials > 1e6) & (np.minimum(p, 1 - p) < 1e-10)
    large = (trials > EXACT_BELOW) | is_tiny
    draws = rng.binomial(np.where(large, 0, trials).astype(np.int64), p).astype(float)
    if large.any():
        trials, p = trials[large], p[large]
        rare_p = np.minimum(p, 1 - p)
        mean = trials * rare_p
        # Either the mean is huge, or the rarer outcome has probability under 1e-5.
        normal = np.rint(rng.normal(mean, np.sqrt(mean * (1 - rare_p))))
        rare = np.where(mean > NORMAL_ABOVE, normal, sample_poisson(mean, rng))
        draws[large] = np.where(p > 0.5, trials - rare, rare)
    return draws


def sample_negative_binomial(shape: NDArray, odds: NDArray, rng: Generator) -> NDArray:
    """Draw counts with mean ``shape * odds``, as a gamma mixture of Poisson laws."""
    return sample_poisson(rng.standard_gamma(shape) * np.minimum(odds, MAX_COUNT), rng)


def log_poisson(count: ArrayLike, mean: ArrayLike) -> NDArray:
    count, possible = _on_support(count, np.inf)
    return np.where(possible, xlogy(count, mean) - mean - gammaln(count + 1), -np.inf)


def log_binomial(count: ArrayLike, trials: ArrayLike, p: ArrayLike) -> NDArray:
    count, possible = _on_support(count, trials)
    failures = np.subtract(trials, count)
    ways = -np.log1p(trials) - betaln(count + 1, failures + 1)
    return np.where(possible, ways + xlogy(count, p) + xlog1py(failures, np.negative(p)), -np.inf)


def log_negative_binomial(count: ArrayLike, shape: ArrayLike, odds: ArrayLike) -> NDArray:
    count, possible = _on_support(count, np.where(np.greater(shape, 0), np.inf, 0))
    odds = np.minimum(odds, MAX_COUNT)
    positive = np.maximum(count, 1)
    with np.errstate(divide="ignore", over="ignore"):
        ways = -np.log(positive) - betaln(positive, np.where(np.greater(shape, 0), shape, 1))
        births = np.where(count > 0, ways - positive * np.log1p(1 / odds), 0)
    return np.where(possible, births - np.log1p(odds) * shape, -np.inf)


def log_binomial_plus_poisson(
    count: ArrayLike, trials: ArrayLike, p: ArrayLike, mean: ArrayLike
) -> NDArray:
    """Return the log-probability that a binomial and a Poisson count add up to ``count``.

    The terms are log-concave in the binomial count, so a few dozen around their peak give the
    sum, in strides of under one sd where they spread wider than that.
    """
    count, trials, p, mean = (np.asarray(x, float)[..., None] for x in (count, trials, p, mean))
    if trials.max(initial=0) <= _TERMS_EACH_SIDE:
        successes, stride = np.arange(trials.max(initial=0) + 1), np.ones(1)
    else:
        # Neighbouring terms are equal where p (trials − j)(count − j) = (1 − p) mean j.
        half_sum = (p * (trials + count) + (1 - p) * mean) / 2 + 1e-300
        product = p * trials * count
        peak = product / (half_sum + np.sqrt(np.maximum(half_sum**2 - product * p, 0)))
        precision = sum(1 / (1 + np.abs(gap)) for gap in (peak, trials - peak, count - peak))
        stride = np.maximum(np.floor(0.9 / np.sqrt(precision)), 1)
        successes = np.rint(peak) + stride * np.arange(-_TERMS_EACH_SIDE, _TERMS_EACH_SIDE + 1)
    terms = log_binomial(successes, trials, p) + log_poisson(count - successes, mean)
    return np.logaddexp.reduce(terms, axis=-1) + np.log(stride[..., 0])


def log_convolution(count: ArrayLike, terms: ArrayLike, pmf: NDArray) -> NDArray:
    """Return the log-probability that ``terms`` draws from ``pmf`` (..., K + 1) sum to ``count``.

    The law is tilted to have its mean at ``count``, where its Fourier series has no cancellation
    to fear. Each value costs time in proportion to the square root of ``terms``.
    """
    shape = np.broadcast_shapes(np.shape(count), np.shape(terms), pmf.shape[:-1])
    counts = np.broadcast_to(count, shape).ravel().astype(float)
    all_terms = np.broadcast_to(terms, shape).ravel().astype(float)
    pmfs = np.broadcast_to(pmf, (*shape, pmf.shape[-1])).reshape(-1, pmf.shape[-1])
    values = np.arange(pmfs.shape[1])
    least = np.argmax(pmfs > 0, axis=1)
    most = values[-1] - np.argmax(pmfs[:, ::-1] > 0, axis=1)
    result = np.full(counts.size, -np.inf)
    for end in (least, most):
        at_end = counts == end * all_terms
        result[at_end] = xlogy(all_terms[at_end], pmfs[at_end, end[at_end]])
    inner = is_count(counts) & (counts > least * all_terms) & (counts < most * all_terms)
    single = np.flatnonzero(inner & (all_terms == 1))
    result[single] = xlogy(1, pmfs[single, counts[single].astype(int)])
    rest = np.flatnonzero(inner & (all_terms > 1))
    for start in range(0, rest.size, 256):
        rows = rest[start : start + 256]
        result[rows] = _tilted_convolution(counts[rows], all_terms[rows], pmfs[rows])
    return result.reshape(shape)


def _tilted_convolution(count: NDArray, terms: NDArray, pmf: NDArray) -> NDArray:
    values = np.arange(pmf.shape[1])
    log_pmf = xlogy(1, pmf)
    tilt, step = np.zeros(count.size), 1024.0
    for _ in range(40):  # bisection on the tilted mean
        exponent = log_pmf + tilt[:, None] * values
        peak = exponent.max(axis=1)
        tilted = np.exp(exponent - peak[:, None])
        mass = tilted.sum(axis=1)
        log_factor = terms * (peak + np.log(mass)) - tilt * count
        step /= 2
        tilt += np.where(tilted @ values * terms < count * mass, step, -step)
    tilted /= mass[:, None]
    # The period covers the whole support, or enough of it for Hoeffding's bound to be e^-72.
    period = int(values[-1] * min(terms.max(), 6 * np.sqrt(terms.max()))) + 1
    angles = 2 * np.pi * np.arange(period) / period
    transform = tilted @ np.exp(1j * np.outer(values, angles))
    phase = terms[:, None] * np.angle(transform) - np.outer(count % period, angles)
    probability = np.mean(np.abs(transform) ** terms[:, None] * np.cos(phase), axis=1)
    # Anything smaller is rounding noise at a total that the law skips.
    return xlogy(1, np.where(probability > 1e-14 * terms**0.5, probability, 0)) + log_factor


def _on_support(count: ArrayLike, largest: ArrayLike) -> tuple[NDArray, NDArray]:
    """Replace impossible counts by 0, and tell which ones were possible."""
    count = np.asarray(count, dtype=float)
    possible = is_count(count) & np.less_equal(count, largest)
    return np.where(possible, count, 0), possible
