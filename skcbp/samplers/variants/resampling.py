"""Approximate ABC: make cheap data sets by resampling the observations of a few costly ones."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree
from scipy.special import ndtri

from skcbp.core.checks import check_choice, check_count, check_number
from skcbp.core.data.summary import FittedSummary
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import ON_ERROR, Simulator, check_simulator
from skcbp.core.stats.scales import centres_and_spreads
from skcbp.core.stats.weights import effective_size, weighted_moments
from skcbp.core.table import simulate
from skcbp.core.typing import FilePath, Floats, Indices, RandomState
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.checks.self_checks import Check, Doubt
from skcbp.samplers.checks.tolerance_checks import with_tolerance_checks
from skcbp.samplers.matching.accepted import Accepted, DistanceSampler
from skcbp.samplers.matching.distances import Distance, check_metric
from skcbp.samplers.rejection import RejectionABC

_MIN_SUPPORT = 25  # costly simulations; with fewer, a mean is off by over a fifth of an sd
_MAX_OFFSET = 0.5  # posterior sds between a draw and the centre of its neighbours
_MAX_REACH = 1.4  # their spread over the posterior's; beyond it they differ more than its draws do
_CHECKED_ROWS, _COPIES = 200, 40  # costly simulations that are ranked, each among so many copies
_MAX_MISFIT = 0.25  # in the mean or log variance of those ranks' normal scores, beyond chance

_SPARSE = Doubt(
    PosteriorWarning,
    "The table is too sparse where the posterior lies",
    "Raise n_simulations, or narrow the prior.",
)
_UNLIKE = Doubt(
    PosteriorWarning,
    "Resampled data sets differ from simulated ones",
    "AABC needs independent, identically distributed observations, and a table that is dense in "
    "the parameters. Use SMCABC, or raise n_simulations.",
)


@dataclass
class _Resampler:
    """A simulator that draws observations from the costly data sets with the nearest parameters."""

    prior: Prior
    params: Floats
    observations: Floats  # (n_costly, n_observations, n_columns)
    n_neighbors: int
    releases_gil = True

    def __post_init__(self) -> None:
        self.scales = centres_and_spreads(self.params)[1]
        self.tree = KDTree(self.params / self.scales)

    def neighbors(self, params: Floats, skip: int = 0) -> tuple[Indices, Floats]:
        """The nearest rows after the first ``skip``, and their Epanechnikov weights."""
        distances, rows = self.tree.query(params / self.scales, skip + self.n_neighbors + 1)
        # The margin leaves equal weights where all are equally far.
        weights = 1 - (distances[:, skip:-1] / (1.001 * distances[:, -1:] + 1e-300)) ** 2
        return rows[:, skip:-1], weights / weights.sum(axis=1, keepdims=True)

    def simulate(self, params: Floats, rng: Generator, skip: int = 0) -> Floats:
        rows, weights = self.neighbors(params, skip)
        n, size = len(params), self.observations.shape[1]
        sources = np.repeat(rows.ravel(), rng.multinomial(size, weights).ravel()).reshape(n, size)
        chosen = rng.permuted(sources, axis=1) * size + rng.integers(size, size=(n, size))
        # Dirichlet weights on the pool, by Pólya's urn: a draw may repeat an earlier one.
        pool_sizes, turns = size / np.sum(weights**2, axis=1, keepdims=True), np.arange(size)
        origins = np.minimum(rng.random((n, size)) * (pool_sizes + turns), turns).astype(np.intp)
        for _ in range(size.bit_length()):  # Each halves the chains of repeats.
            earlier = np.take_along_axis(origins, origins, axis=1)
            if np.array_equal(earlier, origins):
                break
            origins = earlier
        pool = self.observations.reshape(-1, self.observations.shape[2])
        return pool[np.take_along_axis(chosen, origins, axis=1)].reshape(n, -1)


def _describe(n_columns: int, X: Floats) -> Floats:
    """The mean and sd of each column of the observations, and their correlations."""
    data = X.reshape(len(X), -1, n_columns)
    means, spreads = data.mean(axis=1), data.std(axis=1)
    scores = (data - means[:, None]) / np.where(spreads > 0, spreads, 1)[:, None]
    first, second = np.triu_indices(n_columns, 1)
    return np.hstack([means, spreads, (scores.mT @ scores)[:, first, second] / data.shape[1]])


class AABC(DistanceSampler):
    """Approximate ABC, for a costly simulator whose data set is many independent observations.

    It simulates a small table. Rejection ABC then runs on data sets that are resampled from the
    table's rows with the nearest parameters. `RegressionAdjustedABC` can wrap it. ``fit(X, y)``
    takes a ready table, which need only cover the prior, and then nothing is simulated.

    Parameters
    ----------
    simulator : Simulator
    n_simulations : int, default=1_000
        Costly simulations.
    n_resamples : int, default=100_000
        Cheap data sets.
    quantile : float, default=0.01
        The share of them that is kept.
    n_neighbors : int, optional
        The rows that a cheap data set draws on. By default half the root of the table's size.
    n_columns : int, optional
        The values in one observation. By default 1, or the columns of a 2-D data set.
    summary : "auto", "passthrough", callable or transformer, default="auto"
        "auto" is the simulator's default, or else means, sds and correlations. A transformer is
        fitted on the table.
    distance, scale, on_error, n_jobs, random_state, verbose
        As for `RejectionABC`.
    checkpoint : path, optional
        Where ``fit(observed)`` keeps the table. The same call resumes from it, also with a larger
        ``n_simulations``.

    Attributes
    ----------
    posterior_ : Posterior
    diagnostics_ : DataFrame
        The self-checks.
    tolerance_ : float
    n_supporting_ : float
        The effective number of costly simulations behind the posterior. Its means are uncertain
        by about one over the root of this, in sds, which the posterior's ``ess`` does not see.

    Notes
    -----
    The posterior is somewhat too wide. There is a warning if ``n_supporting_`` is under 25, if the
    table is sparse where the posterior lies, and if resampled data sets differ from simulated ones,
    as they do when observations are dependent.

    References
    ----------
    Buzbas and Rosenberg (2015). AABC: approximate approximate Bayesian computation for inference
    in population-genetic models. Theoretical Population Biology 99, 31–42.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator
    >>> prior = Prior({"rate": stats.expon()})
    >>> model = FunctionSimulator(lambda rate, rng: rng.poisson(rate, (len(rate), 9)), prior)
    >>> abc = AABC(model, n_resamples=20_000, random_state=0).fit([3, 1, 4, 1, 2, 0, 2, 3, 3])
    >>> round(abc.posterior_.mean("rate"))
    2
    """

    def __init__(
        self,
        simulator: Simulator,
        *,
        n_simulations: int = 1_000,
        n_resamples: int = 100_000,
        quantile: float = 0.01,
        n_neighbors: int | None = None,
        n_columns: int | None = None,
        summary: Any = "auto",
        distance: Distance = "euclidean",
        scale: str | None = "mad",
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.n_simulations = n_simulations
        self.n_resamples = n_resamples
        self.quantile = quantile
        self.n_neighbors = n_neighbors
        self.n_columns = n_columns
        self.summary = summary
        self.distance = distance
        self.scale = scale
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_simulator(self.simulator)
        check_count(self.n_simulations, "n_simulations", 10)
        check_count(self.n_resamples, "n_resamples")
        check_number(self.quantile, "quantile", 0, 1)
        for name in ("n_neighbors", "n_columns"):
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name)
        check_metric(self.distance, self.scale)
        check_choice(self.on_error, "on_error", ON_ERROR)
        self._table: tuple[Floats, Floats] | None = None

    def _learn(self, X: Floats, y: Floats) -> None:
        self._table = X, y

    def _sample(self, observed: Floats, *, fitting: bool) -> Accepted:
        n_columns = self._observation_width(observed)
        options: dict[str, Any] = {"n_jobs": self.n_jobs, "verbose": self.verbose}
        X, y = self._table or self._simulate_table(observed, fitting, options)
        n_neighbors = int(self.n_neighbors or max(np.sqrt(len(X)) // 2, 3))
        if n_neighbors + 2 > len(X):
            raise ValueError(
                f"{len(X)} simulations are too few for n_neighbors={n_neighbors}. Simulate more."
            )
        cheap = _Resampler(self.simulator.prior, y, X.reshape(len(X), -1, n_columns), n_neighbors)
        steps = self._summary_steps()
        if not steps and isinstance(self.summary, str) and self.summary == "auto":
            steps = [partial(_describe, n_columns)]
        summary = self._summary_learner(steps, X, y).fit(observed)[0]
        options |= {"distance": self.distance, "scale": self.scale, "quantile": self.quantile}
        options |= {"n_simulations": self.n_resamples, "random_state": self.seed_ + 1}
        rejection = RejectionABC(cheap, summary=summary, **options)
        rejection._start_fit()
        accepted = rejection._sample(observed, fitting=False)
        support, checks = _judge(cheap, summary, accepted, stream(self.seed_, 7))
        fitted = accepted.attributes | {"n_supporting_": support, "summary_steps_": summary.steps}
        checks = (*accepted.checks, *checks)
        accepted = replace(accepted, n_simulations=len(X), attributes=fitted, checks=checks)
        return with_tolerance_checks(accepted, cheap.prior)

    def _simulate_table(
        self, observed: Floats, fitting: bool, options: dict[str, Any]
    ) -> tuple[Floats, Floats]:
        checkpoint = self.checkpoint if fitting else None
        takes_saved_seed = checkpoint is not None and self.random_state is None
        X, y = simulate(
            self._row_simulator(),
            self.n_simulations,
            random_state=None if takes_saved_seed else self.seed_,
            on_error=self.on_error,
            checkpoint=checkpoint,
            **options,
        )
        if X.shape[1] != observed.size:
            raise ValueError(
                f"The simulator returns rows of {X.shape[1]} columns, but the data have "
                f"{observed.size}. Every row must be one whole data set, in the same layout."
            )
        return X, y

    def _observation_width(self, observed: Floats) -> int:
        blocks = self._layout.blocks
        width = int(self.n_columns or np.prod(blocks[0].columns.shape[1:]))
        is_reduced = self._reading is not None and self._reading.reduction is not None
        is_cut = observed.size % width or (self._layout.has_gaps and width > 1)
        if is_reduced or is_cut or len(blocks) > 1 or observed.size == width:
            raise ValueError(
                "AABC needs a data set that is one array of fixed size, with two or more complete "
                f"observations of n_columns={width}. For other data use SMCABC."
            )
        return width


def _judge(
    cheap: _Resampler, summary: FittedSummary, accepted: Accepted, rng: Generator
) -> tuple[float, tuple[Check, ...]]:
    """The effective number of rows behind the posterior, and the self-checks."""
    rows, weights = cheap.neighbors(accepted.params)
    usage = np.bincount(rows.ravel(), weights.ravel(), len(cheap.params)).astype(float)
    support = effective_size(usage)
    offsets = np.einsum("nk,nkd->nd", weights, cheap.params[rows]) - accepted.params
    variances = np.diag(weighted_moments(accepted.params, accepted.weights)[1])
    offset = np.sqrt(np.max(np.mean(offsets**2, axis=0) / (variances + 1e-12 * cheap.scales**2)))
    # Neighbours that spread wider than the posterior blur it, however many they are.
    used = np.diag(weighted_moments(cheap.params, usage)[1])
    reach = np.sqrt(np.max(used / (variances + 1e-12 * cheap.scales**2)))
    most_used = np.argsort(-usage)[: min(_CHECKED_ROWS, np.count_nonzero(usage))]
    misfits = _misfits(cheap, summary, most_used, rng)
    return support, (
        Check("support", _MIN_SUPPORT / support, 1.0, _SPARSE, f"about {support:.0f} rows count"),
        Check("offset", offset, _MAX_OFFSET, _SPARSE, f"neighbours lie {offset:.1f} sds aside"),
        Check("reach", reach, _MAX_REACH, _SPARSE, f"neighbours spread over {reach:.1f} sds"),
        Check("resampling", misfits.max(), _MAX_MISFIT, _UNLIKE, f"see summary {misfits.argmax()}"),
    )


def _misfits(cheap: _Resampler, summary: FittedSummary, rows: Indices, rng: Generator) -> Floats:
    """Rank real summaries among copies made without them. Per summary, how uneven the ranks are."""
    real = summary(cheap.observations[rows].reshape(len(rows), -1))[:, None]
    copies = summary(cheap.simulate(np.repeat(cheap.params[rows], _COPIES, axis=0), rng, skip=1))
    copies = copies.reshape(len(rows), _COPIES, -1)
    below, tied = np.sum(copies < real, axis=1), np.sum(copies == real, axis=1)
    scores = ndtri((below + rng.random(below.shape) * (tied + 1)) / (_COPIES + 1))
    chance = 3 / np.sqrt(len(rows))
    shift = np.abs(scores.mean(axis=0)) - chance
    return np.maximum(shift, np.abs(np.log(np.mean(scores**2, axis=0))) - np.sqrt(2) * chance)
