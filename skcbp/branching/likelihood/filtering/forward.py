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
from skcbp.branching.likelihood.filtering.large import fill_large
from skcbp.branching.likelihood.filtering.lattice import Nodes
from skcbp.branching.likelihood.filtering.parents import Parents
from skcbp.branching.likelihood.filtering.settings import Record
from skcbp.branching.likelihood.filtering.small import FLOOR, clear_table, fill_small, new_table
from skcbp.branching.likelihood.pmfs import log_count
from skcbp.branching.simulation.series import quick_exp
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats, Indices

_IMPOSSIBLE = 1e-100 * FLOOR
_NO_CHILDREN = -200.0  # stands for the log of 0 expected children
_DEPTH = 600.0  # nats under the scale of a sum, from which terms are left out
_RESCALED = 1e-200  # a smaller sum is made again, on the scale of its largest term
_NEVER = 60.0  # nats: so many arrivals do not come to a deserted site
_NEGLIGIBLE = 1e-10  # posterior mass, far under any that would move a window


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
    weights, arrivals = np.zeros((2, n_levels, len(nodes.states)))
    chain = _Chain(nodes.starts, blocks, levels.moves, np.empty(blocks.max()), arrivals, weights)
    scratch = new_table(most_summed), np.empty((7, n_terms)), np.empty((n_terms, most_summed))
    terms, drawn = np.full((n_rows, n_times), -np.inf), np.zeros((2, *uniforms.shape), np.intp)
    _sum_rows(models, families, levels, nodes, parents, chain, scratch, uniforms, terms, drawn)
    return Sums(terms, weights.sum(axis=0), drawn[0], drawn[1])


class _Chain(NamedTuple):
    """What the forward pass leaves for the backward one.

    The ``origins`` of a time, from ``blocks[row, time]`` on, are the weights (nodes, earlier
    levels, earlier nodes) that come to each node; they are kept for one row at a time.
    ``arrivals`` (levels, nodes) sums them for each next level. ``weights`` (levels, nodes) holds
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
    states, log_weights, n_times, n_levels = (
        nodes.states,
        nodes.log_weights,
        terms.shape[1],
        len(weights),
    )
    for row in range(len(models)):
        model = models[row]
        clear_table(model, table)
        for t in range(n_times):
            cell = row * n_times + t
            before, start, stop = starts[max(cell - 1, 0)], starts[cell], starts[cell + 1]
            first = parents.starts[max(cell - 1, 0)]
            n, n_before = parents.starts[cell] - first if t else 0, start - before
            # A term for each level and each number of parents. The first three rows of work are
            # for kinds of year.
            base, numbers, logs = work[3, : n_levels * n], work[4, : n_levels * n], work[5]
            has_barren, sums = False, work[6, : n_levels * n]
            for level in range(n_levels):
                factor, log_stay = (
                    math.exp(levels.shifts[row, level]),
                    math.log1p(-model["desertions"]),
                )
                for k in range(n):
                    at, number = level * n + k, parents.numbers[first + k] * factor
                    weight = (
                        weights[level, parents.nodes[first + k]] + parents.log_chances[first + k]
                    )
                    base[at], numbers[at] = max(weight + log_stay, FLOOR), number
                    logs[at] = math.log(number * model["mean"]) if number > 0 else _NO_CHILDREN
                    has_barren |= number == 0
            if t and states[start] < model["n_summed"]:
                fill_small(model, families[row], table, numbers, smalls)

            top, logs = FLOOR, logs[: len(base)]
            for node in range(start, stop):
                size, scale = states[node], log_weights[node]
                if t and scale > FLOOR:
                    n_kinds, is_small = 1, size < model["n_summed"]
                    if is_small:
                        for at in range(len(base)):
                            work[0, at] = smalls[at, int(size)]
                    else:
                        n_kinds = fill_large(model, size, logs, work)
                    if model["desertions"] > 0 or (has_barren and not is_small):
                        n_kinds = _add_childless(model, size, numbers, n_kinds, work)
                    block = blocks[row, t] + (node - start) * n_levels * n_before
                    own = origins[block : block + n_levels * n_before]
                    scale += _exponentiate(base, work, n_kinds, own if n == n_before else sums)
                    if n > n_before:
                        for at in range(len(own)):
                            own[at] = 0.0
                        for at in range(len(sums)):
                            owner = parents.nodes[first + at % n] - before
                            own[at // n * n_before + owner] += sums[at]
                    for level in range(n_levels):
                        total = _total(own[level * n_before : (level + 1) * n_before])
                        for after in range(n_levels):
                            arrivals[after, node] += total * moves[row, level, after]
                for level in range(n_levels):
                    value = scale + np.log(arrivals[level, node] if t else levels.shares[level])
                    weights[level, node] = value = value if value > FLOOR else FLOOR
                    top = max(top, value)
            if top < _IMPOSSIBLE:
                break
            total = 0.0
            for level in range(n_levels):
                for node in range(start, stop):
                    total += math.exp(weights[level, node] - top)
            terms[row, t] = top + math.log(total)
            for level in range(n_levels):
                for node in range(start, stop):
                    weights[level, node] -= terms[row, t]
        else:
            _backward(chain, row)
            for path in range(uniforms.shape[1]):
                _draw_path(chain, row, uniforms[row, path], drawn[:, row, path])


@kernel(cache=False)
def _add_childless(model: Record, size: float, parents: Floats, n_kinds: int, work: Floats) -> int:
    """Where there are no parents, or all desert the site, only the arrivals make up the size."""
    alone = max(log_count(int(POISSON), size, 1.0, model["immigration"]), FLOOR)
    for at in range(len(parents)):
        if parents[at] == 0:
            work[0, at], work[1, at] = alone, FLOOR
    if model["desertions"] == 0 or (size >= model["n_summed"] and alone < -_NEVER):
        return n_kinds
    alone += math.log(model["desertions"] / (1 - model["desertions"]))
    for at in range(len(parents)):
        work[n_kinds, at] = alone
    return n_kinds + 1


@kernel(cache=False, fastmath={"contract"})
def _exponentiate(base: Floats, work: Floats, n_kinds: int, out: Floats) -> float:
    """Fill ``out`` with the sums of exp(base + each first row), over a scale; return its log."""
    scale, n = 0.0, min(len(base), len(out), work.shape[1])
    for is_rescaled in (False, True):
        for kind in range(n_kinds):
            logs, kept = work[kind], min(kind, 1)
            for at in range(n):
                x = base[at] + logs[at] - scale
                value = quick_exp(x if x > -_DEPTH else 0.0) * (x > -_DEPTH)
                out[at] = value + out[at] if kept else value
        if is_rescaled or _total(out) > _RESCALED:
            break
        scale = FLOOR
        for kind in range(n_kinds):
            for at in range(n):
                if base[at] + work[kind, at] > scale:
                    scale = base[at] + work[kind, at]
    return scale


@kernel(cache=False, fastmath={"reassoc"})
def _total(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += values[at]
    return total


@kernel(cache=False)
def _backward(chain: _Chain, row: int) -> None:
    """Replace the weights by the posterior mass of each node and level."""
    starts, blocks, moves, origins, arrivals, weights = chain
    n_times, n_levels = blocks.shape[1] - 1, len(weights)
    last = (row + 1) * n_times - 1
    for level in range(n_levels):
        for node in range(starts[row * n_times], starts[last + 1]):
            weights[level, node] = math.exp(weights[level, node]) if node >= starts[last] else 0.0
    for t in range(n_times - 1, 0, -1):
        cell = row * n_times + t
        before, start = starts[cell - 1], starts[cell]
        for level in range(n_levels):
            masses = weights[level, before:start]
            for node in range(start, starts[cell + 1]):
                share = 0.0
                for after in range(n_levels):
                    if weights[after, node] > _NEGLIGIBLE:
                        share += (
                            weights[after, node] * moves[row, level, after] / arrivals[after, node]
                        )
                if share > 0:
                    block = blocks[row, t] + ((node - start) * n_levels + level) * len(masses)
                    own = origins[block:]
                    for i in range(min(len(masses), len(own))):
                        masses[i] += share * own[i]


@kernel(cache=False)
def _draw_path(chain: _Chain, row: int, uniforms: Floats, path: Indices) -> None:
    """Fill ``path`` (2, times) with nodes and levels, drawn backwards."""
    starts, blocks, moves, origins, arrivals, weights = chain
    n_times, n_levels = len(uniforms), len(weights)
    node = level = block = 0
    for t in range(n_times - 1, -1, -1):
        start, stop = starts[row * n_times + t], starts[row * n_times + t + 1]
        left, after, is_last = uniforms[t], level, t == n_times - 1
        if not is_last:
            left *= arrivals[after, node]
            block = blocks[row, t + 1] + (node - stop) * n_levels * (stop - start)
        for earlier in range(n_levels):
            for i in range(stop - start):
                if is_last:
                    weight = weights[earlier, start + i]
                else:
                    weight = (
                        origins[block + earlier * (stop - start) + i] * moves[row, earlier, after]
                    )
                if weight > 0 and left >= 0:
                    node, level, left = start + i, earlier, left - weight
        path[0, t], path[1, t] = node, level
