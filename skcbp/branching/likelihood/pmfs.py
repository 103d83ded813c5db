"""Compiled log-probabilities of counts, accurate at any size.

A law of counts is (kind, n, p): Poisson(n p), Binomial(n, p), or the negative binomial with shape n
and odds p. Each has mean n p.

Differences of log-factorials lose digits as counts grow. Past small counts these use Stirling's
series around a deviance instead, as in Loader's saddle-point algorithm for the binomial law.
"""

import math

from skcbp.branching.laws.codes import BINOMIAL, POISSON
from skcbp.branching.simulation.series import stirling_remainder
from skcbp.core.compiling import kernel

_LOG_TWO_PI = math.log(2 * math.pi)
_SERIES_FROM = 15.0  # from here, five terms of Stirling's series leave an error near 2e-16


@kernel
def log_count(kind: int, count: float, n: float, p: float) -> float:
    """The log-probability of a whole number under a law of counts."""
    if count < 0 or n < 0 or (kind == BINOMIAL and count > n):
        return -math.inf
    if n == 0 or p == 0:
        return 0.0 if count == 0 else -math.inf
    if kind == POISSON:
        if count == 0:
            return -n * p
        spread = 0.5 * (_LOG_TWO_PI + math.log(count))
        return -_stirling_error(count) - _deviance(count, n * p) - spread
    if kind == BINOMIAL:
        if count == n:
            return n * math.log(p)
        if count == 0:
            return n * math.log1p(-p)
        return _log_split(count, n - count, p, 1 - p, 1.0)
    if count == 0:
        return -n * math.log1p(p)
    return _log_split(count, n, p / (1 + p), 1 / (1 + p), n / (n + count))


@kernel
def dispersion_index(kind: int, p: float) -> float:
    """The variance over the mean."""
    if kind == POISSON:
        return 1.0
    return 1 - p if kind == BINOMIAL else 1 + p


@kernel
def _log_split(x: float, y: float, p: float, q: float, factor: float) -> float:
    """The log of factor (x + y)! pˣ qʸ / (x! y!), for positive x and y."""
    if q == 0:
        return -math.inf
    n = x + y
    corrections = _stirling_error(n) - _stirling_error(x) - _stirling_error(y)
    spread = math.log(factor * math.sqrt(n / x / y)) - 0.5 * _LOG_TWO_PI
    return corrections - _deviance(x, n * p) - _deviance(y, n * q) + spread


@kernel
def _stirling_error(x: float) -> float:
    if x < _SERIES_FROM:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - 0.5 * _LOG_TWO_PI
    return stirling_remainder(1 / x)


@kernel
def _deviance(x: float, mean: float) -> float:
    gap = x - mean
    if x < 1e3 and mean > 1e-300:
        return x * math.log(x / mean) - gap
    if abs(gap) < 0.5 * mean:
        return x * math.log1p(gap / mean) - gap
    return x * (math.log(x) - math.log(mean)) - gap
