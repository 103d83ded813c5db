"""Simulation in NumPy through the laws' own methods, for any law."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data.counts import MAX_COUNT, is_count
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.laws.base import ControlLaw, Law
from skcbp.branching.laws.counting import CountingLaw
from skcbp.branching.laws.environment import (
    LEVEL_SHARES,
    EnvironmentLaw,
    LogNormalEnvironment,
)
from skcbp.branching.laws.offspring import is_divisible
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.simulation.families import Families


def simulate_rows(
    laws: Laws,
    params: LawParams,
    start: NDArray,
    layout: RowLayout,
    rng: Generator,
    levels: NDArray | None = None,
) -> NDArray:
    """Simulate one row of true sizes from each size in ``start``, a generation at a time.

    ``levels`` gives each path's first level of a wandering trend; by default it is drawn.
    """
    offspring, control = laws.offspring, laws.control
    rows = np.zeros((len(start), layout.width))
    rows[:, 0] = sizes = start
    alive = np.arange(len(start))
    mean = np.broadcast_to(offspring.mean(params.offspring), start.shape)
    zero_absorbs = laws.immigration is None and _zero_absorbs(control)
    if width := layout.tree_width:
        families = Families.of(offspring, params.offspring, width)
    years = laws.environment and _Years(laws.environment, params.environment, levels, rng)
    for generation in range(layout.n_generations):
        if zero_absorbs:
            alive, sizes = alive[sizes > 0], sizes[sizes > 0]
        if not alive.size:
            break
        parents = control.sample(sizes, params.control[alive], mean[alive], rng)
        parents = _checked(parents, control, "sample", alive.size, generation)
        if (column := layout.progenitor_columns[generation]) >= 0:
            rows[alive, column] = parents
        if years:
            parents = np.minimum(parents * years.next_factors(alive, sizes), MAX_COUNT)
            if not is_divisible(offspring):
                parents = np.floor(parents + rng.random(alive.size))
        breeding = parents > 0
        paths, parents, sizes = alive[breeding], parents[breeding], np.zeros(alive.size)
        if paths.size:
            if (column := layout.tree_columns[generation]) >= 0:
                tree, total = families.sample(paths, parents, width, rng)
                rows[paths, column : column + width] = tree
            else:
                total = offspring.sample_total(parents, params.offspring[paths], rng)
            sizes[breeding] = _checked(total, offspring, "sample_total", paths.size, generation)
        if laws.immigration is not None:
            arrivals = laws.immigration.sample(params.immigration[alive], rng)
            sizes += _checked(arrivals, laws.immigration, "sample", alive.size, generation)
        if (column := layout.size_columns[generation + 1]) >= 0:
            rows[alive, column] = sizes
    return rows


def count(sizes: NDArray, law: CountingLaw, params: NDArray, rng: Generator) -> NDArray:
    """Draw a count of each of the ``sizes``, which has one row for each row of ``params``."""
    counts = np.empty(sizes.shape)
    for k, column in enumerate(sizes.T):
        counts[:, k] = _checked(
            law.sample(column.copy(), params, rng), law, "sample", len(sizes), k
        )
    return counts


class _Years:
    """The factors of the environment for all paths, year after year."""

    def __init__(
        self, law: EnvironmentLaw, params: NDArray, levels: NDArray | None, rng: Generator
    ) -> None:
        self.law, self.params, self.rng = law, params, rng
        self.terms = None
        if isinstance(law, LogNormalEnvironment) and (law.wandering or law.regulated):
            self.terms = law.terms(params)
            self.levels = rng.choice(3, len(params), p=LEVEL_SHARES) if levels is None else levels

    def next_factors(self, paths: NDArray, sizes: NDArray) -> NDArray:
        factors = np.asarray(self.law.sample(self.params[paths], self.rng), dtype=float)
        if factors.shape != paths.shape or not (factors >= 0).all():
            raise ValueError(
                f"{type(self.law).__name__}.sample must return one non-negative factor for each "
                f"of the {len(paths)} rows of parameters."
            )
        if self.terms is not None:
            all_sizes = np.zeros(len(self.params))
            all_sizes[paths] = sizes
            medians = self.terms.log_median(self.levels, all_sizes)[paths]
            factors = factors * np.exp(np.minimum(medians, np.log(MAX_COUNT)))
            self.levels = self.terms.next_levels(self.levels, self.rng)
        return np.minimum(factors, MAX_COUNT)


def _zero_absorbs(control: ControlLaw) -> bool:
    if not control._fits_sampler("max_progenitors"):
        return False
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
