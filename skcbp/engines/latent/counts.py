"""Laws of counts given their log means."""

from functools import cached_property

import numpy as np
from scipy.special import betaln, digamma, expit, log_expit

from skcbp.core.typing import Floats


class NegativeBinomial:
    """Counts of mean ``exp(eta + offset)`` and variance ``mean + mean**2 / size``.

    The three arguments broadcast. A count need not be whole, and NaN is no count.
    """

    def __init__(self, counts: Floats, size: Floats | float, offset: Floats | float = 0.0) -> None:
        self.seen = ~np.isnan(counts)
        self.counts, self.size = np.where(self.seen, counts, 0.0), size
        self._shift = np.where(self.seen, offset - np.log(size), 0.0)
        self._failures = self.seen * size

    @cached_property
    def _log_ways(self) -> Floats:
        return self.seen * (-betaln(self.counts + 1, self.size) - np.log(self.counts + self.size))

    def log_density(self, eta: Floats) -> Floats:
        odds = eta + self._shift
        # No two large terms cancel in this form, whatever the counts.
        kinked = np.maximum(self._failures * odds, -self.counts * odds)
        rounded = (self.counts + self._failures) * np.log1p(np.exp(-np.abs(odds)))
        return self._log_ways - kinked - rounded

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        odds = eta + self._shift
        success, failure = expit(odds), expit(-odds)
        score = self.counts * failure - self._failures * success
        return score, (self.counts + self._failures) * success * failure

    def size_score(self, eta: Floats) -> Floats:
        """The derivative of the log-density by the log of ``size``."""
        ways = digamma(self.counts + self.size) - digamma(self.size)
        return self._failures * (ways + log_expit(-eta - self._shift)) - self.derivatives(eta)[0]


class ZeroInflated:
    """Negative binomial counts, each replaced by 0 with the log odds ``absence``.

    All four arguments have the shape (n_counts,), and none holds NaN. ``present`` is the law
    of the counts that are not replaced.
    """

    def __init__(self, counts: Floats, size: Floats, offset: Floats, absence: Floats) -> None:
        self.absence, self._zeros = absence, np.flatnonzero(counts == 0)
        self.present = NegativeBinomial(counts, size, offset)
        self._at_zeros = NegativeBinomial(*(part[self._zeros] for part in (counts, size, offset)))

    def log_density(self, eta: Floats) -> Floats:
        density, zeros = self.present.log_density(eta), self._zeros
        density[..., zeros] = np.logaddexp(density[..., zeros], self.absence[zeros])
        return density + log_expit(-self.absence)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        (score, weight), present = self.present.derivatives(eta), self._presence(eta)
        return present * score, present * weight

    def parameter_scores(self, eta: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the log-density by the log of ``size``, and by ``absence``."""
        present = self._presence(eta)
        return present * self.present.size_score(eta), expit(-self.absence) - present

    def _presence(self, eta: Floats) -> Floats:
        """The chance that each count was not replaced."""
        present, zeros = np.ones(eta.shape), self._zeros
        unseen = self._at_zeros.log_density(eta[..., zeros])
        present[..., zeros] = expit(unseen - self.absence[zeros])
        return present
