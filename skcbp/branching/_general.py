"""Simulation in NumPy through the laws' own methods, for any law."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from skcbp.branching._counts import MAX_COUNT, is_count, sample_binomial
from skcbp.branching._layout import RowLayout
from skcbp.branching.law import ControlLaw, Law, OffspringLaw

# Under an unbounded law, families are drawn exactly up to this size or the width of the tree.
LARGEST_EXACT_FAMILY = 64


def simulate_rows(
    offspring: OffspringLaw,
    control: ControlLaw,
    offspring_params: NDArray,
    control_params: NDArray,
    start: NDArray,
    layout: RowLayout,
    rng: Generator,
) -> NDArray:
    """Simulate one row from each size in ``start``, all paths a generation at a time."""
    rows = np.zeros((len(start), layout.width))
    rows[:, 0] = sizes = start
    alive = np.arange(len(start))
    mean = np.broadcast_to(offspring.mean(offspring_params), start.shape)
    # A subclass may sample outside the bounds that it inherits, so those prove nothing.
    zero_absorbs = control.has_log_pmf and _zero_absorbs(control)
    for generation in range(layout.n_generations):
        if zero_absorbs:
            alive, sizes = alive[sizes > 0], sizes[sizes > 0]
        if not alive.size:
            break
        parents = control.sample(sizes, control_params[alive], mean[alive], rng)
        parents = _checked(parents, control, "sample", alive.size, generation)
        if (column := layout.progenitor_columns[generation]) >= 0:
            rows[alive, column] = parents
        breeding = parents > 0
        paths, parents, sizes = alive[breeding], parents[breeding], np.zeros(alive.size)
        if not paths.size:
            continue
        if (column := layout.tree_columns[generation]) >= 0:
            rows[paths, column : column + layout.tree_width], total = _sample_families(
                offspring, parents, offspring_params[paths], layout.tree_width, rng
            )
        else:
            total = offspring.sample_total(parents, offspring_params[paths], rng)
        sizes[breeding] = _checked(total, offspring, "sample_total", paths.size, generation)
        if (column := layout.size_columns[generation + 1]) >= 0:
            rows[alive, column] = sizes
    return rows


def _zero_absorbs(control: ControlLaw) -> bool:
    try:
        return bool(control.max_progenitors(np.zeros(1))[0] == 0)
    except ValueError:  # ξ(0) is undefined, which matters only if a path gets there
        return False


def _checked(draws: ArrayLike, law: Law, method: str, n: int, generation: int) -> NDArray:
    counts = np.minimum(np.asarray(draws, dtype=float), MAX_COUNT)
    source = f"{type(law).__name__}.{method}"
    if counts.shape != (n,):
        raise ValueError(f"{source} must return shape ({n},), but returned {counts.shape}.")
    if not (valid := is_count(counts)).all():
        raise ValueError(
            f"{source} must return non-negative whole numbers, but returned "
            f"{counts[~valid][0]:.15g} in generation {generation}."
        )
    return counts


def _sample_families(
    law: OffspringLaw, parents: NDArray, params: NDArray, width: int, rng: Generator
) -> tuple[NDArray, NDArray]:
    """Draw the parents with 0 … ``width`` − 1 children, and the children of all the parents."""
    if not law.has_log_pmf:
        raise ValueError(
            f"observe='tree' needs family sizes, so {type(law).__name__} must define "
            "log_pmf_total beside sample_total."
        )
    most = law.max_children()
    last = int(most) if np.isfinite(most) else max(width, LARGEST_EXACT_FAMILY)
    families, total = np.zeros((len(parents), width)), np.zeros(len(parents))
    left = parents.copy()
    head = np.zeros((3, len(parents)))  # the sums of p_k, k p_k and k² p_k so far
    for k in range(last + 1):
        paths = np.flatnonzero(left)
        if not paths.size:
            break
        p = np.exp(law.log_pmf_total(np.full(paths.size, k), np.ones(paths.size), params[paths]))
        tail = 1 - head[0, paths]
        is_last = (tail - p < 1e-13) | (k == most)
        count = sample_binomial(left[paths], np.where(is_last, 1, p / tail), rng)
        if k < width:
            families[paths, k] = count
        total[paths] += k * count
        left[paths] -= count
        head[:, paths] += np.outer([1, k, k * k], p)
    if (paths := np.flatnonzero(left)).size:
        total[paths] += _sample_tail(law, left[paths], params[paths], head[:, paths], last + 1, rng)
    return families, total


def _sample_tail(
    law: OffspringLaw, parents: NDArray, params: NDArray, head: NDArray, least: int, rng: Generator
) -> NDArray:
    """Draw the children of very large families from a gamma law with their mean and variance."""
    mean = np.minimum(law.mean(params), MAX_COUNT)
    square = np.minimum(law.variance(params), MAX_COUNT**2) + mean**2
    tail_mean = (mean - head[1]) / (1 - head[0])
    excess = np.maximum(tail_mean - least, 1e-6)
    scale = np.maximum((square - head[2]) / (1 - head[0]) - tail_mean**2, 1e-6) / excess
    shape = parents * np.minimum(excess / scale, MAX_COUNT)
    return parents * least + np.rint(rng.standard_gamma(shape) / shape * parents * excess)
