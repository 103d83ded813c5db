"""`SurrogateABC`: settings, summaries and results around the rounds and the surrogates."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import get_tags

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.batches import one_blas_thread, releases_gil
from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulator import ON_ERROR, Simulator, check_simulator, finite_rows, report_failures
from skcbp.core.summary import FittedSummary, SummaryLearner, is_local
from skcbp.core.typing import FilePath, Floats, Mask, RandomState
from skcbp.engines.run import RunLoop
from skcbp.exceptions import ConvergenceWarning
from skcbp.samplers.self_checks import report
from skcbp.samplers.surrogate.approximation import Approximation, Fit, sample
from skcbp.samplers.surrogate.checks import Checker, mixing, probes, widened
from skcbp.samplers.surrogate.coordinates import Coordinates
from skcbp.samplers.surrogate.ensemble import Training
from skcbp.samplers.surrogate.model import Likelihood, Surrogate, Table
from skcbp.samplers.surrogate.rounds import Progress, Rounds

_DRAWS, _DRAWS_FROM_A_TABLE = 10_000, 1_000
_SUMMARY_STRIDE = 4  # A summary that learns from a table's parameters gets every fourth row.


class SurrogateABC(PosteriorEstimator):
    """Inference from few simulations, through a likelihood that is learned from all of them.

    ``fit(observed)`` simulates in rounds, each where the rounds before place the posterior.
    ``fit(X, y)`` learns from a ready table, and then answers any observation without simulating.

    Parameters
    ----------
    simulator : Simulator
    max_simulations : int, default=10_000
        The budget, which is never exceeded.
    surrogate : {"auto", "mixture", "gp"}, default="auto"
        "mixture" is a density of the data given the parameters, of a form that held-out
        simulations choose. "gp" is a Gaussian process on the discrepancy, for a few hundred
        simulations and two or three parameters.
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
        larger ``max_simulations`` or another ``surrogate``.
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
