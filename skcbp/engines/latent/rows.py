"""A table whose rows are independent Gaussian vectors, but for some curves that they share.

Given the shared curves, each row is one small solve, and the curves then are one more. So the time
and the memory are linear in the rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from skcbp.core.typing import Floats, Mask

_LEAST_WEIGHT = 1e-14  # lets a pseudo-observation of weight 0 keep its information


@dataclass(frozen=True)
class RowField:
    """Row ``i`` is its own curve plus ``loadings[i] @ curves``.

    The latent values that a law sees are the cells ``table[seen]``.

    Parameters
    ----------
    own : ndarray of shape (n_rows, n_columns, n_columns)
        The covariance of each row's own curve.
    shared : ndarray of shape (n_curves, n_columns, n_columns)
        The covariance of each shared curve. Any of these matrices may be singular.
    loadings : ndarray of shape (n_rows, n_curves)
    seen : ndarray of shape (n_rows, n_columns)
    """

    own: Floats
    shared: Floats
    loadings: Floats
    seen: Mask
    mean = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return (int(self.seen.sum()),)

    def condition(self, weight: Floats, information: Floats) -> "RowGaussian":
        return RowGaussian(self, weight, information)


class RowGaussian:
    """A `RowField` given pseudo-observations.

    Attributes
    ----------
    curves : ndarray of shape (n_curves, n_columns)
        The mean of the shared curves.
    table : ndarray of shape (n_rows, n_columns)
        The mean of every cell, seen or not.
    """

    def __init__(self, field: RowField, weight: Floats, information: Floats) -> None:
        self.field = field
        (n_rows, n_curves), n_columns = field.loadings.shape, field.seen.shape[1]
        root, scaled = np.zeros((n_rows, n_columns)), np.zeros((n_rows, n_columns))
        root[field.seen] = np.sqrt(np.maximum(weight, _LEAST_WEIGHT))
        scaled[field.seen] = information / root[field.seen]

        # Each row alone: the precision of its pseudo-observations about the shared part.
        roots = root[:, :, None] * root[:, None, :]
        balanced = roots * field.own + np.eye(n_columns)
        inverse = np.asarray(np.linalg.inv(balanced), dtype=np.float64)
        pull = root * _times(inverse, scaled)
        self._precision = np.multiply(roots, inverse, out=inverse)

        # The shared curves, with the rows integrated out.
        self._pairs = np.einsum("ib,ic->ibc", field.loadings, field.loadings).reshape(n_rows, -1)
        blocks = self._pairs.T @ self._precision.reshape(n_rows, -1)
        blocks = blocks.reshape(n_curves, n_curves, n_columns, n_columns).swapaxes(1, 2)
        self._shared_precision = blocks.reshape(n_curves * n_columns, -1)
        prior = block_diag(*field.shared)
        system = np.eye(len(prior)) + prior @ self._shared_precision
        self._covariance = np.linalg.solve(system, prior)
        self.curves = (self._covariance @ (field.loadings.T @ pull).ravel()).reshape(n_curves, -1)

        common = field.loadings @ self.curves
        self._residual = pull - _times(self._precision, common)
        self.table = common + _times(field.own, self._residual)
        self.mean = self.table[field.seen]
        pivots = np.einsum("itt->it", np.linalg.cholesky(balanced))
        self.log_det = float(2 * np.log(pivots).sum() + np.linalg.slogdet(system)[1])

    @cached_property
    def variance(self) -> Floats:
        return self.moments(self.field.own)[1][self.field.seen]

    def moments(self, part: Floats) -> tuple[Floats, Floats]:
        """The mean and variance in every cell of the shared part plus a ``part`` of the row's own.

        ``part`` is the covariance of an independent summand of ``own``, and has its shape.
        """
        passed = np.eye(part.shape[-1]) - part @ self._precision
        variance = np.einsum("its,its->it", passed, part)
        variance += np.einsum("its,its->it", passed @ self._common_covariance(), passed)
        mean = self.field.loadings @ self.curves + _times(part, self._residual)
        return mean, np.maximum(variance, 0)

    def gradients(self) -> tuple[Floats, Floats]:
        """The derivatives of the log evidence by each entry of ``own`` and of ``shared``."""
        rows, curves = self._precision, self._shared_precision
        own = rows @ self._common_covariance() @ rows - rows
        own += self._residual[:, :, None] * self._residual[:, None, :]
        residual = (self.field.loadings.T @ self._residual).ravel()
        shared = np.outer(residual, residual) + curves @ self._covariance @ curves - curves
        return own / 2, np.einsum("btbs->bts", shared.reshape(2 * self.curves.shape)) / 2

    def draw_curves(self, n: int, rng: Generator) -> Floats:
        """Draws of the shared curves, of shape (n, n_curves, n_columns)."""
        noise = rng.standard_normal((n, self.curves.size)) @ _square_root(self._covariance).T
        return self.curves + noise.reshape(n, *self.curves.shape)

    def draw_row(self, row: int, curves: Floats, rng: Generator, part: Floats) -> Floats:
        """A draw of one row for each draw of the ``curves``, of shape (n, n_columns).

        ``part`` is the row's entry of ``own``, or of a summand of it as in `moments`.
        """
        loadings, gain = self.field.loadings[row], self._precision[row] @ part
        common = loadings @ curves
        mean = common + part @ self._residual[row] - (common - loadings @ self.curves) @ gain
        return mean + rng.standard_normal(mean.shape) @ _square_root(part - part @ gain).T

    def _common_covariance(self) -> Floats:
        """The covariance of the shared part of each row."""
        blocks = self._covariance.reshape(2 * self.curves.shape).swapaxes(1, 2)
        return (self._pairs @ blocks.reshape(self._pairs.shape[1], -1)).reshape(
            self.field.own.shape
        )


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _square_root(covariance: Floats) -> Floats:
    """The symmetric root, which singular matrices have too and which rounding cannot flip."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
