"""Logarithms, exponentials and factorials as series, which vectorise where library calls do not."""

import math

import numpy as np

from skcbp.core.compiling import kernel

# A call would keep a loop from vectorising. LLVM inlines a small helper by itself; numba's own
# inlining is slower to compile, and so is kept for the long ones.
helper = kernel(cache=False, fastmath={"contract"})
inlined = kernel(cache=False, fastmath={"contract"}, inline="always")

_ATANH_SERIES = 1 / np.arange(19.0, 0, -2)  # right to 15 digits for arguments up to 0.2
_EXP_SERIES = np.array([1 / math.factorial(j) for j in range(12, -1, -1)])  # the same up to 0.35
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Added to a small number, this rounds it and leaves the integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@helper
def lesser(a: float, b: float) -> float:
    """`min` without its care for NaN, which takes longer to compile and to run."""
    return a if a < b else b


@helper
def stirling_remainder(inverse: float) -> float:
    """What Stirling's formula lacks of log Γ(x), from 1 / x. From x = 15 it errs by 2e-16."""
    s = inverse * inverse
    return inverse * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))


@helper
def _twice_atanh(s: float) -> float:
    """Return log((1 + s) / (1 − s)) for a small s."""
    series = 0.0
    for term in range(_ATANH_SERIES.size):
        series = series * (s * s) + _ATANH_SERIES[term]
    return 2 * s * series


@helper
def quick_log(x: float) -> float:
    """The log of a positive number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    return exponent * math.log(2) + _twice_atanh((mantissa - 1) / (mantissa + 1))


@inlined
def log_ratio(top: float, bottom: float, excess: float) -> float:
    """Return log(top / bottom) by one division. ``excess`` is top − bottom, unrounded."""
    bottom_bits = np.float64(bottom).view(np.int64)
    exponent = (np.float64(top).view(np.int64) - bottom_bits + (1 << 51)) >> 52
    near = np.int64(bottom_bits + (exponent << 52)).view(np.float64)  # within a factor 1.5 of top
    gap = excess if exponent == 0 else top - near
    doublings = np.int64(_ROUNDER_BITS + exponent).view(np.float64) - _ROUNDER
    return doublings * math.log(2) + _twice_atanh(gap / (top + near))


@inlined
def quick_exp(x: float) -> float:
    """The exponential of a number between −700 and 700, to 13 digits."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    rest, series = x - (rounded - _ROUNDER) * math.log(2), 0.0
    for term in range(_EXP_SERIES.size):
        series = series * rest + _EXP_SERIES[term]
    doublings = np.float64(rounded).view(np.int64) << 52
    return np.int64(np.float64(series).view(np.int64) + doublings).view(np.float64)
