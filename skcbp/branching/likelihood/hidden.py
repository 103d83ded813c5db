"""Sums over a hidden progenitor count, for the parametric offspring laws.

A step is (control kind, ξ, p, offspring kind, n per parent, p, children); see `pmfs`. Its terms
P(φ = j) P(children | j) are log-concave in j. Where they spread over many j, every h-th one gives
the sum with an error that falls exponentially as h shrinks, and the rule with stride 2h checks
it. A step thus costs about thirty terms at any count.
"""

import math

import numpy as np

from skcbp.branching.laws.codes import BINOMIAL, POISSON
from skcbp.branching.likelihood.pmfs import dispersion_index, log_count
from skcbp.core.compiling import kernel

Step = tuple[int, float, float, int, float, float, float]

_NEGLIGIBLE = 27.0  # terms this far under the largest log-term end the sum
_STRIDES_AGREE = 1e-5  # the finer rule's error is then near the square of this, or less
_MAX_TERMS = 20_000  # a backstop; a sum takes about thirty


@kernel
def log_term(step: Step, parents: float) -> float:
    """The log-probability of ``parents`` progenitors and of the step's children."""
    control, exposure, rate, offspring, unit, p, children = step
    log_parents = log_count(control, parents, exposure, rate)
    return log_parents + log_count(offspring, children, parents * unit, p)


@kernel
def childless_rate(control: int, rate: float, log_p0: float) -> tuple[float, float]:
    """Given no children at all: the log-probability per unit of ξ, and the new p of φ's law."""
    kept, lost = rate * math.exp(log_p0), -rate * math.expm1(log_p0)
    if control == POISSON:
        return -lost, kept
    if control != BINOMIAL:
        return -math.log1p(lost), kept / (1 + lost)
    if rate == 1:
        return log_p0, 1.0
    remaining = (1 - rate) + kept
    return (math.log1p(-lost) if lost < 0.5 else math.log(remaining)), kept / remaining


@kernel
def find_peak(step: Step) -> tuple[float, float]:
    """A count near the largest term of a step with children, and the width of the peak."""
    control, exposure, rate, offspring, unit, p, children = step
    first = float(np.ceil(children / unit)) if offspring == BINOMIAL else 1.0
    last = exposure if control == BINOMIAL else 1e150
    if control == BINOMIAL and rate == 1:
        return last, 1.0
    if last - first < 2 or (offspring == BINOMIAL and p == 1):
        return first, 1.0
    # Start where normal approximations of the two factors balance.
    expected, implied = exposure * rate, children / (unit * p)
    before = expected * dispersion_index(control, rate)
    after = implied * dispersion_index(offspring, p) / (unit * p)
    share = before / (before + after)
    centre, width = expected + share * (implied - expected), math.sqrt(share * after)
    if not (math.isfinite(centre) and math.isfinite(width)):
        centre, width = first, 1.0
    low, high, previous = first + 1, last - 1, math.inf
    for _ in range(200):
        centre = min(max(np.rint(centre), low), high)
        reach = max(1.0, np.floor(min(max(width, 1e-12 * centre), centre - first, last - centre)))
        left, middle = log_term(step, centre - reach), log_term(step, centre)
        right = log_term(step, centre + reach)
        if not math.isfinite(left + middle + right):
            break
        bend = max(2 * middle - left - right, 1e-14 * abs(middle), 1e-300)
        width, move = reach / math.sqrt(bend), reach * (right - left) / (2 * bend)
        if move > 0:
            low = centre
        else:
            high = centre
        if high - low <= 1 or (abs(move) <= max(width, 1.0) and reach <= 3 * width + 1):
            break
        if low < centre + move < high and abs(move) < 0.5 * previous:
            centre += move
        else:
            centre = math.sqrt(low * high) if high < 1e150 else max(centre * 4, centre + move)
        previous = abs(move)
    return centre, min(width, centre)


@kernel
def sum_hidden(step: Step) -> tuple[float, float]:
    """The log-probability of the step's children, and the expected number of progenitors."""
    control, exposure, rate, offspring, unit, p, children = step
    if children == 0:
        log_none, rate = childless_rate(control, rate, log_count(offspring, 0.0, unit, p))
        return exposure * log_none, exposure * rate
    if rate == 0 or p == 0:
        return -math.inf, 0.0
    centre, width = find_peak(step)
    peak = log_term(step, centre)
    if not peak > -1e14:  # the other terms are lost in its rounding error
        return peak, centre
    stride = max(1.0, np.floor(width / 1.7), np.floor(1e-14 * centre))
    for _ in range(60):
        top, total, even, moment, n_terms = peak, 1.0, 1.0, 0.0, 1
        for direction in (-stride, stride):
            for k in range(1, _MAX_TERMS):
                term = log_term(step, centre + k * direction)
                if not term > top - _NEGLIGIBLE:
                    break
                if term > top:
                    shrink = math.exp(top - term)
                    top, total, even, moment = term, total * shrink, even * shrink, moment * shrink
                value = math.exp(term - top)
                total += value
                even += value if k % 2 == 0 else 0.0
                moment += value * k * direction
                n_terms += 1
        agree = abs(2 * even - total) < (_STRIDES_AGREE + 1e-14 * abs(top)) * total
        if stride == 1 or agree or 4 * n_terms > _MAX_TERMS:
            break
        stride = np.floor(stride / 2)
    return top + math.log(total * stride), centre + moment / total
