"""Bootstrap likelihood (Davison, Hinkley and Worton, 1992; Zhu, Marin and Leisen, 2016).

Each first-level resample stands for a population whose parameter is its own estimate, and its
second-level resamples show how the estimator varies there. The smoother works on the bias and
the log spread of those second-level estimates, and pools their shape. Smoothing log densities
instead would leave the tails, where a prior may well put the posterior, to a handful of points.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from skcbp.core.checkpoints.trials import Trial
from skcbp.core.checks import check_choice, check_count, require_memory
from skcbp.core.posterior import Posterior
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import finite_rows
from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.core.workers.batches import even_batches
from skcbp.engines.proposal import Proposal
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.estimator import DataEstimator, Setup
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import Likelihood, Tally

Resample = Callable[[Floats, np.random.Generator], Any]

_MAX_RESIDUALS = 8000  # every evaluation sums a kernel over them
_PSEUDO_COUNT = 3.0  # of residuals, below which the density reverts to the normal
_MAX_EXTRAPOLATION = 4.0  # standard errors


@dataclass
class BootstrapLikelihood(Likelihood):
    """The density of the observed estimate, as a smooth function of the parameters.

    All but the first three fields are in units of the estimator's standard error.
    """

    columns: np.ndarray  # the parameters that are not fixed by the others
    estimate: Floats
    whitening: Floats
    reach: Floats  # (2, d): the smoother is held constant outside this box
    bias: Floats  # (1 + d, d), linear coefficients
    log_spread: Floats  # (1 + d, d)
    residuals: Floats

    batch_limits = (32, 256)
    remedy = "Check that the prior covers the estimate."

    @classmethod
    def fit(cls, columns: np.ndarray, estimate: Floats, truths: Floats, replicates: Floats) -> Self:
        """Smooth ``replicates`` (J, K, d), the estimates under each of ``truths`` (J, d)."""
        estimate, truths = estimate[columns], truths[:, columns]
        errors = replicates[:, :, columns] - truths[:, None]
        usable = np.asarray(np.isfinite(errors).all(axis=2))
        enough = usable.sum(axis=1) >= 2
        errors[~usable] = np.nan
        errors, truths, usable = errors[enough], truths[enough], usable[enough]
        whitening = _whitening(errors[usable], estimate)
        errors, truths = errors @ whitening.T, (truths - estimate) @ whitening.T
        design = np.column_stack([np.ones(len(truths)), truths])
        bias = np.linalg.lstsq(design, np.nanmean(errors, axis=1))[0]
        errors -= (design @ bias)[:, None]
        # The floor is for resamples on which the estimator is stuck, as on a bound.
        log_spreads = np.log(np.maximum(np.nanmean(errors**2, axis=1), 0.01)) / 2
        log_spread = np.linalg.lstsq(design, log_spreads)[0]
        residuals = (errors / np.exp(design @ log_spread)[:, None])[usable]
        log_spread[0] += np.log(residuals.std(axis=0))
        residuals = residuals[:: -(-len(residuals) // _MAX_RESIDUALS)]
        residuals = (residuals - residuals.mean(axis=0)) / residuals.std(axis=0)
        reach = np.array([truths.min(axis=0), truths.max(axis=0)])
        return cls(columns, estimate, whitening, reach, bias, log_spread, residuals)

    def standardized(self, params: Floats) -> Floats:
        """How many standard errors each row lies from the estimate."""
        return np.einsum("nj,kj->nk", params[:, self.columns] - self.estimate, self.whitening)

    def __call__(self, params: Floats, keys: Any = None, rng: Any = None) -> tuple[Floats, Tally]:
        truths = np.clip(self.standardized(params), -1e100, 1e100)
        design = np.column_stack([np.ones(len(truths)), np.clip(truths, *self.reach)])
        bias, log_spread = (np.einsum("nj,jk->nk", design, c) for c in (self.bias, self.log_spread))
        log_density = self._log_shape((-truths - bias) / np.exp(log_spread))
        return log_density - log_spread.sum(axis=1), Tally(evaluations=len(params))

    def _log_shape(self, points: Floats) -> Floats:
        """The normal density, corrected by a kernel estimate where there are residuals to tell."""
        n, d = self.residuals.shape
        width = min(2 * n ** (-1 / (d + 4)), 0.8)
        centres = np.sqrt(1 - width**2) * self.residuals  # Keeps the variance at one.
        squares = cdist(points, centres, "sqeuclidean")
        found = np.exp(np.maximum(squares / (-2 * width**2), -50)).sum(axis=1)
        log_normal = -np.square(points).sum(axis=1) / 2
        expected = n * width**d * np.exp(log_normal)
        return log_normal + np.log((found + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT))


def _whitening(errors: Floats, estimate: Floats) -> Floats:
    if len(errors) < 10:
        raise ValueError("The estimator gave NaN or infinity on nearly every resample. Check it.")
    spread = errors.std(axis=0)
    if np.all(spread > 1e-13 * np.abs(estimate)):
        correlation = np.atleast_2d(np.cov((errors / spread).T, ddof=0))
        if np.linalg.eigvalsh(correlation)[0] > 1e-10:
            return np.linalg.inv(regular_cholesky(correlation)) / spread
    raise ValueError(
        "The covariance of the bootstrap estimates is singular: an estimate is constant over the "
        "resamples, or duplicates others. Check the data, the estimator and resample."
    )


def _resample_observations(data: Floats, rng: np.random.Generator) -> Floats:
    return data[(rng.random(len(data)) * len(data)).astype(np.intp)]


@dataclass(frozen=True)
class _Resampler:
    data: Floats
    estimator: Callable[[Floats], Any]
    resample: Resample
    n_parameters: int

    def estimate(self, data: Floats) -> Floats:
        value = np.asarray(self.estimator(data.copy()), dtype=float).ravel()
        if value.size != self.n_parameters:
            raise ValueError(
                f"estimator(data) returned {value.size} numbers, but the prior has "
                f"{self.n_parameters} parameters. It must estimate each, in the prior's order."
            )
        return value

    def draw(self, data: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(self.resample(data.copy(), rng), dtype=float)

    def __call__(
        self, n_inner: int, n_outer: int, rng: np.random.Generator
    ) -> tuple[Floats, Tally]:
        """For each first-level resample, its estimate and then those of its own resamples."""
        estimates = np.full((n_outer, 1 + n_inner, self.n_parameters), np.nan)
        with np.errstate(all="ignore"):  # Failed estimates are counted and reported.
            for block in estimates:
                outer = self.draw(self.data, rng)
                block[0] = self.estimate(outer)
                for k in range(n_inner if np.isfinite(block[0]).all() else 0):
                    block[1 + k] = self.estimate(self.draw(outer, rng))
        usable = finite_rows(estimates.reshape(-1, self.n_parameters))
        return estimates, Tally(evaluations=len(usable), failures=int((~usable).sum()))


class BootstrapLikelihoodABC(DataEstimator):
    """Inference from the bootstrap distribution of a point estimator, with no simulator.

    Parameters
    ----------
    prior : Prior
    estimator : callable
        ``estimator(data)`` returns an estimate of each parameter, in the prior's order.
    method : {"nested", "pivot"}, default="nested"
        ``"pivot"`` needs only a single bootstrap, and assumes that the distribution of the
        estimate less the parameter does not depend on the parameter.
    n_resamples : int, optional
        First-level resamples: by default 400, or 4,000 for ``"pivot"``.
    n_inner : int, default=100
        Second-level resamples of each of them.
    resample : callable, optional
        ``resample(data, rng)`` returns a new data set like ``data``. By default it draws
        observations with replacement; dependent data need a block, residual or parametric scheme.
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
    estimate_ : ndarray of shape (n_parameters,)
        The estimator's value on the observed data.
    rhat_, ess_ : dict of str to float
        Per parameter; with ``sampler="mcmc"`` only, as are ``acceptance_rate_`` and ``n_chains_``.

    Examples
    --------
    >>> from scipy import stats
    >>> data = np.random.default_rng(0).normal(3, 1, size=100)
    >>> abc = BootstrapLikelihoodABC(Prior({"mu": stats.norm(0, 5)}), np.mean, method="pivot")
    >>> round(abc.fit(data).posterior_.mean("mu"))
    3
    """

    def __init__(
        self,
        prior: Prior,
        estimator: Callable[[Floats], Any],
        *,
        method: str = "nested",
        n_resamples: int | None = None,
        n_inner: int = 100,
        resample: Resample | None = None,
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
        self.estimator = estimator
        self.method = method
        self.n_resamples = n_resamples
        self.n_inner = n_inner
        self.resample = resample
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
        check_choice(self.method, "method", ("nested", "pivot"))
        check_count(self.n_inner, "n_inner", 5)
        if self.n_resamples is not None:
            check_count(self.n_resamples, "n_resamples", 10 + len(self.prior.names))
        if not callable(self.estimator) or not (self.resample is None or callable(self.resample)):
            raise TypeError("estimator(data) and resample(data, rng) must be functions.")

    def _trials(self, observed: Floats, X: Floats, y: Floats) -> Iterator[Trial]:
        data, resample = self._observations(observed), self.resample or _resample_observations
        yield Trial("estimator", self.estimator, (data,))
        yield Trial("resample", lambda data: resample(data, stream(0)), (data,))

    def _set_up(self, run: Run, observed: Floats) -> Setup:
        data, resample = self._observations(observed), self.resample or _resample_observations
        resampler = _Resampler(data, self.estimator, resample, len(run.prior.names))
        estimate = resampler.estimate(data)
        if not np.isfinite(estimate).all():
            raise ValueError(f"The estimator gives {estimate} on the observed data. Check it.")
        state = run.saved(Stage.LIKELIHOOD) or run.save(
            Stage.LIKELIHOOD, asdict(self._bootstrap(run, resampler, estimate))
        )
        likelihood = BootstrapLikelihood(**state)
        return likelihood, Proposal(run.space), {"estimate_": estimate, "_likelihood": likelihood}

    def _bootstrap(self, run: Run, resampler: _Resampler, estimate: Floats) -> BootstrapLikelihood:
        nested = self.method == "nested"
        n_outer = int(self.n_resamples or (400 if nested else 4000))
        n_inner = int(self.n_inner) if nested else 0
        require_memory(
            6 * n_outer * (1 + n_inner) * estimate.size,
            f"{n_outer * (1 + n_inner):,} bootstrap estimates",
            "Lower n_resamples or n_inner.",
        )
        jobs = [(size,) for size in even_batches(n_outer, (1, max(2000 // (1 + n_inner), 1)))]
        (blocks,) = run.map(partial(resampler, n_inner), jobs, (Stage.LIKELIHOOD, 0), 0)
        estimates = np.concatenate(blocks)
        estimates[~np.isfinite(estimates)] = np.nan
        if nested:
            truths, replicates = estimates[:, 0], estimates[:, 1:]
        else:
            truths, replicates = estimate[None], estimates.swapaxes(0, 1)
        return BootstrapLikelihood.fit(run.prior.support.free_columns, estimate, truths, replicates)

    def _report(self, run: Run, posterior: Posterior, likelihood: Any) -> None:
        super()._report(run, posterior, likelihood)
        gap = np.abs(likelihood.standardized(posterior.mean()[None])).max()
        if gap > _MAX_EXTRAPOLATION:
            warnings.warn(
                f"The posterior lies {gap:.3g} standard errors from the estimate, beyond the "
                "resamples, where normal tails are assumed. Check that the prior suits the data.",
                PosteriorWarning,
                stacklevel=2,
            )
