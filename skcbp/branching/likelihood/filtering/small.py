"""The probabilities of the small next sizes, summed exactly over a year's factor by quadrature.

One grid over the log of the parents serves all the steps of a series. The pmf of the next size is
found at a node when it is first needed. Its mean over the year's factor, a *row*, is found at every
few nodes, and interpolated between them. Both are kept in tables whose slots are reused.
"""

import math

import numpy as np

from skcbp.branching.laws.environment import OUTLIER_SD
from skcbp.branching.likelihood.filtering.settings import LARGEST_LOG, Record
from skcbp.branching.simulation.series import quick_log
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

FLOOR = -1e200  # stands for log 0, and stays finite in sums
_TINY = 1e-290  # and less counts as 0, since subnormal numbers are slow

# The parts of the table. Its last column holds what each line is for.
_SLOTS = 512  # of rows, and of pmfs; a series of small counts uses about a hundred of each
_MOST_PARENTS = 1_024  # whose total is found by convolution
_PMFS, _TOTALS = _SLOTS, 2 * _SLOTS  # the rows come first
_LEAST_PARENTS = 9.0  # a log factor that leaves e⁻⁹ of one parent, or of fewer, is as one of none


def new_table(most_summed: int) -> Floats:
    """Room for next sizes under ``most_summed``."""
    return np.empty((_TOTALS + _MOST_PARENTS, most_summed + 1))


@kernel(cache=False)
def clear_table(model: Record, table: Floats) -> None:
    """Forget another row of parameters. The total of no parents is the arrivals."""
    for line in range(len(table)):
        table[line, -1] = math.nan
    log_chance = -model["immigration"]
    for size in range(model["n_summed"]):
        table[_TOTALS, size] = math.exp(log_chance)
        log_chance += np.log(model["immigration"] / (size + 1))
    table[_TOTALS, -1] = 0.0


@kernel(cache=False)
def fill_small(model: Record, family: Floats, table: Floats, parents: Floats, out: Floats) -> None:
    """Fill ``out`` (parents, sizes) with log-probabilities."""
    sd, width = model["sd"], min(model["n_summed"], table.shape[1], out.shape[1])
    # Rounding the parents puts kinks in the integrand, which the rule follows more slowly.
    bump = min(math.sqrt(max(model["index"], 0.05) / width), 0.3)
    stride = model["spacing"] * min(0.5 * sd, (0.8 if model["is_divisible"] else 0.5) * bump)
    # Few strides, so that the grid stays put as an optimiser varies the parameters.
    stride = 2 ** (np.floor(4 * np.log2(stride) + 0.5) / 4)
    n_strides = max(int(min(0.35 * model["spacing"] * sd, 0.5) / stride), 1) if sd > 0 else 1
    for k in range(len(parents)):
        if sd == 0 or parents[k] == 0:
            line = _PMFS + int(parents[k] % _SLOTS) if parents[k] else _TOTALS
            if table[line, -1] != parents[k]:
                _fill_pmf(model, family, table, line, parents[k], 0.0)
                table[line, -1] = parents[k]
            for size in range(width):
                out[k, size] = quick_log(table[line, size]) if table[line, size] > _TINY else FLOOR
            continue
        place = min(max(math.log(parents[k]), -LARGEST_LOG), LARGEST_LOG) / (stride * n_strides)
        below = math.floor(place)
        for near in range(below - 1, below + 3):
            if table[near % _SLOTS, -1] != near:
                _fill_row(model, family, table, near % _SLOTS, near * n_strides, stride)
                table[near % _SLOTS, -1] = near
        # The cubic through the logs of four rows.
        s, a, b = place - below, (below - 1) % _SLOTS, below % _SLOTS
        c, d = (below + 1) % _SLOTS, (below + 2) % _SLOTS
        outer, inner = s * (s - 1) / 6, (s + 1) * (s - 2) / 2
        first, second, third, fourth, row = table[a], table[b], table[c], table[d], out[k]
        for size in range(width):
            left, right = second[size], third[size]
            value = inner * ((s - 1) * left - s * right)
            value += outer * ((s + 1) * fourth[size] - (s - 2) * first[size])
            row[size] = value if value < 1 else FLOOR  # beside a FLOOR


@kernel(cache=False)
def _factor_range(model: Record, parents: float) -> tuple[float, float]:
    """The least and the largest log factor that the small sizes need."""
    width, has_shocks = model["n_summed"], model["shocks"] > 0
    wide = model["sd"] * (OUTLIER_SD if has_shocks else 1.0)
    children, index = parents * model["mean"], max(model["index"], 0.05)
    # Extreme years are rare, so their tails may be cut two sds sooner.
    reach = (model["reach"] + (-0.8 if has_shocks else 1.0)) * wide
    # A small next size makes a bad year likely, and a larger one a good year.
    worst = -math.log1p(wide * wide * children / index)
    best = max(min(wide * wide * (width - children) / index, math.log(width / children)), 0.0)
    too_many = width + model["reach"] * (math.sqrt(index * width) + index) + model["mean"]
    useful = max(math.log(too_many / children), worst + min(reach / 2, 1.5))
    return min(-reach, worst - reach / 2), min(max(reach, best + reach / 2), useful)


@kernel(cache=False)
def _fill_row(
    model: Record, family: Floats, table: Floats, line: int, centre: int, stride: float
) -> None:
    """The log of the mean pmf over the years, for the parents at the node ``centre``."""
    shocks, width = model["shocks"], min(model["n_summed"], table.shape[1])
    low, high = _factor_range(model, math.exp(centre * stride))
    barren = -max(centre * stride, 0.0) - max(math.log(model["mean"]), 0.0) - _LEAST_PARENTS
    first, last = math.floor(max(low, barren) / stride), math.ceil(high / stride)
    # Nodes that straddle the kinks at whole parents would put ripples in the likelihood, so each
    # stands for its whole cell. The factor's variance is then less by a cell's (Sheppard).
    cell = 0.0 if model["is_divisible"] else stride
    narrow = stride / math.sqrt(2 * model["sd"] ** 2 - cell * cell / 6)
    wide = stride / math.sqrt(2 * (OUTLIER_SD * model["sd"]) ** 2 - cell * cell / 6)
    tail = 0.0
    if low < barren:
        tail = (1 - shocks) * math.erfc((0.5 - first) * narrow) / 2
        tail += shocks * math.erfc((0.5 - first) * wide) / 2
    for size in range(width):
        table[line, size] = tail * table[_TOTALS, size]
    for k in range(first, last + 1):
        weight = shocks * wide * math.exp(-((k * wide) ** 2)) if shocks else 0.0
        if weight == 0 or abs(k * narrow) < 7:  # farther out, only extreme years count
            weight += (1 - shocks) * narrow * math.exp(-((k * narrow) ** 2))
        weight /= math.sqrt(math.pi)
        node = centre + k
        pmf = _PMFS + node % _SLOTS
        if table[pmf, -1] != node:
            _fill_pmf(model, family, table, pmf, math.exp(node * stride), cell)
            table[pmf, -1] = node
        _add_line(table, pmf, weight, line, width)
    for size in range(width):
        table[line, size] = quick_log(table[line, size]) if table[line, size] > _TINY else FLOOR


@kernel(cache=False)
def _fill_pmf(
    model: Record, family: Floats, table: Floats, line: int, parents: float, cell: float
) -> None:
    """The pmf of the next size, for parents spread evenly over a relative ``cell``."""
    width = min(model["n_summed"], table.shape[1])
    low = parents * (1 - cell / 2 + cell * cell / 24)
    high = low + parents * cell
    if model["is_divisible"] or not high < _MOST_PARENTS - 2:
        # A Poisson or negative-binomial pmf by its recurrence, and then the arrivals.
        odds, mean = max(model["index"] - 1, 0.0), model["mean"] * parents
        mass = math.exp(-mean * (math.log1p(odds) / odds if odds > 0 else 1.0))
        for size in range(width):
            table[line, size] = mass
            mass *= (mean + odds * size) / ((1 + odds) * (size + 1))
        if model["immigration"] > 0:
            _convolve(table, line, table[_TOTALS, :width], line, width)
        return
    known = int(high) + 1
    while math.isnan(table[_TOTALS + known, -1]):
        known -= 1
    for count in range(known + 1, int(high) + 2):
        _convolve(table, _TOTALS + count - 1, family, _TOTALS + count, width)
        table[_TOTALS + count, -1] = count
    for size in range(width):
        table[line, size] = 0.0
    for below in range(int(low), int(high) + 1):  # each is rounded up or down, without bias
        start, end = max(low, below), min(high, below + 1)
        weight = (end - start) / (high - low) if high > low else 1.0
        up = weight * ((start + end) / 2 - below)
        _add_line(table, _TOTALS + below, weight - up, line, width)
        _add_line(table, _TOTALS + below + 1, up, line, width)


@kernel(cache=False)
def _add_line(table: Floats, line: int, weight: float, out: int, width: int) -> None:
    source, total = table[line], table[out]
    for size in range(min(width, len(total))):
        total[size] += weight * source[size]


@kernel(cache=False)
def _convolve(table: Floats, line: int, pmf: Floats, out: int, width: int) -> None:
    """Add a count with this pmf to that of one line. It works downwards, so also in place."""
    for size in range(width - 1, -1, -1):
        total = 0.0
        for k in range(min(size + 1, len(pmf))):
            total += pmf[k] * table[line, size - k]
        table[out, size] = total if total > _TINY else 0.0
