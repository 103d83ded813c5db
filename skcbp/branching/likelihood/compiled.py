"""The steps of a likelihood under the built-in laws, compiled.

A model is (offspring code, control code, most children); a row of parameters holds all those of
the offspring law and then the control law's, if it has one. The columns of ``steps`` are the size,
ξ, the progenitors (NaN if hidden) and the children (NaN if a tree accounts for them).
"""

import math

import numpy as np

from skcbp.branching.laws.codes import (
    BINOMIAL,
    CATEGORICAL,
    DETERMINISTIC,
    GEOMETRIC,
    NEGATIVE_BINOMIAL,
    POISSON,
)
from skcbp.branching.laws.control import crowded_survival, crowding_strength
from skcbp.branching.likelihood.hidden import sum_hidden
from skcbp.branching.likelihood.pmfs import log_count
from skcbp.branching.likelihood.series import log_coefficient
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

Codes = tuple[int, int, int]

_HUGE = 1e100  # a product of three such numbers is still a float


@kernel
def one_parent(codes: Codes, params: Floats) -> tuple[int, float, float]:
    """One parent's children as a law of counts; for a categorical law only the mean n p holds."""
    code, theta = codes[0], params[0]
    if code == GEOMETRIC:
        return NEGATIVE_BINOMIAL, 1.0, min(theta / (1 - theta), _HUGE)
    if code == NEGATIVE_BINOMIAL:
        return code, params[1], min(theta / max(params[1], 1 / _HUGE), _HUGE)
    if code == CATEGORICAL:
        mean = 0.0
        for k in range(codes[2] + 1):
            mean += k * params[k]
        return code, 1.0, mean
    return code, float(codes[2]) if code == BINOMIAL else 1.0, min(theta, _HUGE)


@kernel
def progenitor_law(code: int, value: float, size: float, mean: float) -> tuple[int, float]:
    """The kind and p of the law of the progenitors; its n is ξ."""
    if code == DETERMINISTIC:
        return BINOMIAL, 1.0
    if code < DETERMINISTIC:
        return code, min(value, _HUGE)
    return BINOMIAL, crowded_survival(code, crowding_strength(code, value, mean), size)


@kernel
def fertile_weights(
    kind: int, exposure: float, rate: float, params: Floats, out: Floats
) -> tuple[float, float]:
    """Sum the progenitors out of a categorical law: put the log-weights of `series` in ``out``.

    Returns the log of the series' constant factor, and the p of the law of childless progenitors
    given the other families.
    """
    fertile = 0.0
    for k in range(1, len(out)):
        fertile += rate * params[k]
    childless, scale = rate * params[0], rate
    if kind == BINOMIAL:
        no_children = (1 - rate) + childless
        out[0], log_factor = math.log(no_children), 0.0
        childless = childless / no_children if no_children > 0 else 0.0
    elif kind == POISSON:
        out[0], log_factor, scale = -math.inf, -exposure * fertile, exposure * rate
    else:
        out[0], log_factor = -math.inf, -exposure * math.log1p(fertile)
        scale, childless = rate / (1 + fertile), childless / (1 + fertile)
    for k in range(1, len(out)):
        out[k] = math.log(scale * params[k])
    return log_factor, childless


@kernel
def parametric_terms(
    codes: Codes, params: Floats, steps: Floats, terms: Floats, sums: Floats
) -> None:
    """Fill ``terms`` (rows, steps, 2) with the log-probabilities of progenitors and of children.

    ``sums`` (rows, steps, 1) gets the expected progenitors.
    """
    for row in range(len(params)):
        offspring, unit, p = one_parent(codes, params[row])
        for at in range(len(steps)):
            exposure, parents, children = steps[at, 1], steps[at, 2], steps[at, 3]
            control, rate = progenitor_law(codes[1], params[row, -1], steps[at, 0], unit * p)
            if math.isnan(parents):
                step = (control, exposure, rate, offspring, unit, p, children)
                terms[row, at, 1], parents = sum_hidden(step)
            else:
                terms[row, at, 0] = log_count(control, parents, exposure, rate)
                if not math.isnan(children):
                    terms[row, at, 1] = log_count(offspring, children, parents * unit, p)
            sums[row, at, 0] = parents


@kernel
def categorical_terms(
    codes: Codes, params: Floats, steps: Floats, terms: Floats, sums: Floats
) -> None:
    """As `parametric_terms`, with the expected families of each size in ``sums``."""
    width = codes[2] + 1
    log_p, log_weights, scratch = np.empty(width), np.empty(width), np.empty(width)
    for row in range(len(params)):
        mean = one_parent(codes, params[row])[2]
        for k in range(width):
            log_p[k] = math.log(params[row, k])
        for at in range(len(steps)):
            exposure, parents, children = steps[at, 1], steps[at, 2], steps[at, 3]
            kind, rate = progenitor_law(codes[1], params[row, -1], steps[at, 0], mean)
            families, weights, n, log_factor, childless = sums[row, at], log_p, parents, 0.0, 0.0
            if math.isnan(parents):
                log_factor, childless = fertile_weights(
                    kind, exposure, rate, params[row], log_weights
                )
                weights, n = log_weights, exposure
            else:
                terms[row, at, 0] = log_count(kind, parents, exposure, rate)
                kind = BINOMIAL
            if math.isnan(children):
                continue
            log_series = log_coefficient(kind, weights, n, children, scratch, families)
            terms[row, at, 1] = log_factor + log_series
            if math.isnan(parents):
                families[0] = childless * childless_trials(kind, exposure, families)


@kernel
def childless_trials(kind: int, exposure: float, families: Floats) -> float:
    """The n of the law of childless progenitors, given the families of `series`."""
    if kind == BINOMIAL:
        return families[0]
    if kind == NEGATIVE_BINOMIAL:
        for k in range(1, len(families)):
            exposure += families[k]
    return exposure
