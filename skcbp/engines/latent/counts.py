"""Laws of counts given their log means."""

from functools import cached_property

import numpy as np
from scipy.special import betaln, expit

from skcbp.core.typing import Floats


class NegativeBinomial:
    """Counts of mean ``exp(eta + offset)`` and variance ``mean + mean**2 / size``.

    The three arguments broadcast. A count need not be whole, and NaN is no count.
    """

    def __init__(self, counts: Floats, size: Floats | float, offset: Floats | float = 0.0) -> None:
        self.seen = ~np.isnan(counts)
        self.counts, self.size = np.where(self.seen, counts, 0.0), size
        self._shift = np.where(self.seen, offset - np.log(size), 0.0)
        self._trials = self.seen * (self.counts + size)

    @cached_property
    def _log_ways(self) -> Floats:
        return self.seen * (-betaln(self.counts + 1, self.size) - np.log(self.counts + self.size))

    def log_density(self, eta: Floats) -> Floats:
        odds = eta + self._shift
        return self._log_ways + self.counts * odds - self._trials * np.logaddexp(0, odds)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        share = expit(eta + self._shift)
        expected = self._trials * share
        return self.counts - expected, expected * (1 - share)
