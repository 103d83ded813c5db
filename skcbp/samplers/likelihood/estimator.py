"""The bases of the estimators: a subclass builds a likelihood, and the base samples it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.checks import check_choice, check_count
from skcbp.core.data.summary import FittedSummary, SummaryLearner
from skcbp.core.posterior import Posterior
from skcbp.core.priors.prior import Prior
from skcbp.core.simulators.simulator import (
    ON_ERROR,
    derived_quantities,
    finite_rows,
    report_failures,
)
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import releases_gil
from skcbp.engines.proposal import Proposal
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.importance import sample_by_importance
from skcbp.samplers.likelihood.metropolis import sample_by_metropolis
from skcbp.samplers.likelihood.run import Run, Stage, split
from skcbp.samplers.likelihood.search import Round
from skcbp.samplers.likelihood.simulation import SummarySimulator
from skcbp.samplers.likelihood.target import Likelihood
from skcbp.samplers.likelihood.tempering import temper
from skcbp.samplers.likelihood.variational import sample_by_variational

Setup = tuple[Likelihood, Proposal, dict[str, Any]]
Sample = tuple[Floats, Floats, dict[str, Any]]  # parameter vectors, weights, fitted attributes

_SAMPLERS = ("importance", "mcmc", "pmc", "variational")
_MIN_BUDGET = 200  # a twentieth of it, the first round, is then ten simulations
_MAX_FIRST_VALUES = 2**24  # of raw data in the first round: 128 MB


class LikelihoodEstimator(PosteriorEstimator):
    """Runs the pilot and one of the samplers on the likelihood that `_set_up` builds."""

    sampler: str
    n_draws: int | None
    n_chains: int | None
    n_jobs: int | None
    verbose: int

    def _set_up(self, run: Run, observed: Floats) -> Setup:
        """Return the likelihood, a first proposal, and fitted attributes."""
        raise NotImplementedError

    def _report(self, run: Run, posterior: Posterior, likelihood: Any) -> None:
        """Warn about what went wrong on the way."""

    def _check_settings(self) -> None:
        check_choice(self.sampler, "sampler", _SAMPLERS)
        if self.n_draws is not None or not self._simulates:
            check_count(self.n_draws, "n_draws")
        if self.n_chains is not None:
            check_count(self.n_chains, "n_chains")

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        prior, model = self._prior(), self._model()
        assert prior is not None
        unit = "sim" if self._simulates else "eval"
        saved = self._open_checkpoint(observed, ("max_simulations", "n_draws"), fitting=fitting)
        options = {"n_jobs": self.n_jobs, "threads": releases_gil(model), "verbose": self.verbose}
        with Run(prior, saved, type(self).__name__, unit, **options) as run:
            likelihood, (samples, weights, attributes) = self._sample(run, observed)
        posterior = Posterior(
            samples,
            weights,
            prior=prior,
            derived=derived_quantities(model, samples),
            n_simulations=run.tally.simulations,
            n_chains=attributes.get("n_chains_"),
        )
        self._report(run, posterior, likelihood)
        return posterior, attributes

    def _sample(self, run: Run, observed: Floats) -> tuple[Likelihood | None, Sample]:
        likelihood, start, attributes = self._set_up(run, observed)
        pilot = temper(run, likelihood, start)
        n_draws = None if self.n_draws is None else int(self.n_draws)
        if self.sampler == "mcmc":
            n_chains = None if self.n_chains is None else int(self.n_chains)
            result = sample_by_metropolis(run, likelihood, pilot, n_draws, n_chains)
        elif self.sampler == "variational":
            result = sample_by_variational(run, likelihood, pilot, n_draws)
        else:
            adapt = self.sampler == "pmc"
            result = sample_by_importance(run, likelihood, pilot, n_draws, adapt=adapt)
        samples, weights, diagnostics = result
        return likelihood, (samples, weights, attributes | diagnostics)


class SimulatingEstimator(LikelihoodEstimator):
    """An estimator whose likelihood is made of summaries of simulations."""

    _simulates = True
    simulator: Any
    max_simulations: int | None
    on_error: str

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice(self.on_error, "on_error", ON_ERROR)
        if self.max_simulations is not None:
            check_count(self.max_simulations, "max_simulations", _MIN_BUDGET)
        self._learner: SummaryLearner | None = None

    def _learn(self, X: Floats, y: Floats) -> None:
        if self._summary_needs_fitting():
            self._learner = self._summary_learner(self._summary_steps(), X, y)
            self.summary_steps_ = self._learner.shared.steps

    def _summary_needs_fitting(self) -> bool:
        return any(hasattr(step, "transform") for step in self._summary_steps())

    def _summary_simulator(
        self, run: Run, observed: Floats
    ) -> tuple[SummarySimulator, Callable[[], Round]]:
        """Fit the summary. Also return what gives the first round of the search, from the prior."""
        raw = SummarySimulator(
            self._row_simulator(), FittedSummary(), observed, observed.size, self.on_error
        )
        must_learn = self._learner is None and self._summary_needs_fitting()
        size = min(5000 if must_learn else 2000, max(_MAX_FIRST_VALUES // observed.size, 200))
        if self.max_simulations is not None:
            size = min(size, int(self.max_simulations) // 20)
        if (saved := run.saved(Stage.SUMMARY)) is None:
            saved = run.save(Stage.SUMMARY, {"size": size})
        rng = run.rng(Stage.SUMMARY)
        params = run.prior.sample(saved["size"], rng)
        points = run.prior.support.to_free(params, rng)
        first = partial(run.summaries, params=params, step=(Stage.SUMMARY, 0), cost=len(params))
        if not must_learn:
            steps = tuple(self._summary_steps())
            summary = self._learner.fit(observed)[0] if self._learner else FittedSummary(steps)
            simulate = replace(raw, summary=summary, observed=summary.of_observed(observed))
            return simulate, lambda: (points, first(simulate))
        # A fitted summary cannot be saved without pickle, so its training data are.
        if "data" not in saved:
            saved = run.save(Stage.SUMMARY, saved | {"data": first(raw)})
        usable = finite_rows(saved["data"])
        if not usable.any():
            report_failures(len(usable), len(usable))
        learner = SummaryLearner(
            self._summary_steps(),
            saved["data"][usable],
            params[usable],
            seed=run.checkpoint.seed,
            columns=self._column_names,
        )
        summary, summaries = learner.fit(observed)
        simulate = replace(raw, summary=summary, observed=summary.of_observed(observed))
        return simulate, lambda: (points[usable], summaries)

    def _report(self, run: Run, posterior: Posterior, likelihood: Any) -> None:
        report_failures(run.tally.failures, run.tally.simulations)


class DataEstimator(LikelihoodEstimator):
    """An estimator whose likelihood is made of the observed data alone."""

    prior: Prior
    n_columns: int | None
    _likelihood: Any

    def _check_settings(self) -> None:
        super()._check_settings()
        if not isinstance(self.prior, Prior):
            raise TypeError(
                f"{type(self).__name__} takes a Prior as its first argument, such as "
                f"Prior({{'mu': scipy.stats.norm()}}) or a simulator's .prior; got {self.prior!r}."
            )
        if self.n_columns is not None:
            check_count(self.n_columns, "n_columns")

    def _read_observed(self, X: Any) -> Any:
        is_table = np.ndim(X) == 2 and np.shape(X)[1] == self.n_columns
        return super()._read_observed(np.ravel(X) if is_table else X)

    def _observations(self, row: Floats) -> Floats:
        """The data set of a row, as the user's functions get it."""
        width = int(self.n_columns or 1)
        if row.size % width or row.size < 2 * width:
            raise ValueError(
                f"A row of {row.size} values is not two or more observations of n_columns={width}. "
                "Pass the whole data set, not a summary of it."
            )
        return row if self.n_columns is None else row.reshape(-1, width)

    def _report(self, run: Run, posterior: Posterior, likelihood: Any) -> None:
        if run.tally.failures:
            warnings.warn(
                f"{run.tally.failures:,} calls gave NaN or infinity and were left out. Check the "
                "function that was passed, or narrow the prior to where it is defined.",
                PosteriorWarning,
                stacklevel=2,
            )

    def log_likelihood(self, params: ArrayLike) -> Floats:
        """The log-likelihood of the fitted data at each row of ``params``, up to a constant."""
        check_is_fitted(self, "posterior_")
        rows = np.reshape(np.asarray(params, dtype=float), (-1, len(self.prior.names)))
        batches = split(self._likelihood.batch_limits, rows)
        return np.concatenate([self._likelihood(batch)[0] for (batch,) in batches])
