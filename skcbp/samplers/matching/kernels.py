"""Smoothing kernels, which turn distances into weights."""

from collections.abc import Callable

import numpy as np

from skcbp.core.typing import Floats

# Each is a function of distance over bandwidth, and is 1 at zero.
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "uniform": lambda u: (u <= 1).astype(float),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "gaussian": lambda u: np.exp(-0.5 * u**2),
    "triweight": lambda u: np.maximum(1 - u**2, 0) ** 3,
}


def kernel_weights(kernel: str, distances: Floats, bandwidth: float) -> Floats:
    """Weights of accepted rows; equal where the kernel cannot tell the rows apart."""
    if bandwidth > 0 and (weights := KERNELS[kernel](distances / bandwidth)).any():
        return weights
    return np.ones(len(distances))
