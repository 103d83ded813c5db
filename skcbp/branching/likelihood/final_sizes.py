"""The law of an outbreak's final size, or of a family's size, when some cases are missed.

References
----------
Dwass (1969), The total progeny in a branching process and a related random walk.
Blumberg and Lloyd-Smith (2013), Comparing methods for estimating R0 from the size distribution
of subcritical transmission chains.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaincc, gammaln, xlog1py, xlogy

from skcbp.branching.laws.base import OffspringLaw
from skcbp.branching.laws.codes import BINOMIAL, CATEGORICAL, law_code
from skcbp.branching.likelihood.compiled import Codes, one_parent
from skcbp.branching.likelihood.pmfs import log_count
from skcbp.branching.likelihood.series import log_coefficient
from skcbp.branching.likelihood.summation import log_sums
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats, Indices

# Under this share, one minus the smaller sizes has lost too many digits, and the tail is summed.
_CANCELS_UNDER = 1e-5
# Up to these, thinning is one product of matrices, whose binomial coefficients stay under 1e247.
_MATRIX_SIZES, _MATRIX_TERMS = 128, 4096
_MATRIX_VALUES = 2**19  # bounds memory
_UNDERFLOW = 1e-280


class SizeLaw:
    """The number of cases that are seen, for each row of parameters.

    Parameters
    ----------
    offspring : OffspringLaw
    params : ndarray of shape (n, len(offspring.names))
    index_cases : float
        How many begin an outbreak. With 0 the size is that of one parent's family.
    detection : ndarray of shape (n,), optional
        The chance that each case is seen.
    """

    def __init__(
        self,
        offspring: OffspringLaw,
        params: Floats,
        index_cases: float,
        detection: Floats | None = None,
    ) -> None:
        self.offspring, self.least = offspring, float(index_cases)
        self.params = np.array(params, dtype=float, order="C")
        self.rows = np.arange(len(params))
        self.misses = detection is not None and bool((detection < 1).any())
        self.detection = np.ones(len(params)) if detection is None else detection
        code, most = law_code(offspring), offspring.max_children()
        self.codes = None if code is None else (code, 0, int(most) if most < np.inf else 0)

    def take(self, rows: Indices) -> "SizeLaw":
        """The law for some of the rows."""
        return SizeLaw(self.offspring, self.params[rows], self.least, self.detection[rows])

    def log_pmf(self, sizes: Floats) -> Floats:
        """The log-probability of seeing each of ``sizes``, as (n, len(sizes))."""
        rows, seen = self._pairs(sizes)
        if not self.misses:
            return self.log_true(rows, seen).reshape(len(self.rows), -1)
        alone = _log_binomials(seen, np.full(len(seen), self.least), self.detection[rows])
        alone = self._log_no_spread[:, None] + alone.reshape(len(self.rows), -1)
        return np.logaddexp(alone, self._log_thinned(sizes))

    def log_at_least(self, sizes: Floats) -> Floats:
        """The log-probability of seeing at least each of the rising ``sizes``, as (n, len(sizes)).

        It includes the outbreaks that never end.
        """
        result = np.zeros((len(self.rows), len(sizes)))
        is_open = sizes > (0 if self.misses else self.least)
        if not (sizes := sizes[is_open]).size:
            return result
        # Under strong superspreading few outbreaks spread at all, and `expm1` keeps their digits.
        spread = -np.expm1(self._log_no_spread)[:, None]
        rest = np.maximum(spread - self._spread_below(sizes), 0)
        logs = xlogy(1, rest)
        cancels = rest < _CANCELS_UNDER * spread
        if self.least:
            cancels &= np.reshape(self.offspring.mean(self.params), (-1, 1)) <= 1
        rows, columns = np.nonzero(cancels)
        logs[cancels] = self._log_tails(rows, sizes[columns])
        if self.misses:
            rows, seen = self._pairs(sizes)
            alone = _log_binomial_tail(seen, np.full(len(seen), self.least), self.detection[rows])
            logs = np.logaddexp(logs, self._log_no_spread[:, None] + alone.reshape(logs.shape))
        result[:, is_open] = np.minimum(logs, 0)
        return result

    def log_true(self, rows: Indices, sizes: Floats) -> Floats:
        """The log-probability of each true size, under the parameters in its entry of ``rows``."""
        if self.codes is not None:
            compute = _log_categorical if self.codes[0] == CATEGORICAL else _log_parametric
            return compute(self.codes, self.params, self.least, rows, sizes)
        possible = np.maximum(sizes, self.least)
        parents = possible if self.least else np.ones(len(sizes))
        with np.errstate(all="ignore"):
            logs = self.offspring.log_pmf_total(possible - self.least, parents, self.params[rows])
        logs = logs + np.log(max(self.least, 1) / parents)
        return np.where((sizes < self.least) | np.isnan(logs), -np.inf, logs)

    @cached_property
    def _log_no_spread(self) -> Floats:
        return self.log_true(self.rows, np.full(len(self.rows), self.least))

    def _pairs(self, sizes: Floats) -> tuple[Indices, Floats]:
        return np.repeat(self.rows, len(sizes)), np.tile(sizes, len(self.rows))

    def _spread_below(self, sizes: Floats) -> Floats:
        """The chance that an outbreak spreads, and that fewer than ``sizes`` cases are seen."""
        shape = len(self.rows), -1
        if not self.misses:
            rows, stop = self._pairs(sizes)
            start = self._pairs(np.append(self.least + 1, sizes[:-1]))[1]
            between = log_sums(lambda k, j: self.log_true(rows[k], j), start, stop)
            return np.cumsum(np.exp(between).reshape(shape), axis=1)
        small = sizes[sizes <= _MATRIX_SIZES].astype(int)
        table = np.exp(self._log_thinned(np.arange(small.max(initial=0), dtype=float)))
        rows, seen = self._pairs(sizes[len(small) :])
        p = self.detection[rows]

        def log_terms(k: Indices, j: Floats) -> Floats:
            fewer = betaincc(seen[k], np.maximum(j - seen[k] + 1, 1), p[k])
            return self.log_true(rows[k], j) + xlogy(1, np.where(j < seen[k], 1, fewer))

        large = log_sums(log_terms, np.full(len(rows), self.least + 1), _most_true(seen, p))
        return np.hstack([np.cumsum(table, axis=1)[:, small - 1], np.exp(large).reshape(shape)])

    def _log_tails(self, rows: Indices, seen: Floats) -> Floats:
        """The log-probability that an outbreak spreads and ends, with at least ``seen`` cases."""
        p = self.detection[rows]

        def log_terms(k: Indices, j: Floats) -> Floats:
            logs = self.log_true(rows[k], j)
            return logs + _log_binomial_tail(seen[k], j, p[k]) if self.misses else logs

        start = np.maximum(seen, self.least + 1)
        return log_sums(log_terms, start, start + seen, endless=True)

    def _log_thinned(self, sizes: Floats) -> Floats:
        """The log-probability that an outbreak spreads, and that ``sizes`` cases are seen."""
        logs = np.full((len(self.rows), len(sizes)), np.nan)
        if (small := sizes <= _MATRIX_SIZES).any():
            logs[:, small] = self._thin_by_matrix(sizes[small])
        rows, columns = np.nonzero(np.isnan(logs))
        seen, p = sizes[columns], self.detection[rows]

        def log_terms(k: Indices, j: Floats) -> Floats:
            return self.log_true(rows[k], j) + _log_binomials(seen[k], j, p[k])

        start = np.maximum(seen, self.least + 1)
        logs[rows, columns] = log_sums(log_terms, start, start + seen, endless=True)
        return logs

    def _thin_by_matrix(self, sizes: Floats) -> Floats:
        """`_log_thinned` for small sizes, which share their terms; NaN where that falls short."""
        logs = np.full((len(self.rows), len(sizes)), np.nan)
        needed = np.maximum(_most_true(sizes.max(), self.detection), 2 * self.least + 16)
        stops = np.ceil(1.25 ** np.ceil(np.log(needed) / np.log(1.25)))  # few kinds of matrix
        for stop in np.unique(stops[stops <= _MATRIX_TERMS]):
            true = np.arange(self.least + 1, stop)
            missed = true[:, None] - sizes
            log_ways = gammaln(true + 1)[:, None] - gammaln(sizes + 1) - gammaln(abs(missed) + 1)
            ways = np.where(missed >= 0, np.exp(log_ways), 0)
            group = np.flatnonzero((stops == stop) & (self.detection < 1))
            for rows in np.array_split(group, 1 + len(group) * len(true) // _MATRIX_VALUES):
                p = self.detection[rows, None]
                terms = self.log_true(np.repeat(rows, len(true)), np.tile(true, len(rows)))
                terms = terms.reshape(len(rows), len(true)) + true * np.log1p(-p)
                top = np.maximum(terms.max(axis=1, keepdims=True), -1e300)
                terms = np.exp(terms - top)
                sums = terms @ ways
                # Underflow must not have cost anything, and the last terms must be negligible.
                doubt = np.maximum(_UNDERFLOW * ways[-1], 1e12 * terms[:, -8:] @ ways[-8:])
                values = xlogy(1, sums) + top + xlogy(sizes, p) - xlog1py(sizes, -p)
                logs[rows] = np.where(sums > doubt, values, np.nan)
        return logs


def _most_true(seen: Floats, detection: Floats) -> Floats:
    """A true size past which so few cases are seen with a chance under 1e-16."""
    missed = 1 - detection
    reach = seen + 9 * np.sqrt(seen * missed) + 40 * missed
    return np.ceil(reach / np.maximum(detection, 1e-300 * (1 + reach))) + 16


def _log_binomial_tail(seen: Floats, cases: Floats, p: Floats) -> Floats:
    """The log-probability of at least ``seen`` successes, also where it underflows."""
    tail = np.where(cases < seen, 0, betainc(seen, np.maximum(cases - seen + 1, 1), p))
    logs = xlogy(1, tail)
    if (far := (tail < _UNDERFLOW) & (cases >= seen)).any():
        a, b, x = seen[far], (cases - seen + 1)[far], p[far]
        # The continued fraction of the incomplete beta function settles at once this far out.
        fraction = np.ones(len(a))
        for m in range(8, -1, -1):
            even = (m + 1) * np.maximum(b - m - 1, 0) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
            odd = (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
            fraction = 1 - odd / (1 + even / fraction)
        logs[far] = _log_binomials(a, cases[far], x) + np.log((1 - x) / fraction)
    return logs


@kernel
def _log_binomials(seen: Floats, cases: Floats, p: Floats) -> Floats:
    logs = np.empty(len(seen))
    for at in range(len(seen)):
        logs[at] = log_count(BINOMIAL, seen[at], cases[at], p[at])
    return logs


@kernel
def _log_parametric(
    codes: Codes, params: Floats, least: float, rows: Indices, sizes: Floats
) -> Floats:
    logs = np.full(len(rows), -math.inf)
    for at in range(len(rows)):
        if sizes[at] >= least:
            kind, unit, p = one_parent(codes, params[rows[at]])
            parents, share = (sizes[at], least / sizes[at]) if least else (1.0, 1.0)
            logs[at] = math.log(share) + log_count(kind, sizes[at] - least, parents * unit, p)
    return logs


@kernel
def _log_categorical(
    codes: Codes, params: Floats, least: float, rows: Indices, sizes: Floats
) -> Floats:
    logs, log_p = np.full(len(rows), -math.inf), np.log(params)
    tilted, families = np.empty(codes[2] + 1), np.empty(codes[2] + 1)
    for at in range(len(rows)):
        if sizes[at] >= least:
            parents, share = (sizes[at], least / sizes[at]) if least else (1.0, 1.0)
            logs[at] = math.log(share) + log_coefficient(
                BINOMIAL, log_p[rows[at]], parents, sizes[at] - least, tilted, families
            )
    return logs
