"""Compiled binomial, Poisson and negative-binomial counts for many paths at once.

One at a time, a draw waits on its own arithmetic and on mispredicted branches. Here all the small
counts are drawn together by inversion, and all the large ones by transformed rejection, in loops
without branches or library calls, which compile to vector instructions. What is drawn from a seed
does not depend on the width of those vectors.

The three laws are one family with variance mean·(1 + odds): the odds are 0 for the Poisson law
and −p for the binomial. Then P(0) = (1 + odds)^(−mean / odds), and
P(k + 1) / P(k) = (mean + odds·k) / ((1 + odds)(k + 1)).
"""

import math

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws.codes import BINOMIAL, NEGATIVE_BINOMIAL
from skcbp.branching.laws.distributions import NORMAL_ABOVE
from skcbp.branching.simulation.generator import finish_gamma, normal, sure_gamma, uniform
from skcbp.branching.simulation.series import (
    helper,
    inlined,
    lesser,
    log_ratio,
    quick_exp,
    stirling_remainder,
)
from skcbp.core.compiling import kernel

# Checks of indices cost these loops about 16% (examples/benchmarks/cbp_simulator.py, with and
# without NUMBA_BOUNDSCHECK=1). `draw_counts` verifies on entry the sizes that bound every index.
unchecked = kernel(fastmath={"contract"}, boundscheck=False)

REJECTION_ABOVE = 24.0  # the mean at which rejection overtakes a search from zero
MIXTURE_ABOVE = 48.0  # the same for the negative binomial, which also needs a gamma draw
MAX_SEARCH_ODDS = 3.0  # longer tails are drawn as a gamma mixture of Poisson laws
_SEARCH_LIMIT = 512  # under 1e-20 of the mass lies beyond it
_STEPS = 8  # of a search, between two counts of those that are done
_LANES = 8  # Loops run on to a multiple of this, as single leftovers cost more than a vector.
_TINY_ODDS = 1e-40  # stand in for 0: no float can tell that law from the Poisson
# Row r holds the running products of 1 / (k + 1), from k = r·_STEPS on.
_DIVISORS = np.cumprod(1 / np.arange(1.0, _SEARCH_LIMIT + 1).reshape(-1, _STEPS), axis=1)
# The log mass in `propose` peaks below 1 / (8·variance), and the variance is over half the mean.
_HEADROOM = math.exp(1 / (4 * REJECTION_ABOVE))


# How a count is drawn. A mixture goes on by one of the others, and a mean of 0 needs none.
_MIXTURE, _NORMAL, _REJECTION, _SEARCH = range(1, 5)

Workspace = tuple[NDArray, NDArray, NDArray]


def aligned_rows(n_rows: int, n: int) -> NDArray:
    """Zeros for ``n`` draws and some spare lanes, with each row at the start of a cache line."""
    # The spare lanes keep rows from lying a power of two apart, where they would evict each other.
    width = (n // _LANES + 3) * _LANES
    cells = np.zeros(n_rows * width + _LANES)
    skipped = -cells.__array_interface__["data"][0] // cells.itemsize % _LANES
    return cells[skipped : skipped + n_rows * width].reshape(n_rows, width)


def workspace(n: int) -> Workspace:
    """Allocate the floats, lists and marks for up to ``n`` draws at once.

    Floats: five rows for the listed draws (the last is what was found), then all means and odds.
    Lists: the slots of the listed draws, and the places among them of those still open.
    Marks: the method of every draw, and whether each listed one is still open.
    """
    work = aligned_rows(7, n)
    return work, np.empty((2, work.shape[1]), np.uint32), np.empty((2, work.shape[1]), np.uint8)


@helper
def _padded(n: int) -> int:
    return (n + _LANES - 1) & -_LANES


@helper
def _method(mean: float, odds: float) -> int:
    """The quickest way to draw a count that is not to be mixed."""
    method = _REJECTION if (mean >= REJECTION_ABOVE) & (odds <= 0) else _SEARCH
    return _NORMAL if mean > NORMAL_ABOVE else method if mean > 0 else 0


@unchecked
def draw_counts(
    kind: int,
    n: int,
    units: NDArray,
    values: NDArray,
    counts: NDArray,
    space: Workspace,
    state: np.uint64,
) -> np.uint64:
    """Fill ``counts[:n]`` with sums of ``units`` Bernoulli, Poisson or geometric variables.

    Each variable has the mean ``values``. The three arrays come from `aligned_rows`.
    Returns the generator's new state.
    """
    work, lists, marks = space
    room = min(units.size, values.size, counts.size, work.shape[1], lists.shape[1], marks.shape[1])
    if not 0 <= n <= room - 2 * _LANES or len(work) < 7 or min(len(lists), len(marks)) < 2:
        raise IndexError("The arrays are too small for this many draws.")
    means, odds, methods, slots = work[5], work[6], marks[0], lists[0]
    sign = -1.0 if kind == BINOMIAL else 1.0 if kind == NEGATIVE_BINOMIAL else 0.0
    used = 0
    for i in range(_padded(n)):
        value = lesser(values[i], 1 - values[i] if sign < 0 else np.inf)
        mean, odd = units[i] * value, sign * value
        is_long = (odd > 0) & (mean > 0) & ((mean >= MIXTURE_ABOVE) | (odd >= MAX_SEARCH_ODDS))
        is_mixed = is_long & (lesser(mean, units[i]) <= NORMAL_ABOVE)
        method = _MIXTURE if is_mixed else _method(mean, odd)
        means[i], odds[i], counts[i], methods[i] = mean, odd, 0.0, method
        used |= 1 << method  # The spare lanes can only cause a needless search for positions.

    for method in range(_MIXTURE, _SEARCH + 1):
        if not used >> method & 1:
            continue
        n_listed = _list_marked(n, methods, method, slots)
        if method == _MIXTURE:
            now_used, state = _mix(n_listed, units, space, state)
            used |= now_used
        elif method == _NORMAL:
            state = _round_normals(n_listed, space, counts, state)
        elif method == _REJECTION:
            state = _reject(n_listed, space, counts, state)
        else:
            state = _invert(n_listed, space, counts, state)
    if kind == BINOMIAL:
        for i in range(_padded(n)):
            rare = lesser(counts[i], units[i])
            counts[i] = units[i] - rare if values[i] > 0.5 else rare
    return state


@unchecked
def _list_marked(n: np.int64, marks: NDArray, mark: np.int64, positions: NDArray) -> np.int64:
    """List where ``marks[:n]`` equal ``mark``, and return how many do."""
    found = np.uint64(0)
    for i in range(n):
        positions[found] = i  # always written and sometimes kept, which is faster than a branch
        found += np.uint64(marks[i] == np.uint8(mark))
    return np.int64(found)


@unchecked
def _mix(n: np.int64, units: NDArray, space: Workspace, state: np.uint64) -> tuple[int, np.uint64]:
    """Turn the listed negative-binomial laws into Poisson laws, and tell the methods they need."""
    work, lists, marks = space
    shapes, normals, uniforms, draws = work[0], work[1], work[2], work[3]
    means, odds, methods, slots = work[5], work[6], marks[0], lists[0]
    for i in range(n):
        shapes[i] = units[slots[i]]
        normals[i], state = normal(state)
    for i in range(_padded(n)):
        u, state = uniform(state)
        uniforms[i], draws[i] = u, sure_gamma(shapes[i], normals[i], u)
    used = 0
    for i in range(n):
        slot, draw = slots[i], draws[i]
        if draw < 0:
            draw, state = finish_gamma(shapes[i], normals[i], uniforms[i], state)
        mean = draw * odds[slot]
        method = _method(mean, 0.0)
        means[slot], odds[slot], methods[slot] = mean, 0.0, method
        used |= 1 << method
    return used, state


@unchecked
def _round_normals(n: np.int64, space: Workspace, counts: NDArray, state: np.uint64) -> np.uint64:
    """Draw the listed counts, which are huge, from the normal law."""
    work, lists, _ = space
    for i in range(n):
        slot = lists[0, i]
        mean, odds = lesser(work[5, slot], MAX_COUNT * MAX_COUNT), work[6, slot]
        deviate, state = normal(state)
        counts[slot] = lesser(np.rint(mean + deviate * math.sqrt(mean * (1 + odds))), MAX_COUNT)
    return state


@unchecked
def _gather_laws(n: np.int64, slots: NDArray, work: NDArray) -> None:
    """Copy the listed means and odds to ``work[:2]``, and fill the spare lanes with zeros."""
    listed_means, listed_odds, means, odds = work[0], work[1], work[5], work[6]
    for i in range(n):
        slot = slots[i]
        listed_means[i], listed_odds[i] = means[slot], odds[slot]
    for lane in range(_LANES):
        spare = np.uint64(n + lane)
        listed_means[spare] = listed_odds[spare] = 0.0


@unchecked
def _settle(n: np.int64, space: Workspace, counts: NDArray) -> np.int64:
    """Hand out the counts found, keep the slots of those still open, and list where they were."""
    work, lists, marks = space
    found, slots, places, is_open = work[4], lists[0], lists[1], marks[1]
    left = np.uint64(0)
    for i in range(n):
        counts[slots[i]] = found[i]
        places[left] = i
        left += is_open[i]
    for i in range(np.int64(left)):
        slots[i] = slots[places[i]]
    return np.int64(left)


@inlined
def propose(mean: float, odds: float, u: float, v: float) -> tuple[float, float]:
    """Turn two uniforms into a count under Hörmann's hat, and a margin that accepts it if ≥ 0."""
    p = -lesser(odds, -_TINY_ODDS)
    sd = math.sqrt(mean * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    spread = 1 / (0.5 - abs(u - 0.5))
    whole = np.floor(mean)
    count = whole + np.floor((2 * a * spread + b) * (u - 0.5) + (mean - whole) + 0.5)

    # Stirling's series for count! and (trials − count)!, each about its centre. Constant factors
    # of the mass are left out: they cannot change the law, as long as the hat stays above.
    centre = mean + 2 * p
    rest_centre = centre * (1 - p) / p
    excess = (count - mean) + (1 - 2 * p)
    hits, rest = count + 1, rest_centre - excess
    inverse = 1 / (hits * rest)
    log_mass = (0.5 - hits) * log_ratio(hits, centre, excess) - stirling_remainder(inverse * rest)
    log_mass += (0.5 - rest) * log_ratio(rest, rest_centre, -excess)
    log_mass -= stirling_remainder(inverse * hits)

    top, bottom = v * _HEADROOM * (2.83 * b + 5.1) * sd, b * (a * spread * spread + b)
    margin = log_mass - log_ratio(top, bottom, top - bottom)
    return count, margin if (hits > 0.5) & (rest > 0.5) else -np.inf


@unchecked
def _reject(n: np.int64, space: Workspace, counts: NDArray, state: np.uint64) -> np.uint64:
    """Draw the listed binomial or Poisson counts by Hörmann's (1993) transformed rejection."""
    work, lists, marks = space
    means, odds, found, is_open = work[0], work[1], work[4], marks[1]
    while n:  # three proposals in four are accepted, or more
        _gather_laws(n, lists[0], work)
        for i in range(_padded(n)):
            u, state = uniform(state)
            v, state = uniform(state)
            found[i], margin = propose(means[i], odds[i], u, v)
            is_open[i] = margin < 0
        n = _settle(n, space, counts)
    return state


@unchecked
def _invert(n: np.int64, space: Workspace, counts: NDArray, state: np.uint64) -> np.uint64:
    """Draw the listed counts by a search from zero."""
    work, lists, marks = space
    leads, steps, masses, targets, found = work[0], work[1], work[2], work[3], work[4]
    is_open = marks[1]
    _gather_laws(n, lists[0], work)
    for i in range(_padded(n)):
        mean, odds = leads[i], steps[i] if abs(steps[i]) > _TINY_ODDS else _TINY_ODDS
        inverse = 1 / (odds * (1 + odds))
        masses[i] = quick_exp(-mean * (1 + odds) * inverse * log_ratio(1 + odds, 1.0, odds))
        leads[i], steps[i] = mean * odds * inverse, steps[i] * odds * inverse
        targets[i], state = uniform(state)

    for turn in range(len(_DIVISORS)):
        divisors, n_open, searched = _DIVISORS[turn], 0, 1.0 * turn * _STEPS
        for i in range(_padded(n)):
            target, mass, lead, step = targets[i], masses[i], leads[i], steps[i]
            earlier = found[i]
            count = searched if target > 0 else earlier
            for k in range(_STEPS):
                target -= mass * divisors[k - 1] if k else mass
                count = count + 1 if target > 0 else count
                mass *= lead
                lead += step
            masses[i] = (mass if target > 0 else 0.0) * divisors[_STEPS - 1]
            targets[i], leads[i], found[i], is_open[i] = target, lead, count, target > 0
            n_open += target > 0
        if 3 * n_open > n and turn < len(_DIVISORS) - 1:  # a removal costs several turns
            continue
        n = _settle(n, space, counts)
        if not n:
            break
        _gather_searches(n, lists[1], work)
    for i in range(n):  # the 1e-12 of the mass that rounding may lose
        counts[lists[0, i]] = 0.0
    return state


@unchecked
def _gather_searches(n: np.int64, places: NDArray, work: NDArray) -> None:
    """Move the searches that are still open to the front, and close the spare lanes."""
    leads, steps, masses, targets = work[0], work[1], work[2], work[3]
    for i in range(n):
        j = places[i]
        leads[i], steps[i], masses[i], targets[i] = leads[j], steps[j], masses[j], targets[j]
    for i in range(n, _padded(n)):
        masses[i] = targets[i] = 0.0
