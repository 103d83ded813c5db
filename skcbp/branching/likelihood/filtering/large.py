"""The probability of one large next size, from many numbers of parents at once.

As a function of the log of the expected children, the probability of a given size is a narrow,
skewed peak. Its first three cumulants follow from the offspring law's (the potential density of a
Lévy process has the transform Φ′(q) exp(−Φ(q) z)). It is taken as a log-gamma density, which is
exact under Poisson offspring, and convolved with the normal law of the year.

``logs`` holds the logs of the expected children in a median year.
"""

import math

import numpy as np

from skcbp.branching.laws.codes import BINOMIAL, NEGATIVE_BINOMIAL, POISSON
from skcbp.branching.laws.environment import OUTLIER_SD
from skcbp.branching.likelihood.filtering.settings import NEARLY_NORMAL, Record
from skcbp.branching.likelihood.filtering.small import FLOOR
from skcbp.branching.likelihood.pmfs import log_count
from skcbp.branching.simulation.series import quick_exp, quick_log
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LEAST_BEND = 0.02  # a log-gamma law this near the normal differs from it by less than its error
_NEWTON_STEPS = 2  # they start near the root, and the value errs by the square of what is left
_NODES_KEPT = 512  # more than one term needs
_MAX_FACTORS = 100  # nodes on each side, which bounds the time at absurd parameters
_LARGEST_EXPONENT = 300.0


@kernel(cache=False, fastmath={"contract"})
def fill_large(model: Record, size: float, logs: Floats, work: Floats) -> int:
    """Fill the first rows of ``work`` with log-probabilities that add up, and tell how many."""
    index, third, arrivals = model["index"], model["third"], model["immigration"]
    children = size - arrivals
    spread = children * index + arrivals
    if model["is_katz"] or children <= 0 or spread > 1.01 * NEARLY_NORMAL * children**2:
        _fill_katz(model, size, logs, work[0])
        return 1
    mean = children + index
    spread += 2 * index**2 - third + model["rounds_parents"] * model["mean"] ** 2 / 6
    square = min(max(spread, 1e-9) / mean**2, 1.0)
    cube = (mean * (3 * index**2 - third) + arrivals * (3 * index - 1)) / mean**3
    # The cumulants on the log scale, and then times the 1 / children of a log-normal density.
    centre = math.log(mean) - square / 2 + cube / 3 - 0.75 * square**2
    variance, skew = square + 2.5 * square**2 - cube, cube - 3 * square**2
    log_area = variance / 2 - centre - skew / 6
    centre, peak_variance = centre - variance + skew / 2, max(variance - skew, square / 2)

    n_kinds = 2 if model["shocks"] > 0 else 1
    for kind in range(n_kinds):  # of year
        yearly = (model["sd"] * (OUTLIER_SD if kind else 1.0)) ** 2
        share = model["shocks"] if kind else 1 - model["shocks"]
        total = peak_variance + yearly
        is_mild = abs(skew) < model["mild_skew"] * total * math.sqrt(total) or yearly < 1e-9 * total
        variance = total if is_mild else peak_variance
        bend = -skew / variance**2
        if not is_mild:
            bend = math.copysign(max(abs(bend), _LEAST_BEND), bend)
        # The log-gamma law with these cumulants, by its mode and its curvature there.
        square = variance / (1 + bend**2 * variance / 2)
        mode = centre + bend * square / 2
        constant = log_area - _LOG_ROOT_TWO_PI - bend**2 * square / 12
        constant += math.log(share / math.sqrt(square if is_mild else 1.0))
        out = work[kind]
        if is_mild:  # Cumulants add, so the convolution is one nearly normal log-gamma law.
            scale = 1 / square
            for i in range(min(len(logs), len(out))):
                gap = logs[i] - mode
                t = bend * gap
                out[i] = constant - scale * gap * gap * (0.5 + t * (1 / 6 + t * (1 / 24)))
        else:
            _laplace((constant, mode, square, bend), yearly, logs, out)
    return n_kinds


@kernel(cache=False, fastmath={"contract"})
def _laplace(
    peak: tuple[float, float, float, float], yearly: float, logs: Floats, out: Floats
) -> None:
    """Laplace's method with its second-order term, which holds far into the tails."""
    # Solve t + ratio (exp(t) − 1) = gap, for the t of the peak's own coordinate.
    (constant, mode, square, bend), n = peak, min(len(logs), len(out))
    ratio = yearly / square
    own_scale, yearly_scale = 1 / (square * bend**2), 1 / (2 * yearly * bend**2)
    for i in range(n):
        gap = bend * (logs[i] - mode)
        out[i] = min(gap / (1 + ratio), quick_log(1 + max(gap, 0.0) / ratio))
    for _ in range(_NEWTON_STEPS):
        for i in range(n):
            t, gap = out[i], bend * (logs[i] - mode)
            rise = quick_exp(min(max(t, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
            out[i] = t - (t + ratio * (rise - 1) - gap) / (1 + ratio * rise)
    for i in range(n):
        t, gap = out[i], bend * (logs[i] - mode)
        rise = quick_exp(min(max(t, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
        depth = (rise - 1 - t) * own_scale + (gap - t) ** 2 * yearly_scale
        variance = square + yearly * rise
        inverse = yearly / variance
        second_order = bend**2 * square * inverse**2 * rise * (5 / 24 * inverse * rise - 1 / 8)
        out[i] = constant - depth - quick_log(variance) / 2 + second_order


@kernel(cache=False)
def _fill_katz(model: Record, size: float, logs: Floats, out: Floats) -> None:
    """Each term on its own, from the law of Katz's family with the mean and the variance.

    That is exact for Poisson, binomial and negative-binomial totals. It also serves where no peak
    is narrow: under huge dispersion, or where nearly all are immigrants.
    """
    sd, shocks = model["sd"], model["shocks"]
    if sd == 0:
        for i in range(len(logs)):
            out[i] = _log_katz(model, size, logs[i])
        return
    # The trapezoid rule over the log of the children, on nodes that all the terms share.
    reach = model["reach"] * sd * (OUTLIER_SD if shocks > 0 else 1.0)
    stride = max(model["spacing"] * min(0.8 * sd, 0.15), reach / _MAX_FACTORS)
    half = math.ceil(reach / stride)
    kept = np.empty((_NODES_KEPT, 2))
    for slot in range(_NODES_KEPT):
        kept[slot, 0] = math.nan
    for i in range(len(logs)):
        middle, top, total = math.floor(logs[i] / stride), FLOOR, 0.0
        for node in range(middle - half, middle + half + 2):
            slot = node % _NODES_KEPT
            if kept[slot, 0] != node:
                kept[slot, 0], kept[slot, 1] = node, _log_katz(model, size, node * stride)
            top = max(top, kept[slot, 1])
        for node in range(middle - half, middle + half + 2):
            value = kept[node % _NODES_KEPT, 1] - top
            half_square = ((node * stride - logs[i]) / sd) ** 2 / 2
            total += (1 - shocks) * math.exp(value - half_square)
            if shocks > 0:
                total += shocks / OUTLIER_SD * math.exp(value - half_square / OUTLIER_SD**2)
        out[i] = top + math.log(total * stride / sd + 1e-300) - _LOG_ROOT_TWO_PI


@kernel(cache=False)
def _log_katz(model: Record, size: float, log_children: float) -> float:
    children = math.exp(min(log_children, _LARGEST_EXPONENT))
    mean, excess = children + model["immigration"], children * (model["index"] - 1)
    kind, n, p = POISSON, 1.0, mean
    if abs(excess) > 1e-12 * mean:
        kind, p = NEGATIVE_BINOMIAL if excess > 0 else BINOMIAL, abs(excess) / mean
        # The margin keeps a whole number of trials from rounding to just under the size.
        n = mean / p * (1 + 1e-13)
    value = log_count(kind, size, n, p)
    return value if value > FLOOR else FLOOR
