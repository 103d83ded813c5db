"""Simulation in NumPy through the laws' own methods, for any law."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.data.inputs import ADDED, COVARIATES, REMOVED, manage
from skcbp.branching.data.layout import RowLayout
from skcbp.branching.laws.base import ControlLaw
from skcbp.branching.laws.control import DeterministicControl
from skcbp.branching.laws.offspring import is_divisible
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.simulation.checks import checked_counts
from skcbp.branching.simulation.families import Families
from skcbp.branching.simulation.surveys import Surveys


class Years:
    """The factors by which the environment and the covariates multiply each path's parents.

    ``state`` is what the environment remembers; by default it is drawn.
    """

    def __init__(
        self, laws: Laws, params: LawParams, rng: Generator, state: NDArray | None = None
    ) -> None:
        self.law, self.params, self.rng = laws.environment, params, rng
        self.follows_counts = self.law is not None and self.law.follows_counts
        if self.law is not None:
            self.state = np.array(
                self.law.first_state(params.environment, rng) if state is None else state
            )

    def remember(self, surveys: Surveys, counts: NDArray, inputs: NDArray) -> None:
        """Tell the environment of a time's counts, made under a row of inputs; NaN for none."""
        if self.law is not None and self.follows_counts:
            estimates = surveys.estimates(counts[:, None], inputs[None])[:, 0]
            self.state = self.law.remember(self.params.environment, self.state, estimates)

    def next_factors(self, paths: NDArray | slice, sizes: NDArray, inputs: NDArray) -> NDArray:
        """Draw one step's factors for some paths. ``inputs`` has one row, or one for each."""
        if self.law is None:
            factors = np.ones(len(sizes))
        else:
            state = _rows(self.state, paths)
            own = _rows(self.params.environment, paths)
            drawn, after = self.law.step(own, state, sizes, self.rng)
            if after is not state:
                self.state[paths] = after
            factors = np.asarray(drawn, dtype=float)
            if factors.shape != sizes.shape or not (factors >= 0).all():
                raise ValueError(
                    f"{type(self.law).__name__}.sample must return one non-negative factor for "
                    f"each of the {len(sizes)} rows of parameters."
                )
        if self.params.effects.shape[1]:
            logs = np.einsum(
                "...k,...k", _rows(self.params.effects, paths), inputs[..., COVARIATES]
            )
            factors = np.minimum(factors, MAX_COUNT) * np.exp(np.minimum(logs, np.log(MAX_COUNT)))
        return np.minimum(factors, MAX_COUNT)


class Populations:
    """True sizes, one for each row of parameters, that move on a step at a time.

    Every path takes a year's factor, alive or not. So ``years`` with a generator of its own
    gives the same years whatever is done to the populations.

    Attributes
    ----------
    sizes : ndarray of shape (n,)
    removed, emptied, progenitors, tree : ndarray of n rows
        Those of the last step; ``emptied`` is where removals left none.
    """

    def __init__(
        self,
        laws: Laws,
        params: LawParams,
        start: NDArray,
        rng: Generator,
        years: Years | None = None,
    ) -> None:
        self.laws, self.params, self.sizes, self.rng = laws, params, start, rng
        self.years = years or Years(laws, params, rng)
        self.generation = 0
        self._mean = np.broadcast_to(laws.offspring.mean(params.offspring), start.shape)
        self._zero_absorbs = _zero_absorbs(laws.control)
        self._families: Families | None = None

    def step(self, inputs: NDArray, tree_width: int = 0) -> NDArray:
        """Move on by a step with these inputs: one row for all paths, or one for each."""
        laws = self.laws
        sizes = self._manage(self.sizes, inputs) if laws.timing == "before" else self.sizes
        parents = self.progenitors = self._draw_progenitors(sizes)
        if laws.environment is not None or laws.covariates:
            factors = self.years.next_factors(slice(None), sizes, inputs)
            parents = np.minimum(parents * factors, MAX_COUNT)
            if not is_divisible(laws.offspring):
                parents = np.floor(parents + self.rng.random(len(parents)))
        sizes = self._draw_children(parents, tree_width)
        if laws.immigration is not None:
            arrivals = laws.immigration.sample(self.params.immigration, self.rng)
            sizes += checked_counts(
                arrivals, laws.immigration, "sample", len(sizes), self.generation
            )
        self.sizes = self._manage(sizes, inputs) if laws.timing == "after" else sizes
        self.generation += 1
        return self.sizes

    def _manage(self, sizes: NDArray, inputs: NDArray) -> NDArray:
        self.removed = np.minimum(sizes, inputs[..., REMOVED])
        left = manage(sizes, inputs[..., REMOVED], inputs[..., ADDED])
        self.emptied = (left == 0) & (sizes > 0)
        return left

    def _draw_progenitors(self, sizes: NDArray) -> NDArray:
        law, parents = self.laws.control, np.zeros(len(sizes))
        if type(law) is DeterministicControl and law.size is None:
            return sizes
        alive = _where(sizes > 0) if self._zero_absorbs else slice(None)
        if n := len(sizes[alive]):
            own = _rows(self.params.control, alive), self._mean[alive]
            drawn = law.sample(sizes[alive].copy(), *own, self.rng)
            parents[alive] = checked_counts(drawn, law, "sample", n, self.generation)
        return parents

    def _draw_children(self, parents: NDArray, tree_width: int) -> NDArray:
        law, params, sizes = self.laws.offspring, self.params.offspring, np.zeros(len(parents))
        breeding, self.tree = _where(parents > 0), np.zeros((len(parents), tree_width))
        if tree_width:
            self._families = self._families or Families.of(law, params, tree_width)
        if not (n := len(parents[breeding])):
            return sizes
        if tree_width and self._families:
            paths = np.arange(len(parents))[breeding]
            self.tree[paths], total = self._families.sample(
                paths, parents[paths], tree_width, self.rng
            )
        else:
            total = law.sample_total(parents[breeding].copy(), _rows(params, breeding), self.rng)
        sizes[breeding] = checked_counts(total, law, "sample_total", n, self.generation)
        return sizes


def simulate_rows(
    laws: Laws,
    params: LawParams,
    start: NDArray,
    layout: RowLayout,
    rng: Generator,
    inputs: NDArray,
    first_counts: NDArray | None = None,
) -> NDArray:
    """Simulate one row from each true size in ``start``, with per-step ``inputs``.

    A row holds true sizes, or with ``first_counts`` the counts that follow those.
    """
    rows, populations = np.zeros((len(start), layout.width)), Populations(laws, params, start, rng)
    rows[:, 0] = counts = start if first_counts is None else first_counts
    surveys, years = Surveys(laws.counting, params.counting, counts, rng), populations.years
    years.remember(surveys, counts, inputs[0])
    for generation in range(layout.n_generations):
        width = layout.tree_width * int(layout.has_tree[generation])
        sizes, counts = populations.step(inputs[generation], width), np.full(len(start), np.nan)
        if (column := layout.progenitor_columns[generation]) >= 0:
            rows[:, column] = populations.progenitors
        if (column := layout.tree_columns[generation]) >= 0:
            rows[:, column : column + width] = populations.tree
        if (column := layout.size_columns[generation + 1]) >= 0:
            if first_counts is not None or years.follows_counts:
                counts = surveys.count(sizes, inputs[generation + 1])
            rows[:, column] = sizes if first_counts is None else counts
        years.remember(surveys, counts, inputs[generation + 1])
    return rows


def _rows(table: NDArray, paths: NDArray | slice) -> NDArray:
    return table[paths] if isinstance(paths, slice) else table.take(paths, axis=0)  # the quicker


def _where(is_chosen: NDArray) -> NDArray | slice:
    return slice(None) if is_chosen.all() else np.flatnonzero(is_chosen)  # a slice copies nothing


def _zero_absorbs(control: ControlLaw) -> bool:
    if not control._fits_sampler("max_progenitors"):
        return False
    try:
        return bool(control.max_progenitors(np.zeros(1))[0] == 0)
    except ValueError:  # ξ(0) is undefined, which matters only if a path gets there
        return False
