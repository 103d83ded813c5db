"""A learned summary, as an immutable value that a checkpoint can hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.stats.columns import CLIP, Standardizer, combine, take
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic.bank import Family, FeatureBank, Plain, evaluate
from skcbp.summaries.automatic.candidates import Candidates
from skcbp.summaries.automatic.regression import Regression

_FENCE_HEIGHT = 1e3
_MAX_UNLEARNED = 50  # columns; a distance over more says nothing


@dataclass(frozen=True)
class Variates:
    """A function from data sets (n, p) to variates (n, k + 1).

    Distances between variates are in posterior sds, or less. The last column is a fence: it is
    zero, unless a data set is unlike all that the summary was learned on and might pass for one.
    """

    families: tuple[Family, ...]
    n_fixed: int  # The first so many families are the bank's,
    in_bank: Indices  # and these are their features' columns in the whole bank.
    standardizer: Standardizer
    loadings: Floats  # (k, n_features)
    fence: Floats  # the largest size of each standardised feature
    description: str
    n_features: int  # that were chosen; 0 if none said anything about the parameters
    error: float  # that the learning adds to the estimate for the observation, in posterior sds

    @classmethod
    def learn(
        cls,
        bank: FeatureBank,
        data: Floats,
        features: Floats,
        params: Floats,
        near: Indices,
        observed: tuple[Floats, Floats] | None,
        around: Indices | None = None,
    ) -> tuple[Self, Floats]:
        """The summary, and the variates of all the rows.

        Parameters
        ----------
        bank : FeatureBank
        data, features, params : ndarray
            Simulations: data sets, their features under ``bank``, and unbounded parameters.
        near : ndarray of int
            The rows to learn from.
        observed : tuple of ndarray, or None
            The observation and its features, each as one row.
        around : ndarray of int, optional
            More rows than ``near``, to which curves are fitted.
        """
        candidates = Candidates.fit(bank, data, features, params, near, around)
        scaler = Standardizer.fit(candidates.values, CLIP)
        z, owners = scaler(candidates.values), candidates.owners
        fit = Regression.fit(z, Standardizer.fit(params[near], CLIP)(params[near]))
        if not len(fit.loadings):
            summary = cls._unlearned(data[near])
            return summary, summary(data)
        is_chosen = fit.loadings.any(axis=0)
        used = np.unique(owners[is_chosen])
        families = tuple(candidates.families[k] for k in used)
        columns = np.flatnonzero(np.isin(owners, used))
        standardizer = Standardizer(scaler.centre[columns], scaler.spread[columns], scaler.clip)
        n_fixed = int(np.sum(used < len(bank.families)))
        in_bank, own = np.flatnonzero(np.isin(owners, used[:n_fixed])), fit.centre.copy()
        if observed is not None:
            row, known = observed
            values = np.hstack([known[:, in_bank], evaluate(families[n_fixed:], row)])
            own[columns] = standardizer(values)[0]
        words = "; ".join(dict.fromkeys(family.description for family in families))
        summary = cls(
            families,
            n_fixed,
            in_bank,
            standardizer,
            fit.loadings[:, columns],
            np.maximum(np.abs(z[:, columns]).max(axis=0), np.abs(own[columns])) + 1,
            f"{len(fit.loadings)} learned from {len(near):,} simulations, out of "
            f"{is_chosen.sum()} of {len(owners)} candidate features: {words}",
            int(is_chosen.sum()),
            fit.error_at(own),
        )
        return summary, summary._of_features(
            np.hstack([features[:, in_bank], candidates.of_all_rows(data, used[n_fixed:])])
        )

    @classmethod
    def _unlearned(cls, data: Floats) -> Self:
        """The standardised data if they are short, and else nothing."""
        is_short = data.shape[1] <= _MAX_UNLEARNED
        columns = np.arange(data.shape[1] if is_short else 1)
        outcome = "the raw data" if is_short else "nothing"
        return cls(
            (Plain(columns),),
            0,
            columns[:0],
            Standardizer.fit(data[:, columns]),
            np.eye(len(columns)) * is_short,
            np.full(len(columns), np.inf),
            f"{outcome}, since no feature said anything about the parameters",
            0,
            0.0,
        )

    def _of_features(self, features: Floats) -> Floats:
        z = self.standardizer(features)
        chosen = np.flatnonzero(self.loadings.any(axis=0))
        variates = combine(take(z, chosen), self.loadings[:, chosen])
        np.abs(z, out=z)
        z -= self.fence
        return np.column_stack([variates, _FENCE_HEIGHT * z.max(axis=1, initial=0)])

    def given(self, data: Floats, features: Floats) -> Floats:
        """As calling it, on data sets whose features under the bank are known."""
        if not len(data):
            return self(data)
        local = evaluate(self.families[self.n_fixed :], data)
        return self._of_features(np.hstack([features[:, self.in_bank], local]))

    def __call__(self, data: Floats) -> Floats:
        if not len(data):
            return np.empty((0, len(self.loadings) + 1))
        return self._of_features(evaluate(self.families, data))
