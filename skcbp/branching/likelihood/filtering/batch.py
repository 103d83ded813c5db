"""The filter under some rows of parameters: sum over windows, and widen them until they hold."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from skcbp.branching.laws.environment import Levels
from skcbp.branching.laws.process import LawParams
from skcbp.branching.likelihood.filtering import lattice, normal, settings
from skcbp.branching.likelihood.filtering.forward import Sums, sum_over_nodes
from skcbp.branching.likelihood.filtering.parents import MOST_PER_NODE, list_parents
from skcbp.branching.likelihood.filtering.schedule import Schedule
from skcbp.branching.likelihood.filtering.windows import place_windows
from skcbp.core.typing import Floats, Indices, Mask

_MAX_PASSES = 6  # each moves an edge by half a window or more
_STEPS_PER_EDGE = 15  # a series may lose one edge's mass in so many steps
_NARROW_STEPS = 12.0  # a size whose sd spans this many strides hardly changes in a step
_NORMAL_FROM = 30.0  # counts from which the Kalman filter's update errs by under about 0.01
_NORMAL_NOISE = 0.01  # the variance of a step up to which its skewness does no more harm
_MAX_NODES = 1_200  # in one window
_MAX_ORIGINS = 2**25  # weights kept for the backward pass: 270 MB
_MAX_PARENTS = 2**24  # listed at once, if each node had the most
_FEW_FAMILIES = 2.3  # under this, rounding the parents alone passes `settings.NEARLY_NORMAL`
_SEARCHES = 2  # widenings of every window, after which counts are taken for impossible
_NUMBERS_PER_NODE = 16  # as much memory as so many listed parents


class Filtered(NamedTuple):
    """The result for each row of parameters.

    Attributes
    ----------
    terms : ndarray of shape (n, n_times)
        They add up to the log-likelihood.
    is_doubtful : ndarray of shape (n,)
        Where the filter could not check its approximation.
    sizes : ndarray of shape (n, n_paths, n_times)
    levels : ndarray of shape (n, n_paths, n_times)
        The level of a wandering trend in the step from each time.
    """

    terms: Floats
    is_doubtful: Mask
    sizes: Floats
    levels: np.ndarray

    @classmethod
    def empty(cls, n: int, n_paths: int, n_times: int) -> "Filtered":
        """Room for a result."""
        sizes = np.empty((n, n_paths, n_times))
        return cls(np.empty((n, n_times)), np.empty(n, bool), sizes, np.empty(sizes.shape, int))


class Batch:
    """Starts from the Kalman filter's answer, and replaces it by sums wherever they fit."""

    def __init__(
        self,
        schedule: Schedule,
        exposures: Floats | None,
        progenitors: Floats,
        parts: LawParams,
        models: Any,
        steps: Any,
    ) -> None:
        self.schedule, self.exposures, self.progenitors = schedule, exposures, progenitors
        self.counting, self.models, self.steps = parts.counting, models, steps
        self.families = settings.prepare_sums(schedule.laws, parts, models)
        self.levels = settings.trend_levels(schedule.laws, parts)
        self.passes = normal.normal_passes(models, steps, exposures, smooth=True)
        self.windows, self.strides = place_windows(models, steps, self.passes)

    def run(self, noise: Floats) -> Filtered:
        """Filter, and draw a path for each row of the normal ``noise`` (rows, n_paths, times)."""
        schedule, is_normal = self.schedule, self._is_nearly_normal()
        result, is_summed = Filtered.empty(*noise.shape), np.zeros(len(noise), dtype=bool)
        result.terms[:], result.is_doubtful[:] = self.passes["term"], ~is_normal
        first_masses = lattice.log_first_masses(schedule, self.models, self.steps, self.counting)
        rows = self._rows_to_sum(is_normal)
        for attempt in range(_MAX_PASSES):
            unsettled = [rows[:0]]
            for own, ranges in self._groups(rows):
                nodes, sums = self._sum(own, ranges, ndtr(noise[own]))
                is_possible = sums.terms[:, -1:, None] > -np.inf
                result.terms[own], result.levels[own] = sums.terms, sums.levels
                result.terms[own, 0] -= first_masses[own]
                result.sizes[own] = np.where(is_possible, nodes.states[sums.nodes], np.nan)
                is_open = self._widen(own, ranges, nodes, sums, may_search=attempt < _SEARCHES)
                result.is_doubtful[own], is_summed[own] = is_open, True
                unsettled.append(own[is_open])
            if not len(rows := np.concatenate(unsettled)):
                break
        result.is_doubtful[:] |= self._has_lumps()
        if noise.size and (rest := ~is_summed).any():
            result.sizes[rest] = normal.draw_normal_paths(self.passes[rest], noise[rest])
            result.levels[rest] = len(self.levels.shares) // 2
        result.sizes[:] = np.rint(schedule.counted(result.sizes, slice(None))) / schedule.scale
        result.terms[:] = np.fmax(result.terms + schedule.log_jacobians, -np.inf)
        return result

    def _is_nearly_normal(self) -> Mask:
        is_calm = (self.passes["noise"] <= _NORMAL_NOISE).all(axis=1)
        are_large = not np.any(self.schedule.counts < _NORMAL_FROM)
        return is_calm & are_large & (self.models["outliers"] == 0)

    def _has_lumps(self) -> Mask:
        """Where a size too large for exact sums is only a few whole families, and so not smooth."""
        few, least = _FEW_FAMILIES * self.models["mean"][:, None], self.models["n_summed"][:, None]
        low, high = np.expm1(self.windows.low[:, 1:]), np.expm1(self.windows.high[:, 1:])
        overlaps = np.maximum(low, least) < np.minimum(high, few)
        return overlaps.any(axis=1) & (self.models["rounds_parents"] > 0)

    def _rows_to_sum(self, is_normal: Mask) -> Indices:
        """Those whose windows do not span too many strides."""
        is_known = (self.steps["error"] == 0) & (self.schedule.laws.counting is None)
        most = np.where(is_normal, _NARROW_STEPS, self.models["most_strides"])
        return np.flatnonzero(np.where(is_known, 0, self.strides).max(axis=1) < most)

    def _groups(self, rows: Indices) -> Iterator[tuple[Indices, lattice.Ranges]]:
        """The rows whose sums fit in memory, in groups that do so together."""
        ranges = lattice.node_ranges(self.schedule, self.models[rows], self.windows.take(rows))
        n = ranges.n_nodes
        n_origins = len(self.levels.shares) * np.sum(n[:, 1:] * n[:, :-1], axis=1)
        fitting = np.flatnonzero((n.max(axis=1) <= _MAX_NODES) & (n_origins <= _MAX_ORIGINS))
        per_node = _NUMBERS_PER_NODE if self.exposures is None else MOST_PER_NODE
        labels = np.cumsum(per_node * n[fitting].sum(axis=1)) // _MAX_PARENTS
        for label in np.unique(labels):
            yield rows[fitting[labels == label]], ranges.take(fitting[labels == label])

    def _sum(
        self, rows: Indices, ranges: lattice.Ranges, uniforms: Floats
    ) -> tuple[lattice.Nodes, Sums]:
        models, steps = self.models[rows], self.steps[rows]
        nodes = lattice.weighted_nodes(self.schedule, ranges, steps, self.counting[rows])
        parents = list_parents(models, steps, self.exposures, self.progenitors, nodes)
        levels = Levels(self.levels.shifts[rows], self.levels.moves[rows], self.levels.shares)
        return nodes, sum_over_nodes(models, self.families[rows], levels, nodes, parents, uniforms)

    def _widen(
        self,
        rows: Indices,
        ranges: lattice.Ranges,
        nodes: lattice.Nodes,
        sums: Sums,
        may_search: bool,
    ) -> Mask:
        """Widen windows with mass on an edge, or all if no path is possible. Tells where."""
        is_possible, least = sums.terms[:, -1] > -np.inf, self.models["edge_mass"][0]
        edges = np.array(lattice.edge_masses(ranges, nodes, sums.masses))
        edges[edges <= least] = 0
        edges[:, ~is_possible] = (ranges.n_nodes[~is_possible] > 1) * may_search
        for whole, values in zip(
            self.windows, self.windows.take(rows).widened(*edges), strict=True
        ):
            whole[rows] = values
        allowed = least * edges.shape[-1] / _STEPS_PER_EDGE
        return edges.sum(axis=(0, 2)) > allowed * is_possible
