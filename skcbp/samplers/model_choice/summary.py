"""The summary that model choice learns from raw data."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.linear_model import LogisticRegression

from skcbp.core.stats.columns import Standardizer, combine, orthonormal
from skcbp.core.stats.selection import select
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic import Family, FeatureBank, NormalFits, Variates, evaluate

LEAST_COLUMNS, LEAST_ROWS = 7, 100  # The rows are per model. Less is left to the classifier.
_MAX_RAW_COLUMNS = 30  # A forest gets these too, for patterns that no feature shows.
_NEAR_SHARES = (1 / 8, 1 / 40)
_LEAST_NEAR = 30
_MAX_SELECTED, _MAX_PASSED_ON, _MAX_ESTIMATES = 12, 3, 6
_SHARPENING = 0.05  # Otherwise the estimates, being more, would decide which rows are near.
_ESTIMATING_ROWS = 1_500
_DECISIVE = 6.0  # Log odds are compressed beyond this, so that their scale suits the close calls.


@dataclass(frozen=True)
class ModelSummary:
    """Log odds of the models, the features that matter most, and estimates of the parameters."""

    families: tuple[Family, ...]
    standardizer: Standardizer
    chosen: Indices  # of the families' features
    slopes: Floats
    intercepts: Floats
    passed_on: Indices
    estimators: tuple[Variates, ...]
    keeps_raw: bool
    description_: str

    @classmethod
    def learn(
        cls,
        data: Floats,
        codes: Indices,
        params: Sequence[Floats],
        observed: Floats | None,
        blocks: Sequence[Indices] | None,
        *,
        for_forest: bool,
    ) -> Self:
        """``params`` holds the unbounded parameters of each model's rows, or is empty."""
        groups = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        labels = np.eye(len(groups))[codes]
        known = [labels[:, 1:]]
        for rows, own in zip(groups, params, strict=False):
            known.append(np.zeros((len(data), own.shape[1])))
            known[-1][rows] = own - np.median(own, axis=0)
        bank = FeatureBank.fit(data, np.hstack(known), observed, blocks)
        features, estimators = bank(data), []
        for rows, own in zip(groups, params, strict=False):
            rows, own = rows[:_ESTIMATING_ROWS], own[:_ESTIMATING_ROWS]
            if own.size:
                everything = np.arange(len(rows))
                fit = Variates.learn(bank, data[rows], features[rows], own, everything, None)[0]
                estimators += [fit] if fit.n_features else []
        # Every other row fits the normals, and the rest judge them.
        fitting, judging = (
            [rows[::2] for rows in groups],
            np.concatenate([rows[1::2] for rows in groups]),
        )
        normals = [] if bank.is_one_sample else _normal_fits(data, fitting, observed)
        families = (*bank.families, *normals)
        parts = [evaluate([family], data[judging]) for family in normals]
        owners = np.repeat(
            np.arange(len(families)), [*bank.widths, *(part.shape[1] for part in parts)]
        )
        values = np.hstack([features[judging], *parts])
        standardizer = Standardizer.fit(values)
        z = standardizer(values)
        chosen = _telling(z, labels[judging])
        slopes, intercepts = _log_odds(z[:, chosen], codes[judging], len(groups))
        # Under the first normals, the least residual says whether any model fits.
        guards = np.searchsorted(owners, np.arange(len(bank.families), len(families)), "right") - 1
        words = "; ".join(dict.fromkeys(families[k].description for k in owners[chosen]))
        return cls(
            families,
            standardizer,
            chosen,
            slopes,
            intercepts,
            np.append(chosen[:_MAX_PASSED_ON], guards[:1]),
            tuple(estimators),
            (for_forest and data.shape[1] <= _MAX_RAW_COLUMNS) or not len(chosen),
            f"the models' log odds, from {len(chosen)} of {len(owners)} candidate features: {words}"
            if len(chosen)
            else "the raw data, since no feature told the models apart",
        )

    def nearness(self, width: int, *, for_parameters: bool) -> Floats:
        """What to multiply each column's scale by, in a distance.

        The log odds nearly decide the probabilities, and the estimates a parameter's posterior.
        """
        factors = np.full(width, np.inf if len(self.chosen) else 1.0)
        n_odds, n_estimates = (
            len(self.intercepts),
            sum(len(fit.loadings) for fit in self.estimators),
        )
        start = n_odds + len(self.passed_on)
        factors[:n_odds] = 1.0 if for_parameters else _SHARPENING
        factors[start : start + min(n_estimates, _MAX_ESTIMATES)] = 1.0
        return factors

    def __call__(self, data: Floats) -> Floats:
        features = evaluate(self.families, data)
        z = self.standardizer(features)
        odds = combine(z[:, self.chosen], self.slopes) + self.intercepts
        estimates = np.hstack(
            [data[:, :0], *(fit.given(data, features)[:, :-1] for fit in self.estimators)]
        )
        columns = [_DECISIVE * np.arcsinh(odds / _DECISIVE), z[:, self.passed_on]]
        return np.hstack(
            [*columns, estimates[:, :_MAX_ESTIMATES], data if self.keeps_raw else data[:, :0]]
        )


def _normal_fits(data: Floats, groups: list[Indices], observed: Floats | None) -> list[NormalFits]:
    """Fitted on all the rows of each model, and then on ever fewer near the observation."""
    fits = [NormalFits.fit([data[rows] for rows in groups])]
    if observed is not None:
        offsets = fits[0].standardizer(data) - fits[0].standardizer(observed[None])
        distances = np.einsum("nj,nj->n", offsets, offsets)
        ordered = [rows[np.argsort(distances[rows], kind="stable")] for rows in groups]
        for share in _NEAR_SHARES:
            if (n := int(share * min(map(len, groups)))) >= _LEAST_NEAR:
                fits.append(NormalFits.fit([data[rows[:n]] for rows in ordered]))
    return fits


def _telling(z: Floats, labels: Floats) -> Indices:
    """The features that tell the models apart, the best first."""
    z = z - z.mean(axis=0)
    chosen = select(z, z.T @ z, orthonormal(labels), most=_MAX_SELECTED, false_discoveries=0.01)
    return np.array(chosen, dtype=np.intp)


def _log_odds(z: Floats, codes: Indices, n_models: int) -> tuple[Floats, Floats]:
    """Slopes and intercepts of each model's log odds against the first."""
    if not z.size:
        return np.empty((0, 0)), np.empty(0)
    with warnings.catch_warnings():  # It only makes features for the classifier that follows.
        warnings.simplefilter("ignore")
        fit = LogisticRegression(solver="newton-cholesky", max_iter=20).fit(10 * z, codes)
    if n_models == 2:
        return 10 * fit.coef_, fit.intercept_
    return 10 * (fit.coef_[1:] - fit.coef_[0]), fit.intercept_[1:] - fit.intercept_[0]
