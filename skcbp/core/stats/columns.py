"""Scale, expand and combine the columns of a table of features.

What is applied to data sets goes through ``einsum``, which unlike BLAS rounds a row the same way
in every batch and on every back end. Equal data sets thus get equal summaries.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.typing import Floats

TINY = 1e-300
CLIP = 3.0  # sds; so that a few rows far out in a proposal's tail do not set a fit
_SCALING_ROWS = 256  # enough for a scale that only has to be roughly right
_CENTRAL_WIDTH = 2.563  # between the 10% and 90% points of a normal
_ROWS_PER_POWER, _MAX_POWERS = 20, 30
_ROWS_FOR_QUARTICS = 100  # per parameter; with one or two, they tell several modes apart
_ROUNDING = 1e-11  # a column that varies by less, relative to its size, is constant


@dataclass(frozen=True)
class Standardizer:
    """Centres and scales columns robustly. Constant columns become zero.

    It is logarithmic beyond ``clip``: heavy tails stay ordered, and cannot dominate a fit.
    """

    centre: Floats
    spread: Floats
    clip: float

    @classmethod
    def fit(cls, values: Floats, clip: float = 5.0) -> Self:
        """Take the median and the 10% to 90% range; the full range where that is zero."""
        ordered = np.sort(values[:: -(-len(values) // _SCALING_ROWS)].T.copy(), axis=1)
        tail = len(ordered.T) // 10
        centre = ordered[:, len(ordered.T) // 2]
        spread = (ordered[:, -1 - tail] - ordered[:, tail]) / _CENTRAL_WIDTH
        if (flat := spread <= _ROUNDING * np.abs(centre)).any():
            spread[flat] = np.ptp(values[:, flat], axis=0) / _CENTRAL_WIDTH
        return cls(centre, np.where(spread > _ROUNDING * np.abs(centre), spread, np.inf), clip)

    def __call__(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            z = np.subtract(values, self.centre, order="C")
            z /= self.spread
        flat = z.reshape(-1)
        beyond = np.flatnonzero(~(np.abs(flat) <= self.clip))
        far = np.nan_to_num(flat[beyond])
        excess = np.log1p(np.maximum(np.abs(far) - self.clip, 0))
        flat[beyond] = np.sign(far) * (self.clip + excess)
        return z


def combine(rows: Floats, directions: Floats) -> Floats:
    """``rows @ directions.T``, for shapes (n, p) and (k, p)."""
    return np.einsum("nj,kj->nk", np.ascontiguousarray(rows), np.ascontiguousarray(directions))


def mean_product(first: Floats, second: Floats) -> Floats:
    """The mean of the elementwise product, for each row."""
    return np.einsum("nj,nj->n", first, second) / first.shape[1]


def row_means(rows: Floats) -> Floats:
    """The mean of each row; quicker than ``mean`` where rows are short."""
    return np.einsum("nj->n", rows) / rows.shape[1]


def centred(rows: Floats) -> Floats:
    """Each row less its mean."""
    return rows - row_means(rows)[:, None]


def safe_log(values: Floats) -> Floats:
    """The logarithm, with a floor for values that are not positive."""
    return np.log(np.maximum(values, TINY))


def take(rows: Floats, columns: np.ndarray) -> Floats:
    """These columns, without a copy where they are all of them in order."""
    is_all = len(columns) == rows.shape[1] and np.array_equal(columns, np.arange(len(columns)))
    return rows if is_all else rows.take(columns, axis=1)


def polynomial(values: Floats, most_terms: float) -> Floats:
    """The columns, then their squares and products, or only their squares, as far as allowed."""
    d = values.shape[1]
    if d * (d + 3) / 2 <= most_terms:
        first, second = np.triu_indices(d)
        return np.hstack([values, values[:, first] * values[:, second]])
    return np.hstack([values, values**2]) if 2 * d <= most_terms else values


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the centred columns."""
    deviations = columns - columns.mean(axis=0)
    deviations /= np.linalg.norm(deviations, axis=0) + TINY
    values, vectors = np.linalg.eigh(deviations.T @ deviations)
    kept = values > 1e-10 * values.max(initial=TINY)
    return deviations @ (vectors[:, kept] / np.sqrt(values[kept]))


def uniform_scores(values: Floats) -> Floats:
    """The ranks within each column, scaled to lie between -1 and 1. Ties share a rank."""
    scores = np.empty(values.shape)
    for j, column in enumerate(values.T):
        _, position, counts = np.unique(column, return_inverse=True, return_counts=True)
        scores[:, j] = (2 * np.cumsum(counts) - counts)[position] / len(values) - 1
    return scores


def smooth_functions(values: Floats) -> Floats:
    """An orthonormal basis of the columns, and of as many bounded powers as the rows allow."""
    if not values.size:
        return values
    bounded = np.tanh((values - values.mean(axis=0)) / (2 * values.std(axis=0) + TINY))
    return orthonormal(np.hstack([values, bounded_powers(bounded), uniform_scores(values) ** 2]))


def bounded_powers(bounded: Floats) -> Floats:
    """Squares, products and higher powers of bounded columns, as far as the rows allow."""
    n, d = bounded.shape
    powers = polynomial(bounded, max(min(n / _ROWS_PER_POWER, _MAX_POWERS), 2 * d))
    if d <= 2 and n >= _ROWS_FOR_QUARTICS * d:
        squares = bounded * bounded
        return np.hstack([powers, squares * bounded, squares * squares])
    return powers


def in_words(columns: np.ndarray) -> str:
    """Name columns briefly, as in "columns 0-49"."""
    columns = columns.ravel()
    if len(columns) == 1:
        return f"column {columns[0]}"
    if columns.max() - columns.min() == len(columns) - 1:
        return f"columns {columns.min()}-{columns.max()}"
    listed = ", ".join(map(str, columns[:4]))
    return f"columns {listed}" + (f" and {len(columns) - 4:,} more" if len(columns) > 4 else "")
