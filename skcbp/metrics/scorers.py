"""Scores of posteriors in the form that ``GridSearchCV`` and ``cross_validate`` take."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcbp.core.simulators.simulator import finite_rows, report_failures
from skcbp.metrics.scores import amse, coverage_error, crps, energy_score
from skcbp.pipeline import predict_posterior


@dataclass(frozen=True, eq=False)
class _PosteriorScorer:
    metric: Callable[..., Any]
    sign: int
    options: dict[str, Any]

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        if getattr(X, "ndim", None) == 2:
            # A fold of a table may hold failed simulations, which have no posterior.
            usable = finite_rows(np.asarray(X, dtype=float))
            report_failures(len(X) - int(usable.sum()), len(X))
            X, y = X[usable], (y if hasattr(y, "ndim") else np.asarray(y))[usable]
        return self.sign * float(self.metric(y, predict_posterior(estimator, X), **self.options))


def make_posterior_scorer(
    metric: Callable[..., Any], *, greater_is_better: bool = False, **options: Any
) -> Callable[[Any, Any, Any], float]:
    """Turn ``metric(y_true, posteriors, **options)`` into a ``scoring`` argument.

    The scorer takes an estimator, either pipeline or a fitted search. A loss is negated, as
    scikit-learn maximises scores.

    Examples
    --------
    >>> from skcbp import RejectionABC
    >>> sampler = RejectionABC(quantile=0.5).fit([[0.0], [9.0]], [1.0, 5.0])
    >>> make_posterior_scorer(amse, scale=2.0)(sampler, [[8.0]], [1.0])
    -4.0
    """
    return _PosteriorScorer(metric, 1 if greater_is_better else -1, options)


amse_scorer = make_posterior_scorer(amse)
crps_scorer = make_posterior_scorer(crps)
energy_scorer = make_posterior_scorer(energy_score)
coverage_scorer = make_posterior_scorer(coverage_error)
