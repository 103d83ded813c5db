"""Compiled uniform, normal and gamma draws.

The generator is SplitMix64 (Steele, Lea and Flood 2014). Its one word of state is passed in and
returned beside each draw, so that it stays in a register and threads share nothing. Each
rejection loop accepts most of its proposals.
"""

import math

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from skcbp.core import compiling

kernel = compiling.kernel(fastmath={"contract"})

_ZIGGURAT_EDGE = 3.6541528853610088  # Marsaglia and Tsang (2000), for 256 layers

Draw = tuple[float, np.uint64]


def _ziggurat_widths() -> NDArray:
    """Cut the normal density into 256 layers of equal area; the lowest includes the tail."""
    height = math.exp(-0.5 * _ZIGGURAT_EDGE**2)
    tail = math.sqrt(math.pi / 2) * math.erfc(_ZIGGURAT_EDGE / math.sqrt(2))
    area = _ZIGGURAT_EDGE * height + tail
    widths = [area / height, _ZIGGURAT_EDGE]
    for _ in range(254):
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat_widths()
_HEIGHTS = np.exp(-0.5 * _WIDTHS**2)


@kernel
def _bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += uint64(0x9E3779B97F4A7C15)
    z = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31)), state


@kernel
def _unit(bits: np.uint64) -> float:
    """Map the high bits into (0, 1), without its ends."""
    return (np.int64(bits >> uint64(12)) + 0.5) * 2.0**-52


@kernel
def uniform(state: np.uint64) -> Draw:
    bits, state = _bits(state)
    return _unit(bits), state


@kernel
def normal(state: np.uint64) -> Draw:
    while True:
        bits, state = _bits(state)
        layer = bits & uint64(255)
        x = (2 * _unit(bits) - 1) * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + uint64(1)]:
            return x, state
        u, state = uniform(state)
        if layer > 0:
            low, high = _HEIGHTS[layer], _HEIGHTS[layer + uint64(1)]
            if low + u * (high - low) < math.exp(-0.5 * x * x):
                return x, state
            continue
        while True:
            v, state = uniform(state)
            beyond = -math.log(u) / _ZIGGURAT_EDGE
            if -2 * math.log(v) > beyond * beyond:
                return math.copysign(_ZIGGURAT_EDGE + beyond, x), state
            u, state = uniform(state)


@kernel
def gamma(shape: float, state: np.uint64) -> Draw:
    """Draw by Marsaglia and Tsang's (2000) method."""
    factor = 1.0
    if shape < 1:
        u, state = uniform(state)
        factor = math.exp(math.log(u) / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x, state = normal(state)
        v = 1 + c * x
        if v <= 0:
            continue
        u, state = uniform(state)
        x *= x
        # The log of the acceptance ratio is at least −x⁴ / (108 d min(v, 1)), by its power series.
        is_sure = (1 - u) * 108 * d * min(v, 1.0) > x * x
        v = v * v * v
        if is_sure or math.log(u) < 0.5 * x + d * (1 - v + math.log(v)):
            return d * v * factor, state
