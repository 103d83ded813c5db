"""Weighted least squares."""

import numpy as np

from skcbp.core.typing import Floats

_ROUNDING = 1e-7  # Squared, this is about as small as the normal equations can resolve.


def least_squares(
    design: Floats, values: Floats, weights: Floats, collinear: float = _ROUNDING
) -> Floats:
    """The coefficients, of shape (p,) or (p, k), for a design (n, p) and values (n,) or (n, k)."""
    weighted = design.T * weights
    return _inverse(weighted @ design, collinear) @ (weighted @ values)


def projection(design: Floats, weights: Floats) -> Floats:
    """The matrix, of shape (p, n), that takes any values to their coefficients."""
    weighted = design.T * weights
    return _inverse(weighted @ design, _ROUNDING) @ weighted


def _inverse(gram: Floats, collinear: float) -> Floats:
    """Without the directions that are shorter than the longest by the factor ``collinear``.

    The normal equations are several times quicker than a QR, and scaled columns keep them sound.
    """
    lengths = np.sqrt(np.diag(gram))
    scales = 1 / np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    kept = values > collinear**2 * values.max(initial=0)
    vectors = scales[:, None] * vectors[:, kept]
    return (vectors / values[kept]) @ vectors.T
