"""Simulation in NumPy through the laws' own methods, for any law."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data.counts import MAX_COUNT, is_count
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.laws.base import ControlLaw, Law, OffspringLaw
from skcbp.branching.simulation.families import Families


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
    zero_absorbs = control._fits_sampler("max_progenitors") and _zero_absorbs(control)
    if width := layout.tree_width:
        families = Families.of(offspring, offspring_params, width)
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
            rows[paths, column : column + width], total = families.sample(
                paths, parents, width, rng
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
