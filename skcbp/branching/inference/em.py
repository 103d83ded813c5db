"""Maximum likelihood by EM, after González, Minuesa and del Puerto (2016)."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcbp.branching.inference.base import LikelihoodEstimator, warn_if_filter_is_doubtful
from skcbp.branching.inference.bootstrap import refit_replicates
from skcbp.branching.inference.complete import CompleteData
from skcbp.branching.inference.maximize import maximize
from skcbp.branching.inference.target import BranchingTarget, impossible_data
from skcbp.branching.inference.uncertainty import Uncertainty
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.steps import DataSet
from skcbp.branching.model import CBP
from skcbp.core.checks import check_choice, check_count, check_number, require_memory
from skcbp.core.posterior import Posterior
from skcbp.core.remedies import either
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.typing import Floats, RandomState
from skcbp.core.workers.batches import progress_bar, run_in_order
from skcbp.engines.optimize import find_modes
from skcbp.exceptions import ConvergenceWarning, IdentifiabilityWarning

_REPLICATES_PER_TASK = 16  # so that a task outweighs the cost of sending it to a worker


class EMCBP(LikelihoodEstimator):
    """Maximum-likelihood estimates for a branching process, whatever part of it is observed.

    Complete data have a closed form. Otherwise accelerated EM climbs from each start, and
    Newton's method finishes; no step lowers the likelihood. The priors only bound the estimate.
    With hidden sizes Newton's method does it all.

    Parameters
    ----------
    simulator : CBP
    n_init : int, default=5
        The number of starts. The first is fixed and the others are random.
    tol : float, default=1e-6
        EM stops when no parameter moves by ``tol``, and Newton's method when a step raises the
        log-likelihood by less than ``tol / 100``.
    max_iter : int, default=1000
        The most iterations, of both kinds, from one start.
    n_jobs : int, optional
        Workers for the starts and for `bootstrap`.
    random_state : int, Generator, RandomState or None
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    params_ : ndarray
        The estimate, in the order of ``parameter_names_``.
    estimates_, standard_errors_ : dict
        By name, with the derived quantities.
    unidentified_ : tuple of str
        The quantities that the data leave undetermined; see `IdentifiabilityWarning`.
    log_likelihood_, aic_, aicc_ : float
        AICc takes the number of observed counts as the sample size.
    n_iter_ : int
    converged_ : bool
    log_likelihood_path_ : ndarray
        The log-likelihood after each iteration of the best start.
    posterior_ : Posterior
        The normal approximation on a scale that keeps it inside the support. On a bound or a
        ridge, or with few data, that fails; it then holds importance draws from the posterior
        under the model's priors, and ``standard_errors_`` are their standard deviations.
    sizes_ : ndarray
        With gaps or a counting law: see `ExactCBP`.
    observed_ : list of Trajectory, Outbreaks or FamilySizes

    Notes
    -----
    A parameter with a discrete prior is estimated as a continuous one. Counts that vary no more
    than Poisson offspring allow leave a negative-binomial ``dispersion`` unidentified, as any large
    value fits. From one series, the estimate often puts the variance of the years or of the
    counting at 0.

    Examples
    --------
    >>> from skcbp.branching import CBP, BinomialControl, CategoricalOffspring
    >>> from skcbp.datasets import load_family_tree
    >>> model = CBP(CategoricalOffspring(3), BinomialControl())
    >>> em = EMCBP(model, random_state=0).fit(load_family_tree("progenitors"))
    >>> em.params_.round(3), round(em.log_likelihood_, 3)
    (array([0.121, 0.253, 0.331, 0.295, 0.609]), -166.266)
    """

    def __init__(
        self,
        simulator: CBP,
        *,
        n_init: int = 5,
        tol: float = 1e-6,
        max_iter: int = 1000,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.n_init = n_init
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    # These two may need thousands of likelihoods, so they are computed on first use.
    @property
    def posterior_(self) -> Posterior:  # type: ignore[override]
        return self._fitted("posterior_").posterior

    @property
    def standard_errors_(self) -> dict[str, float]:
        result = self._fitted("standard_errors_")
        return dict(zip(result.names, result.standard_errors.tolist(), strict=True))

    def confidence_intervals(
        self, level: float = 0.95, *, method: str = "auto"
    ) -> dict[str, tuple[float, float]]:
        """Asymptotic intervals by name, for the parameters and the derived quantities.

        Parameters
        ----------
        level : float, default=0.95
        method : {"auto", "wald", "profile"}, default="auto"
            Wald intervals come from the observed information, and are cut to the bounds. Where
            the log-likelihood is far from quadratic they are widened to the likelihood-ratio
            interval, and an unidentified quantity gets its whole range. "profile" gives
            profile-likelihood intervals. "auto" takes those if the data hold outbreaks or family
            sizes, whose likelihood is skewed.
        """
        result = self._fitted("confidence_intervals")
        check_choice(method, "method", ("auto", "wald", "profile"))
        level = check_number(level, "level", 0, np.nextafter(1, 0))
        if method == "auto":
            method = "profile" if result.target.likelihood.has_outbreaks else "wald"
        ends = (result.profile if method == "profile" else result.intervals)(level).tolist()
        return {name: (low, high) for name, (low, high) in zip(result.names, ends, strict=True)}

    def bootstrap(
        self, n: int = 1000, *, surviving: bool = True, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Refit to ``n`` data sets simulated at the estimate, each laid out like the observed one.

        Parameters
        ----------
        n : int, default=1000
        surviving : bool, default=True
            Redraw a population that dies out where the observed one did not. The asymptotic
            theory holds on survival, and a path that dies at once says nothing.
        random_state : int, Generator, RandomState or None
            By default the estimator's seed.

        Returns
        -------
        DataFrame
            One row per data set, and one column per entry of ``estimates_``.
        """
        result, n = self._fitted("bootstrap"), check_count(n, "n")
        require_memory(4 * n * len(result.names), f"A bootstrap of {n:,}", "Lower n.")
        self._warn_if_unidentified("Their bootstrap spread is not their uncertainty. ")
        seed = self.seed_ if random_state is None else resolve_seed(random_state)
        shared = (result.model, self.observed_, self.params_, surviving, self.tol, self.max_iter)
        tasks = (
            (*shared, seed, range(start, min(start + _REPLICATES_PER_TASK, n)))
            for start in range(0, n, _REPLICATES_PER_TASK)
        )
        parts = []
        with progress_bar(n, self.verbose, "Bootstrap", "fit") as bar:
            for part in run_in_order(refit_replicates, tasks, n_jobs=self.n_jobs):
                parts.append(part)
                bar.update(len(part))
        params = np.concatenate(parts)
        frame = pd.DataFrame(params, columns=list(self.parameter_names_))
        return frame.assign(**result.model.derived(params))

    def predict(self, X: Any) -> Floats:
        """The maximum-likelihood estimate for each row of ``X``."""
        results = self._results(self._read_rows(X))
        estimates = np.array([result.maximum.params for result in results])
        return estimates[:, 0] if self._flat_target else estimates

    def transform(self, X: Any) -> Floats:
        """Estimates, then standard errors, for each row of ``X``."""
        results, n = self._results(self._read_rows(X)), len(self.parameter_names_)
        return np.array([[*fit.maximum.params, *fit.standard_errors[:n]] for fit in results])

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count(self.n_init, "n_init")
        check_count(self.max_iter, "max_iter")
        check_number(self.tol, "tol", allow_low=True)

    def _fit(self, X: Any, y: ArrayLike | None, earlier_steps: Sequence[Any] = ()) -> Self:
        self._result: Uncertainty | None = None
        if y is not None:
            return super()._fit(X, y, earlier_steps)
        self._start_fit(earlier_steps)
        observed = self._read_observed(X)
        self._result = result = self._solve(observed, fitting=True)
        maximum, n_free = result.maximum, len(result.target.chart)
        spare = result.target.likelihood.n_observations - n_free - 1
        self.observed_ = observed
        self.params_ = maximum.params
        self.estimates_ = dict(zip(result.names, result.estimates.tolist(), strict=True))
        self.unidentified_ = tuple(np.array(result.names)[~result.identified].tolist())
        self.log_likelihood_ = maximum.log_likelihood
        self.log_likelihood_path_ = np.array(maximum.path)
        self.aic_ = 2 * (n_free - self.log_likelihood_)
        self.aicc_ = self.aic_ + 2 * n_free * (n_free + 1) / spare if spare > 0 else np.inf
        self.n_iter_, self.converged_ = len(maximum.path), maximum.peak.converged
        self._is_fitted = True
        self._warn_if_unidentified()
        return self

    def _fitted(self, purpose: str) -> Uncertainty:
        self._check_observed(purpose)
        assert self._result is not None
        return self._result

    def _results(self, rows: Sequence[Any]) -> Iterable[Uncertainty]:
        return (self._solve([data], fitting=False) for data in rows)

    def _posteriors(self, rows: Sequence[Any]) -> Iterable[Posterior]:
        return (result.posterior for result in self._results(rows))

    def _scoring_draws(self) -> Floats:
        return self.params_[None]

    def _solve(self, observed: list[DataSet], *, fitting: bool) -> Uncertainty:
        target = BranchingTarget(Likelihood(self.simulator, observed))
        tasks = [(target, start, self.tol, int(self.max_iter)) for start in self._starts(target)]
        n_jobs, maxima = self.n_jobs if len(tasks) > 1 else None, []
        with progress_bar(len(tasks), fitting and self.verbose, "EM", "start") as bar:
            for maximum in run_in_order(maximize, tasks, n_jobs=n_jobs):
                maxima.append(maximum)
                bar.update()
        # On a ridge all starts tie, and the first one's result does not depend on the seed.
        highest = max(maximum.log_likelihood for maximum in maxima)
        if highest == -np.inf:
            raise impossible_data()
        best = next(maximum for maximum in maxima if maximum.log_likelihood >= highest - self.tol)
        if not best.peak.converged:
            warnings.warn(
                f"EMCBP did not converge in max_iter={self.max_iter} iterations. "
                + either("Raise max_iter.", "Compare with another --method."),
                ConvergenceWarning,
                stacklevel=4,
            )
        warn_if_filter_is_doubtful(target.likelihood, Posterior(best.params[None]))
        return Uncertainty(target, best, self.seed_)

    def _starts(self, target: BranchingTarget) -> Floats:
        complete, chart = CompleteData(target.likelihood), target.chart
        points = np.zeros((1, len(chart)))
        if not complete.has_m_step and (modes := find_modes(target, n_starts=2)):
            points = modes[0].point[None]
        if self.n_init > 1 and not (complete.has_m_step and complete.is_observed):
            draws = target.prior.sample(int(self.n_init) - 1, stream(self.seed_, 0))
            # EM and Newton's method both leave a bound very slowly.
            points = np.vstack([points, np.clip(chart.to_points(draws), -4, 4)])
        return chart.to_params(points)[0]

    def _warn_if_unidentified(self, note: str = "") -> None:
        if not self.unidentified_:
            return
        known = {name: v for name, v in self.estimates_.items() if name not in self.unidentified_}
        if {"gamma", "p0"} <= set(self.unidentified_):
            gamma, most = self.estimates_["gamma"], self.parameter_names_.index("gamma")
            known |= {f"gamma * p{k}": gamma * self.params_[k] for k in range(1, most)}
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in known.items())
        warnings.warn(
            f"These data do not identify {', '.join(self.unidentified_)}: the likelihood is flat "
            f"or nearly so, and the estimates are one point of a ridge. {note}"
            f"Identified: {listed or 'nothing'}. Observe more (progenitor counts help most), or "
            + either("fix a parameter with prior=<number>.", "choose laws with fewer parameters."),
            IdentifiabilityWarning,
            stacklevel=4,
        )
