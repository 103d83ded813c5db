"""ABC-PaSS: Markov chains that update one parameter at a time, each on a statistic of its own."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import check_choice, check_count, check_number
from skcbp.core.simulators.simulator import Simulator, finite_rows
from skcbp.core.stats.scales import centres_and_spreads
from skcbp.core.stats.weights import regular_cholesky, weighted_moments
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.engines.metropolis import independence_steps
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import Target
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.estimator import Sample, SimulatingEstimator
from skcbp.samplers.likelihood.metropolis import diagnose_chains
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.search import Search
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.likelihood.target import Tally

_SEARCH_SHARE, _SEARCH_HIT_RATE = 0.1, 0.05  # It only finds a start.
_WARMUP_BLOCKS, _BLOCKS = 6, 24  # Each block of the warm-up narrows a parameter several times over.
_LEARNING_SHARE = 0.02  # of the budget, before each block of the warm-up and once after it
_CANDIDATES = 12  # simulated at once per chain and parameter; one or two of them match
_WARMUP_RATE, _LEAST_RATE = 0.15, 0.04  # of matches, for which the tolerance is widened
_DEGREES, _WIDTH = 4, 1.8  # of the Student-t proposal; light tails would let a chain stick
_MAX_TOLERANCE = 1.0  # sds of noise; a wider one adds over a third to the likelihood's variance
_RIDGE = 1e-8  # of a summary's variance, for those without noise
_CHAINS_PER_JOB = 16


@dataclass(frozen=True)
class _Sweeper:
    """Runs chains under fixed statistics, tolerances and proposals."""

    space: Target
    simulate: SummarySimulator
    tuning: State

    def __call__(self, points: Floats, n_sweeps: int, rng: Generator) -> tuple[Floats, Tally]:
        points, path, tally = points.copy(), [], Tally()
        for _ in range(n_sweeps):
            for j in range(points.shape[1]):
                points[:, j], work = self._update(points, j, rng)
                tally = tally.plus(work)
            path.append(points.copy())
        return np.array(path), tally

    def _update(self, points: Floats, j: int, rng: Generator) -> tuple[Floats, Tally]:
        """Independence Metropolis steps in coordinate ``j``, each taken only on a match."""
        n, row = len(points), self.tuning["precision"][j]
        centres = points[:, j] - (points - self.tuning["mean"]) @ row / row[j]
        width = _WIDTH / np.sqrt(row[j])
        trials = np.tile(points, (_CANDIDATES + 1, 1, 1))  # The first is the current state.
        trials[1:, :, j] = centres + width * rng.standard_t(_DEGREES, (_CANDIDATES, n))
        params, log_prior = self.space.locate(trials.reshape(-1, points.shape[1]))
        rows = n + np.flatnonzero(log_prior[n:] > -np.inf)
        summaries, tally = self.simulate(params[rows], rng)
        gaps = (summaries - self.simulate.observed) @ self.tuning["statistics"][j]
        log_prior[rows[~(np.abs(gaps) <= self.tuning["tolerances"][j])]] = -np.inf
        squares = ((trials[:, :, j] - centres) / width) ** 2
        ratios = log_prior.reshape(-1, n) + (_DEGREES + 1) / 2 * np.log1p(squares / _DEGREES)
        chosen = independence_steps(ratios[0], ratios[1:], rng)[0]
        return np.where(chosen >= 0, trials[1:, :, j].ravel()[chosen], points[:, j]), tally


class PaSSABC(SimulatingEstimator):
    """ABC with parameter-specific statistics, for many parameters.

    Chains change one parameter at a time, and need only that parameter's statistic to match. The
    cost thus grows in proportion to the number of parameters, not as a power. A statistic must
    hold what the data say about its parameter *when the others are known*.

    Parameters
    ----------
    simulator : Simulator
    statistics : {"linear", "given"}, default="linear"
        "linear" learns each as a combination of the summaries, during warm-up. That is sufficient
        where they are normal, and linear in the parameters over the posterior. "given" takes the
        first summary for the first parameter, and so on.
    tolerance : float, default=0.3
        In standard deviations of a statistic's noise. It is widened where too few draws match.
    max_simulations : int, default=1_000_000
        The budget, pilot and warm-up included. It is never exceeded.
    n_chains : int, optional
        By default from 8 to 32, as the budget allows. Workers take sixteen at a time from a
        vectorised simulator.
    summary, on_error, checkpoint, n_jobs, random_state, verbose
        As for `MCMCABC`.

    Attributes
    ----------
    posterior_ : Posterior
    statistics_ : ndarray of shape (n_parameters, n_summaries)
        The coefficients, scaled to unit noise. A simplex has one row fewer than it has entries.
    tolerances_ : ndarray of shape (n_parameters,)
    rhat_, ess_ : dict of str to float

    Notes
    -----
    Allow about 50,000 simulations for each parameter. There is a warning if the chains have not
    mixed, if the tolerance is wider than the noise, and if the summaries hold information that
    learned statistics miss. Given statistics are taken on trust.

    References
    ----------
    Kousathanas and others (2016). Likelihood-free inference in high-dimensional models. Genetics
    203, 893–904.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> prior = Prior({"a": stats.norm(), "b": stats.norm()})
    >>> model = FunctionSimulator(lambda means, rng: rng.normal(means), prior)
    >>> abc = PaSSABC(model, max_simulations=80_000, random_state=0).fit([2.0, -2.0])
    >>> abc.posterior_.mean().round().tolist()
    [1.0, -1.0]
    """

    sampler, n_draws = "mcmc", None

    def __init__(
        self,
        simulator: Simulator,
        *,
        statistics: str = "linear",
        tolerance: float = 0.3,
        max_simulations: int = 1_000_000,
        n_chains: int | None = None,
        summary: Any = "auto",
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.statistics = statistics
        self.tolerance = tolerance
        self.max_simulations = max_simulations
        self.n_chains = n_chains
        self.summary = summary
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count(self.max_simulations, "max_simulations")
        check_choice(self.statistics, "statistics", ("linear", "given"))
        check_number(self.tolerance, "tolerance", allow_low=True)

    def _sample(self, run: Run, observed: Floats) -> tuple[None, Sample]:
        run.limit(check_count(self.max_simulations, "max_simulations"))
        simulate, first_round = self._summary_simulator(run, observed)
        d, k = len(run.space.chart), simulate.observed.size
        if self.statistics == "given" and k != d:
            raise ValueError(
                f"statistics='given' needs one summary for each of {d} parameters, but there are "
                f"{k}. Change the summary, or pass statistics='linear'."
            )
        # A chain needs a few hundred sweeps for its R-hat to mean much.
        n_chains = int(self.n_chains or np.clip(run.budget // (400 * _CANDIDATES * d), 8, 32))
        least = max(2 * _BLOCKS * _CANDIDATES * d * n_chains, int(6 * (d + k) / _LEARNING_SHARE))
        if run.budget < least:
            raise ValueError(
                f"max_simulations={run.budget} is too small for {n_chains} chains of {d} "
                f"parameters and {k} summaries. Raise it to {least:,} or far more."
            )
        found = Search(simulate, _SEARCH_SHARE, _SEARCH_HIT_RATE)(run, first_round)
        state = run.saved(Stage.SAMPLING) or _start(run, found, n_chains)
        per_sweep = len(state["points"]) * d * _CANDIDATES
        while n_sweeps := min(state["block"], run.affordable(per_sweep)):
            if state["n_tunings"] <= min(len(state["paths"]), _WARMUP_BLOCKS):
                state = self._tune(run, simulate, state)
            else:
                state = _advance(run, simulate, state, n_sweeps)
            run.save(Stage.SAMPLING, state)
        free = np.concatenate(state["paths"][_WARMUP_BLOCKS:]).swapaxes(0, 1)
        samples = run.prior.support.from_free(free.reshape(-1, d))
        _report_doubts(state["tuning"])
        remedy = "Raise max_simulations. Strongly correlated parameters are better left to SMCABC."
        fitted = diagnose_chains(run, free, samples, remedy) | {"n_chains_": len(free)}
        fitted |= {name + "_": state["tuning"][name] for name in ("statistics", "tolerances")}
        fitted["summary_steps_"] = simulate.summary.steps
        return None, (samples, np.ones(len(samples)), fitted)

    def _tune(self, run: Run, simulate: SummarySimulator, state: State) -> State:
        """Simulate twice at points around the chains; fit proposals, statistics and tolerances."""
        step, recent = (Stage.LIKELIHOOD, state["n_tunings"]), state["recent"]
        n, d = recent.shape
        mean, covariance = weighted_moments(recent, np.ones(n))
        # Few states give a flat covariance, from which the chains could never escape.
        covariance += np.diag(np.diag(covariance)) * (d / n) ** 2
        factor, size = regular_cholesky(covariance), int(_LEARNING_SHARE * run.budget / 2)
        points = mean + run.rng(*step).standard_normal((size, d)) @ factor.T
        params, log_prior = run.space.locate(points)
        points, params = points[log_prior > -np.inf], params[log_prior > -np.inf]
        gaps = run.summaries(simulate, np.vstack([params, params]), step, 2 * size)
        gaps -= simulate.observed
        pairs = gaps.reshape(2, len(points), -1)
        usable = finite_rows(pairs[0]) & finite_rows(pairs[1])
        if usable.sum() < d + 3:
            raise ValueError("Too few simulations near the chains succeed. Narrow the prior.")
        tuning = _statistics(points[usable], pairs[:, usable], self.statistics == "given")
        rate = _WARMUP_RATE if state["n_tunings"] < _WARMUP_BLOCKS else _LEAST_RATE
        widened = np.quantile(np.abs(gaps[finite_rows(gaps)] @ tuning["statistics"].T), rate, 0)
        tuning |= {"tolerances": np.maximum(widened, self.tolerance), "mean": mean}
        tuning["precision"] = np.linalg.inv(factor @ factor.T)
        return state | {"tuning": tuning, "n_tunings": state["n_tunings"] + 1}


def _start(run: Run, found: State, n_chains: int) -> State:
    proposal = Proposal.from_state(run.space, found["proposal"])
    if proposal.mixture is not None:
        proposal = Proposal(run.space, proposal.mixture, 0.0)
    points = proposal.sample(50 * n_chains, run.rng(Stage.SAMPLING))
    points = points[run.space.locate(points)[1] > -np.inf]
    n_sweeps = run.affordable(n_chains * points.shape[1] * _CANDIDATES)
    state = {"points": points[:n_chains], "recent": points, "paths": [], "n_tunings": 0}
    return state | {"block": max(n_sweeps // _BLOCKS, 1)}


def _advance(run: Run, simulate: SummarySimulator, state: State, n_sweeps: int) -> State:
    points, group = state["points"], min(simulate.batch_limits[0], _CHAINS_PER_JOB)
    jobs = [(points[k : k + group], n_sweeps) for k in range(0, len(points), group)]
    step, cost = (Stage.SAMPLING, len(state["paths"])), n_sweeps * points.size * _CANDIDATES
    path = np.hstack(run.map(_Sweeper(run.space, simulate, state["tuning"]), jobs, step, cost)[0])
    recent = path[len(path) // 3 :].reshape(-1, points.shape[1])
    return state | {"points": path[-1], "recent": recent, "paths": [*state["paths"], path]}


def _statistics(points: Floats, pairs: Floats, given: bool) -> State:
    """Coefficients (d, k) with unit noise, from two rows of summaries (2, n, k) at each point."""
    n, k = pairs.shape[1:]
    centres, scales = centres_and_spreads(pairs[0])
    pairs = np.clip((pairs - centres) / scales, -50, 50)  # One wild row would set every slope.
    design = np.column_stack([np.ones(n), points - points.mean(axis=0)])
    terms = np.linalg.lstsq(design, pairs.mean(axis=0))[0]
    differences = (pairs[0] - pairs[1]) / np.sqrt(2)
    noise = differences.T @ differences / n + _RIDGE * np.eye(k)
    # Each is the score of its parameter in the linear, normal model.
    statistics = np.eye(k) if given else np.linalg.solve(noise, terms[1:].T).T
    spreads = centres_and_spreads(np.vstack([differences, -differences]) @ statistics.T)[1]
    residuals = (pairs - design @ terms) @ np.linalg.inv(regular_cholesky(noise)).T
    unused = _shared_by_pairs(residuals) if k > 1 and not given else 0.0
    return {"statistics": statistics / spreads[:, None] / scales, "unused": unused}


def _shared_by_pairs(residuals: Floats) -> float:
    """How far the residuals' means and spreads depend on the parameters, beyond chance.

    A correlation within pairs is about the information that is missed, over that of the posterior.
    """
    bounded = np.clip(residuals, -5, 5)
    features = np.concatenate([bounded, np.abs(bounded)], axis=2)
    features -= features.mean(axis=1, keepdims=True)
    variances = np.mean(features**2, axis=(0, 1)) + 1e-6
    correlations = np.mean(features[0] * features[1], axis=0) / variances
    return float(correlations.sum() - 3 * np.sqrt(len(correlations) / features.shape[1]))


def _report_doubts(tuning: State) -> None:
    if (widest := tuning["tolerances"].max()) > _MAX_TOLERANCE:
        warnings.warn(
            f"The tolerance is wide: up to {widest:.2g} standard deviations of a statistic's "
            "noise. Raise max_simulations, or check that the model can produce these data.",
            PosteriorWarning,
            stacklevel=2,
        )
    # Even sufficient statistics have spreads that vary a little with each parameter.
    if tuning["unused"] > 0.3 + 0.1 * len(tuning["mean"]):
        warnings.warn(
            "The summaries depend on the parameters through their spread or along a curve, which "
            "linear statistics miss, so the posterior may be far off. Add summaries that rise or "
            "fall with each parameter, such as a log variance, or use SMCABC.",
            PosteriorWarning,
            stacklevel=2,
        )
