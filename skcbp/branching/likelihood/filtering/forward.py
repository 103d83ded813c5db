"""The forward filter, the backward pass that checks its windows, and draws of the hidden sizes.

The likelihood is a sum over paths, so a window need only hold the sizes that are likely given all
the counts. The backward pass gives just that law (Baum and others, 1970), and a path is drawn
backwards through the same weights (Chib, 1996).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.laws.codes import POISSON
from skcbp.branching.laws.environment import Levels
from skcbp.branching.likelihood.filtering.large import LOGS, fill_large
from skcbp.branching.likelihood.filtering.lattice import Nodes
from skcbp.branching.likelihood.filtering.parents import Parents
from skcbp.branching.likelihood.filtering.settings import Record
from skcbp.branching.likelihood.filtering.small import FLOOR, clear_table, fill_small, new_table
from skcbp.branching.likelihood.pmfs import log_count
from skcbp.branching.simulation.series import quick_exp
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats, Indices

# The rows of the work array: up to three kinds of log-probability that add up, `LOGS`, and these.
_BASE, _PARENTS = LOGS + 1, LOGS + 2
_IMPOSSIBLE = 1e-100 * FLOOR
_NO_CHILDREN = -200.0  # stands for the log of 0 expected children
_DEPTH = 100.0  # nats under the largest term of a sum, from which the others are left out
_NEVER = 60.0  # nats: so many arrivals do not come to a deserted site
_NEGLIGIBLE = 1e-12  # posterior mass, far under any that would move a window


class Sums(NamedTuple):
    """What `sum_over_nodes` finds."""

    terms: Floats  # (rows, times), which add up to the log of the sum over all paths
    masses: Floats  # the posterior of each node
    nodes: Indices  # (rows, paths, times), drawn from the posterior
    levels: Indices  # of the trend, along the same paths


def sum_over_nodes(
    models: Any, families: Floats, levels: Levels, nodes: Nodes, parents: Parents, uniforms: Floats
) -> Sums:
    """Filter under each record, and draw a path for each row of ``uniforms`` (rows, n, times)."""
    n_rows, _, n_times = uniforms.shape
    n_nodes, n_levels = np.diff(nodes.starts).reshape(n_rows, n_times), len(levels.shares)
    blocks = np.zeros((n_rows, n_times + 1), np.intp)
    blocks[:, 2:] = np.cumsum(n_nodes[:, 1:] * n_levels * n_nodes[:, :-1], axis=1)
    n_terms, most_summed = n_levels * np.diff(parents.starts).max(), models["n_summed"].max()
    weights, arrivals = np.zeros((2, len(nodes.states), n_levels))
    chain = _Chain(nodes.starts, blocks, levels.moves, np.empty(blocks.max()), arrivals, weights)
    scratch = new_table(most_summed), np.empty((6, n_terms)), np.empty((n_terms, most_summed))
    terms, drawn = np.full((n_rows, n_times), -np.inf), np.zeros((2, *uniforms.shape), np.intp)
    _sum_rows(models, families, levels, nodes, parents, chain, scratch, uniforms, terms, drawn)
    return Sums(terms, weights.sum(axis=1), drawn[0], drawn[1])


class _Chain(NamedTuple):
    """What the forward pass leaves for the backward one.

    The ``origins`` of a time, from ``blocks[row, time]`` on, are the weights (nodes, earlier
    levels, earlier nodes) that come to each node; they are kept for one row at a time.
    ``arrivals`` (nodes, levels) sums them for each next level. ``weights`` (nodes, levels) holds
    logs on the way forward, and posterior masses on the way back.
    """

    starts: Indices
    blocks: Indices
    moves: Floats
    origins: Floats
    arrivals: Floats
    weights: Floats


@kernel
def _sum_rows(
    models: Any,
    families: Floats,
    levels: Levels,
    nodes: Nodes,
    parents: Parents,
    chain: _Chain,
    scratch: tuple[Floats, Floats, Floats],
    uniforms: Floats,
    terms: Floats,
    drawn: Indices,
) -> None:
    (table, work, smalls), (starts, blocks, moves, origins, arrivals, weights) = scratch, chain
    states, log_weights, shifts = nodes.states, nodes.log_weights, levels.shifts
    owners, n_times, n_levels = parents.nodes, terms.shape[1], len(levels.shares)
    for row in range(len(models)):
        model = models[row]
        clear_table(model, table)
        for t in range(n_times):
            cell = row * n_times + t
            start, stop = starts[cell], starts[cell + 1]
            before, first = starts[max(cell - 1, 0)], parents.starts[max(cell - 1, 0)]
            n = parents.starts[cell] - first if t else 0
            n_terms, n_before = n_levels * n, start - before
            has_barren = _list_terms(model, shifts[row], parents, first, n, weights, work)
            if t and states[start] < model["n_summed"]:
                fill_small(model, families[row], table, work[_PARENTS, :n_terms], smalls)

            top = FLOOR
            for node in range(start, stop):
                size, scale = states[node], log_weights[node]
                if t and scale > FLOOR:
                    n_kinds, is_small = 1, size < model["n_summed"]
                    if is_small:
                        column = int(size)
                        for at in range(n_terms):
                            work[0, at] = smalls[at, column]
                    else:
                        n_kinds = fill_large(model, size, work, n_terms)
                    if model["desertions"] > 0 or (has_barren and not is_small):
                        n_kinds = _add_childless(model, size, n_kinds, work, n_terms)
                    scale += _exponentiate(n_kinds, work, n_terms)
                    for level in range(n_levels):
                        block = blocks[row, t] + ((node - start) * n_levels + level) * n_before
                        total = 0.0
                        if n == n_before:
                            for k in range(n):
                                origins[block + k] = work[0, level * n + k]
                                total += work[0, level * n + k]
                        else:
                            for i in range(n_before):
                                origins[block + i] = 0.0
                            for k in range(n):
                                origins[block + owners[first + k] - before] += work[
                                    0, level * n + k
                                ]
                                total += work[0, level * n + k]
                        for after in range(n_levels):
                            arrivals[node, after] += total * moves[row, level, after]
                for level in range(n_levels):
                    value = scale + np.log(arrivals[node, level] if t else levels.shares[level])
                    weights[node, level] = value = value if value > FLOOR else FLOOR
                    top = max(top, value)
            if top < _IMPOSSIBLE:
                break
            total = 0.0
            for node in range(start, stop):
                for level in range(n_levels):
                    total += math.exp(weights[node, level] - top)
            terms[row, t] = top + math.log(total)
            for node in range(start, stop):
                for level in range(n_levels):
                    weights[node, level] -= terms[row, t]
        else:
            _backward(chain, row)
            for path in range(uniforms.shape[1]):
                _draw_path(chain, row, uniforms[row, path], drawn[:, row, path])


@kernel(cache=False)
def _list_terms(
    model: Record,
    shifts: Floats,
    parents: Parents,
    first: int,
    n: int,
    weights: Floats,
    work: Floats,
) -> bool:
    """A column of ``work`` for each level and each of n parents. Tells whether any has none."""
    has_barren, log_stay = False, math.log1p(-model["desertions"])
    for level in range(len(shifts)):
        factor = math.exp(shifts[level])
        for k in range(n):
            at, number = level * n + k, parents.numbers[first + k] * factor
            base = weights[parents.nodes[first + k], level] + parents.log_chances[first + k]
            work[_BASE, at], work[_PARENTS, at] = max(base + log_stay, FLOOR), number
            work[LOGS, at] = math.log(number * model["mean"]) if number > 0 else _NO_CHILDREN
            has_barren |= number == 0
    return has_barren


@kernel(cache=False)
def _add_childless(model: Record, size: float, n_kinds: int, work: Floats, n: int) -> int:
    """Where there are no parents, or all desert the site, only the arrivals make up the size."""
    alone = max(log_count(int(POISSON), size, 1.0, model["immigration"]), FLOOR)
    for at in range(min(n, work.shape[1])):
        if work[_PARENTS, at] == 0:
            work[0, at], work[1, at] = alone, FLOOR
    if model["desertions"] == 0 or (size >= model["n_summed"] and alone < -_NEVER):
        return n_kinds
    alone += math.log(model["desertions"] / (1 - model["desertions"]))
    for at in range(min(n, work.shape[1])):
        work[n_kinds, at] = alone
    return n_kinds + 1


@kernel(cache=False, fastmath={"nnan", "nsz", "contract"})
def _exponentiate(n_kinds: int, work: Floats, n: int) -> float:
    """Sum exp(base + each of the first rows) into the first, over a scale; return its log."""
    top, n = FLOOR, min(n, work.shape[1])
    for kind in range(n_kinds):
        for at in range(n):
            value = work[_BASE, at] + work[kind, at]
            work[kind, at], top = value, value if value > top else top
    for kind in range(n_kinds):
        for at in range(n):
            work[kind, at] = _bounded_exp(work[kind, at] - top)
    for kind in range(1, n_kinds):
        for at in range(n):
            work[0, at] += work[kind, at]
    return top


@kernel(cache=False, fastmath={"contract"}, forceinline=True)
def _bounded_exp(x: float) -> float:
    return quick_exp(x if x > -_DEPTH else -_DEPTH) * (x > -_DEPTH)


@kernel(cache=False)
def _backward(chain: _Chain, row: int) -> None:
    """Replace the weights by the posterior mass of each node and level."""
    starts, blocks, moves, origins, arrivals, weights = chain
    n_times, n_levels = blocks.shape[1] - 1, weights.shape[1]
    last = (row + 1) * n_times - 1
    for node in range(starts[row * n_times], starts[last + 1]):
        for level in range(n_levels):
            weights[node, level] = math.exp(weights[node, level]) if node >= starts[last] else 0.0
    for t in range(n_times - 1, 0, -1):
        cell = row * n_times + t
        before, start = starts[cell - 1], starts[cell]
        for node in range(start, starts[cell + 1]):
            for level in range(n_levels):
                share = 0.0
                for after in range(n_levels):
                    mass = weights[node, after] * moves[row, level, after]
                    share += mass / max(arrivals[node, after], 1e-300)
                if share > _NEGLIGIBLE:
                    block = blocks[row, t] + ((node - start) * n_levels + level) * (start - before)
                    for i in range(start - before):
                        weights[before + i, level] += share * origins[block + i]


@kernel(cache=False)
def _draw_path(chain: _Chain, row: int, uniforms: Floats, path: Indices) -> None:
    """Fill ``path`` (2, times) with nodes and levels, drawn backwards."""
    starts, blocks, moves, origins, arrivals, weights = chain
    n_times, n_levels = len(uniforms), weights.shape[1]
    node = level = block = 0
    for t in range(n_times - 1, -1, -1):
        start, stop = starts[row * n_times + t], starts[row * n_times + t + 1]
        left, after, is_last = uniforms[t], level, t == n_times - 1
        if not is_last:
            left *= arrivals[node, after]
            block = blocks[row, t + 1] + (node - stop) * n_levels * (stop - start)
        for earlier in range(n_levels):
            for i in range(stop - start):
                if is_last:
                    weight = weights[start + i, earlier]
                else:
                    weight = (
                        origins[block + earlier * (stop - start) + i] * moves[row, earlier, after]
                    )
                if weight > 0 and left >= 0:
                    node, level, left = start + i, earlier, left - weight
        path[0, t], path[1, t] = node, level
