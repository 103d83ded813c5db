"""Features of values laid out as a table: records of a few variables, clusters, or a lattice."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skcbp.core.stats.columns import (
    TINY,
    centred,
    in_words,
    mean_product,
    row_means,
    safe_log,
    take,
)
from skcbp.core.typing import Floats, Indices

MAX_VARIABLES = 5  # A wider table has too many pairs of columns.


@dataclass(frozen=True)
class Table:
    """``columns`` has the table's shape, and holds each entry's column in a data set."""

    columns: Indices

    @property
    def description(self) -> str:
        """What the features are."""
        n_records, n_variables = self.columns.shape
        return (
            f"correlations and variance components of {in_words(self.columns)}, as a "
            f"{n_records} by {n_variables} table"
        )

    def __call__(self, data: Floats) -> Floats:
        table = take(data, self.columns.ravel()).reshape(len(data), *self.columns.shape)
        features = _components(table) + _components(table.transpose(0, 2, 1))
        if self.columns.shape[1] <= MAX_VARIABLES:
            features += _pairs(
                [np.ascontiguousarray(column) for column in np.moveaxis(table, 2, 0)]
            )
        return np.column_stack(features)


def _components(table: Floats) -> list[Floats]:
    """The spread between and within the records, and between neighbours in a record."""
    means = np.einsum("nij->ni", table) / table.shape[2]
    within = table - means[:, :, None]
    spreads = np.einsum("nij,nij->ni", within, within) / table.shape[2]
    between = mean_product(centred(means), centred(means))
    steps = table[:, :, 1:] - table[:, :, :-1]
    roughness = np.einsum("nij,nij->n", steps, steps)
    parts = [between, row_means(spreads), roughness]
    return [*map(np.sqrt, parts), *map(safe_log, parts), row_means(safe_log(spreads))]


def _pairs(variables: list[Floats]) -> list[Floats]:
    """Each variable's moments, and each pair's correlation, regression and lagged correlations."""
    means, deviations = [row_means(v) for v in variables], [centred(v) for v in variables]
    variances = [mean_product(d, d) + TINY for d in deviations]
    features = [*means, *map(safe_log, variances)]
    for a, b in combinations(range(len(variables)), 2):
        x, y = deviations[a], deviations[b]
        covariance, scale = mean_product(x, y), np.sqrt(variances[a]) * np.sqrt(variances[b])
        correlation, slope = (
            np.clip(covariance / scale, -1 + 1e-12, 1 - 1e-12),
            covariance / variances[a],
        )
        features += [np.arctanh(correlation), covariance, slope, means[b] - slope * means[a]]
        features += [safe_log(variances[b] * (1 - correlation**2))]
        features += [mean_product(x[:, 1:], y[:, :-1]) / scale]
        features += [mean_product(x[:, :-1], y[:, 1:]) / scale]
    return features
