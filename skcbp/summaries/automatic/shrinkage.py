"""Shrink noisy estimates, one per column of the data, by block James-Stein rules (Cai, 1999)."""

import numpy as np
from scipy.fft import dct, idct

from skcbp.core.stats.columns import TINY
from skcbp.core.typing import Floats

_LEAST_COLUMNS = 16
_WORTHWHILE = 0.8  # of the risk without shrinking; the estimate of a risk is itself noisy


def denoised(estimates: Floats) -> Floats:
    """Shrink rows (folds, r, p) with unit noise, as smooth or as sparse functions of the column.

    Stein's unbiased estimate of the risk, for the first fold, chooses between the two, or neither.
    """
    _, r, p = estimates.shape
    if p < _LEAST_COLUMNS:
        return estimates
    spectrum = dct(estimates, norm="ortho")
    starts = np.unique(np.rint(np.geomspace(4, p + 4, 2 * p.bit_length())[:-1]).astype(int) - 4)
    sizes = np.diff(starts, append=p)
    smooth, smooth_risk = _james_stein(np.add.reduceat(spectrum**2, starts, axis=2), sizes, 1.0)
    sparse, sparse_risk = _james_stein(np.sum(estimates**2, axis=1, keepdims=True), r, 2.0)
    if min(smooth_risk, sparse_risk) > _WORTHWHILE * r * p:
        return estimates
    if sparse_risk < smooth_risk:
        return estimates * sparse
    return idct(spectrum * np.repeat(smooth, sizes, axis=2), norm="ortho")


def _james_stein(energy: Floats, size: Floats | int, caution: float) -> tuple[Floats, float]:
    """The factor for each block of ``size`` values, and the risk in the first fold."""
    factors = np.maximum(1 - (size + caution * np.sqrt(2 * size)) / (energy + TINY), 0)
    own = factors[0]
    freedom = own * size + 2 * (1 - own) * (own > 0)
    return factors, float(np.sum((1 - own) ** 2 * energy[0] + 2 * freedom - size))
