"""The raw simulations nearest to an observation, and what they still say about the models.

A summary learned over the whole priors misses the small differences between nonlinear curves.
Near one observation each model's curves lie close to a plane, and those differences show.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.linear_model import LogisticRegression

from skcbp.core.stats.columns import Standardizer
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.summaries.automatic import NormalFits

_ROWS, _MAX_VALUES, _MAX_SHARE = 4_000, 2**21, 0.1
_LEAST_ROWS = 100  # of a model, for a normal of its own
_N_FOLDS = 4
_SIGNIFICANT = 3.0  # standard errors of the gain in held-out log loss


@dataclass(frozen=True)
class Neighbourhood:
    """A ball around the observed data, in standardised columns."""

    scaler: Standardizer
    centre: Floats
    radius: float

    @classmethod
    def around(cls, observed: Floats, pilot: Floats, n_total: int) -> Self:
        """The ball that will hold a few thousand of ``n_total`` rows like the pilot's."""
        scaler = Standardizer.fit(pilot)
        ball = cls(scaler, scaler(observed[None])[0], np.inf)
        share = min(min(_ROWS, _MAX_VALUES // len(observed)) / n_total, _MAX_SHARE)
        return cls(scaler, ball.centre, float(np.quantile(ball._distances(pilot), share)))

    def holds(self, data: Floats) -> Mask:
        """Which rows lie strictly inside."""
        return self._distances(data) < self.radius

    def _distances(self, data: Floats) -> Floats:
        return np.linalg.norm(self.scaler(data) - self.centre, axis=1) if len(data) else np.empty(0)


def local_shares(
    data: Floats, codes: Indices, observed: Floats, summary: Callable[[Floats], Floats], n: int
) -> tuple[Floats, bool] | None:
    """The ``n`` models' shares at the observation, and whether raw data add to the ``summary``."""
    present = np.flatnonzero(np.bincount(codes, minlength=n) >= _LEAST_ROWS)
    if len(present) < 2:
        return None
    data, codes = data[np.isin(codes, present)], codes[np.isin(codes, present)]
    rows, folds = np.vstack([data, observed]), np.arange(len(data)) % _N_FOLDS
    n_ratios = len(present) * (len(present) - 1) // 2
    ratios = np.zeros((len(rows), n_ratios))
    for fold in range(_N_FOLDS):
        normals = NormalFits.fit([data[(folds != fold) & (codes == code)] for code in present])
        ratios[:-1][folds == fold] = normals(data[folds == fold])[:, :n_ratios]
        ratios[-1] += normals(observed[None])[0, :n_ratios] / _N_FOLDS
    known = summary(rows)
    known = Standardizer.fit(known, 3.0)(known)
    before, after = (_logistic(inputs, codes) for inputs in (known, np.hstack([known, ratios])))
    own = np.arange(len(codes)), np.searchsorted(present, codes)
    gains = np.log(after[own] + 1e-9) - np.log(before[own] + 1e-9)
    is_better = gains.mean() > _SIGNIFICANT * gains.std() / np.sqrt(len(gains))
    return after[-1] @ np.eye(n)[present], bool(is_better)


def _logistic(inputs: Floats, codes: Indices) -> Floats:
    """Probabilities for all rows, of which the last is the observation's and has no code."""
    with warnings.catch_warnings():  # An unfinished fit only gains less.
        warnings.simplefilter("ignore")
        model = LogisticRegression(solver="newton-cholesky", max_iter=20).fit(inputs[:-1], codes)
    return model.predict_proba(inputs)
