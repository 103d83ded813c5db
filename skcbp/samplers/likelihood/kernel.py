"""The ABC likelihood: a kernel of the distance between one simulation and the observation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcbp.core.checks import check_choice, check_count, check_number
from skcbp.core.simulators.simulator import Simulator, finite_rows
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.engines.proposal import Proposal
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.estimator import Setup, SimulatingEstimator
from skcbp.samplers.likelihood.run import Run
from skcbp.samplers.likelihood.search import Search
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.likelihood.target import Likelihood, Tally
from skcbp.samplers.likelihood.tolerance import kernel_values
from skcbp.samplers.matching.distances import Distance, Metric, check_metric
from skcbp.samplers.matching.kernels import KERNELS

_SEARCH_SHARE = 0.3  # of the budget; the search also settles the scales and the tolerance
_MAX_BLUR, _MAX_SHIFT = 0.5, 0.2  # of `tolerance_error`; beyond them the bias is plain to see
_MIN_HITS = 2500  # in the whole run, for means to a few per cent of a standard deviation


@dataclass
class KernelLikelihood(Likelihood):
    """An unbiased estimate of the mean kernel value, from one simulation."""

    simulate: SummarySimulator
    metric: Metric
    kernel: str
    tolerance: float
    hit_rate: float = 1.0

    cost = 1

    def __post_init__(self) -> None:
        self.batch_limits = self.simulate.batch_limits
        self.chains_per_job = min(self.batch_limits[0], 8)
        self.remedy = (
            f"Few simulations may fall within the tolerance of {self.tolerance:.3g}: raise it or "
            "leave it to the pilot, or use fewer summaries."
        )

    def __call__(
        self, params: Floats, keys: np.ndarray, rng: np.random.Generator
    ) -> tuple[Floats, Tally]:
        summaries, tally = self.simulate(params, rng)
        values, usable = np.zeros(len(params)), finite_rows(summaries)
        if usable.any():
            distances = self.metric(summaries[usable], self.simulate.observed)
            values[usable] = kernel_values(self.kernel, distances, self.tolerance)
        with np.errstate(divide="ignore"):
            return np.log(values), tally._replace(evaluations=len(params))


class MCMCABC(SimulatingEstimator):
    """ABC by Markov chains (Marjoram and others, 2003), with a hard or smooth kernel.

    A pilot finds the posterior, scales the summaries, chooses the tolerance and starts the chains.

    Parameters
    ----------
    simulator : Simulator
    sampler : {"mcmc", "pmc", "importance", "variational"}, default="mcmc"
        Adaptive Metropolis, population Monte Carlo, importance sampling from the pilot, or a
        fitted normal density.
    tolerance : float, optional
        The kernel's bandwidth, with summaries scaled under the prior. By default the pilot scales
        them near the observation, and chooses a tolerance that falls as the budget grows.
    kernel : {"uniform", "epanechnikov", "triweight", "gaussian"}, default="uniform"
    max_simulations : int, default=1_000_000
        The budget, pilot included. It is never exceeded.
    n_draws : int, optional
        Stop early, after this many kept draws of the chains or this many importance draws.
    n_chains : int, optional
        By default up to 16, as the budget allows. Workers take eight chains at a time from a
        vectorised simulator, and one otherwise.
    summary : "auto", "passthrough", callable or transformer, default="auto"
    distance : str or callable, default="euclidean"
    scale : {"mad", "std", None}, default="mad"
    on_error : {"raise", "reject"}, default="raise"
    checkpoint : path, optional
        Where ``fit(observed)`` keeps its progress. The same call resumes from it, also with a
        larger ``max_simulations`` or ``n_draws``; the tolerance then stays as it was.
    n_jobs : int, optional
    random_state : int, Generator, RandomState or None
    verbose : int, default=0

    Attributes
    ----------
    posterior_ : Posterior
    tolerance_ : float
    scale_ : ndarray of shape (n_summaries,)
        What each summary was divided by.
    rhat_, ess_ : dict of str to float
        Per parameter; with ``sampler="mcmc"`` only, as are ``acceptance_rate_`` and ``n_chains_``.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> model = FunctionSimulator(lambda mu, rng: rng.normal(mu, 1), Prior({"mu": stats.norm()}))
    >>> abc = MCMCABC(model, max_simulations=50_000, random_state=0).fit([2.0])
    >>> round(abc.posterior_.mean("mu"))
    1
    """

    def __init__(
        self,
        simulator: Simulator,
        *,
        sampler: str = "mcmc",
        tolerance: float | None = None,
        kernel: str = "uniform",
        max_simulations: int = 1_000_000,
        n_draws: int | None = None,
        n_chains: int | None = None,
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
        self.sampler = sampler
        self.tolerance = tolerance
        self.kernel = kernel
        self.max_simulations = max_simulations
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.summary = summary
        self.distance = distance
        self.scale = scale
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count(self.max_simulations, "max_simulations")
        check_choice(self.kernel, "kernel", KERNELS)
        check_metric(self.distance, self.scale)
        if self.tolerance is not None:
            check_number(self.tolerance, "tolerance", allow_low=True)

    def _make_likelihood(self, *settings: Any) -> KernelLikelihood:
        return KernelLikelihood(*settings)

    def _set_up(self, run: Run, observed: Floats) -> Setup:
        run.limit(check_count(self.max_simulations, "max_simulations"))
        simulate, first_round = self._summary_simulator(run, observed)
        # A larger budget buys both a smaller tolerance and more hits. With one or two summaries
        # the tolerance is small even where hits are common.
        ease = 1 + 2 / simulate.observed.size**2
        hit_rate = float(np.clip(25 * ease / np.sqrt(run.budget), 0.002, 0.12))
        search = Search(
            simulate,
            _SEARCH_SHARE,
            hit_rate,
            self.distance,
            self.scale,
            self.kernel,
            self.tolerance,
            least_hit_rate=max(hit_rate / 4, _MIN_HITS / run.budget),
        )
        found = search(run, first_round)
        if found["blur"] > _MAX_BLUR or found["shift"] > _MAX_SHIFT:
            warnings.warn(
                f"The tolerance is wide: it accounts for about {max(found['blur'], 0):.0%} of a "
                f"parameter's variance, and moves a mean by {max(found['shift'], 0):.1f} standard "
                "deviations or more. Use fewer, more informative summaries, raise "
                "max_simulations, or use SyntheticLikelihoodABC.",
                PosteriorWarning,
                stacklevel=2,
            )
        likelihood = self._make_likelihood(
            simulate, search.metric(found), self.kernel, found["tolerance"], found["hit_rate"]
        )
        attributes = {"tolerance_": found["tolerance"], "scale_": found["divisors"]}
        attributes["summary_steps_"] = simulate.summary.steps
        return likelihood, Proposal.from_state(run.space, found["proposal"]), attributes
