"""The filter for one series of counts, ready to be run under many parameter draws."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.process import Laws
from skcbp.branching.likelihood.filtering import forward, kernels, settings
from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.core.typing import Floats, Mask
from skcbp.core.workers.batches import run_in_order

_STEPS_PER_CALL = 2_048  # some 30 ms: long beside the call, short enough for Ctrl-C and threads
DOUBTFUL_FILTER = (
    "The filter over hidden sizes could not check its sums at these parameters, so the likelihood "
    "may be off. That happens when the model is far from the counts, or when true sizes hardly "
    "change beside the error of counting. Add environment=, or compare with an ABC sampler."
)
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
        self.counts = np.array(data.sizes)
        self.progenitors = np.full(data.n_generations, np.nan)
        if data.progenitors is not None:
            self.progenitors[:] = data.progenitors
        is_hidden = np.isnan(self.counts[:-1]) | (laws.counting is not None)
        if data.tree is not None or np.isfinite(self.progenitors[is_hidden]).any():
            raise IntractableError(
                "The filter over hidden sizes takes no family tree, and progenitors only where "
                f"their own generation's size is known exactly. Leave them out. Or: {USE_ABC}"
            )
        if (largest := np.fmax.reduce(self.counts)) > _LARGEST_COUNT:
            raise IntractableError(
                f"A count of {largest:.3g} passes the limit of {_LARGEST_COUNT:.0e} for the filter "
                f"over hidden sizes. {USE_ABC}"
            )
        self._exposure_kind, self._exposures = settings.exposure_table(laws, largest)

    def __call__(self, params: Floats) -> Floats:
        """The log-likelihood of each row of free parameters."""
        return self.terms(params).sum(axis=1)

    def terms(self, params: Floats) -> Floats:
        """The log-likelihood of each row, split into a term for each time."""
        return self.run(params).terms

    def run(self, params: Floats, n_paths: int = 0, rng: Generator | None = None) -> Filtered:
        """Filter under each row of ``params``, and with ``rng`` draw ``n_paths`` for each."""
        n, n_times = len(params), len(self.counts)
        models, families = self._records(params)
        noise = np.empty((n, 0, n_times))
        if rng is not None:
            noise = rng.standard_normal((n, n_paths, n_times))
            # Paths pass through nodes. A lattice of its own for each row leaves no size favoured.
            models["spacing"] *= rng.uniform(0.85, 1, n)
        terms, methods = np.empty((n, n_times)), np.empty(n, np.int64)
        paths = np.full((n, noise.shape[1], 2, n_times), np.nan)
        series = self._exposures, self.counts, self.progenitors
        size = max(1, _STEPS_PER_CALL // n_times)

        def run_batch(rows: slice) -> tuple[np.ndarray, ...]:
            out = terms[rows].copy(), methods[rows].copy(), paths[rows].copy()
            kernels.filter_rows(models[rows], families[rows], *series, noise[rows], *out)
            return out

        if n <= size:
            kernels.filter_rows(models, families, *series, noise, terms, methods, paths)
        else:
            kernels.load()  # before the threads start
            batches = [slice(start, start + size) for start in range(0, n, size)]
            results = run_in_order(run_batch, zip(batches), n_jobs=self.n_jobs, threads=True)
            for rows, result in zip(batches, results, strict=True):
                terms[rows], methods[rows], paths[rows] = result
        levels = np.where(np.isnan(paths[:, :, 1]), 1, paths[:, :, 1]).astype(int)
        is_doubtful = methods == forward.DOUBTFUL
        self.has_doubted |= bool(is_doubtful.any())
        return Filtered(np.fmax(terms, -np.inf), is_doubtful, paths[:, :, 0], levels)

    def approximate(self, params: Floats) -> Floats:
        """The Kalman filter's log-likelihood of each row, which is rough at small counts."""
        models = self._records(params, with_families=False)[0]
        values = kernels.normal_rows(models, self._exposures, self.counts[None], 0)[0]
        return np.fmax(values, -np.inf)

    def surprises(self, params: Floats, counts: Floats) -> Floats:
        """For each count, the Kalman filter's chance of one further from its prediction.

        It has the sign of the count's error, and is 0 where there is no count or no prediction.
        ``counts`` has a row for each row of ``params``, or one for all.
        """
        models = self._records(params, with_families=False)[0]
        return kernels.normal_rows(models, self._exposures, np.array(counts), 1)[1][:, :, 0]

    def _records(self, params: Floats, with_families: bool = True) -> tuple[np.ndarray, Floats]:
        return settings.records(
            self.laws, params, self.accuracy, self._exposure_kind, with_families
        )
