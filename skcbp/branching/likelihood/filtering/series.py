"""The filter for one series of counts, ready to be run under many parameter draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.control import DeterministicControl
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.likelihood.filtering import normal, settings
from skcbp.branching.likelihood.filtering.batch import Batch
from skcbp.branching.likelihood.filtering.batch import Filtered as Filtered
from skcbp.branching.likelihood.filtering.schedule import Schedule
from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import run_in_order

DOUBTFUL_FILTER = (
    "The filter over hidden sizes could not check its sums at these parameters, so the likelihood "
    "may be off. That happens when the model is far from the counts, or when true sizes hardly "
    "change beside the error of counting. Check the counts, and compare with another model."
)

_STEPS_PER_CALL = 2**12  # some 40 ms: long beside the call, short enough for Ctrl-C and threads
_NORMAL_STEPS_PER_CALL = 2**18  # the same for the Kalman filter
_LEAST_ROWS = 8  # of a long series, which share the loops over its times
_LARGEST_COUNT = 1e13  # a count and its neighbours are still far apart in float64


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
        result = Filtered.empty(*noise.shape)
        batches = _batches(n, max(_STEPS_PER_CALL // n_times, _LEAST_ROWS))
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
        parts, models, steps = self._records(params)
        models["spacing"] *= spacings
        batch = Batch(self._schedule, self._exposures, self.progenitors, parts, models, steps)
        return batch.run(noise)


def _batches(n: int, size: int) -> list[slice]:
    return [slice(start, start + max(size, 1)) for start in range(0, n, max(size, 1))]
