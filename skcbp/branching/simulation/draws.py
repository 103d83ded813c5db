"""Compiled binomial, Poisson and negative-binomial counts for many paths at once.

One at a time, a draw waits on its own arithmetic and on mispredicted branches. Here all the small
counts are drawn together by inversion, and all the large ones by transformed rejection, in loops
without branches or library calls, which compile to vector instructions.

The three laws are one family with variance mean·(1 + odds): the odds are 0 for the Poisson law
and −p for the binomial. Then P(0) = (1 + odds)^(−mean / odds), and
P(k + 1) / P(k) = (mean + odds·k) / ((1 + odds)(k + 1)).
"""

import math

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws.distributions import NORMAL_ABOVE
from skcbp.branching.simulation.generator import gamma, kernel, normal, uniform

BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(3)

REJECTION_ABOVE = 32.0  # the mean at which rejection overtakes a search from zero
MIXTURE_ABOVE = 64.0  # the same for the negative binomial, which also needs a gamma draw
MAX_SEARCH_ODDS = 3.0  # longer tails are drawn as a gamma mixture of Poisson laws
_SEARCH_LIMIT = 512  # under 1e-20 of the mass lies beyond it
_STEPS = 8  # between two removals of the searches that are done
_RECIPROCALS = 1 / np.arange(1.0, _SEARCH_LIMIT + 1)
_ATANH_SERIES = 1 / np.arange(55.0, 0, -2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = np.array([1 / math.factorial(j) for j in range(11, -1, -1)])

inlined = kernel(cache=False, forceinline=True)


@kernel
def workspace(n: int) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray]:
    """Allocate the five array arguments of ``draw_counts``."""
    return np.empty(n), np.empty(n), np.empty(n), np.empty((6, n)), np.empty((2, n), np.uint64)


@kernel
def draw_counts(
    kind: int,
    n: int,
    units: NDArray,
    values: NDArray,
    counts: NDArray,
    work: NDArray,
    slots: NDArray,
    state: np.uint64,
) -> np.uint64:
    """Fill ``counts[:n]`` with sums of ``units`` Bernoulli, Poisson or geometric variables.

    Each variable has the mean ``values``. Returns the generator's new state.
    """
    n_small = n_large = np.uint64(0)
    small, small_means, small_odds = slots[0], work[0], work[1]
    large, large_means, large_odds = slots[1], work[2], work[3]
    for i in range(n):
        value = min(values[i], 1 - values[i]) if kind == BINOMIAL else values[i]
        odds = -value if kind == BINOMIAL else value if kind == NEGATIVE_BINOMIAL else 0.0
        mean = units[i] * value
        is_normal = min(mean, units[i]) > NORMAL_ABOVE
        is_long = (mean >= MIXTURE_ABOVE) | (odds >= MAX_SEARCH_ODDS)
        if (odds > 0) & (mean > 0) & is_long & (not is_normal):
            mixing, state = gamma(units[i], state)
            mean, odds = mixing * value, 0.0
        if mean > NORMAL_ABOVE:
            mean = min(mean, MAX_COUNT * MAX_COUNT)
            deviate, state = normal(state)
            counts[i] = min(np.rint(mean + deviate * math.sqrt(mean * (1 + odds))), MAX_COUNT)
            continue
        # Written to both lists and kept in one, which is faster than a branch.
        small[n_small], small_means[n_small], small_odds[n_small] = i, mean, odds
        large[n_large], large_means[n_large], large_odds[n_large] = i, mean, odds
        is_large = (mean >= REJECTION_ABOVE) & (odds <= 0)
        n_small += np.uint64((mean > 0) & (not is_large))
        n_large += np.uint64(is_large)
        counts[i] = 0.0

    state = _reject(np.int64(n_large), large, large_means, large_odds, work, counts, state)
    state = _invert(np.int64(n_small), small, work, counts, state)
    if kind == BINOMIAL:
        for i in range(n):
            rare = min(counts[i], units[i])
            counts[i] = units[i] - rare if values[i] > 0.5 else rare
    return state


@inlined
def quick_log(x: float) -> float:
    """The log of a positive number, by a series that vectorises."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for term in range(_ATANH_SERIES.size - 10, _ATANH_SERIES.size):
        series = series * (s * s) + _ATANH_SERIES[term]
    return exponent * math.log(2) + 2 * s * series


@inlined
def _log_factorial_excess(k: float, shift: float) -> float:
    """Return log((k + shift)! / k!) − shift·log(k + 1) by Stirling's series, even for a huge k."""
    before, after = 1 / (k + 1), 1 / (k + shift + 1)
    change = shift * before
    log_ratio = quick_log(1 + change) + (change - ((1 + change) - 1))
    series = (after - before) / 12 - (after**3 - before**3) / 360 + (after**5 - before**5) / 1260
    return (k + shift + 0.5) * log_ratio - shift + series


@kernel
def _reject(
    n: np.int64,
    slots: NDArray,
    means: NDArray,
    odds: NDArray,
    work: NDArray,
    counts: NDArray,
    state: np.uint64,
) -> np.uint64:
    """Draw binomial or Poisson ``counts[slots[:n]]`` by Hörmann's (1993) transformed rejection."""
    first, second = work[4], work[5]
    while n:  # four proposals in five are accepted, or more
        for i in range(n):
            first[i], state = uniform(state)
            second[i], state = uniform(state)
        for i in range(n):
            mean = means[i]
            p = max(-odds[i], 1e-40)  # a binomial law that no float can tell from the Poisson
            mode, sd = np.floor(mean + p), math.sqrt(mean * (1 - p))
            rest = np.rint(mean / p) - mode
            b = 1.15 + 2.53 * sd
            a = -0.0873 + 0.0248 * b + 0.01 * p
            u = first[i] - 0.5
            spread = 1 / (0.5 - abs(u))
            shift = np.floor((2 * a * spread + b) * u + (mean - mode) + 0.5)
            height = second[i] * (2.83 * b + 5.1) * sd / (b * (a * spread * spread + b))
            log_ratio = shift * quick_log(p * (rest + 1) / ((1 - p) * (mode + 1)))
            log_ratio -= _log_factorial_excess(mode, shift) + _log_factorial_excess(rest, -shift)
            accepted = (shift >= -mode) & (shift <= rest) & (quick_log(height) <= log_ratio)
            first[i] = mode + shift if accepted else -1.0
        left = np.uint64(0)
        for i in range(n):
            slot = slots[i]
            counts[slot] = first[i]
            slots[left], means[left], odds[left] = slot, means[i], odds[i]
            left += np.uint64(first[i] < 0)
        n = np.int64(left)
    return state


@kernel
def _invert(
    n: np.int64, slots: NDArray, work: NDArray, counts: NDArray, state: np.uint64
) -> np.uint64:
    """Draw ``counts[slots[:n]]`` by inversion; ``work[:2]`` holds the means and the odds."""
    leads, steps, masses, targets, found = work[0], work[1], work[2], work[3], work[4]
    for i in range(n):
        targets[i], state = uniform(state)
    for i in range(n):
        mean, odds = leads[i], steps[i]
        # Series, unlike calls to log1p and exp, vectorise. P(0) is right to 12 digits.
        inverse = 1 / (2 + odds)
        square, series = (odds * inverse) ** 2, 0.0
        for term in range(len(_ATANH_SERIES)):
            series = series * square + _ATANH_SERIES[term]
        exponent, mass = -2 * mean * inverse * series / 512, 0.0
        for term in range(len(_EXP_SERIES)):
            mass = mass * exponent + _EXP_SERIES[term]
        for _ in range(9):
            mass *= mass
        success = 1 / (1 + odds)
        masses[i], leads[i], steps[i] = mass, mean * success, odds * success

    for start in range(0, _SEARCH_LIMIT, _STEPS):
        reciprocals = _RECIPROCALS[start : start + _STEPS]
        for i in range(n):
            target, mass, lead, step, count = targets[i], masses[i], leads[i], steps[i], 1.0 * start
            for k in range(_STEPS):
                target -= mass
                count += 1.0 if target > 0 else 0.0
                mass *= lead * reciprocals[k]
                lead += step
            targets[i], masses[i], leads[i], found[i] = target, mass, lead, count
        left = np.uint64(0)
        for i in range(n):
            slot, target = slots[i], targets[i]
            counts[slot] = found[i]
            slots[left], targets[left] = slot, target
            masses[left], leads[left], steps[left] = masses[i], leads[i], steps[i]
            left += np.uint64(target > 0)
        n = np.int64(left)
        if not n:
            break
    for i in range(n):  # the 1e-12 of the mass that rounding may lose
        counts[slots[i]] = 0.0
    return state
