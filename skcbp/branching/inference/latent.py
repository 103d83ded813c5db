"""Exact draws of the latent counts, given the parameters and the data.

Tables of convolutions grow with the square of the counts. These samplers accept or reject
against tight envelopes, and need a few trials at any count.
"""

import math

import numpy as np
from numpy.random import Generator

from skcbp.branching.laws.codes import BINOMIAL, CATEGORICAL, NEGATIVE_BINOMIAL, POISSON
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.compiled import (
    Codes,
    childless_trials,
    fertile_weights,
    one_parent,
    progenitor_law,
)
from skcbp.branching.likelihood.general import HiddenSums
from skcbp.branching.likelihood.hidden import Step, childless_rate, find_peak, log_term
from skcbp.branching.likelihood.pmfs import log_count
from skcbp.branching.likelihood.series import support_ends, tilt
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

_MAX_TRIALS = 1_000_000  # only reached where the parameters all but rule a step out


def draw_latent(likelihood: Likelihood, params: Floats, rng: Generator) -> Floats:
    """Draw the counts whose means `Likelihood.terms` gives: one row per step.

    A row is NaN where the parameters make its step so unlikely that every trial failed.
    """
    full, table, codes = likelihood.complete(params[None]), likelihood.table, likelihood.codes
    if not len(table):
        return np.empty((0, 1))
    if codes is not None and codes[0] == CATEGORICAL:
        counts = np.zeros((len(table), codes[2] + 1))
        _draw_families(codes, full[0], table, rng, counts)
        return counts
    parents = table[:, 2].copy()
    if codes is not None:
        _draw_progenitors(codes, full[0], table, rng, parents)
    elif (hidden := np.isnan(parents)).any():
        with np.errstate(all="ignore"):
            parents[hidden] = HiddenSums(*likelihood.model.laws, full, table[hidden]).draw(rng)
    return parents[:, None]


@kernel
def _draw_count(kind: int, n: float, p: float, rng: Generator) -> float:
    if n == 0 or p == 0:
        return 0.0
    if kind == BINOMIAL:
        # Place the middle order statistic of n uniforms, and go on in the half that holds p.
        count = 0.0
        while n > 8:
            rank = np.floor((n + 1) / 2)
            below = rng.standard_gamma(rank)
            middle = below / (below + rng.standard_gamma(n + 1 - rank))
            if middle < p:
                count, n, p = count + rank, n - rank, (p - middle) / (1 - middle)
            else:
                n, p = rank - 1, p / middle
        for _ in range(int(n)):
            count += rng.random() < p
        return count
    mean = p * (n if kind == POISSON else rng.standard_gamma(n))
    return float(rng.poisson(mean)) if mean < 1e18 else mean


@kernel
def _draw_progenitors(
    codes: Codes, params: Floats, steps: Floats, rng: Generator, out: Floats
) -> None:
    offspring, unit, p = one_parent(codes, params)
    for at in range(len(steps)):
        if math.isnan(out[at]):
            exposure, children = steps[at, 1], steps[at, 3]
            control, rate = progenitor_law(codes[1], params[-1], steps[at, 0], unit * p)
            if children == 0:
                rate = childless_rate(control, rate, log_count(offspring, 0.0, unit, p))[1]
                out[at] = _draw_count(control, exposure, rate, rng)
            else:
                step = (control, exposure, rate, offspring, unit, p, children)
                out[at] = _draw_concave(step, rng)


@kernel
def _draw_concave(step: Step, rng: Generator) -> float:
    """Draw from log-concave terms, under a flat top with two geometric tails."""
    centre, width = find_peak(step)
    if centre > 1e15:  # neighbouring counts are the same float
        return centre + width * rng.standard_normal()
    reach = max(1.0, np.ceil(width))
    low, high = centre - reach, centre + reach
    for _ in range(64):
        if not _rises(step, low, centre):
            low -= high - low
        elif _rises(step, high, centre):
            high += high - low
        else:
            break
    for _ in range(128):
        if high - low <= 1:
            break
        middle = np.floor((low + high) / 2)
        low, high = (middle, high) if _rises(step, middle, centre) else (low, middle)
    mode, top = high, log_term(step, high)
    for _ in range(64):
        left, right = top - log_term(step, mode - reach), top - log_term(step, mode + reach)
        if min(left, right) > 0.2:
            break
        reach *= 2
    flat = 2 * reach - 1
    left_mass = -math.exp(-left) / math.expm1(-left / reach)
    right_mass = -math.exp(-right) / math.expm1(-right / reach)
    for _ in range(_MAX_TRIALS):
        place = rng.random() * (flat + left_mass + right_mass)
        count, envelope = mode - reach + 1 + np.floor(place), top
        if place >= flat:
            side, drop = (-1.0, left) if place < flat + left_mass else (1.0, right)
            beyond = np.floor(-math.log(1 - rng.random()) * reach / drop)
            count, envelope = mode + side * (reach + beyond), top - drop * (1 + beyond / reach)
        if rng.random() < math.exp(log_term(step, count) - envelope):
            return count
    return math.nan


@kernel
def _rises(step: Step, count: float, possible: float) -> bool:
    here = log_term(step, count)
    return count < possible if here == -math.inf else log_term(step, count + 1) > here


@kernel
def _draw_families(
    codes: Codes, params: Floats, steps: Floats, rng: Generator, out: Floats
) -> None:
    log_weights, tilted = np.empty(out.shape[1]), np.empty(out.shape[1])
    mean = one_parent(codes, params)[2]
    for at in range(len(steps)):
        exposure, parents, children = steps[at, 1], steps[at, 2], steps[at, 3]
        if math.isnan(children):
            continue
        # Known progenitors are a binomial control that keeps them all.
        kind, rate = progenitor_law(codes[1], params[-1], steps[at, 0], mean)
        if not math.isnan(parents):
            kind, rate, exposure = BINOMIAL, 1.0, parents
        childless = fertile_weights(kind, exposure, rate, params, log_weights)[1]
        families = out[at]
        _draw_with_total(kind, log_weights, exposure, children, rng, tilted, families)
        if math.isnan(parents) and not math.isnan(families[0]):
            trials = childless_trials(kind, exposure, families)
            families[0] = _draw_count(kind, trials, childless, rng)


@kernel
def _draw_with_total(
    kind: int,
    log_weights: Floats,
    n: float,
    total: float,
    rng: Generator,
    tilted: Floats,
    out: Floats,
) -> None:
    """Draw how often each power of a `series` occurs, given their total. ``out`` starts as zeros.

    The counts are independent Poisson variables under constraints. All but the commonest one or
    two are drawn freely from the tilted law; the constraints fix the rest, whose probability
    decides on acceptance.
    """
    least, most = support_ends(log_weights)
    if kind == BINOMIAL and (n <= 1 or total == n * least or total == n * most):
        out[int(total / max(n, 1.0))] = n
        return
    if total == 0:
        return
    tilt(kind, log_weights, n, total, tilted)
    first, second, mass = least, -1, 0.0
    for k in range(least, most + 1):
        mass += tilted[k]
        first = k if tilted[k] > tilted[first] else first
    if kind == BINOMIAL:
        for k in range(least, most + 1):
            if k != first and (second < 0 or tilted[k] > tilted[second]):
                second = k
    scale, odds = n if kind == BINOMIAL else 1.0, tilted[first] / (1 - tilted[first])
    if kind == NEGATIVE_BINOMIAL:
        highest = log_count(kind, np.floor(max(n - 1, 0.0) * odds), n, odds)
    else:
        highest = log_count(POISSON, np.floor(scale * tilted[first]), scale, tilted[first])
    if kind == BINOMIAL:
        highest += log_count(POISSON, np.floor(n * tilted[second]), n, tilted[second])
    for _ in range(_MAX_TRIALS):
        if kind == NEGATIVE_BINOMIAL:
            scale = rng.standard_gamma(n) / (1 - mass)
        placed, left = 0.0, total
        for k in range(least, most + 1):
            if k != first and k != second:
                out[k] = _draw_count(POISSON, scale, tilted[k], rng)
                placed, left = placed + out[k], left - k * out[k]
        if kind == BINOMIAL:
            out[second] = (left - first * (n - placed)) / (second - first)
            out[first] = n - placed - out[second]
        else:
            out[first] = left / first
        if out[first] != np.floor(out[first]):
            continue
        if kind == NEGATIVE_BINOMIAL:
            height = log_count(kind, out[first], n + placed, odds)
        else:
            height = log_count(POISSON, out[first], scale, tilted[first])
        if kind == BINOMIAL:
            height += log_count(POISSON, out[second], n, tilted[second])
        if rng.random() < math.exp(height - highest):
            return
    for k in range(len(out)):
        out[k] = math.nan
