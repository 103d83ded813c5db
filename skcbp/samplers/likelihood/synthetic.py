"""Synthetic likelihood: a density fitted to the summaries of repeated simulations."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.posterior import Posterior
from skcbp.core.simulators.simulator import Simulator
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.engines.proposal import Proposal
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood import densities
from skcbp.samplers.likelihood.estimator import Setup, SimulatingEstimator
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.search import Search
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.likelihood.target import Likelihood, Tally

_METHODS = ("gaussian", "unbiased", "shrinkage", "semiparametric")
_SEARCH_SHARE, _SEARCH_HIT_RATE = 0.12, 0.05  # it only finds a start; tempering refines it
_MIN_EVALUATIONS = 60  # fewer leave the pilot's five rounds no points to fit
_MAX_DEFAULT_BUDGET = 5_000_000  # seconds to minutes of a vectorised simulator
_MAX_SINGULAR_SHARE = 0.05  # of evaluations; more would cut a visible part off the posterior
_SINGULAR_REMEDY = (
    "remove constant, duplicated or rarely varying summaries, raise n_replicates, or use MCMCABC"
)


@dataclass
class SyntheticLikelihood(Likelihood):
    """The chance that a simulation succeeds, times the density of the successful summaries."""

    simulate: SummarySimulator
    density: Callable[[Floats], Floats]
    columns: list[int]
    n_replicates: int
    min_usable: int

    remedy = (
        "If the likelihood estimate is noisy, raise n_replicates or use fewer summaries; if the "
        f"summary covariance is singular, {_SINGULAR_REMEDY}."
    )

    def __post_init__(self) -> None:
        self.cost = self.n_replicates
        smallest, largest = self.simulate.batch_limits
        self.batch_limits = 1, max(largest // self.cost, 1)
        self.chains_per_job = min(smallest, 8)

    def __call__(
        self, params: Floats, keys: np.ndarray, rng: np.random.Generator
    ) -> tuple[Floats, Tally]:
        summaries, tally = self.simulate(np.repeat(params, self.n_replicates, axis=0), rng)
        gaps = (summaries - self.simulate.observed)[:, self.columns]
        gaps = gaps.reshape(len(params), self.n_replicates, -1)
        counts = np.sum(~np.isnan(gaps[:, :, 0]), axis=1)
        values, enough = np.full(len(params), -np.inf), counts >= self.min_usable
        if enough.any():
            values[enough] = self.density(gaps[enough]) + np.log(counts[enough] / self.n_replicates)
        singular = np.isnan(values)
        values[singular] = -np.inf
        return values, tally._replace(evaluations=len(params), singular=int(singular.sum()))


class SyntheticLikelihoodABC(SimulatingEstimator):
    """Inference with a density fitted to simulated summaries at each parameter vector.

    It needs no tolerance or distance, and copes with more summaries than ABC does.

    Parameters
    ----------
    simulator : Simulator
    method : {"gaussian", "unbiased", "shrinkage", "semiparametric"}, default="gaussian"
        Wood's normal density; its unbiased version; a normal density with shrunk correlations,
        which needs fewer replicates than summaries; or kernel density margins with a normal
        copula, for summaries that are far from normal.
    sampler : {"pmc", "mcmc", "importance", "variational"}, default="pmc"
    n_replicates : int, optional
        Simulations per parameter vector. By default 15 per summary and at least 100; fewer under
        a small budget.
    shrinkage : float, optional
        For ``method="shrinkage"``, how far correlations are pulled to zero, from 0 to 1. By
        default it is estimated at each parameter vector.
    max_simulations : int, optional
        The budget, pilot included. It is never exceeded. By default it pays for 2,000 × (1 +
        n_parameters) parameter vectors, up to 5 million simulations.
    n_draws, n_chains, summary, on_error, checkpoint, n_jobs, random_state, verbose
        As for `MCMCABC`.

    Attributes
    ----------
    posterior_ : Posterior
    n_replicates_ : int
    rhat_, ess_ : dict of str to float
        Per parameter; with ``sampler="mcmc"`` only, as are ``acceptance_rate_`` and ``n_chains_``.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> model = FunctionSimulator(lambda mu, rng: rng.normal(mu, 1), Prior({"mu": stats.norm()}))
    >>> round(SyntheticLikelihoodABC(model, random_state=0).fit([2.0]).posterior_.mean("mu"))
    1
    """

    def __init__(
        self,
        simulator: Simulator,
        *,
        method: str = "gaussian",
        sampler: str = "pmc",
        n_replicates: int | None = None,
        shrinkage: float | None = None,
        max_simulations: int | None = None,
        n_draws: int | None = None,
        n_chains: int | None = None,
        summary: Any = "auto",
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.method = method
        self.sampler = sampler
        self.n_replicates = n_replicates
        self.shrinkage = shrinkage
        self.max_simulations = max_simulations
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.summary = summary
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice(self.method, "method", _METHODS)
        if self.n_replicates is not None:
            check_count(self.n_replicates, "n_replicates", 5)
        if self.shrinkage is not None:
            check_number(self.shrinkage, "shrinkage", 0, 1, allow_low=True)
            if self.method != "shrinkage":
                raise ValueError("shrinkage is a setting of method='shrinkage'. Pass that too.")

    def _set_up(self, run: Run, observed: Floats) -> Setup:
        simulate, first_round = self._summary_simulator(run, observed)
        plan = run.saved(Stage.LIKELIHOOD) or run.save(Stage.LIKELIHOOD, self._plan(run, simulate))
        n_replicates = plan["n_replicates"]
        default = min(2000 * (1 + len(run.prior.names)) * n_replicates, _MAX_DEFAULT_BUDGET)
        run.limit(int(self.max_simulations or default))
        if run.budget < _MIN_EVALUATIONS * n_replicates:
            raise ValueError(
                f"max_simulations={run.budget} is too small for {n_replicates} simulations at each "
                f"parameter vector. Raise it to {_MIN_EVALUATIONS * n_replicates:,} or far more, "
                "use fewer summaries, or lower n_replicates."
            )
        found = Search(simulate, _SEARCH_SHARE, _SEARCH_HIT_RATE)(run, first_round)
        start = Proposal.from_state(run.space, found["proposal"])
        if "columns" not in plan:
            columns = self._usable_columns(run, simulate, start, n_replicates)
            plan = run.save(Stage.LIKELIHOOD, plan | {"columns": columns})
        _report_dropped(plan["columns"], simulate.observed.size)
        density: Any = partial(densities.gaussian, shrinkage=self.shrinkage)
        if self.sampler == "variational" and self.method in ("gaussian", "unbiased"):
            density = densities.unbiased_log  # since it is the logs that are averaged
        elif self.method != "shrinkage":
            density = getattr(densities, self.method)
        min_usable = self._min_replicates(len(plan["columns"]))
        likelihood = SyntheticLikelihood(
            simulate, density, plan["columns"], n_replicates, min_usable
        )
        attributes = {"n_replicates_": n_replicates, "summary_steps_": simulate.summary.steps}
        return likelihood, start, attributes

    def _min_replicates(self, n_summaries: int) -> int:
        return 4 if self.method == "shrinkage" else n_summaries + 4

    def _plan(self, run: Run, simulate: SummarySimulator) -> State:
        k = simulate.observed.size
        n = max(100, 15 * k)
        if self.max_simulations is not None:
            n = max(min(n, int(self.max_simulations) // 500), 2 * self._min_replicates(k))
        n = int(self.n_replicates or n)
        if n < self._min_replicates(k):
            raise ValueError(
                f"With n_replicates={n} the covariance of {k} summaries is singular, or nearly. "
                f"Raise it to {k + 4} or far more, use fewer summaries, or pass method='shrinkage'."
            )
        require_memory(
            n * (40 * k + len(run.prior.names)),
            f"{n:,} replicates of {k:,} summaries",
            "Lower n_replicates, or pass a summary with fewer columns.",
        )
        return {"n_replicates": n}

    def _usable_columns(
        self, run: Run, simulate: SummarySimulator, start: Proposal, n_replicates: int
    ) -> list[int]:
        """Replicate a few likely parameter vectors, to find what makes the covariance singular."""
        step, k = (Stage.LIKELIHOOD, 0), simulate.observed.size
        params, log_prior = run.space.locate(start.sample(200, run.rng(*step)))
        n_vectors = int(np.clip(run.affordable(n_replicates) // 20, 1, 8))
        params = np.repeat(params[log_prior > -np.inf][:n_vectors], n_replicates, axis=0)
        summaries = run.summaries(simulate, params, step, len(params))
        gaps = (summaries - simulate.observed).reshape(-1, n_replicates, k)
        counts = np.sum(~np.isnan(gaps[:, :, 0]), axis=1)
        if np.sum(counts[counts > 1] - 1) <= k:  # Too few replicates to tell.
            return list(range(k))
        return densities.independent_columns(gaps[counts > 1])

    def _report(self, run: Run, posterior: Posterior, likelihood: Any) -> None:
        super()._report(run, posterior, likelihood)
        if (share := run.tally.singular / run.tally.evaluations) > _MAX_SINGULAR_SHARE:
            warnings.warn(
                f"The summary covariance was singular at {share:.0%} of the parameter vectors, "
                f"which were given zero likelihood. To include them, {_SINGULAR_REMEDY}.",
                PosteriorWarning,
                stacklevel=2,
            )


def _report_dropped(columns: list[int], n_summaries: int) -> None:
    if not columns:
        raise ValueError(
            "The summary covariance is singular: every summary is constant at fixed parameters. "
            "Synthetic likelihood needs summaries with noise; for a deterministic simulator, "
            "use MCMCABC or SMCABC."
        )
    if dropped := sorted(set(range(n_summaries)) - set(columns)):
        warnings.warn(
            f"The summary covariance is singular: summaries {dropped} are constant at fixed "
            "parameters, or duplicate a linear combination of earlier ones. They were left out. "
            "Remove them, or use MCMCABC if they carry information.",
            PosteriorWarning,
            stacklevel=2,
        )
