"""`SMCABC`: settings, budget and checkpoints around the schemes."""

import copy
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from skcbp.core.base import Inference
from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.data.summary import FittedSummary, SummaryLearner
from skcbp.core.simulators.simulator import ON_ERROR, Simulator, report_failures
from skcbp.core.stats.weights import normalize_log_weights
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.core.workers.batches import releases_gil
from skcbp.core.workers.supervision import current_supervisor
from skcbp.engines.pace import affordable_simulations
from skcbp.engines.run import RunLoop
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.checks.tolerance_checks import with_tolerance_checks
from skcbp.samplers.matching.accepted import (
    Accepted,
    DistanceSampler,
    describe_summary,
    with_stall_check,
)
from skcbp.samplers.matching.distances import Distance, Metric, check_metric
from skcbp.samplers.queue.ledger import Ledger, Round
from skcbp.samplers.queue.run import AsksAndTells
from skcbp.samplers.smc.annealing import Annealing
from skcbp.samplers.smc.conclusion import is_deterministic, with_checks
from skcbp.samplers.smc.generation import Problem
from skcbp.samplers.smc.guided import GuidedPMC, pilot_rows
from skcbp.samplers.smc.rounds import MAX_SEARCH_ROUNDS, ResultsNeeded, ToldGenerations
from skcbp.samplers.smc.run import Generations
from skcbp.samplers.smc.schemes import RecyclingPMC, ResampleMove, ScheduledPMC, Scheme
from skcbp.samplers.smc.state import State, unpack
from skcbp.samplers.smc.stopping import follow_run
from skcbp.summaries.automatic import FeatureBank, Variates

_MOVING: dict[str, type[Scheme]] = {"adaptive": ResampleMove, "annealed": Annealing}
_MAY_CHANGE = ("max_simulations", "max_time")
_LARGE_BUDGET = 100_000  # from which the nearest rows of a given summary narrow quickly enough
_BUDGET = 2_500_000  # some seconds of a vectorised simulator
_BUDGET_ONE_AT_A_TIME = 100_000  # about as long, with a Python call for each
_BUDGET_FACTOR_FOR_TOLERANCES = 20  # the schedule should end such a run, not the budget
_LEAST_TIMED_BUDGET = 40  # so that a population has ten particles, however slow the simulator


class SMCABC(AsksAndTells, DistanceSampler):
    """Sequential Monte Carlo ABC: shrink the tolerance while the proposals learn the posterior.

    Parameters
    ----------
    simulator : Simulator
        Or only its `Prior`, for `start`.
    n_particles : int, optional
        The size of the population. By default a tenth of the budget, or a twenty-fifth where a
        summary is learned, from 100 to 10,000. With ``tolerances`` or another ``method`` it is
        a hundredth, from 100 to 1,000.
    tolerances : sequence of float, optional
        A decreasing schedule. By default the tolerance shrinks as far as the budget allows.
    max_simulations : int, optional
        The budget, which is never exceeded. By default 2.5 million, or 100,000 for a simulator
        that makes one draw at a time; twenty times that with ``tolerances``.
    max_time : float, optional
        Seconds. The run is planned to fit them, and ends at the first batch after they have
        passed. With both ``checkpoint`` and ``max_simulations``, it is only paused.
    method : {"pmc", "adaptive", "annealed"}, default="pmc"
        Population Monte Carlo; the resample-move sampler of Del Moral, Doucet and Jasra; or that
        under a normal kernel whose sd, half the tolerance, falls like a temperature.
    summary : "auto", "passthrough", callable or transformer, default="auto"
        A transformer is fitted on the table given to ``fit``, or else on a pilot from the prior.
        "auto" is the simulator's default. Failing that it is the raw data, from which a summary
        is learned in each generation, as by `AutomaticSummary`, if they have over two more columns
        than there are parameters.
    distance : str or callable, default="euclidean"
        As for `RejectionABC`.
    scale : {"mad", "std", None}, default="mad"
        What each summary is divided by, measured on the pilot.
    adaptive_scale : bool or "auto", default="auto"
        Whether each generation rescales the summaries; "auto" does unless ``tolerances`` is given.
    proposal : {"auto", "mixture", "gaussian"}, default="auto"
        A fitted mixture of Student-t densities, or a normal kernel of twice the covariance on
        each particle. "auto" is the mixture, except for ``method="pmc"`` with ``tolerances``: there
        it is the normal kernel, on the particles that meet the next tolerance or come nearest.
    on_error : {"raise", "reject"}, default="raise"
        Whether an exception in the simulator ends the run or drops that simulation.
    checkpoint : path, optional
        Where ``fit(observed)`` keeps its progress. The same call resumes from it, also with a
        larger ``max_simulations`` or with further ``tolerances`` at the end.
    n_jobs : int, optional
    random_state : int, Generator, RandomState or None
    verbose : int, default=0

    Attributes
    ----------
    posterior_ : Posterior
    tolerances_ : ndarray
        The tolerance of each finished generation.
    history_ : DataFrame
        Per generation: ``tolerance``, ``n_simulations``, ``acceptance_rate`` and ``ess``.
    stop_reason_ : str
        "tolerances", "max_simulations", "max_time", "zero_tolerance", "outside_prior", or
        "interrupted": after Ctrl-C, ``fit`` warns and keeps the last full population.
    converged_ : bool
        False if a given tolerance was not reached, or time or Ctrl-C cut the run short.
    summary_ : str
        The summary, in words.
    diagnostics_ : DataFrame
        The ``value`` and ``limit`` of each self-check, and whether it ``passed``.
    distances_ : ndarray
    n_simulations_, n_failed_ : int

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> model = FunctionSimulator(lambda mu, rng: rng.normal(mu), Prior({"mu": stats.norm()}))
    >>> sampler = SMCABC(model, max_simulations=50_000, random_state=0).fit([2.0])
    >>> round(sampler.posterior_.mean("mu"), 1)
    1.0
    """

    _simulates = True

    def __init__(
        self,
        simulator: Simulator,
        *,
        n_particles: int | None = None,
        tolerances: Sequence[float] | None = None,
        max_simulations: int | None = None,
        max_time: float | None = None,
        method: str = "pmc",
        summary: Any = "auto",
        distance: Distance = "euclidean",
        scale: str | None = "mad",
        adaptive_scale: bool | str = "auto",
        proposal: str = "auto",
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.n_particles = n_particles
        self.tolerances = tolerances
        self.max_simulations = max_simulations
        self.max_time = max_time
        self.method = method
        self.summary = summary
        self.distance = distance
        self.scale = scale
        self.adaptive_scale = adaptive_scale
        self.proposal = proposal
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_choice(self.method, "method", ("pmc", *_MOVING))
        check_choice(self.adaptive_scale, "adaptive_scale", ("auto", True, False))
        check_choice(self.proposal, "proposal", ("auto", "mixture", "gaussian"))
        check_choice(self.on_error, "on_error", ON_ERROR)
        check_metric(self.distance, self.scale)
        if self.max_time is not None:
            check_number(self.max_time, "max_time")
        if self.tolerances is not None:
            values = np.asarray(self.tolerances, dtype=float)
            ordered = values.ndim == 1 and values.size and np.all(values[1:] <= values[:-1])
            if not (ordered and values[-1] >= 0):
                raise ValueError(
                    "tolerances must be a decreasing list of non-negative numbers, got "
                    f"{self.tolerances!r}."
                )
        if self._budget < (n_particles := self._population_size()):
            raise ValueError(
                f"max_simulations={self._budget} cannot fill a population of "
                f"n_particles={n_particles}. Raise the one or lower the other."
            )
        self._learner: SummaryLearner | None = None

    @property
    def _budget(self) -> int:
        if self.max_simulations is not None:
            return check_count(self.max_simulations, "max_simulations")
        budget = _BUDGET if getattr(self.simulator, "vectorized", True) else _BUDGET_ONE_AT_A_TIME
        return budget if self.tolerances is None else budget * _BUDGET_FACTOR_FOR_TOLERANCES

    @property
    def _recycles(self) -> bool:
        return self.method == "pmc" and self.tolerances is None

    @property
    def _perturbs(self) -> bool:
        scheduled = self.method == "pmc" and self.tolerances is not None
        return scheduled if self.proposal == "auto" else self.proposal == "gaussian"

    @property
    def _adapts(self) -> bool:
        wanted = self.tolerances is None if self.adaptive_scale == "auto" else self.adaptive_scale
        return bool(wanted) and self.scale is not None

    def _learns_summary(self, width: int) -> bool:
        is_raw = not self._summary_steps() and self.summary == "auto"
        is_free = self._adapts and self.tolerances is None and self.distance == "euclidean"
        return is_raw and is_free and width > len(self.parameter_names_) + 2

    def _is_guided(self, width: int) -> bool:
        is_default = self._recycles and self._adapts and not self._perturbs
        is_small = self._budget < _LARGE_BUDGET and self.distance == "euclidean"
        return is_default and (is_small or self._learns_summary(width))

    def _population_size(self, *, learns: bool = False) -> int:
        if self.n_particles is not None:
            return check_count(self.n_particles, "n_particles", 2)
        # A learned summary improves as the tolerance shrinks, so fewer and nearer rows pay.
        share = 25 if learns and self._recycles else 10
        size = min(self._budget // share, 10_000) // (1 if self._recycles else 10)
        return max(size, min(100, self._budget // 4), 2)

    def _learn(self, X: Floats, y: Floats) -> None:
        self._learner = self._summary_learner(self._summary_steps(), X, y)
        self.summary_steps_ = self._learner.shared.steps

    def _sample(self, observed: Floats, *, fitting: bool) -> Accepted:
        self._require_parameters()
        started = time.monotonic()
        saved = self._open_checkpoint(observed, _MAY_CHANGE, fitting=fitting, schedule="tolerances")
        state, committed = None, 0
        if saved.state is not None:
            state = unpack(saved.state, self.distance)
            committed = state.n_simulations + sum(getattr(state.generation, "queue", ()))
            if committed > self._budget:
                raise saved.refuse(f"it needs max_simulations of at least {committed}")
        budget = self._budget_in_time(observed.size, committed)
        if state is None:
            learns = self._learns_summary(observed.size)
            state = State(self._with_budget(budget)._population_size(learns=learns))
        require_memory(
            10.0 * state.n_particles * (2 * observed.size + 2 * len(self.parameter_names_)),
            f"A population of {state.n_particles:,} particles",
            "Lower n_particles.",
        )
        with RunLoop(
            saved,
            "SMCABC",
            budget=budget,
            max_time=self.max_time and self.max_time - (time.monotonic() - started),
            n_jobs=self.n_jobs,
            threads=releases_gil(self.simulator),
            verbose=self.verbose,
        ) as loop:
            start = partial(self._generations, observed, loop)
            run, state = follow_run(start, state, loop, self._budget)
        if run.stop_reason == "interrupted":
            self._pass_on_interrupt(fitting)
        return self._checked(self._conclude_run(run, state, observed), run.problem, state, observed)

    def _require_parameters(self) -> None:
        if not self.parameter_names_:
            raise ValueError("The model has no free parameter. Give at least one of them a prior.")

    def _open_run(self, observed: Floats) -> Checkpoint:
        return self._open_checkpoint(observed, _MAY_CHANGE, fitting=True, schedule="tolerances")

    def _next_round(self, observed: Floats, ledger: Ledger) -> Round | None:
        try:
            self._follow_told(observed, ledger)
        except ResultsNeeded as needed:
            return needed.round
        return None

    def _follow_told(self, observed: Floats, ledger: Ledger) -> tuple[Generations, State]:
        """Go on from the last round to the end of the run, unless another round is needed."""
        self._require_parameters()
        state = State(self._population_size(learns=self._learns_summary(observed.size)))
        if len(ledger):
            state = unpack(ledger.notes["state"], self.distance)
        unsaved = self._open_checkpoint(observed, (), fitting=False)
        with RunLoop(unsaved, "SMCABC", budget=self._budget) as loop:
            run = self._generations(observed, loop, self._budget)
            run.problem = replace(run.problem, max_search_rounds=MAX_SEARCH_ROUNDS)
            run.simulate = ToldGenerations(ledger, takes_late_results=self._recycles)
            *_, state = run.states(state)
        return run, state

    def _sample_told(self, observed: Floats, ledger: Ledger) -> Accepted:
        run, state = self._follow_told(observed, ledger)
        accepted = self._conclude_run(run, state, observed)
        return with_stall_check(self._checked(accepted, run.problem, state, observed))

    def _infer_told(self, observed: Floats, ledger: Ledger) -> Inference:
        return self._conclude(self._sample_told(observed, ledger))

    def _generations(self, observed: Floats, loop: RunLoop, budget: int) -> Generations:
        support = self.simulator.prior.support
        support = support.without_bounds() if self._perturbs else support
        problem = Problem(
            self._row_simulator(),
            support,
            FittedSummary(),
            observed,
            observed.size,
            self.on_error,
            loop.checkpoint.seed,
        )
        fit_metric = partial(Metric.fit, self.distance, self.scale)
        sampler, n_pilot = self._with_budget(budget), None
        if sampler._is_guided(observed.size):
            n_pilot = pilot_rows(
                budget,
                observed.size,
                len(self.parameter_names_),
                learns=self._learns_summary(observed.size),
            )
        return Generations(problem, loop, sampler._scheme, fit_metric, n_pilot)

    def _budget_in_time(self, width: int, committed: int) -> int:
        """The budget, cut to what ``max_time`` will pay for unless the run is only to pause."""
        if self.max_time is None or None not in (self.checkpoint, self.max_simulations):
            return self._budget
        left, simulator = self._budget - committed, self._row_simulator()
        n = affordable_simulations(simulator, width, self.max_time, left, self.n_jobs)
        least = max(2 * (self.n_particles or 0), _LEAST_TIMED_BUDGET)
        return int(min(max(committed + n, least), self._budget))

    def _with_budget(self, budget: int) -> Self:
        twin = copy.copy(self)
        twin.max_simulations = budget
        return self if budget == self._budget else twin

    def _pass_on_interrupt(self, fitting: bool) -> None:
        """Ctrl-C ends a prediction at once. With a checkpoint, it is raised after the fit."""
        if not fitting or (supervisor := current_supervisor()) is None:
            raise KeyboardInterrupt
        supervisor.interrupted = self.checkpoint is not None or supervisor.is_nested

    def _scheme(self, raw: Problem, state: State) -> Scheme:
        """Fit the summary to the pilot, and choose the scheme."""
        assert state.pilot is not None
        (X, y), search = state.pilot, state.search
        # A run that was saved under another scheme stays with it.
        is_guided = search is not None if state.next_ball else self._is_guided(raw.width)
        if is_guided and self._learns_summary(raw.width):
            if search is None or (bank := search.bank) is None:
                bank = FeatureBank.fit(X, raw.support.to_free(y), raw.target, self._blocks())
            return GuidedPMC.learning(raw, self._budget, bank, is_deterministic())
        learner = self._learner or self._summary_learner(self._summary_steps(), X, y)
        summary = learner.fit(raw.target)[0] if learner.is_local else learner.shared
        target = summary.of_observed(raw.target)
        if is_guided:
            return GuidedPMC.given(replace(raw, summary=summary, target=target), self._budget)
        kind = RecyclingPMC if self._recycles else ScheduledPMC
        return _MOVING.get(self.method, kind)(
            replace(raw, summary=summary, target=target),
            self._budget,
            None if self.tolerances is None else tuple(map(float, self.tolerances)),
            perturbs=self._perturbs,
            focuses=self.proposal == "auto",
            rescales=self._adapts and Metric(self.distance, target).has_scales,
            learns=self._learns_summary(raw.width),
        )

    def _cause_of_early_end(self, reason: str, state: State, converged: bool) -> str | None:
        if reason == "outside_prior":
            return "nearly every proposal fell outside the prior. Use proposal='mixture'"
        if reason == "interrupted":
            return "it was interrupted. With checkpoint=, the same call would resume it"
        # Where time is the only limit given, reaching it is the normal end.
        is_short = self.max_simulations is not None or len(state.history) < 2
        if reason == "max_time" and (not converged or (is_short and self.tolerances is None)):
            return f"max_time={self.max_time:g} seconds is spent. Raise it"
        if not converged:
            return f"max_simulations={self._budget:,} is spent. Raise it, or the tolerances"
        return None

    def _conclude_run(self, run: Generations, state: State, observed: Floats) -> Accepted:
        report_failures(state.n_failed, state.n_simulations)
        population, ball = state.population, state.region[-1]
        if population is None or state.log_weights is None or not len(population):
            raise ValueError(
                f"None of the {state.n_simulations:,} simulations is at a finite distance from "
                "the observation. Simulate more, or check that the model can produce it."
            )
        converged = self.tolerances is None or len(state.history) >= len(self.tolerances)
        if cause := self._cause_of_early_end(run.stop_reason, state, converged):
            converged = converged and run.stop_reason == "outside_prior"
            message = f"SMCABC returns its last full population, at tolerance {ball.radius:.4g}"
            warnings.warn(f"{message}: {cause}.", ConvergenceWarning, stacklevel=2)
        weights = normalize_log_weights(state.log_weights)
        columns = ["tolerance", "n_simulations", "acceptance_rate", "ess"]
        history = pd.DataFrame(state.history, columns=columns).rename_axis("generation")
        steps, target, learned = run.problem.summary.steps, run.problem.target, _learned(state)
        if state.search is not None and learned is not None:
            steps, target = (), learned(observed[None])[0]
        attributes = {
            "history_": history,
            "tolerances_": history["tolerance"].to_numpy(dtype=float),
            "stop_reason_": run.stop_reason,
            "converged_": converged,
            "n_failed_": state.n_failed,
            "summary_steps_": steps,
            "summary_": describe_summary(steps) if learned is None else learned.description,
        }
        return Accepted(
            population.params,
            weights,
            population.data,
            ball.features(population.summaries),
            ball.distances(population.summaries, target),
            ball.features(target[None])[0],
            state.n_simulations,
            attributes,
        )

    def _checked(
        self, accepted: Accepted, problem: Problem, state: State, observed: Floats
    ) -> Accepted:
        """Add the rows for a regression, and the self-checks of a run without given tolerances."""
        learned = _learned(state)
        accepted = replace(accepted, outcomes=state.outcomes)
        if learned is None and state.pilot is not None and not problem.summary.steps:
            accepted = replace(accepted, reference=state.pilot)
        if self.tolerances is not None:
            return accepted
        is_automatic = isinstance(self.summary, str) and self.summary == "auto"
        is_automatic = is_automatic and self._adapts and not self._earlier_steps
        accepted = with_checks(
            accepted, problem, state, observed, self._blocks(), learned, is_automatic=is_automatic
        )
        if self.method == "annealed":  # It cools slowly, so the budget often ends it while warm.
            return with_tolerance_checks(accepted, self.simulator.prior)
        return accepted


def _learned(state: State) -> Variates | None:
    """The summary that the run has learned, if any."""
    learned = state.region[-1].projection if state.search is None else state.search.variates
    return learned if isinstance(learned, Variates) else None
