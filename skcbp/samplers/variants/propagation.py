"""Expectation propagation ABC: match one factor of the data at a time, with no summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import check_choice, check_count, check_number
from skcbp.core.data.summary import FittedSummary
from skcbp.core.posterior import Posterior
from skcbp.core.simulators.pieces import HasFactors
from skcbp.core.simulators.simulator import ON_ERROR, Simulator, finite_rows, report_failures
from skcbp.core.stats.scales import centres_and_spreads
from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.core.workers.batches import releases_gil
from skcbp.engines.target import Target
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.variants import sites
from skcbp.samplers.variants.site_checks import judge

# Per pass: its share of the budget, and the least share of draws that it keeps. Three cheap passes
# find the posterior, and the sites of the last two are averaged.
_PASSES = ((0.06, 0.05), (0.08, 0.03), (0.12, 0.01), (0.37, 0.0), (0.37, 0.0))
_FIRST_AVERAGED = 3
_HITS_PER_DIMENSION = 15  # the fewest from which a site is estimated
_PAIRS = 100  # of draws with the same parameters, which give a factor's noise to about 12%
_NO_NOISE = 1e-6  # of a factor's spread


class ExpectationPropagationABC(PosteriorEstimator):
    """ABC for data that come in factors, such as independent observations or steps of a `CBP`.

    Each factor's likelihood is replaced by a normal *site*, on log or logit scales where the prior
    is bounded. A site is fitted to the draws whose simulation of that factor alone matches it.
    The posterior is the exact prior times the sites, so it has about one mode.

    Parameters
    ----------
    simulator : Simulator with `HasFactors`
        Such as a `StepSimulator`, or a `CBP` whose sizes are counted exactly.
    max_simulations : int, default=200_000
        The budget in whole data sets: each pays for one draw of every factor.
    tolerance : float, optional
        In standard deviations of a factor's noise. By default at most 0.3, and less for many
        factors. It is widened where too few draws match.
    on_error : {"raise", "reject"}, default="raise"
    checkpoint : path, optional
        Where ``fit(observed)`` keeps its progress. The same call resumes from it.
    n_jobs : int, optional
    random_state : int, Generator, RandomState or None
    verbose : int, default=0

    Attributes
    ----------
    posterior_ : Posterior
    monte_carlo_error_ : float
        Of the means, in posterior standard deviations. The posterior's ``ess`` does not see it.
    tolerances_ : ndarray of shape (n_factors,)
        The largest distance accepted in the last pass.

    Notes
    -----
    The sites are fitted in five passes, of which the last two are averaged, and the error grows as
    the root of their number. There is a warning if ``monte_carlo_error_`` passes 0.2, if a factor
    was hardly ever matched, if a constraint cuts the approximation, and if the matches are skewed,
    curved or have two modes. These checks lose power as the error nears its limit, and a mode that
    no match reaches goes unseen. A curved ridge comes out too narrow. A `CBP` with a counting law
    or a wandering trend has no factors.

    References
    ----------
    Barthelmé and Chopin (2014). Expectation propagation for likelihood-free inference. Journal of
    the American Statistical Association 109, 315–333.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import Prior, StepSimulator
    >>> prior = Prior({"rate": stats.expon()})
    >>> model = StepSimulator(lambda rate, past, rng: rng.poisson(rate), prior, 4)
    >>> abc = ExpectationPropagationABC(model, max_simulations=20_000, random_state=0)
    >>> round(abc.fit([3, 1, 4, 1]).posterior_.mean("rate"))
    2
    """

    _simulates = True

    def __init__(
        self,
        simulator: Simulator,
        *,
        max_simulations: int = 200_000,
        tolerance: float | None = None,
        on_error: str = "raise",
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.max_simulations = max_simulations
        self.tolerance = tolerance
        self.on_error = on_error
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        if not isinstance(self.simulator, HasFactors):
            raise TypeError(
                "Expectation propagation needs a simulator with a `factors` method. Write the "
                "model as StepSimulator(step, prior, n_steps), or use SMCABC."
            )
        check_choice(self.on_error, "on_error", ON_ERROR)
        if self.tolerance is not None:
            check_number(self.tolerance, "tolerance", allow_low=True)

    def _read_observed(self, X: Any) -> Any:
        is_table = np.ndim(X) == 2 and np.shape(X)[1] == getattr(self.simulator, "n_columns", None)
        return super()._read_observed(np.ravel(X) if is_table else X)

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        prior, factors = self.simulator.prior, self._model().factors(observed)
        if prior.support.discrete.any():
            raise ValueError("Normal sites cannot stand for discrete parameters. Use SMCABC.")
        space = Target(prior, np.zeros_like)  # Only its coordinates are used.
        n, d = len(factors), len(space.chart)
        least = int(4 * _HITS_PER_DIMENSION * (d + 1) / _PASSES[0][0])
        budget = check_count(self.max_simulations, "max_simulations", least)
        saved = self._open_checkpoint(observed, (), fitting=fitting)
        threads = releases_gil(self.simulator)
        options = {"n_jobs": self.n_jobs, "threads": threads, "verbose": self.verbose}
        with Run(prior, saved, type(self).__name__, "draw", **options) as run:
            run.limit(budget * n)
            state = run.saved(Stage.SAMPLING) or _first_state(n, d)
            while state["pass"] < len(_PASSES):
                state = run.save(Stage.SAMPLING, self._advance(run, space, factors, state))
        report_failures(run.tally.failures, run.tally.simulations)
        points, weights = sites.with_exact_prior(space, state["sites"], run.rng(Stage.LIKELIHOOD))
        params, cost = space.locate(points)[0], -(-run.tally.simulations // n)
        posterior = Posterior.from_simulator(self.simulator, params, weights, n_simulations=cost)
        error = judge(state, effective_size(weights))
        return posterior, {"monte_carlo_error_": error, "tolerances_": state["widths"]}

    def _advance(self, run: Run, space: Target, factors: Sequence[Any], state: State) -> State:
        """Update the next factor's site; after the last of a pass, the prior's."""
        state = {key: np.copy(value) if np.ndim(value) else value for key, value in state.items()}
        n, k = len(factors), state["factor"]
        if k < n:
            self._update_site(run, space, factors[k], state)
            return state | {"factor": k + 1}
        rng = run.rng(Stage.LIKELIHOOD, state["pass"])
        tilted = sites.site_of(*sites.with_exact_prior(space, state["sites"], rng))
        state["sites"][-1] = tilted - state["sites"][:-1].sum(axis=0)
        mean, factor = sites.mean_and_factor(tilted)
        state["drift"] = float(np.abs(np.linalg.solve(factor, mean - state["mean"])).max())
        # This split of the draws minimises the sum of the sites' variances.
        effort = 1 / np.sqrt(np.maximum(state["rates"], 1e-3))
        shares = (0.25 + 0.75 * effort / effort.mean()) / n
        return state | {"pass": state["pass"] + 1, "factor": 0, "mean": mean, "shares": shares}

    def _update_site(
        self, run: Run, space: Target, factor: tuple[Simulator, Floats], state: State
    ) -> None:
        k, (share, least_kept) = state["factor"], _PASSES[state["pass"]]
        cavity = state["sites"].sum(axis=0) - state["sites"][k]
        if not sites.is_proper(cavity):
            return
        size = int(share * run.budget * state["shares"][k])
        step = Stage.SAMPLING, state["pass"] * len(state["shares"]) + k
        points, gaps = self._simulate(run, space, factor, cavity, size, step)
        distances, n_noisy = _in_units_of_noise(gaps)
        n_least = max(_HITS_PER_DIMENSION * (len(cavity) + 1), int(least_kept * size))
        if np.isfinite(distances).sum() <= n_least:
            return
        widened = np.partition(distances, n_least)[n_least]
        hit = distances <= max(self._tolerance(len(state["shares"]), n_noisy), widened)
        # Dividing by the draws' own moments cancels a constraint that has cut the cavity.
        site = sites.site_of(points[hit]) - sites.site_of(points)
        if state["hits"][k]:
            site = (site + state["sites"][k]) / 2
        if not sites.is_proper(cavity + site):
            return
        shape = sites.cumulants(points[hit])
        state["sites"][k], state["rates"][k] = site, hit.mean()
        state["widths"][k] = distances[hit].max()
        state["widenings"][k] = widened / np.sqrt((n_noisy + 2) / 3)
        state["kurtosis"] = min(state["kurtosis"], float(shape[:, -1].min()))
        if state["pass"] >= _FIRST_AVERAGED:
            state["hits"][k] += hit.sum()
            state["cuts"][k] = 1 - len(points) / size
            state["cumulants"] += (shape - sites.cumulants(points)) / 2

    def _tolerance(self, n_factors: int, n_noisy: int) -> float:
        if self.tolerance is not None:
            return self.tolerance
        # It adds its square over 3 to the noise's variance, which n factors measure to √(2 / n).
        # A ball of more dimensions adds as much to each only at a larger radius.
        return min(0.3, 0.55 / n_factors**0.25) * np.sqrt((n_noisy + 2) / 3)

    def _simulate(
        self, run: Run, space: Target, factor: Any, cavity: Floats, size: int, step: Any
    ) -> tuple[Floats, Floats]:
        """Points of the cavity inside the prior, the first in pairs; and their gaps to the data."""
        mean, root = sites.mean_and_factor(cavity)
        points = mean + run.rng(*step).standard_normal((size, len(mean))) @ root.T
        params = space.chart.to_params(points)[0]
        rows = np.flatnonzero(run.prior.contains(params))
        n_pairs = _n_pairs(len(rows))
        rows[n_pairs : 2 * n_pairs] = rows[:n_pairs]
        simulator, values = factor
        simulate = SummarySimulator(simulator, FittedSummary(), values, values.size, self.on_error)
        return points[rows], run.summaries(simulate, params[rows], step, size) - values


def _first_state(n: int, d: int) -> State:
    first = np.zeros((n + 1, d, d + 1))
    first[-1, :, :-1] = np.eye(d)  # The coordinates are standardised under the prior.
    state: State = {name: np.zeros(n) for name in ("rates", "hits", "cuts", "widths", "widenings")}
    state |= {"sites": first, "shares": np.full(n, 1 / n), "mean": np.zeros(d)}
    return state | {"cumulants": np.zeros((d, d + 1)), "kurtosis": 0.0, "pass": 0, "factor": 0}


def _n_pairs(n_draws: int) -> int:
    return min(_PAIRS, n_draws // 8)


def _in_units_of_noise(gaps: Floats) -> tuple[Floats, int]:
    """The length of each gap, infinite for a failure; and how many directions have noise."""
    usable, n = finite_rows(gaps), _n_pairs(len(gaps))
    distances = np.full(len(gaps), np.inf)
    if not (paired := usable[:n] & usable[n : 2 * n]).any():
        return distances, 0
    gaps = gaps / centres_and_spreads(gaps[usable][:1000])[1]
    differences = (gaps[:n] - gaps[n : 2 * n])[paired] / np.sqrt(2)
    bounded = np.clip(differences, -10, 10)
    axes = np.linalg.eigh(bounded.T @ bounded)[1]
    differences = differences @ axes
    is_noisy = np.abs(differences).max(axis=0) > _NO_NOISE
    spreads = centres_and_spreads(np.vstack([differences, -differences]))[1]
    white = gaps[usable] @ (axes / np.where(is_noisy, np.maximum(spreads, _NO_NOISE), _NO_NOISE))
    distances[usable] = np.linalg.norm(np.clip(white, -1e100, 1e100), axis=1)
    return distances, int(is_noisy.sum())
