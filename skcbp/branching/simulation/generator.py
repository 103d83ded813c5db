"""Compiled uniform, normal and gamma draws.

The generator is SplitMix64 (Steele, Lea and Flood 2014). Its one word of state is passed in and
returned beside each draw, so that it stays in a register and threads share nothing. Each
rejection loop accepts most of its proposals.
"""

import math

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from skcbp.branching.simulation.series import helper, inlined, lesser
from skcbp.core.compiling import kernel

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


@helper
def _bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += uint64(0x9E3779B97F4A7C15)
    z = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31)), state


@helper
def _unit(bits: np.uint64) -> float:
    """Map the high bits into (0, 1), without its ends."""
    # They become the fraction of a float in [1, 2): before AVX-512 no conversion vectorises.
    return np.uint64(bits >> uint64(12) | uint64(0x3FF << 52)).view(np.float64) - (1 - 2.0**-53)


@helper
def uniform(state: np.uint64) -> Draw:
    bits, state = _bits(state)
    return _unit(bits), state


@inlined
def normal(state: np.uint64) -> Draw:
    bits, state = _bits(state)
    layer = bits & uint64(255)
    x = (2 * _unit(bits) - 1) * _WIDTHS[layer]
    if abs(x) < _WIDTHS[layer + uint64(1)]:
        return x, state
    return _normal_at_edge(x, layer, state)


@kernel
def _normal_at_edge(x: float, layer: np.uint64, state: np.uint64) -> Draw:
    """Go on with the one draw in 70 that falls where its layer meets the curve."""
    while abs(x) >= _WIDTHS[layer + uint64(1)]:
        u, state = uniform(state)
        while layer == 0:
            v, state = uniform(state)
            beyond = -math.log(u) / _ZIGGURAT_EDGE
            if -2 * math.log(v) > beyond * beyond:
                return math.copysign(_ZIGGURAT_EDGE + beyond, x), state
            u, state = uniform(state)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + uint64(1)]
        if low + u * (high - low) < math.exp(-0.5 * x * x):
            break
        bits, state = _bits(state)
        layer = bits & uint64(255)
        x = (2 * _unit(bits) - 1) * _WIDTHS[layer]
    return x, state


@helper
def sure_gamma(shape: float, x: float, u: float) -> float:
    """The gamma draw from a normal x and a uniform u, or −1 if `finish_gamma` must decide."""
    d = shape - 1 / 3
    v = 1 + x / math.sqrt(9 * d)
    # The log of the acceptance ratio is at least −x⁴ / (108 d min(v, 1)), by its power series.
    is_sure = (1 - u) * 108 * d * lesser(v, 1.0) > x * x * x * x
    return d * v * v * v if is_sure & (shape >= 1) else -1.0


@kernel
def finish_gamma(shape: float, x: float, u: float, state: np.uint64) -> Draw:
    """Draw by Marsaglia and Tsang's (2000) method, with x and u as the first proposal."""
    factor = 1.0
    if shape < 1:
        w, state = uniform(state)
        factor = math.exp(math.log(w) / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        root = 1 + x / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and math.log(u) < 0.5 * x * x + d * (1 - v + math.log(v)):
            return d * v * factor, state
        x, state = normal(state)
        u, state = uniform(state)


@helper
def gamma(shape: float, state: np.uint64) -> Draw:
    x, state = normal(state)
    u, state = uniform(state)
    draw = sure_gamma(shape, x, u)
    return (draw, state) if draw >= 0 else finish_gamma(shape, x, u, state)
