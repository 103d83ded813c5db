"""All the features from which a summary may be built, on simulations near the observation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.stats.columns import Standardizer, in_words, polynomial
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic.bank import Family, FeatureBank, evaluate
from skcbp.summaries.automatic.curves import fit_curves

_MAX_CURVE_VALUES, _LEAST_CURVE_ROWS = 2**19, 500  # More rows hardly sharpen a fitted curve.
_FAR_SHARE = 0.25  # of a curve's rows, where there are more than it takes
_MAX_PRODUCTS = 120
_ROWS_PER_PRODUCT = 15


@dataclass(frozen=True)
class Products:
    """Squares and products of a few columns, for dependence of no known kind."""

    standardizer: Standardizer
    most_terms: int

    @property
    def description(self) -> str:
        """What the features are."""
        return f"squares and products of {in_words(np.arange(len(self.standardizer.centre)))}"

    def __call__(self, data: Floats) -> Floats:
        return polynomial(self.standardizer(data), self.most_terms)[:, data.shape[1] :]


@dataclass(frozen=True)
class _Known:
    """A family, and its features on some rows. They are held-out ones if it was fitted there."""

    family: Family
    rows: Indices
    values: Floats

    def of_rows(self, data: Floats, rows: Indices) -> Floats:
        position = np.full(len(data), -1)
        position[self.rows] = np.arange(len(self.rows))
        values, is_new = self.values[position[rows]], position[rows] < 0
        if is_new.any():
            values[is_new] = evaluate([self.family], data[rows[is_new]])
        return values


@dataclass(frozen=True)
class Candidates:
    """The bank's families, then those that are fitted anew as the simulations close in."""

    families: tuple[Family, ...]
    owners: Indices  # the family of each feature
    values: Floats  # (len(near), n_features)
    near: Indices
    local: tuple[_Known, ...]

    @classmethod
    def fit(
        cls,
        bank: FeatureBank,
        data: Floats,
        features: Floats,
        params: Floats,
        near: Indices,
        around: Indices | None = None,
    ) -> Self:
        """``features`` are those of ``data`` under ``bank``, and ``params`` are unbounded.

        Curves are fitted to the rows ``around``, by default the ``near`` ones. A narrow choice by
        the summary would flatten them, since such rows have like data whatever their parameters.
        """
        around = near if around is None else around
        local = () if bank.is_one_sample else _local_families(data, params, around)
        widths = [*bank.widths, *(known.values.shape[1] for known in local)]
        return cls(
            (*bank.families, *(known.family for known in local)),
            np.repeat(np.arange(len(widths)), widths),
            np.hstack([features[near], *(known.of_rows(data, near) for known in local)]),
            near,
            local,
        )

    def of_all_rows(self, data: Floats, owners: Indices) -> Floats:
        """The features of these local families, for the far rows as well."""
        far, parts = np.delete(np.arange(len(data)), self.near), [data[:, :0]]
        for owner in owners:
            known = self.local[owner - len(self.families)]
            parts.append(np.empty((len(data), known.values.shape[1])))
            parts[-1][self.near] = self.values[:, self.owners == owner]
            parts[-1][far] = known.of_rows(data, far)
        return np.hstack(parts)


def _local_families(data: Floats, params: Floats, near: Indices) -> tuple[_Known, ...]:
    width = data.shape[1]
    most = max(_MAX_CURVE_VALUES // width, _LEAST_CURVE_ROWS)
    far = np.delete(np.arange(len(data)), near)
    far = _thinned(far, max(int(_FAR_SHARE * most), most - len(near)))
    rows = np.append(far, _thinned(near, most - len(far)))
    own, is_near = data[rows], np.arange(len(rows)) >= len(far)
    local = [
        _Known(fit.curve, rows, np.nan_to_num(fit.held_out, posinf=0, neginf=0))
        for fit in fit_curves(own, params[rows], is_near)
        if fit.held_out.size
    ]
    most_terms = min(len(near) // _ROWS_PER_PRODUCT, _MAX_PRODUCTS)
    if 2 * width <= most_terms:
        products = Products(Standardizer.fit(own[is_near]), most_terms)
        local.append(_Known(products, rows[:1], products(own[:1])))
    return tuple(local)


def _thinned(rows: Indices, most: int) -> Indices:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(np.intp)]
