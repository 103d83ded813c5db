"""The filter for one series of counts, ready to be run under many parameter draws."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.control import DeterministicControl
from skcbp.branching.laws.environment import Levels
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.likelihood.filtering import lattice, normal, settings
from skcbp.branching.likelihood.filtering.forward import sum_over_nodes
from skcbp.branching.likelihood.filtering.parents import MOST_PER_NODE, list_parents
from skcbp.branching.likelihood.filtering.schedule import Schedule
from skcbp.branching.likelihood.filtering.windows import place_windows
from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.core.workers.batches import run_in_order

DOUBTFUL_FILTER = (
    "The filter over hidden sizes could not check its sums at these parameters, so the likelihood "
    "may be off. That happens when the model is far from the counts, or when true sizes hardly "
    "change beside the error of counting. Check the counts, and compare with another model."
)

_STEPS_PER_CALL = 2**12  # some 40 ms: long beside the call, short enough for Ctrl-C and threads
_NORMAL_STEPS_PER_CALL = 2**16  # the same for the Kalman filter
_MAX_PASSES = 6  # each moves an edge by half a window or more
_STEPS_PER_EDGE = 15  # a series may lose one edge's mass in so many steps
_NARROW_STEPS = 12.0  # a size whose sd spans this many strides hardly changes in a step
_NORMAL_FROM = 30.0  # counts from which the Kalman filter's update errs by under about 0.01
_NORMAL_NOISE = 0.01  # the variance of a step up to which its skewness does no more harm
_MAX_NODES = 1_200  # in one window
_MAX_ORIGINS = 2**25  # weights kept for the backward pass: 270 MB
_MAX_PARENTS = 2**24  # listed at once, if each node had the most
_LARGEST_COUNT = 1e13  # a count and its neighbours are still far apart in float64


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


class SeriesFilter:
    """The likelihood of a trajectory given its first count, and draws of its true sizes.

    Parameters
    ----------
    laws : Laws
    data : Trajectory
        Its first size must be observed.
    accuracy : Accuracy
    n_jobs : int, optional
        Threads for the rows of parameters. It does not change the result.
    """

    def __init__(
        self,
        laws: Laws,
        data: Trajectory,
        accuracy: settings.Accuracy = settings.FINE,
        n_jobs: int | None = None,
    ) -> None:
        settings.check_filterable(laws)
        self.laws, self.accuracy, self.n_jobs = laws, accuracy, n_jobs
        self.has_doubted = False  # whether any result so far was doubtful
        self.on_progress: Callable[[int], Any] | None = None  # is told of the rows that are done
        self.counts, self._schedule = np.array(data.sizes), Schedule(laws, data)
        self.progenitors = np.full(data.n_generations, np.nan)
        if data.progenitors is not None:
            self.progenitors[:] = data.progenitors
        is_hidden = np.isnan(self.counts[:-1]) | (laws.counting is not None)
        if data.tree is not None or np.isfinite(self.progenitors[is_hidden]).any():
            raise IntractableError(
                "The filter over hidden sizes takes no family tree, and progenitors only where "
                f"their own generation's size is known exactly. Leave them out. Or: {USE_ABC}"
            )
        if (largest := np.fmax.reduce(self._schedule.counts)) > _LARGEST_COUNT:
            raise IntractableError(
                f"A count of {largest:.3g} passes the limit of {_LARGEST_COUNT:.0e} for the filter "
                f"over hidden sizes. {USE_ABC}"
            )
        self._exposure_kind, table = settings.exposure_table(laws, largest)
        are_all_parents = type(laws.control) is DeterministicControl and laws.control.size is None
        self._exposures = None if are_all_parents and data.progenitors is None else table

    def __call__(self, params: Floats) -> Floats:
        """The log-likelihood of each row of free parameters."""
        return self.terms(params).sum(axis=1)

    def terms(self, params: Floats) -> Floats:
        """The log-likelihood of each row, split into a term for each time."""
        return self.run(params).terms

    def run(self, params: Floats, n_paths: int = 0, rng: Generator | None = None) -> Filtered:
        """Filter under each row of ``params``, and with ``rng`` draw ``n_paths`` for each."""
        n, n_times = len(params), len(self.counts)
        noise, spacings = np.empty((n, 0, n_times)), np.ones(n)
        if rng is not None:
            noise = rng.standard_normal((n, n_paths, n_times))
            # Paths pass through nodes. A lattice of its own for each row leaves no size favoured.
            spacings = rng.uniform(0.85, 1, n)
        result = _empty_result(noise.shape)
        batches = _batches(n, _STEPS_PER_CALL // n_times)
        arguments = ((params[rows], spacings[rows], noise[rows]) for rows in batches)
        n_jobs = self.n_jobs if len(batches) > 1 else 1
        parts = run_in_order(self._run_batch, arguments, n_jobs=n_jobs, threads=True)
        for rows, part in zip(batches, parts, strict=True):
            for whole, values in zip(result, part, strict=True):
                whole[rows] = values
            if self.on_progress is not None:
                self.on_progress(len(part.terms))
        self.has_doubted |= bool(result.is_doubtful.any())
        return result

    def approximate(self, params: Floats) -> Floats:
        """The Kalman filter's log-likelihood of each row, which is rough at small counts."""
        values = np.empty(len(params))
        with np.errstate(all="ignore"):
            for rows in _batches(len(params), _NORMAL_STEPS_PER_CALL // len(self.counts)):
                passes = normal.normal_passes(*self._records(params[rows])[1:], self._exposures)
                if self.on_progress is not None:
                    self.on_progress(0)
                values[rows] = (passes["term"] + self._schedule.log_jacobians).sum(axis=1)
        return np.fmax(values, -np.inf)

    def surprises(self, params: Floats, counts: Floats) -> Floats:
        """For each count, the Kalman filter's chance of one further from its prediction.

        It has the sign of the count's error, and is 0 where there is no count or no prediction.
        ``counts`` has a row for each row of ``params``, or one for all.
        """
        with np.errstate(all="ignore"):
            _, models, steps = self._records(params, np.asarray(counts))
            passes = normal.normal_passes(models, steps, self._exposures)
            return normal.chances_of_wider_errors(models, steps, passes)

    def _records(self, params: Floats, counts: Floats | None = None) -> tuple[LawParams, Any, Any]:
        parts = self.laws.split(params)
        models = settings.records(self.laws, parts, self.accuracy, self._exposure_kind)
        return parts, models, self._schedule.steps(parts, counts)

    @np.errstate(all="ignore")
    def _run_batch(self, params: Floats, spacings: Floats, noise: Floats) -> Filtered:
        """Start from the Kalman filter's answer, and replace it by sums wherever they fit."""
        schedule, (parts, models, steps) = self._schedule, self._records(params)
        models["spacing"] *= spacings
        families = settings.prepare_sums(self.laws, parts, models)
        levels = settings.trend_levels(self.laws, parts)
        passes = normal.normal_passes(models, steps, self._exposures, smooth=True)
        windows, strides = place_windows(models, steps, passes)
        is_known = (steps["error"] == 0) & (self.laws.counting is None)
        is_normal = (passes["noise"] <= _NORMAL_NOISE).all(axis=1) & (models["outliers"] == 0)
        is_normal &= not np.any(schedule.counts < _NORMAL_FROM)
        most_strides = np.where(is_normal, _NARROW_STEPS, models["most_strides"])
        rows = np.flatnonzero(np.where(is_known, 0, strides).max(axis=1) < most_strides)

        result, is_summed = _empty_result(noise.shape), np.zeros(len(params), dtype=bool)
        result.terms[:], result.is_doubtful[:] = passes["term"], ~is_normal
        first_masses = lattice.log_first_masses(schedule, models, steps, parts.counting)
        for attempt in range(_MAX_PASSES):
            ranges = lattice.node_ranges(schedule, models[rows], windows.take(rows))
            unsettled = [rows[:0]]
            for group in self._groups(ranges.n_nodes, len(levels.shares)):
                own, spans = rows[group], ranges.take(group)
                nodes = lattice.weighted_nodes(schedule, spans, steps[own], parts.counting[own])
                parents = list_parents(
                    models[own], steps[own], self._exposures, self.progenitors, nodes
                )
                chain = Levels(levels.shifts[own], levels.moves[own], levels.shares)
                sums = sum_over_nodes(
                    models[own], families[own], chain, nodes, parents, ndtr(noise[own])
                )
                is_possible = sums.terms[:, -1] > -np.inf
                sums.terms[:, 0] -= first_masses[own]
                result.terms[own], result.levels[own], is_summed[own] = (
                    sums.terms,
                    sums.levels,
                    True,
                )
                states = nodes.states[sums.nodes]
                result.sizes[own] = np.where(is_possible[:, None, None], states, np.nan)

                edges = np.array(lattice.edge_masses(spans, nodes, sums.masses))
                edges[edges <= self.accuracy.edge_mass] = 0
                edges[:, ~is_possible] = (spans.n_nodes[~is_possible] > 1) * (attempt < 2)
                allowed = self.accuracy.edge_mass * len(self.counts) / _STEPS_PER_EDGE
                is_open = edges.sum(axis=(0, 2)) > np.where(is_possible, allowed, 0)
                result.is_doubtful[own] = is_open
                for whole, values in zip(windows, windows.take(own).widened(*edges), strict=True):
                    whole[own] = values
                unsettled.append(own[is_open])
            if not len(rows := np.concatenate(unsettled)):
                break
        if noise.size and not is_summed.all():
            rest = ~is_summed
            result.sizes[rest] = normal.draw_normal_paths(passes[rest], noise[rest])
            result.levels[rest] = len(levels.shares) // 2
        result.sizes[:] = np.rint(schedule.counted(result.sizes, slice(None))) / schedule.scale
        result.terms[:] = np.fmax(result.terms + schedule.log_jacobians, -np.inf)
        return result

    def _groups(self, n_nodes: Floats, n_levels: int) -> Iterator[Indices]:
        """The rows whose sums fit in memory, in groups that do so together."""
        n_origins = n_levels * np.sum(n_nodes[:, 1:] * n_nodes[:, :-1], axis=1)
        rows = np.flatnonzero((n_nodes.max(axis=1) <= _MAX_NODES) & (n_origins <= _MAX_ORIGINS))
        # Even a lone parent has a dozen numbers to its name.
        most_parents = n_nodes[rows].sum(axis=1) * (
            16 if self._exposures is None else MOST_PER_NODE
        )
        labels = np.cumsum(most_parents) // _MAX_PARENTS
        return (rows[labels == label] for label in np.unique(labels))


def _batches(n: int, size: int) -> list[slice]:
    return [slice(start, start + max(size, 1)) for start in range(0, n, max(size, 1))]


def _empty_result(shape: tuple[int, ...]) -> Filtered:
    terms, is_doubtful = np.empty((shape[0], shape[2])), np.empty(shape[0], dtype=bool)
    return Filtered(terms, is_doubtful, np.empty(shape), np.empty(shape, dtype=int))
