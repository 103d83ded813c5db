"""The mean outer product of kernel-regression gradients: Zhou and Fukumizu's equations 4 and 5.

Points and targets arrive divided by their bandwidths, so the kernel is exp(−|a − b|²) and the
gradient of k(s_j, ·) at s is 2 k(s_j, s) (s_j − s). Both solvers return

    M = (1/n) Σ_i w_i ∇k(s_i)ᵀ (G_S + nεI)⁻¹ G_Θ (G_S + nεI)⁻¹ ∇k(s_i).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from skcbp.core.typing import Floats
from skcbp.summaries.neighborhood import evenly_spaced

_MAX_DIRECT_ROWS = 4_000
_N_CENTRES = 2_000
_N_TARGET_LANDMARKS = 200
_TARGET_TOLERANCE = 1e-4
_DROPPED_ENERGY = 1e-2
_MIN_RANK = 12
_SINGLE_PRECISION_FROM = 1e-4  # The condition number is below 1 / regularization.
_BLOCK_VALUES = 2**21
_CACHE_VALUES = 2**16


def exact_matrix(points: Floats, targets: Floats, weights: Floats, regularization: float) -> Floats:
    """M from dense n × n products; expanding (s_j − s_i)(s_k − s_i)ᵀ collapses the sum over i."""
    n = len(points)
    gram = _gram(points, points)
    inverse = linalg.lapack.dpotri(_cholesky(gram, n * regularization), lower=True)[0]
    inverse = np.tril(inverse) + np.tril(inverse, -1).T
    half = _gram(targets, targets) @ inverse
    middle = inverse @ half
    # G_S (G_S + nεI)⁻¹ = I − nε (G_S + nεI)⁻¹ saves one product.
    cross = weights[:, None] * gram * (half - n * regularization * middle)
    gram *= np.sqrt(weights)[:, None]
    middle *= gram.T @ gram
    mixed = points.T @ cross @ points
    own = (points.T * cross.sum(axis=1)) @ points
    return 4 / n * (points.T @ middle @ points - mixed - mixed.T + own)


def low_rank_matrix(
    points: Floats, targets: Floats, weights: Floats, regularization: float
) -> Floats:
    """M from a thin factor G_Θ ≈ LLᵀ, as the gradients of ridge regressions on the columns of L.

    Large tables also approximate G_S, by Nyström's method. Small ones do not: G_S has a slowly
    falling spectrum, and a rank that keeps the directions costs as much as a Cholesky factor.
    """
    n = len(points)
    factor = _target_factor(targets)
    dtype: Any = np.float32 if regularization >= _SINGLE_PRECISION_FROM else np.float64
    if n <= _MAX_DIRECT_ROWS:
        centres, gram = points, _gram(points, points, dtype)
        coefficients = _solve(_cholesky(gram, n * regularization), factor.astype(dtype))
        blocks: Any = ((rows, gram[rows]) for rows in _blocks(n, n))
    else:
        centres = points[evenly_spaced(n, _N_CENTRES)]
        gram = _gram(centres, centres)
        coefficients = _nystrom_ridge(points, centres, gram, factor, n * regularization)
        dtype = np.float64  # These coefficients are large and cancel.
        blocks = ((rows, _gram(points[rows], centres)) for rows in _blocks(n, len(centres)))
    coefficients = _leading_functions(coefficients, gram).astype(dtype)
    m, rank = points.shape[1], coefficients.shape[1]
    moments = (coefficients[:, :, None] * centres.astype(dtype)[:, None]).reshape(len(centres), -1)
    matrix = np.zeros((m, m))
    for rows, kernel in blocks:
        gradients = (kernel @ moments).reshape(-1, rank, m)
        gradients -= (kernel @ coefficients)[:, :, None] * points[rows, None].astype(dtype)
        gradients *= np.sqrt(weights[rows, None, None]).astype(dtype)
        flat = gradients.reshape(-1, m).astype(float)
        matrix += flat.T @ flat
    return 4 / n * matrix


def _blocks(n_rows: int, width: int, n_values: int = _BLOCK_VALUES) -> Iterator[slice]:
    step = max(1, n_values // width)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def _gram(left: Floats, right: Floats, dtype: Any = np.float64) -> Floats:
    rows = np.column_stack([2 * left, -np.square(left).sum(axis=1), np.ones(len(left))])
    columns = np.vstack([right.T, np.ones(len(right)), -np.square(right).sum(axis=1)])
    gram = np.empty((len(left), len(right)), dtype)
    for block in _blocks(len(left), len(right), _CACHE_VALUES):
        # The floor keeps out subnormal numbers, on which arithmetic is very slow.
        np.clip(rows[block] @ columns, -36, 0, out=gram[block], casting="same_kind")
        np.exp(gram[block], out=gram[block])
    return gram


def _cholesky(gram: Floats, ridge: float) -> Floats:
    shifted = gram.copy().T  # Fortran order, for a factorisation in place
    shifted[np.diag_indices(len(gram))] += ridge
    try:
        return linalg.cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)[0]
    except linalg.LinAlgError as error:
        raise ValueError("The Gram matrix is singular. Raise regularization.") from error


def _solve(cholesky: Floats, right: Floats) -> Floats:
    return linalg.cho_solve((cholesky, True), right, check_finite=False)


def _target_factor(targets: Floats) -> Floats:
    chosen = evenly_spaced(len(targets), _N_TARGET_LANDMARKS)
    gram = _gram(targets, targets[chosen])
    values, vectors = np.linalg.eigh(gram[chosen])
    if len(chosen) < len(targets) and values[-2] < 1e-10 * values[-1]:
        # The landmarks all missed a rare value.
        distinct = np.unique(targets, axis=0)
        distinct = distinct[evenly_spaced(len(distinct), _N_TARGET_LANDMARKS)]
        gram = _gram(targets, distinct)
        values, vectors = np.linalg.eigh(_gram(distinct, distinct))
    # The first eigenvector is nearly constant and has little gradient: judge by the second.
    kept = values > max(_TARGET_TOLERANCE * values[-2], 1e-12 * values[-1])
    return gram @ (vectors[:, kept] / np.sqrt(values[kept]))


def _nystrom_ridge(
    points: Floats, centres: Floats, gram: Floats, responses: Floats, ridge: float
) -> Floats:
    """Kernel ridge regression among the functions that the centres span, a block at a time."""
    normal, right = ridge * gram, np.zeros((len(centres), responses.shape[1]))
    for rows in _blocks(len(points), len(centres)):
        kernel = _gram(points[rows], centres)
        normal += kernel.T @ kernel
        right += kernel.T @ responses[rows]
    return _solve(_cholesky(normal, 1e-13 * np.trace(normal)), right)


def _leading_functions(coefficients: Floats, gram: Floats) -> Floats:
    """Rotate the regression functions, which leaves M alone, and drop those of least norm."""
    energy, vectors = np.linalg.eigh(coefficients.T.astype(float) @ (gram @ coefficients))
    dropped = np.cumsum(energy) < _DROPPED_ENERGY * energy[:-1].sum()
    dropped[-_MIN_RANK:] = False
    return coefficients @ vectors[:, ~dropped]
