"""Semi-automatic ABC (Fearnhead and Prangle, 2012)."""

from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skcbp.core.seeds import seeded_clone
from skcbp.core.typing import Floats, RandomState
from skcbp.summaries.base import MIN_NEIGHBORS, LearnedSummary
from skcbp.summaries.neighborhood import Scaling

_LINEAR_LIMIT = 1e3  # robust standard deviations
_RAW_LIMIT = 1e30  # Tree models work in float32.


class SemiAutomaticSummary(LearnedSummary):
    """Summarise a data set by a regression estimate of its posterior mean.

    ``fit(X, y)`` regresses on the whole table. ``fit(X, y, observed)`` uses the rows near the
    observation, under triweight weights if the regressor takes ``sample_weight``.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        It sees ``X`` in its own units, clipped to ±1e30, and is fitted once per parameter unless
        it takes several. The default is least squares on standardised columns, clipped at 1,000
        robust standard deviations.
    neighborhood : float, default=0.1
        The share of the table that a local fit uses.
    confine : bool, default=True
        Whether a local fit moves aside the rows from outside its neighbourhood whose summaries
        would pass for the observed ones. It does so only if they mislead on the table.
    target : int, str or list of them, optional
        The columns of ``y`` to estimate; all by default. Names need ``y`` to be a data frame.
    random_state : int, Generator, RandomState or None
        Seeds a regressor that has no seed of its own.

    Attributes
    ----------
    regressor_ : regressor
    confined_ : bool
        Whether `transform` moves any rows aside.

    Examples
    --------
    >>> X = [[0.0, 1.0], [1.0, 0.0], [2.0, 2.0], [3.0, 1.0]]
    >>> SemiAutomaticSummary().fit(X, [1.0, 2.0, 6.0, 7.0]).transform([[1.0, 1.0]]).round(6)
    array([[3.]])
    """

    def __init__(
        self,
        regressor: Any = None,
        *,
        neighborhood: float = 0.1,
        confine: bool = True,
        target: Any = None,
        random_state: RandomState = None,
    ) -> None:
        self.regressor = regressor
        self.neighborhood = neighborhood
        self.confine = confine
        self.target = target
        self.random_state = random_state

    def _check_settings(self, n_features: int) -> None:
        if self.regressor is not None and not hasattr(self.regressor, "predict"):
            raise ValueError(
                f"regressor must be a scikit-learn regressor or None, got {self.regressor!r}."
            )

    def _neighbor_limits(self) -> tuple[int, float]:
        n_coefficients = self.n_features_in_ + 1 if self.regressor is None else 0
        return max(MIN_NEIGHBORS, n_coefficients + 1), np.inf

    def _fit_rows(self, X: Floats, y: Floats, weights: Floats | None) -> None:
        self._scaling = Scaling.fit(X) if self.regressor is None else None
        template = LinearRegression() if self.regressor is None else self.regressor
        regressor = seeded_clone(template, self._seed)
        weighted = weights is not None and has_fit_parameter(regressor, "sample_weight")
        if y.shape[1] > 1 and not get_tags(regressor).target_tags.multi_output:
            regressor = MultiOutputRegressor(regressor)
        options = {"sample_weight": weights} if weighted else {}
        regressor.fit(self._features(X), y[:, 0] if y.shape[1] == 1 else y, **options)
        self.regressor_, self._n_features_out = regressor, y.shape[1]

    def _features(self, X: Floats) -> Floats:
        if self._scaling is None:
            return np.clip(X, -_RAW_LIMIT, _RAW_LIMIT)
        return self._scaling(X, _LINEAR_LIMIT)

    def _summarize(self, X: Floats) -> Floats:
        estimates = self.regressor_.predict(self._features(X))
        return np.asarray(estimates, dtype=float).reshape(len(X), -1)
