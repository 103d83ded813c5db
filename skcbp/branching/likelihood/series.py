"""One coefficient of a generating function G(V(s)), for a polynomial V with weights ≥ 0.

G is Vⁿ (``BINOMIAL``), exp V (``POISSON``) or (1 − V)⁻ⁿ (``NEGATIVE_BINOMIAL``); the last two
have no constant term in V. This covers a categorical offspring law under any built-in control,
with the progenitors seen or summed out.

The law is tilted exponentially until its mean is the wanted total, so nothing underflows. The
coefficient is then a short Fourier sum, at a cost that does not grow with the counts. The same
pass gives the expected number of families of each size, which is the E step of EM.
"""

import math

import numpy as np

from skcbp.branching.laws.codes import BINOMIAL, NEGATIVE_BINOMIAL, POISSON
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

FEW_SUCCESSES = 30.0  # under this, the tails of a negative binomial are too long for Fourier sums
_NEGLIGIBLE = 32.0  # minus the log of what aliasing and skipped frequencies may add


@kernel
def support_ends(log_weights: Floats) -> tuple[int, int]:
    """The lowest and highest power with a positive weight."""
    least, most = 0, len(log_weights) - 1
    while least < most and log_weights[least] == -math.inf:
        least += 1
    while most > least and log_weights[most] == -math.inf:
        most -= 1
    return least, most


@kernel
def tilt(
    kind: int, log_weights: Floats, n: float, total: float, out: Floats
) -> tuple[float, float]:
    """Find the slope τ that makes ``total`` the mean, and put the weights Vₖ exp(τk) in ``out``.

    Returns τ and the log of the factor by which ``out`` was divided: for Vⁿ it sums to one.
    """
    least, most = support_ends(log_weights)
    slope, low, high = 0.0, -math.inf, math.inf
    for iteration in range(200):
        top = -math.inf
        for k in range(least, most + 1):
            top = max(top, log_weights[k] + slope * k)
        mass = rising = falling = rising_moment = falling_moment = 0.0
        for k in range(len(out)):
            out[k] = weight = math.exp(log_weights[k] + slope * k - top)
            mass += weight
            up = k + total / n if kind == NEGATIVE_BINOMIAL else float(k)
            if kind == BINOMIAL:
                up -= least
                falling += (most - k) * weight
                falling_moment += k * (most - k) * weight
            rising += up * weight
            rising_moment += k * up * weight
        # Each excess is nearly linear in the slope, so that Newton's method is quick.
        if kind == BINOMIAL:
            excess = math.log(rising / falling * (n * most - total) / (total - n * least))
            gradient = rising_moment / rising - falling_moment / falling
        else:
            excess = top + math.log(rising / total * (1.0 if kind == POISSON else n))
            gradient = rising_moment / rising
        if abs(excess) < 1e-13 or iteration == 199:
            break
        if excess > 0:
            high = slope
        else:
            low = slope
        better = slope - excess / gradient
        if not low < better < high:
            outwards = slope - math.copysign(50 + abs(slope), excess)
            better = (low + high) / 2 if math.isfinite(high - low) else outwards
        if better == slope:
            break
        slope = better
    factor = 1 / mass if kind == BINOMIAL else math.exp(top)
    for k in range(len(out)):
        out[k] *= factor
    return slope, top + math.log(mass) if kind == BINOMIAL else 0.0


@kernel
def log_coefficient(
    kind: int, log_weights: Floats, n: float, total: float, tilted: Floats, families: Floats
) -> float:
    """The log of the coefficient of s^total; ``families`` gets the expected count of each power.

    ``tilted`` is scratch space. All three arrays have the same length.
    """
    least, most = support_ends(log_weights)
    for k in range(len(families)):
        families[k] = 0.0
    if total == 0 and (kind != BINOMIAL or n == 0):
        return 0.0
    if n == 0 or log_weights[most] == -math.inf:
        return -math.inf
    if kind == BINOMIAL:
        if not n * least <= total <= n * most:
            return -math.inf
        if n == 1 or total == n * least or total == n * most:
            families[int(total / n)] = n
            return n * log_weights[int(total / n)]
    slope, log_scale = tilt(kind, log_weights, n, total, tilted)
    mass = first = second = 0.0
    for k in range(least, most + 1):
        mass += tilted[k]
        first += k * tilted[k]
        second += (k - total / n if kind == BINOMIAL else k) ** 2 * tilted[k]
    if kind == BINOMIAL:
        log_whole, variance = n * log_scale, n * second
    elif kind == POISSON:
        log_whole, variance = mass, second
    else:
        log_whole = -n * math.log1p(-mass)
        variance = n * (second + first**2 / (1 - mass)) / (1 - mass)

    recurse = kind != BINOMIAL and (total < 150 or (kind != POISSON and n < FEW_SUCCESSES))
    if not recurse:
        # Relative to a smooth law. It is tiny where the weights all but skip this total.
        height = _fourier(kind, tilted, n, total, mass, second, variance, families)
        height *= 1 + math.sqrt(variance)
        if height < 1e-6 + 1e-14 * total:
            if kind == BINOMIAL and variance < 1e4:
                _convolve(tilted, n, total, families)
            elif kind != BINOMIAL and total < 1e6:
                recurse = True
            elif height < 1e-14 * total:
                return -math.inf
    if recurse:
        log_whole = _recurse(kind, tilted, n, total, families)
    # The families hold all the children, which gives the coefficient from its derivatives.
    value = 0.0
    for k in range(1, len(families)):
        value += k * families[k] / total
    if not value > 0:
        return -math.inf
    for k in range(len(families)):
        families[k] /= value
    return math.log(value) + log_whole - slope * total


@kernel
def _fourier(
    kind: int,
    weights: Floats,
    n: float,
    total: float,
    mass: float,
    second: float,
    variance: float,
    out: Floats,
) -> float:
    """Put Vₖ [s^(total − k)] G′(V) / G(V(1)) in ``out``; return the probability of ``total``."""
    degree = len(weights) - 1
    jump = degree * _NEGLIGIBLE / 3 * (3 / (1 - mass) if kind == NEGATIVE_BINOMIAL else 1.0)
    period = int(jump + math.sqrt(jump**2 + 2 * _NEGLIGIBLE * variance))  # Bernstein's bound
    if kind == BINOMIAL:
        period = min(period, int(max(total, n * degree - total)) + 1)
    period |= 1
    # A frequency is negligible once `gap` passes `far`. The root of `gap` has a bounded slope,
    # which tells how many more to skip, and still finds the other peaks of a near-lattice law.
    if kind == BINOMIAL:
        far, steepest = -math.expm1(-2 * _NEGLIGIBLE / (n - 1)), math.sqrt(second)
    else:
        far = _NEGLIGIBLE if kind == POISSON else (1 - mass) * math.expm1(_NEGLIGIBLE / (n + 1))
        steepest = math.sqrt(second / 2)
    unit, index, shift = 2 * math.pi / period, 0, int(total) % period
    while 2 * index < period:
        root = complex(math.cos(unit * index), math.sin(unit * index))
        value = 0j
        for k in range(degree, -1, -1):
            value = value * root + weights[k]
        gap = 1 - value.real**2 - value.imag**2 if kind == BINOMIAL else mass - value.real
        if gap > far and far != 1:
            index += 1 + int(min((math.sqrt(gap) - math.sqrt(far)) / (steepest * unit), period))
            continue
        angle, size = -unit * (index * shift % period), 1.0
        if kind == POISSON:
            angle, size = angle + value.imag, math.exp(-gap)
        elif kind == NEGATIVE_BINOMIAL:
            angle += (n + 1) * math.atan2(value.imag, 1 - value.real)
            modulus = math.hypot(1 - value.real, value.imag) / (1 - mass)
            size = n / (1 - mass) * modulus ** -(n + 1)
        term = complex(math.cos(angle), math.sin(angle)) * (size * (2 if index else 1) / period)
        if kind == BINOMIAL:
            term *= n
            power = int(n) - 1
            while power:
                if power & 1:
                    term *= value
                value *= value
                power >>= 1
        for k in range(degree + 1):
            out[k] += term.real
            term *= root
        index += 1
    probability = 0.0
    for k in range(degree + 1):
        out[k] = max(out[k], 0.0) * weights[k]
        probability += k * out[k] / total
    return probability


@kernel
def _recurse(kind: int, weights: Floats, n: float, total: float, out: Floats) -> float:
    """Panjer's recursion for Vₖ [s^(total − k)] G′(V); return the log of its scale."""
    degree, log_scale = len(weights) - 1, 0.0
    for k in range(degree + 1):
        out[k] = 1.0 if k == 1 else 0.0  # out[k] is the coefficient k places back
    for power in range(1, int(total)):
        value = 0.0
        for k in range(degree, 0, -1):
            value += (k if kind == POISSON else power + n * k) * weights[k] * out[k]
            out[k] = out[k - 1]
        out[1] = value / power
        if out[1] > 1e100:
            log_scale += math.log(1e100)
            for k in range(degree + 1):
                out[k] /= 1e100
    for k in range(degree + 1):
        out[k] *= weights[k] * (1.0 if kind == POISSON else n)
    return log_scale


@kernel
def _convolve(weights: Floats, n: float, total: float, out: Floats) -> None:
    """As `_fourier` for Vⁿ, by repeated squaring: slower, but free of cancellation."""
    result, start, power, bit = np.ones(1), 0, int(n) - 1, 1
    while 2 * bit <= power:
        bit *= 2
    while bit:
        result, skipped = _product(result, result)
        start = 2 * start + skipped
        if power & bit:
            result, skipped = _product(result, weights)
            start += skipped
        bit //= 2
    for k in range(len(weights)):
        place = int(total) - k - start
        out[k] = n * weights[k] * result[place] if 0 <= place < len(result) else 0.0


@kernel
def _product(left: Floats, right: Floats) -> tuple[Floats, int]:
    """Multiply two probability vectors and trim the tails; also return the entries cut in front."""
    product = np.zeros(len(left) + len(right) - 1)
    for i in range(len(left)):
        for j in range(len(right)):
            product[i + j] += left[i] * right[j]
    first, last = 0, len(product)
    while last - first > 256:
        if product[first] < 1e-40:
            first += 1
        elif product[last - 1] < 1e-40:
            last -= 1
        else:
            break
    return product[first:last], first
