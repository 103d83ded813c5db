"""Empirical likelihood (Owen, 2001) in place of the model's (Mengersen, Pudlo and Robert, 2013)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcbp.core.checkpoints.trials import Trial
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.engines.proposal import Proposal
from skcbp.samplers.likelihood.estimator import DataEstimator, Setup
from skcbp.samplers.likelihood.run import Run
from skcbp.samplers.likelihood.target import Likelihood, Tally

_MAX_NEWTON_STEPS = 100  # the dual problem is concave, so only rows near the hull's edge need many
_MAX_HALVINGS = 40  # the step is then a trillionth of Newton's
_MAX_BATCH_OBSERVATIONS = 2**17  # 1 MB per equation, which stays in the cache


def log_likelihood_ratio(values: Floats) -> Floats:
    """The largest Σ log(n p) over weights p that give ``values`` a mean of zero.

    ``values`` has shape (n_problems, n_observations, n_equations). The result is ``-inf`` unless
    zero is inside the convex hull. The concave dual, Σ log(1 + λ·g), is maximised by Newton steps.
    """
    size = np.abs(values).max(axis=1, keepdims=True)
    basis, lengths, _ = np.linalg.svd(values / np.where(size > 0, size, 1), full_matrices=False)
    # An orthonormal basis states the same constraints, without units or redundant equations.
    redundant = lengths <= 1e-12 * lengths[:, :1]
    basis = basis * ~redundant[:, None]
    result, active = np.full(len(values), -np.inf), np.arange(len(values))
    margins = np.ones(values.shape[:2])  # 1 + λ·g, or 1 / (n p)
    for _ in range(_MAX_NEWTON_STEPS):
        scaled = basis / margins[:, :, None]
        gradient, curvature = scaled.sum(axis=1), scaled.mT @ scaled
        ridge = 1e-15 * np.trace(curvature, axis1=1, axis2=2)[:, None] + redundant[active]
        curvature += ridge[:, :, None] * np.eye(basis.shape[2])
        change = (scaled @ np.linalg.solve(curvature, gradient[:, :, None]))[:, :, 0]
        decrement = change.sum(axis=1)
        converged = decrement < 1e-11
        # On the boundary of the hull the steps stall too, but the weights do not sum to one.
        solved = converged & (np.abs((1 / margins).mean(axis=1) - 1) < 1e-4)
        result[active[solved]] = -np.log(margins[solved]).sum(axis=1)
        # A direction along which no margin falls separates zero from the hull.
        going = ~converged & (change.min(axis=1) < -1e-12)
        if not going.any():
            break
        active, basis, margins, change = (x[going] for x in (active, basis, margins, change))
        margins *= 1 + _step_lengths(change, decrement[going])[:, None] * change
    return result


def _step_lengths(change: Floats, decrement: Floats) -> Floats:
    """Step lengths that keep the margins positive and raise the dual enough."""
    lengths = np.minimum(1, -0.95 / change.min(axis=1))
    for _ in range(_MAX_HALVINGS):
        poor = np.log1p(lengths[:, None] * change).sum(axis=1) < 0.1 * lengths * decrement
        if not poor.any():
            break
        lengths[poor] /= 2
    return lengths


@dataclass
class EmpiricalLikelihood(Likelihood):
    """The empirical likelihood ratio of the data under estimating equations."""

    data: Floats
    equations: Callable[[Floats, Floats], Any]

    remedy = (
        "Empirical likelihood is zero unless the convex hull of the equations' values holds zero: "
        "check the equations, use fewer of them, or widen the prior."
    )

    def __post_init__(self) -> None:
        largest = int(np.clip(_MAX_BATCH_OBSERVATIONS // len(self.data), 1, 512))
        self.batch_limits = min(32, largest), largest

    def __call__(self, params: Floats, keys: Any = None, rng: Any = None) -> tuple[Floats, Tally]:
        values = np.array([self._values(row) for row in params])
        usable, result = np.isfinite(values).all(axis=(1, 2)), np.full(len(params), -np.inf)
        if usable.any():
            result[usable] = log_likelihood_ratio(values[usable])
        return result, Tally(evaluations=len(params), failures=int((~usable).sum()))

    def discrepancy(self, params: Floats) -> Floats:
        """How far the equations' means are from zero, each relative to its typical miss."""
        with np.errstate(all="ignore"):
            misses = np.abs([self._values(row).mean(axis=0) for row in params])
            misses[np.isnan(misses)] = np.inf
            relative = misses / np.median(misses, axis=0)
        return np.where(np.isinf(misses), np.inf, np.nan_to_num(relative, posinf=1.0)).sum(axis=1)

    def _values(self, params: Floats) -> Floats:
        with np.errstate(all="ignore"):  # Such calls are counted and reported.
            values = np.asarray(self.equations(self.data.copy(), params.copy()), dtype=float)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not 0 < values.shape[1] < len(values):
            raise ValueError(
                "equations(data, params) must return shape (n_observations, n_equations), with "
                f"more observations than equations; got shape {values.shape}."
            )
        return values


class EmpiricalLikelihoodABC(DataEstimator):
    """Inference from estimating equations, with no simulator.

    The observations must be independent, or the equations must make independent residuals.

    Parameters
    ----------
    prior : Prior
    equations : callable
        ``equations(data, params)`` gets the data set and one parameter vector. It returns shape
        (n_observations, n_equations), or (n_observations,), with mean zero at the true parameters.
    n_columns : int, optional
        For multivariate observations, their length. ``data`` then has shape (n_observations,
        n_columns), and ``fit`` takes that array as well as the flattened row.
    sampler : {"pmc", "mcmc", "importance", "variational"}, default="pmc"
    n_draws : int, default=5000
        Importance draws, or kept draws of all the chains together.
    n_chains, checkpoint, n_jobs, random_state, verbose
        As for `MCMCABC`.

    Attributes
    ----------
    posterior_ : Posterior
    rhat_, ess_ : dict of str to float
        Per parameter; with ``sampler="mcmc"`` only, as are ``acceptance_rate_`` and ``n_chains_``.

    Examples
    --------
    >>> from scipy import stats
    >>> data = np.random.default_rng(0).normal(3, 1, size=100)
    >>> abc = EmpiricalLikelihoodABC(Prior({"mu": stats.norm(0, 5)}), lambda y, mu: y - mu)
    >>> round(abc.fit(data).posterior_.mean("mu"))
    3
    """

    def __init__(
        self,
        prior: Prior,
        equations: Callable[[Floats, Floats], Any],
        *,
        n_columns: int | None = None,
        sampler: str = "pmc",
        n_draws: int = 5000,
        n_chains: int | None = None,
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.prior = prior
        self.equations = equations
        self.n_columns = n_columns
        self.sampler = sampler
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        super()._check_settings()
        if not callable(self.equations):
            raise TypeError(f"equations must be a function (data, params), got {self.equations!r}.")

    def _trials(self, observed: Floats, X: Floats, y: Floats) -> Iterator[Trial]:
        for params in y[:3]:
            yield Trial("equations", self.equations, (self._observations(observed), params))

    def _set_up(self, run: Run, observed: Floats) -> Setup:
        likelihood = EmpiricalLikelihood(self._observations(observed), self.equations)
        return likelihood, Proposal(run.space), {"_likelihood": likelihood}
