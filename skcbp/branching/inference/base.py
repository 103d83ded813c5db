"""What the estimators on the exact likelihood share: how they read data, and their score.

Rows simulated from a prior often explode. The methods that work row by row use such a row up to its
last count within the limit, with a `PosteriorWarning`; ``fit`` refuses it.
"""

import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skcbp.branching.data.doubts import warn_of_inputs
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.likelihood import COUNT_LIMIT, Likelihood
from skcbp.branching.likelihood.filtering.series import DOUBTFUL_FILTER
from skcbp.branching.likelihood.filtering.settings import COARSE
from skcbp.branching.likelihood.steps import DataSet, as_populations, within_limits
from skcbp.branching.model import CBP
from skcbp.core.base import PosteriorEstimator
from skcbp.core.data.containers import unmasked
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.exceptions import ConvergenceWarning, PosteriorWarning

_SIZE_DRAWS, _PATHS_PER_DRAW = 500, 4  # a path costs far less than the filter run behind it
_CHECK_DRAWS = 40  # with none doubtful, the doubtful share is under about 5%
_SCORE_DRAWS = 2_000  # of the posterior, for a predictive density to within a few per cent


class LikelihoodEstimator(PosteriorEstimator):
    """Base of the estimators whose observed data are lists of trajectories and outbreaks."""

    simulator: CBP
    _drawn_sizes: tuple[Any, Floats] | None = None  # with the data that they belong to

    @property
    def sizes_(self) -> Floats:
        """Equally likely draws of the true sizes at all times, where some are hidden."""
        self._check_observed("sizes_")
        if self._drawn_sizes is None or self._drawn_sizes[0] is not self.observed_:
            likelihood = Likelihood(self.simulator, self.observed_, COARSE)
            if not likelihood.filters:
                raise AttributeError("There is no sizes_, since all sizes were observed exactly.")
            rng = stream(self.seed_, 3)
            params = self.posterior_.sample(_SIZE_DRAWS, random_state=rng)
            sizes = np.concatenate(likelihood.draw_paths(params, rng, _PATHS_PER_DRAW).sizes)
            self._drawn_sizes = self.observed_, rng.permutation(sizes)
        return self._drawn_sizes[1]

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Without ``y``, the mean log-likelihood of the populations in ``X``; with ``y``, R².

        The log-likelihood needs ``fit(observed)``. `EMCBP` takes it at the estimate. The Bayesian
        estimators average the likelihood over the posterior, which gives the predictive density.
        """
        if y is not None:
            return super().score(X, y, sample_weight)
        self._check_observed("score(X) without y")
        values = [self._log_predictive(data) for data in self._populations(X, reset=False)]
        return float(np.average(values, weights=sample_weight))  # type: ignore[arg-type]

    def _log_predictive(self, data: DataSet) -> float:
        draws, model = self._scoring_draws(), self.simulator.scaled_to(self.observed_)
        return logsumexp(Likelihood(model, [data])(draws)) - np.log(len(draws))

    def _model_of_rows(self, width: int | None = None) -> CBP:
        """The model whose layout plain rows of this width have."""
        return self.simulator

    def _scoring_draws(self) -> Floats:
        return self.posterior_.sample(_SCORE_DRAWS, random_state=0)

    def _check_observed(self, purpose: str) -> None:
        check_is_fitted(self)
        if not hasattr(self, "observed_"):
            raise NotFittedError(f"{purpose} needs fit(observed), but the last fit was fit(X, y).")

    def _check_settings(self) -> None:
        if not isinstance(self.simulator, CBP):
            raise TypeError(
                f"{type(self).__name__} needs a skcbp.branching.CBP, whose likelihood is known; "
                f"got {self.simulator!r}. Use an ABC sampler for other simulators."
            )

    def _read_observed(self, X: Any) -> list[DataSet]:
        observed = self._populations(X, reset=True)
        for data in observed:
            if isinstance(data, Trajectory) and data.inputs:
                warn_of_inputs(data, *self._use_of_inputs(data))
        return observed

    def _use_of_inputs(self, data: Trajectory) -> tuple[str, Collection[str]]:
        """The timing of removals, and the covariates that the fit will use."""
        if isinstance(model := getattr(self, "simulator", None), CBP):
            return model.timing, model.all_laws.covariates
        return getattr(self, "timing", "before"), data.covariates or ()

    def _read_table(self, X: Any, y: ArrayLike) -> tuple[Floats, Floats]:
        if _holds_trajectories(X):
            # Nothing is learnt from the table, so its populations need not share a layout.
            model = self._model_of_rows()
            X = np.zeros((len(as_populations(model, X)), model.row_width))
        rows, params = super()._read_table(X, y)
        if rows.shape[1] != (model := self._model_of_rows(rows.shape[1])).row_width:
            model.trajectory(rows[0])  # which says what is wrong
        return rows, params

    def _read_rows(self, X: Any, *, allow_flat: bool = False) -> Sequence[Any]:
        check_is_fitted(self)
        populations = self._populations(X, reset=False)
        usable = [within_limits(data) for data in populations]
        if n_cut := sum(cut is not data for cut, data in zip(usable, populations, strict=True)):
            warnings.warn(
                f"{n_cut} of {len(usable)} populations pass the limits of the exact likelihood, "
                f"such as counts of {COUNT_LIMIT:,.0f}. Only their counts up to there were used.",
                PosteriorWarning,
                stacklevel=4,
            )
        return usable

    def _as_row(self, observed: Any) -> Any:
        return [observed]

    def _populations(self, X: Any, *, reset: bool) -> list[DataSet]:
        if _holds_trajectories(X):
            if reset:
                self.n_features_in_ = self._model_of_rows().row_width
            return as_populations(self._model_of_rows(), X)
        X = unmasked(X)
        if isinstance(X, pd.Series) and all(isinstance(label, str) for label in X.index):
            X = X.to_frame().T
        elif np.ndim(X) == 1:
            X = np.reshape(np.asarray(X), (1, -1))
            names = getattr(self, "feature_names_in_", ())
            X = pd.DataFrame(X, columns=names) if len(names) == X.size else X
        rows = check_array(X, dtype=np.float64, ensure_all_finite=False, estimator=self)
        populations = as_populations(self._model_of_rows(rows.shape[1]), rows)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return populations


def warn_if_filter_is_doubtful(likelihood: Likelihood, posterior: Posterior) -> None:
    """Warn if the filter cannot vouch for its values where the posterior has its mass."""
    if doubted := [series for series in likelihood.filters if series.has_doubted]:
        draws = posterior.sample(_CHECK_DRAWS, random_state=0)
        if any(series.run(draws).is_doubtful.mean() > 0.05 for series in doubted):
            warnings.warn(DOUBTFUL_FILTER, ConvergenceWarning, stacklevel=5)


def _holds_trajectories(X: Any) -> bool:
    items = X if isinstance(X, list | tuple) else [X]
    return not items or any(isinstance(item, DataSet) for item in items)
