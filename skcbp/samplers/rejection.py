"""Rejection ABC (Pritchard and others, 1999; Beaumont, Zhang and Balding, 2002)."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Tags

from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.data.provenance import table_mismatch
from skcbp.core.data.reader import is_plain_table
from skcbp.core.data.summary import FittedSummary, SummaryLearner, summary_steps
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import ON_ERROR, Simulator, finite_rows, report_failures
from skcbp.core.table import simulate_prior_batch
from skcbp.core.typing import Floats, Indices, RandomState
from skcbp.core.workers.batches import (
    batch_limits,
    growing_batches,
    progress_bar,
    releases_gil,
    run_in_order,
)
from skcbp.exceptions import PosteriorWarning, SimulationWarning
from skcbp.samplers.checks import self_checks
from skcbp.samplers.checks.design import warn_unless_from_prior
from skcbp.samplers.checks.misfit import outlying_features
from skcbp.samplers.checks.self_checks import NO_NEIGHBOUR, Check
from skcbp.samplers.matching.accepted import Accepted, DistanceSampler, describe_summary
from skcbp.samplers.matching.distances import Distance, Metric, check_metric
from skcbp.samplers.matching.kernels import KERNELS, kernel_weights
from skcbp.samplers.matching.nearest import BestRows, TableIndex
from skcbp.samplers.matching.regions import Regions

_PILOT_ROWS = 20_000  # for the scales, and for a learned summary with hundreds of features
_PILOT_VALUES = 2**24  # 128 MB
_LEAST_LEARNING_ROWS = 500  # with fewer, the default quantile keeps a handful anyway
_UNMATCHED_ROWS = 1_000  # give the prior's means to 0.03 sds


class RejectionABC(DistanceSampler):
    """Keep the simulations whose summaries are nearest to the observed ones.

    ``fit(observed)`` streams simulations and holds only the best. ``fit(X, y)`` stores a table,
    from which any number of observations are then answered without simulating.

    Parameters
    ----------
    simulator : Simulator, optional
        Needed by ``fit(observed)``. With a table it supplies names, bounds and a default summary.
    quantile : float, default=0.01
        Keep the ``ceil(quantile * n)`` nearest of the ``n`` usable rows. Ties are broken at random.
    tolerance : float, optional
        Keep every row within this distance instead. Where a table has none, the answer is its
        prior, with a warning, and so counts against this tolerance in a search.
    n_simulations : int, default=100_000
    summary : "auto", "passthrough", callable or transformer, default="auto"
        A transformer is fitted on the table, or on about the first 20,000 simulations. "auto" is
        the simulator's default. Failing that, a simulator's table of 500 or more raw rows has a
        summary learned from it, unless ``tolerance``, ``distance`` or ``scale=None`` is given.
    distance : str or callable, default="euclidean"
        "euclidean", "manhattan", "mahalanobis", "relative_l1", "relative_l2",
        "relative_hellinger", "total_shape", or ``distance(summaries, observed_summary)``.
        A function with weights of its own, such as a chi-square, gets unscaled summaries.
    scale : {"mad", "std", None}, default="mad"
        What each summary is divided by.
    kernel : {"uniform", "epanechnikov", "gaussian", "triweight"}, default="uniform"
        Weights the kept rows. Its bandwidth is ``tolerance_``.
    on_error : {"raise", "reject"}, default="raise"
        Whether an exception in the simulator ends the run or drops that simulation.
    n_jobs : int, optional
        Workers that simulate.
    random_state : int, Generator, RandomState or None
    verbose : int, default=0

    Attributes
    ----------
    posterior_ : Posterior
    tolerance_ : float
        The given tolerance, or else the largest kept distance.
    distances_ : ndarray
        The distance of each kept row.
    n_simulations_, n_failed_ : int

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> coin = FunctionSimulator(lambda p, rng: rng.binomial(20, p), Prior({"p": stats.uniform()}))
    >>> round(RejectionABC(coin, tolerance=0, random_state=0).fit([14]).posterior_.mean("p"), 1)
    0.7
    """

    _budget_name = "n_simulations"
    _regions: Regions | None = None

    def __init__(
        self,
        simulator: Simulator | None = None,
        *,
        quantile: float = 0.01,
        tolerance: float | None = None,
        n_simulations: int = 100_000,
        summary: Any = "auto",
        distance: Distance = "euclidean",
        scale: str | None = "mad",
        kernel: str = "uniform",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.quantile = quantile
        self.tolerance = tolerance
        self.n_simulations = n_simulations
        self.summary = summary
        self.distance = distance
        self.scale = scale
        self.kernel = kernel
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        if self.tolerance is None:
            check_number(self.quantile, "quantile", 0, 1)
        else:
            check_number(self.tolerance, "tolerance", allow_low=True)
        check_count(self.n_simulations, "n_simulations")
        check_metric(self.distance, self.scale)
        check_choice(self.kernel, "kernel", KERNELS)
        check_choice(self.on_error, "on_error", ON_ERROR)
        self._table: tuple[Floats, Floats, SummaryLearner] | None = None
        self._index: tuple[TableIndex, Indices | slice] | None = None
        self._regions, self._table_is_raw = None, True

    def _read_observed(self, X: Any) -> Floats:
        if self.simulator is None:
            if is_plain_table(X):
                super()._read_observed(X)  # which says so if these are several rows
            raise ValueError(
                "RejectionABC has neither a simulator nor a table: y is missing. Pass a simulator, "
                "or call fit(X, y) with a reference table and then predict_posterior(observed)."
            )
        return super()._read_observed(X)

    def _reads_raw_rows(self) -> bool:
        return self._table_is_raw

    def _learn(self, X: Floats, y: Floats) -> None:
        steps = self._summary_steps()
        own_steps = summary_steps(self.summary, None, self._earlier_steps)
        if len(steps) > len(own_steps) or hasattr(self.simulator, "as_row"):
            # Behind a plain pipeline the table is already summarised.
            mismatch = table_mismatch(self._row_simulator(), X, y, self.on_error)
            self._table_is_raw = mismatch is None
            if mismatch and len(steps) > len(own_steps):
                steps = own_steps
                warnings.warn(
                    f"X is not what the simulator makes ({mismatch}), so its default summary is "
                    "not applied. Set summary= yourself, to 'passthrough' if X holds summaries.",
                    SimulationWarning,
                    stacklevel=4,
                )
        if self.simulator is not None:
            warn_unless_from_prior(self._row_simulator(), X, y)
        learner = self._summary_learner(steps, X, y)
        self._table = X, y, learner
        if not steps and self._learns_summary(X):
            free = self._model().prior.support.to_free(y)
            blocks = None if self._reading and self._reading.reduction else self._blocks()
            self._regions = Regions(X, free, blocks, self._n_to_keep(len(X)))
            self.summary_steps_ = (self._regions.whole.summary,)
            self.summary_ = describe_summary(self.summary_steps_)
        elif not learner.is_local:
            self._index = self._make_index(learner.fit()[1])
            self.summary_steps_ = learner.shared.steps

    def _learns_summary(self, X: Floats) -> bool:
        is_default = self.summary == "auto" and self.simulator is not None and self._table_is_raw
        is_free = self.tolerance is None and self.distance == "euclidean" and self.scale is not None
        is_wide = X.shape[1] > len(self.parameter_names_) + 2
        return is_default and is_free and is_wide and len(X) >= _LEAST_LEARNING_ROWS

    def _make_index(self, summaries: Floats) -> tuple[TableIndex, Any]:
        """Index the rows with finite summaries, and say which those are."""
        usable = finite_rows(summaries)
        report_failures(len(usable) - int(usable.sum()), len(usable))
        rows = slice(None) if usable.all() else np.flatnonzero(usable)
        summaries = np.ascontiguousarray(summaries[rows])
        return TableIndex(summaries, Metric.fit(self.distance, self.scale, summaries)), rows

    def _expect(self, n_rows: int) -> None:
        if self._index is not None:
            self._index[0].prepare_for(n_rows)

    def _posteriors(self, rows: Sequence[Any]) -> Iterable[Posterior]:
        self._expect(len(rows))
        return super()._posteriors(rows)

    def _n_to_keep(self, n: int) -> int:
        return max(1, math.ceil(self.quantile * n * (1 - 1e-12)))  # 0.07 * 100 is not quite 7

    def _sample(self, observed: Floats, *, fitting: bool) -> Accepted:
        if self._table is None:
            return self._stream(observed)
        if self._regions is not None:
            return self._sample_in_region(self._regions, observed)
        X, y, learner = self._table
        summary, summaries = learner.fit(observed) if learner.is_local else (learner.shared, X)
        index, usable = self._index or self._make_index(summaries)
        target = summary.of_observed(observed)
        n = len(index.summaries)
        n_keep = self._n_to_keep(n) if self.tolerance is None else 0
        rows, distances = index.query(target, n_keep, self.tolerance, stream(self.seed_, 1))
        if not len(rows) and self.tolerance is not None:
            return self._unmatched(observed, target, summary)
        original = rows if isinstance(usable, slice) else usable[rows]
        kept = distances, y[original], X[original], index.summaries.take(rows, 0)
        accepted = self._weigh(kept, summary, target, len(X), len(X) - n)
        return replace(accepted, outcomes=self._outcomes, reference=(index.summaries, y[usable]))

    def _sample_in_region(self, regions: Regions, observed: Floats) -> Accepted:
        assert self._table is not None
        (X, y, _), region = self._table, regions.around(observed)
        summary, summaries = FittedSummary((region.summary,)), region.index.summaries
        target, rng = summary.of_observed(observed), stream(self.seed_, 1)
        rows, distances = region.index.query(target, self._n_to_keep(len(X)), None, rng)
        kept = distances, y[region.rows[rows]], X[region.rows[rows]], summaries[rows]
        accepted = self._weigh(kept, summary, target, len(X), 0)
        # A learned summary no longer shows whether the model can make such data.
        misfit = outlying_features(regions.bank, region.features, observed)
        free = self._model().prior.support.to_free(accepted.params)
        blur = self_checks.tolerance(accepted.summaries, free, accepted.weights)
        return replace(
            accepted, outcomes=self._outcomes, checks=(misfit,), unadjusted_checks=(blur,)
        )

    def _unmatched(self, observed: Floats, target: Floats, summary: FittedSummary) -> Accepted:
        """Rows from all over the table, so that a search scores the tolerance as it would a guess.

        They stand as exact matches, which leaves an adjustment nothing to learn from.
        """
        assert self._table is not None
        y = self._table[1]
        params = y[stream(self.seed_, 1).choice(len(y), min(len(y), _UNMATCHED_ROWS), False)]
        n, fitted = len(params), {"summary_steps_": summary.steps}
        data, summaries = (np.broadcast_to(row, (n, row.size)) for row in (observed, target))
        cause = f"none of the table's {len(y):,} rows is within tolerance={self.tolerance:g}"
        check = Check("unmatched", 1, 0, NO_NEIGHBOUR, cause)
        return Accepted(
            params, np.ones(n), data, summaries, np.zeros(n), target, len(y), fitted, (check,)
        )

    def _stream(self, observed: Floats) -> Accepted:
        assert self.simulator is not None
        n, width = int(self.n_simulations), observed.size
        n_keep = self._n_to_keep(n) if self.tolerance is None else None
        row_size = 4 * (2 * width + len(self.parameter_names_) + 1)  # with copies while merging
        remedy = "Lower quantile, tolerance or n_simulations."
        require_memory((n_keep or 0) * row_size, f"Keeping {n_keep or 0:,} rows", remedy)
        make = partial(
            simulate_prior_batch, self._row_simulator(), self.seed_, self.on_error, width
        )
        run = partial(run_in_order, n_jobs=self.n_jobs, threads=releases_gil(self.simulator))
        limits = batch_limits(self.simulator, width)
        n_pilot = min(n, _PILOT_ROWS, max(1_000, _PILOT_VALUES // width))
        with progress_bar(n, self.verbose, "RejectionABC") as bar:
            pilot = []
            for batch in run(make, ((rows,) for rows in growing_batches(n_pilot, limits))):
                pilot.append(batch)
                bar.update(len(batch[0]))
            X, y = (np.concatenate(column) for column in zip(*pilot, strict=True))
            screen = self._calibrate(make, X, y, observed)
            best = BestRows(n_keep, np.inf if self.tolerance is None else self.tolerance)
            n_failed, kept = screen.filter(X, y, best.threshold)
            best.add(*kept)
            if n_keep is None:
                expected = best.n_rows * n // n_pilot
                require_memory(expected * row_size / 2, f"Keeping about {expected:,} rows", remedy)
            # The threshold only spares traffic: whenever it is read, the result is the same.
            tasks = ((rows, best.threshold) for rows in growing_batches(n, limits, n_pilot))
            for size, failures, kept in run(screen, tasks):
                n_failed += failures
                best.add(*kept)
                bar.update(size)
        report_failures(n_failed, n)
        if n_keep is not None:
            best.n_keep = self._n_to_keep(n - n_failed)
        accepted = self._weigh(best.result(), screen.summary, screen.target, n, n_failed)
        failed = ~finite_rows(X)
        reference = None if screen.summary.steps else (X[~failed], y[~failed])
        return replace(accepted, outcomes=(y, failed) if n_failed else None, reference=reference)

    def _calibrate(self, make: Any, X: Floats, y: Floats, observed: Floats) -> "_Screen":
        """Fit the summary and the scales on the pilot."""
        usable = finite_rows(X)
        if not usable.any():
            report_failures(len(X), len(X))
        learner = self._summary_learner(self._summary_steps(), X[usable], y[usable])
        summary, summaries = learner.fit(observed)
        target = summary.of_observed(observed)
        if not (finite := finite_rows(summaries)).any():
            report_failures(len(X), len(X))
        metric = Metric.fit(self.distance, self.scale, summaries[finite])
        return _Screen(make, summary, metric, target)

    def _weigh(
        self, kept: Sequence[Floats], summary: FittedSummary, target: Floats, n: int, n_failed: int
    ) -> Accepted:
        distances, params, data, summaries = kept
        if not len(distances):
            within = "finite" if self.tolerance is None else f"within tolerance={self.tolerance:g}"
            raise ValueError(
                f"None of the {n:,} simulations has a distance that is {within}. Raise the "
                "tolerance, use quantile=, simulate more, or check that the model can produce "
                "the observation."
            )
        if self.tolerance is None and len(distances) < (wanted := self._n_to_keep(n - n_failed)):
            warnings.warn(
                f"Only {len(distances)} rows, not {wanted}, are at a finite distance from the "
                "observation. Simulate more, or lower quantile.",
                PosteriorWarning,
                stacklevel=2,
            )
        tolerance = float(distances.max() if self.tolerance is None else self.tolerance)
        weights = kernel_weights(self.kernel, distances, tolerance)
        fitted = {"tolerance_": tolerance, "n_failed_": n_failed, "summary_steps_": summary.steps}
        return Accepted(params, weights, data, summaries, distances, target, n, fitted)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # 1% of a 200-row test table is two rows.
        return tags


@dataclass(frozen=True)
class _Screen:
    """The work done beside the simulator, so that only near rows travel."""

    make: Any
    summary: FittedSummary
    metric: Metric
    target: Floats

    def __call__(self, rows: range, threshold: float) -> tuple[int, int, tuple[Floats, ...]]:
        X, y = self.make(rows)
        return len(rows), *self.filter(X, y, threshold)

    def filter(self, X: Floats, y: Floats, threshold: float) -> tuple[int, tuple[Floats, ...]]:
        """Count the failures, and return the distances and rows within ``threshold``."""
        rows, summaries = self.summary.of_usable(X, finite_rows(X), self.target.size)
        distances = self.metric(summaries, self.target)
        near = np.flatnonzero((distances <= threshold) & (distances < np.inf))
        return len(X) - len(rows), (distances[near], y[rows[near]], X[rows[near]], summaries[near])
