"""Lazy ABC: abandon simulations that start badly, and weight those that go on all the same."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy.stats import rankdata
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.isotonic import IsotonicRegression

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import check_choice, check_count, check_number
from skcbp.core.data.rows import RowSimulator
from skcbp.core.data.summary import FittedSummary, SummaryLearner
from skcbp.core.simulators.pieces import HasStages, Piece
from skcbp.core.simulators.simulator import (
    ON_ERROR,
    Simulator,
    finite_rows,
    guarded_simulate,
    report_failures,
    run_simulator,
    unwrapped,
)
from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.core.workers.batches import batch_limits, even_batches, releases_gil
from skcbp.samplers.checks.self_checks import SMALL_BUDGET, Check
from skcbp.samplers.checks.tolerance_checks import with_tolerance_checks
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import Tally
from skcbp.samplers.matching.accepted import Accepted, DistanceSampler
from skcbp.samplers.matching.distances import Distance, Metric, check_metric

_PILOT_SHARE, _MAX_PILOT = 0.15, 6_000  # whole simulations, which also count in the result
_LEAST_PILOT_HITS = 30  # among the rows that calibrate the rule
_LEAST_CHANCE = 0.02  # of going on, which bounds the weights where the rule is wrong
_MIN_ESS = 50  # below it, a mean is off by a seventh of a standard deviation
_BATCHES_PER_WAVE = 8  # bounds memory, and the work that an interruption loses
_UNSPENT = 0.02  # of the budget. A wave must be able to finish all it starts, so waves shrink.


@dataclass(frozen=True)
class _Rule:
    """The chance of going on, from the parameters and the state after the first stage."""

    forest: ExtraTreesRegressor
    scores: Floats
    chances: Floats

    @classmethod
    def fit(cls, starts: Floats, distances: Floats, rate: float, cost: float, seed: int) -> Self:
        """Predict the distance on half of a pilot, and turn that into a chance on the other."""
        half, ranks = len(starts) // 2, rankdata(distances, "min") / len(starts)
        forest = ExtraTreesRegressor(12, min_samples_leaf=5, n_jobs=1, random_state=seed % 2**32)
        forest.fit(_bounded(starts[:half]), np.sqrt(ranks[:half]))
        scores = np.sort(predicted := forest.predict(_bounded(starts[half:])))
        hit = ranks[half:] <= max(rate, _LEAST_PILOT_HITS / half)
        hit_chances = IsotonicRegression(increasing=False).fit(predicted, hit).predict(scores)
        # A rare hit among the poor starts is easily missed, so the pilot is credited with one.
        hit_chances += 1 / half
        # The best chances go as the root of a hit's, times what minimises variance times cost.
        options = np.outer(np.geomspace(1, 100, 30), np.sqrt(hit_chances))
        options = np.clip(options, _LEAST_CHANCE, 1)
        losses = np.mean(hit_chances / options, axis=1) * (cost + (1 - cost) * options.mean(axis=1))
        return cls(forest, scores, options[np.argmin(losses)])

    def __call__(self, starts: Floats) -> Floats:
        return np.interp(self.forest.predict(_bounded(starts)), self.scores, self.chances)


def _bounded(values: Floats) -> Floats:
    return np.arcsinh(values)  # Trees work in single precision, which large counts overflow.


def _finish(model: Any, d: int, starts: Floats, rng: Generator) -> Any:
    return model.finish(starts[:, :d], starts[:, d:], rng)


def _simulate(
    simulator: Any, width: int, on_error: str, rule: _Rule | None, size: int, rng: Generator
) -> tuple[Floats, Floats, Floats, int, Tally]:
    """Of the usable draws that went on: parameters with states, data, chances. Then counts."""
    model, prior = unwrapped(simulator), simulator.prior
    vectorized = getattr(model, "vectorized", True)
    params = prior.sample(size, rng)
    first: Any = Piece(model.begin, prior, vectorized)
    states = guarded_simulate(first, params, rng, on_error, None)
    starts = np.hstack([params, states])[finite_rows(states)]
    n_failed = size - len(starts)
    chances = rule(starts) if rule and len(starts) else np.ones(len(starts))
    goes_on = rng.random(len(starts)) < chances
    starts, chances = starts[goes_on], chances[goes_on]
    # A state travels with its parameters, so that a batch can be retried row by row.
    names = (*prior.names, *(f"state[{j}]" for j in range(states.shape[1])))
    finish = partial(_finish, model, len(prior.names))
    second: Any = Piece(finish, SimpleNamespace(names=names), vectorized)
    if isinstance(simulator, RowSimulator):
        second = replace(simulator, inner=second)
    data, usable = run_simulator(second, starts, rng, on_error=on_error, width=width)
    tally = Tally(simulations=size, failures=n_failed + int((~usable).sum()))
    return starts[usable], data[usable], chances[usable], len(starts), tally


class LazyABC(DistanceSampler):
    """Rejection ABC that stops most hopeless simulations after their first stage.

    A pilot learns the chance of a match from the parameters and the state. A simulation goes on
    with a probability α that rises with it, and then weighs 1 / α, so the target is that of
    `RejectionABC` however poor the rule. `RegressionAdjustedABC` can wrap it.

    Parameters
    ----------
    simulator : Simulator with `HasStages`
        Such as a `StagedSimulator`.
    early_cost : float, default=0.1
        The first stage's share of the cost of a whole simulation, from 0.01 to 1.
    max_simulations : int, default=100_000
        The budget in whole simulations, of which an abandoned one costs ``early_cost``.
    n_accepted : int, optional
        How many of the nearest to keep. By default a fiftieth of the budget, from 200 to 5,000.
    summary, distance, scale, on_error, n_jobs, random_state, verbose
        As for `RejectionABC`.
    checkpoint : path, optional
        Where ``fit(observed)`` keeps its progress. The same call resumes from it.

    Attributes
    ----------
    posterior_ : Posterior
    diagnostics_ : DataFrame
        The self-checks.
    tolerance_ : float
    n_started_, n_finished_ : int
    n_simulations_ : int
        The cost in whole simulations.

    Notes
    -----
    ``early_cost`` is stated and not timed, so that a seeded run can be repeated. The saving on
    rejection is at most a factor of 1 / ``early_cost``, and `SMCABC` often saves more.

    References
    ----------
    Prangle (2016). Lazy ABC. Statistics and Computing 26, 171–185.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import Prior, StagedSimulator
    >>> def rest(p, heads, rng):
    ...     return heads + rng.binomial(90, p)
    >>> prior = Prior({"p": stats.uniform()})
    >>> coin = StagedSimulator(lambda p, rng: rng.binomial(10, p), rest, prior)
    >>> abc = LazyABC(coin, max_simulations=10_000, random_state=0).fit([70])
    >>> round(abc.posterior_.mean("p"), 1), abc.n_started_ > 15_000
    (0.7, True)
    """

    _simulates = True

    def __init__(
        self,
        simulator: Simulator,
        *,
        early_cost: float = 0.1,
        max_simulations: int = 100_000,
        n_accepted: int | None = None,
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
        self.early_cost = early_cost
        self.max_simulations = max_simulations
        self.n_accepted = n_accepted
        self.summary = summary
        self.distance = distance
        self.scale = scale
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        if not isinstance(self.simulator, HasStages):
            raise TypeError(
                "Lazy ABC needs a simulator with `begin` and `finish` methods. Write the model as "
                "StagedSimulator(first, second, prior), or use SMCABC."
            )
        check_number(self.early_cost, "early_cost", 0.01, 1, allow_low=True)
        check_count(self.max_simulations, "max_simulations", 500)
        if self.n_accepted is not None:
            check_count(self.n_accepted, "n_accepted")
        check_metric(self.distance, self.scale)
        check_choice(self.on_error, "on_error", ON_ERROR)
        self._learner: SummaryLearner | None = None

    def _learn(self, X: Floats, y: Floats) -> None:
        self._learner = self._summary_learner(self._summary_steps(), X, y)
        self.summary_steps_ = self._learner.shared.steps

    def _sample(self, observed: Floats, *, fitting: bool) -> Accepted:
        budget, d = int(self.max_simulations), len(self.parameter_names_)
        n_keep = int(self.n_accepted or np.clip(budget // 50, min(200, budget // 10), 5_000))
        saved = self._open_checkpoint(observed, (), fitting=fitting)
        threads = releases_gil(self.simulator)
        options = {"n_jobs": self.n_jobs, "threads": threads, "verbose": self.verbose}
        with Run(self.simulator.prior, saved, "LazyABC", **options) as run:
            run.limit(budget)
            wave = partial(self._wave, run, observed.size)
            if (pilot := run.saved(Stage.SUMMARY)) is None:
                size = min(int(_PILOT_SHARE * budget), _MAX_PILOT)
                pilot = run.save(Stage.SUMMARY, wave(None, size, 0))
            summary, target, measure = self._calibrate(run, pilot, observed)
            rate = n_keep / budget
            rule = _Rule.fit(
                pilot["starts"], measure(pilot["data"]), rate, self.early_cost, saved.seed
            )
            state = run.saved(Stage.SAMPLING) or _nearest([pilot], measure, n_keep)
            largest = _BATCHES_PER_WAVE * batch_limits(self.simulator, observed.size)[1]
            while (size := min(run.affordable(1), largest)) > _UNSPENT * min(budget, largest):
                new = wave(rule, size, state["n_waves"])
                state = run.save(Stage.SAMPLING, _nearest([state, new], measure, n_keep))
        report_failures(run.tally.failures, run.tally.simulations)
        weights, distances = 1 / state["chances"], measure(state["data"])
        fitted = {"tolerance_": float(distances.max()), "summary_steps_": summary.steps}
        fitted |= {"n_started_": run.tally.simulations, "n_finished_": state["n_finished"]}
        params, data, weights = state["starts"][:, :d], state["data"], weights / weights.sum()
        found = params, weights, data, summary(data), distances, target, run.spent, fitted
        return with_tolerance_checks(Accepted(*found, checks=(_too_few(weights),)), run.prior)

    def _wave(self, run: Run, width: int, rule: _Rule | None, size: int, index: int) -> State:
        """Start ``size`` simulations, and pay for them."""
        work = partial(_simulate, self._row_simulator(), width, self.on_error, rule)
        jobs = [(n,) for n in even_batches(size, batch_limits(self.simulator, width))]
        starts, data, chances, counts = run.map(work, jobs, (Stage.SAMPLING, index), 0)
        cost = size - int((1 - self.early_cost) * (size - sum(counts)))
        run.spent += cost
        # A batch in which every first stage failed does not know how wide a state is.
        widest = max(starts, key=lambda part: part.shape[1])
        starts = tuple(part if len(part) else widest[:0] for part in starts)
        rows = {"starts": starts, "data": data, "chances": chances}
        joined = {name: np.concatenate(parts) for name, parts in rows.items()}
        return joined | {"n_finished": sum(counts), "n_waves": 1}

    def _calibrate(
        self, run: Run, pilot: State, observed: Floats
    ) -> tuple[FittedSummary, Floats, Callable[[Floats], Floats]]:
        """The summary, its observed value, and a function from data sets to distances."""
        data, params = pilot["data"], pilot["starts"][:, : len(self.parameter_names_)]
        if len(data) < 2 * _LEAST_PILOT_HITS:
            report_failures(run.tally.failures, run.tally.simulations)
            raise ValueError("Too few simulations of the pilot succeeded. Raise max_simulations.")
        learner = self._learner or self._summary_learner(self._summary_steps(), data, params)
        summary = learner.fit(observed)[0]
        target = summary.of_observed(observed)
        summaries = summary.of_usable(data, finite_rows(data), target.size)[1]
        if not len(summaries):
            report_failures(len(data), len(data))
        metric = Metric.fit(self.distance, self.scale, summaries)
        return summary, target, lambda rows: metric(summary(rows), target)


def _nearest(parts: list[State], measure: Callable[[Floats], Floats], n: int) -> State:
    """Pool waves, and keep the ``n`` nearest rows. Earlier rows win ties, which biases nothing."""
    totals = {name: sum(part[name] for part in parts) for name in ("n_finished", "n_waves")}
    names, parts = ("starts", "data", "chances"), [part for part in parts if len(part["data"])]
    pool = {name: np.concatenate([part[name] for part in parts]) for name in names}
    distances = measure(pool["data"])
    rows = np.argsort(distances, kind="stable")[: min(n, np.isfinite(distances).sum())]
    if not len(rows):
        raise ValueError(
            "No simulation of the pilot lies at a finite distance from the observation. Check the "
            "summary, choose another distance, or raise max_simulations."
        )
    return {name: pool[name][rows] for name in names} | totals


def _too_few(weights: Floats) -> Check:
    ess = effective_size(weights)
    cause = f"the effective sample size is {ess:.0f}, with n_accepted={len(weights)}"
    return Check("too_few", _MIN_ESS / ess, 1.0, SMALL_BUDGET, cause)
