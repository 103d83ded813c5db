"""`SurrogateABC`: settings, summaries and results around the rounds and the surrogates."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.data.summary import SummaryLearner
from skcbp.core.posterior import Posterior
from skcbp.core.simulators.simulator import ON_ERROR, Simulator, check_simulator, report_failures
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.core.workers.batches import one_blas_thread, releases_gil
from skcbp.engines.run import RunLoop
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.checks.self_checks import report
from skcbp.samplers.queue.ledger import Ledger, Round
from skcbp.samplers.queue.run import AsksAndTells
from skcbp.samplers.surrogate.ensemble import Training
from skcbp.samplers.surrogate.model import Setup
from skcbp.samplers.surrogate.rounds import Progress, Rounds
from skcbp.samplers.surrogate.study import Answer, ReadyTable, Study, least_rows, sees_parameters

_DRAWS, _DRAWS_FROM_A_TABLE = 10_000, 1_000
_SUMMARY_STRIDE = 4  # A summary that learns from a table's parameters gets every fourth row.
# A likelihood can be learned from simulations at any parameters, so all these may change.
_MAY_CHANGE = (
    "max_simulations",
    "max_time",
    "surrogate",
    "summary",
    "n_rounds",
    "n_networks",
    "n_draws",
)


class SurrogateABC(AsksAndTells, PosteriorEstimator):
    """Inference from few simulations, through a likelihood that is learned from all of them.

    ``fit(observed)`` simulates in rounds, each where the rounds before place the posterior.
    ``fit(X, y)`` learns from a ready table, and then answers any observation without simulating.
    ``start(observed)`` hands out the same rounds, to be simulated elsewhere.

    Parameters
    ----------
    simulator : Simulator
        Or only its `Prior`, for `start`.
    max_simulations : int, default=10_000
        The budget, which is never exceeded.
    surrogate : {"auto", "mixture", "gp"}, default="auto"
        "mixture" is a density of the data given the parameters, of a form that held-out
        simulations choose. "gp" is a Gaussian process on the discrepancy, for a few hundred
        simulations and two or three parameters. "auto" is the mixture, unless the process or
        regression-adjusted ABC on the same simulations is clearly better on held-out ones.
    summary : "auto", "passthrough", callable or transformer, default="auto"
        "auto" is the simulator's default, or else the raw data. Wide data are screened and
        compressed in either case.
    n_rounds : int, default=5
        The rounds are of equal size. With one, all simulations come from the prior.
    n_networks : int, default=8
        How many fits of the density are averaged.
    n_draws : int, optional
        By default 10,000, or 1,000 for each observation after ``fit(X, y)``.
    max_time : float, optional
        Seconds, shared equally among the rounds. The final fit comes on top.
    on_error : {"raise", "reject"}, default="raise"
        Whether an exception in the simulator ends the run or counts as a failed simulation.
    checkpoint : path, optional
        Where ``fit(observed)`` keeps its simulations. The same call resumes from it, also with a
        larger ``max_simulations``, or another ``surrogate`` or ``summary``.
    n_jobs : int, optional
        Workers for the simulations, and threads for the training.
    random_state : int, Generator, RandomState or None
    verbose : int, default=0

    Attributes
    ----------
    posterior_ : Posterior
    surrogate_ : str
        What was chosen, in words.
    diagnostics_ : DataFrame
        The ``value`` and ``limit`` of each self-check, and whether it ``passed``.
    history_ : DataFrame
        Per round: ``n_simulations`` and ``n_failed``.
    stop_reason_ : {"max_simulations", "max_time", "interrupted"}
    n_simulations_, n_failed_ : int

    References
    ----------
    Papamakarios, Sterratt and Murray (2019), Sequential neural likelihood. Gutmann and Corander
    (2016), Bayesian optimization for likelihood-free inference.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> model = FunctionSimulator(lambda mu, rng: rng.normal(mu), Prior({"mu": stats.norm()}))
    >>> sampler = SurrogateABC(model, max_simulations=500, random_state=0).fit([2.0])
    >>> round(sampler.posterior_.mean("mu"))
    1
    """

    def __init__(
        self,
        simulator: Simulator,
        *,
        max_simulations: int = 10_000,
        surrogate: str = "auto",
        summary: Any = "auto",
        n_rounds: int = 5,
        n_networks: int = 8,
        n_draws: int | None = None,
        max_time: float | None = None,
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.max_simulations = max_simulations
        self.surrogate = surrogate
        self.summary = summary
        self.n_rounds = n_rounds
        self.n_networks = n_networks
        self.n_draws = n_draws
        self.max_time = max_time
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_simulator(self.simulator)
        check_choice(self.surrogate, "surrogate", ("auto", "mixture", "gp"))
        check_choice(self.on_error, "on_error", ON_ERROR)
        check_count(self.n_rounds, "n_rounds")
        check_count(self.n_networks, "n_networks")
        if self.n_draws is not None:
            check_count(self.n_draws, "n_draws", 100)
        if self.max_time is not None:
            check_number(self.max_time, "max_time")
        if not self.simulator.prior.names:
            raise ValueError("The model has no free parameter. Give at least one of them a prior.")
        check_count(self.max_simulations, "max_simulations", least_rows(self.simulator.prior))
        self._ready: ReadyTable | None = None

    def _learn(self, X: Floats, y: Floats) -> None:
        steps, learned, rest = self._summary_steps(), slice(None), np.arange(len(X))
        if sees_parameters(steps):
            learned = slice(None, None, _SUMMARY_STRIDE)
            rest = np.delete(rest, learned)
        learner = self._summary_learner(steps, X[learned], y[learned])
        with one_blas_thread():
            self._ready = ReadyTable(self._setup(), learner, X[rest], y[rest], self._training())
        self.n_simulations_ = len(X)
        if self._ready.fits:
            self.surrogate_ = str(self._ready.fits[-1][0])

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        if self._ready is None:
            return self._simulate_and_infer(observed, fitting=fitting)
        with one_blas_thread():
            answer = self._ready.answer(observed, int(self.n_draws or _DRAWS_FROM_A_TABLE))
        return self._conclude(answer, self.n_simulations_)

    def _simulate_and_infer(self, observed: Floats, *, fitting: bool) -> Inference:
        budget, simulator = int(self.max_simulations), self._row_simulator()
        if self.max_time is None:
            request = f"Keeping {budget:,} data sets of {observed.size} columns"
            require_memory(4.0 * budget * observed.size, request, "Lower max_simulations.")
        saved = self._open_checkpoint(observed, _MAY_CHANGE, fitting=fitting)
        progress = Progress(np.empty((0, len(self.parameter_names_))), np.empty(0, bool))
        if saved.state is not None:
            progress = Progress.from_state(saved.state)
            if progress.n_done > budget:
                raise saved.refuse(f"it needs max_simulations of at least {progress.n_done}")
            progress = progress.within(budget)
        study = self._study(observed, saved.seed)
        plan = partial(study.plan, budget=budget, n_rounds=int(self.n_rounds))
        with RunLoop(
            saved,
            "SurrogateABC",
            budget=budget,
            max_time=self.max_time,
            n_jobs=self.n_jobs,
            threads=releases_gil(simulator),
            verbose=self.verbose,
        ) as loop:
            rounds = Rounds(simulator, plan, loop, int(self.n_rounds), self.on_error, observed.size)
            progress, stop_reason = rounds.run(progress, least_rows(simulator.prior))
        return self._conclude_rounds(study, progress, stop_reason)

    def _open_run(self, observed: Floats) -> Checkpoint:
        return self._open_checkpoint(observed, _MAY_CHANGE, fitting=True)

    def _next_round(self, observed: Floats, ledger: Ledger) -> Round | None:
        if len(ledger) >= self.max_simulations:
            return None
        study, budget = self._study(observed, self.seed_), int(self.max_simulations)
        progress = study.plan(_progress_of(ledger), budget, int(self.n_rounds))
        return Round(progress.params[len(ledger) :], {"is_local": progress.is_local})

    def _infer_told(self, observed: Floats, ledger: Ledger) -> Inference:
        study = self._study(observed, self.seed_)
        return self._conclude_rounds(study, _progress_of(ledger), "max_simulations")

    def _study(self, observed: Floats, seed: int) -> Study:
        steps = self._summary_steps()
        learn = partial(SummaryLearner, steps, seed=seed, columns=self._column_names)
        return Study(self._setup(), observed, learn, sees_parameters(steps), self._training(seed))

    def _conclude_rounds(self, study: Study, progress: Progress, stop_reason: str) -> Inference:
        budget = int(self.max_simulations)
        answer = study.answer(progress, int(self.n_draws or _DRAWS))
        failed = ~study.table(progress).usable
        report_failures(int(failed.sum()), len(failed))
        if stop_reason != "max_simulations":
            cause = "max_time has passed" if stop_reason == "max_time" else "it was interrupted"
            message = f"SurrogateABC stopped after {len(failed):,} of {budget:,} simulations"
            warnings.warn(f"{message}: {cause}.", ConvergenceWarning, stacklevel=2)
        parts = np.split(failed, progress.starts[1:])
        history = {"n_simulations": list(map(len, parts)), "n_failed": list(map(sum, parts))}
        posterior, attributes = self._conclude(answer, len(failed))
        return posterior, attributes | {
            "history_": pd.DataFrame(history).rename_axis("round"),
            "stop_reason_": stop_reason,
            "n_failed_": int(failed.sum()),
        }

    def _conclude(self, answer: Answer, n_simulations: int) -> Inference:
        posterior = Posterior.from_simulator(
            self.simulator, answer.params, answer.weights, n_simulations=n_simulations
        )
        return posterior, {
            "surrogate_": answer.description,
            "diagnostics_": report(answer.checks),
            "n_simulations_": n_simulations,
        }

    def _setup(self) -> Setup:
        if self._summary_steps():
            return Setup(self.simulator.prior)
        blocks = tuple(block.columns for block in self._layout.blocks)
        return Setup(self.simulator.prior, blocks, tuple(self._layout.names))

    def _training(self, seed: int | None = None) -> Training:
        seed = self.seed_ if seed is None else seed
        return Training(self.surrogate, int(self.n_networks), self.n_jobs, seed)


def _progress_of(ledger: Ledger) -> Progress:
    is_local = ledger.notes.get("is_local", np.empty(0, bool))
    return Progress(ledger.params, is_local, (ledger.data,), tuple(ledger.starts))
