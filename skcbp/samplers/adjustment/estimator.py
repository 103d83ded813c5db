"""`RegressionAdjustedABC`: a sampler, followed by a regression on what it accepted."""

import copy
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcbp.core.base import Inference, PosteriorEstimator
from skcbp.core.checks import check_choice
from skcbp.core.data.summary import summary_steps
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import finite_rows
from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import Floats, Mask
from skcbp.core.workers.batches import one_blas_thread
from skcbp.core.workers.supervision import supervised
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.adjustment import links, regression
from skcbp.samplers.adjustment.bandwidth import LocalFit, widest_trusted_fit
from skcbp.samplers.adjustment.failures import in_failing_region
from skcbp.samplers.adjustment.weighting import Weighting
from skcbp.samplers.checks import self_checks
from skcbp.samplers.matching.accepted import Accepted, DistanceSampler, Pool
from skcbp.samplers.matching.edges import tied_at_edges
from skcbp.samplers.queue.ledger import Ledger
from skcbp.samplers.queue.run import AsksAndTells, Run
from skcbp.samplers.rejection import RejectionABC


class RegressionAdjustedABC(PosteriorEstimator):
    """Correct accepted parameters for the gap between their summaries and the observed ones.

    Draws are weighted by the sampler's weights times an Epanechnikov kernel, whose bandwidth is
    the largest accepted distance. The sampler's ``random_state`` seeds the adjustment too.

    Parameters
    ----------
    sampler : RejectionABC or SMCABC, optional
        By default ``RejectionABC(random_state=0)``, which needs a table.
    regressor : "auto", "linear" or scikit-learn regressor, default="auto"
        "linear" is weighted local-linear regression. "auto" chooses among none, linear,
        quadratic, and a mixture of linear regressions that keeps modes apart. It also drops the
        farther rows where they would bias the result.
    heteroscedastic : bool or "auto", default="auto"
        Whether to correct the spread as well as the location. "auto" leaves the choice to
        ``regressor="auto"``, and is False for any other regressor.
    link : "auto", None or list of {"identity", "log", "logit"}, default="auto"
        "auto" adjusts bounded parameters on the log or logit scale, so that draws stay in the
        prior's support. A list names a link per parameter, for a table without a prior.
    features : transformer or callable, optional
        Makes the regression's inputs from the raw accepted data sets. By default they are the
        sampler's summaries.

    Attributes
    ----------
    posterior_ : Posterior
    unadjusted_posterior_ : Posterior
        What the sampler alone gives.
    sampler_ : RejectionABC or SMCABC
        The fitted copy of ``sampler``.
    adjustment_ : str
        The adjustment that was applied.
    summary_ : str
        The sampler's summary, in words.
    diagnostics_ : DataFrame
        The ``value`` and ``limit`` of each self-check, and whether it ``passed``.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import FunctionSimulator, Prior
    >>> model = FunctionSimulator(lambda mu, rng: rng.normal(mu), Prior({"mu": stats.norm()}))
    >>> coarse = RejectionABC(model, quantile=0.5, random_state=0)
    >>> round(RegressionAdjustedABC(coarse).fit([2.0]).posterior_.mean("mu"), 1)
    1.0
    """

    def __init__(
        self,
        sampler: DistanceSampler | None = None,
        *,
        regressor: Any = "auto",
        heteroscedastic: bool | str = "auto",
        link: str | Sequence[str | None] | None = "auto",
        features: Any = None,
    ) -> None:
        self.sampler = sampler
        self.regressor = regressor
        self.heteroscedastic = heteroscedastic
        self.link = link
        self.features = features

    def _check_settings(self) -> None:
        if not isinstance(self.sampler, DistanceSampler | None):
            raise TypeError(
                f"sampler must be a RejectionABC or an SMCABC, got {self.sampler!r}. Wrap a "
                "simulator in one of them, and give transforms to it as summary=."
            )
        if not hasattr(self.regressor, "predict"):
            check_choice(self.regressor, "regressor (if not an estimator)", ("auto", "linear"))
        check_choice(self.heteroscedastic, "heteroscedastic", ("auto", True, False))
        links.check_link(self.link)

    def _model(self) -> Any:
        return getattr(self.sampler, "simulator", None)

    @property
    def _takes_earlier_steps(self) -> bool:
        return True

    @supervised
    def _fit(self, X: Any, y: ArrayLike | None, earlier_steps: Sequence[Any] = ()) -> Self:
        self._start_fit()
        sampler = RejectionABC(random_state=0) if self.sampler is None else clone(self.sampler)
        if y is not None:
            return self._wrap(sampler._fit(X, y, earlier_steps))
        sampler._start_fit(earlier_steps)
        observed = sampler._read_observed(X)
        accepted = sampler._for_parameters()._accept(observed, fitting=True)
        self._fit_accepted(sampler, observed, accepted)._record_hidden()
        return self

    def start(self, observed: Any) -> Run:
        """Begin or resume a `Run` of the sampler, an `SMCABC`, whose result is then adjusted."""
        self._check_settings()
        if not isinstance(self.sampler, AsksAndTells):
            raise TypeError(
                f"Ask and tell needs an SMCABC as the sampler, got {self.sampler!r}. For one "
                "round, simulate draws of the prior yourself, and call fit(X, y)."
            )
        return Run(self.sampler, observed, clone(self)._fit_told)

    def _fit_told(self, sampler: Any, observed: Floats, ledger: Ledger) -> Self:
        fitted = clone(self).set_params(sampler=sampler)
        fitted._start_fit()
        accepted = sampler._sample_told(observed, ledger)
        return fitted._fit_accepted(copy.copy(sampler), observed, accepted)

    def _fit_accepted(self, sampler: DistanceSampler, observed: Floats, accepted: Accepted) -> Self:
        sampler._record(observed, *sampler._conclude(accepted, warn=False))
        sampler._is_fitted = True
        self._wrap(sampler)._record(observed, *self._adjust(accepted, observed))
        self.unadjusted_posterior_ = sampler.posterior_
        return self

    def _wrap(self, sampler: DistanceSampler) -> Self:
        self.sampler_, self._is_fitted = sampler, True
        self._copy_layout(sampler, "summary_steps_", "summary_", "seed_")
        return self

    def _read_rows(self, X: Any, *, allow_flat: bool = False) -> Sequence[Any]:
        check_is_fitted(self)
        return self.sampler_._read_rows(X, allow_flat=allow_flat)

    def _for_row(self, row: Any) -> tuple[Self, Any]:
        twin = copy.copy(self)
        twin.sampler_, observed = self.sampler_._for_row(row)
        twin._reading = twin.sampler_._reading
        return twin, observed

    def _posteriors(self, rows: Sequence[Any]) -> Iterable[Posterior]:
        self.sampler_._expect(len(rows))
        return super()._posteriors(rows)

    def _infer(self, observed: Floats, *, fitting: bool) -> Inference:
        return self._adjust(
            self.sampler_._for_parameters()._accept(observed, fitting=False), observed
        )

    def _add_hidden(self, posterior: Posterior, observed: Floats) -> int:
        return self.sampler_._add_hidden(posterior, observed)

    def _adjust(self, accepted: Accepted, observed: Floats) -> Inference:
        is_automatic = isinstance(self.regressor, str) and self.regressor == "auto"
        pool = accepted.pool if is_automatic else None
        near = accepted if pool is None else pool.accepted
        is_tied = tied_at_edges(near.summaries - near.observed_summary, near.weights)
        if is_automatic and not is_tied.all():
            near = near.take(is_tied)
            pool = pool and replace(pool, working_weights=pool.working_weights[is_tied])
        params, checks = near.params, list(accepted.checks)
        weights = regression.local_weights(near.weights, near.distances)
        working = near.weights if pool is None else pool.working_weights
        working = regression.local_weights(working, near.distances)
        scale = links.Scale.fit(self.link, self._prior(), self.parameter_names_, params, working)
        offsets = regression.standardized_offsets(*self._inputs(near, observed), working)
        rows, adjusted, name = np.arange(len(params)), scale.targets, "none"
        error = effective_size(weights) ** -0.5
        if offsets.shape[1] and adjusted.shape[1] and is_automatic:
            fit, found = self._choose(near, pool, offsets, scale)
            rows, weights, name, error = fit.rows, fit.draw_weights, fit.adjustment.name, fit.error
            adjusted, checks = fit.adjustment.draws, checks + found
            if any(not c.passed and c.name in ("extrapolation", "stalled") for c in checks):
                adjusted = _hedged(
                    adjusted, scale.targets[rows], fit.weights, stream(self.seed_, 6)
                )
        elif offsets.shape[1] and adjusted.shape[1]:
            adjusted, name = self._regress(offsets, adjusted, weights)
        params = params[rows]
        if name != "none":
            moved = scale.params(rows, adjusted)
            allowed = self._allowed(moved, scale, accepted)
            if weights[allowed].any():
                params, weights = moved[allowed], weights[allowed]
            else:
                name = "none"
        if pool is not None:
            checks.append(self_checks.precision(error))
            with one_blas_thread():
                other = pool.second_opinion() if pool.second_opinion else None
            checks += [] if other is None else other.checks(params, weights)
            checks.append(self_checks.risk(checks))
        else:
            checks.append(self_checks.collapse(accepted.weights))
        checks = self_checks.with_remedy_for(params.shape[1], checks)
        posterior = self.sampler_._posterior(params, weights, accepted.n_simulations)
        return posterior, {"adjustment_": name, "diagnostics_": self_checks.report(checks)}

    def _choose(
        self, near: Accepted, pool: Pool | None, offsets: Floats, scale: links.Scale
    ) -> tuple[LocalFit, list[self_checks.Check]]:
        """The adjustment of ``regressor="auto"``, and its checks."""
        weighting = Weighting(near.weights)
        if pool is not None:
            weighting = Weighting(
                near.weights,
                pool.working_weights,
                lambda *draws: pool.log_ratio(scale.params(*draws)),
            )
        rng = stream(self.seed_, 4)
        with one_blas_thread():
            return widest_trusted_fit(
                offsets, scale.targets, weighting, near.distances, self.heteroscedastic, rng
            )

    def _allowed(self, draws: Floats, scale: links.Scale, accepted: Accepted) -> Mask:
        """Which adjusted draws the prior allows and the simulator can run."""
        allowed = np.ones(len(draws), bool)
        if (prior := self._prior()) is not None and scale.support is prior.support:
            allowed = prior.contains(draws)  # Links know a dependent prior only by its bounds.
        if accepted.outcomes is not None:
            with one_blas_thread():
                allowed = allowed & ~in_failing_region(draws, *accepted.outcomes)
        return allowed

    def _inputs(self, accepted: Accepted, observed: Floats) -> tuple[Floats, Floats]:
        """The regression's inputs for the accepted rows, and for the observation."""
        if self.features is None:
            return accepted.summaries, accepted.observed_summary
        steps = summary_steps(self.features, self._model())
        steps = steps if self._reading is None else self._reading.feature_steps(steps)
        summary, values = self._summary_learner(steps, accepted.data, accepted.params).fit(observed)
        if not (finite := finite_rows(values)).all():
            raise ValueError(
                f"features gave NaN or infinity on {(~finite).sum()} accepted data sets. Choose "
                "features that are defined for all of them."
            )
        return values, summary.of_observed(observed)

    def _regress(self, offsets: Floats, targets: Floats, weights: Floats) -> tuple[Floats, str]:
        n_rows, n_terms = int((weights > 0).sum()), offsets.shape[1] + 1
        if effective_size(weights) < 3 * n_terms:
            n_terms = regression.decorrelated(offsets, weights).shape[1] + 1
        if effective_size(weights) < 3 * n_terms:
            outcome = "they were not adjusted" if n_rows <= n_terms else "it may be too narrow"
            warnings.warn(
                f"{n_rows} weighted rows are too few for a regression with {n_terms} terms, so "
                f"{outcome}. Accept more rows, or use fewer summaries.",
                PosteriorWarning,
                stacklevel=2,
            )
            if n_rows <= n_terms:
                return targets, "none"
        smoother: regression.Smoother = regression.local_linear
        name = "linear"
        if not isinstance(self.regressor, str):
            smoother = partial(regression.regressor_smoother, self.regressor, self.seed_)
            name = type(self.regressor).__name__
        rescale = self.heteroscedastic is True
        adjusted = regression.adjust(smoother, offsets, targets, weights, rescale)
        return adjusted, f"{name} heteroscedastic" if rescale else name

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # 1% of a 200-row test table is two rows.
        return tags


def _hedged(draws: Floats, unadjusted: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """Spread extrapolated draws all the way back to the simulations, where more is known."""
    return draws - rng.random((len(draws), 1)) * (weights @ (draws - unadjusted))
