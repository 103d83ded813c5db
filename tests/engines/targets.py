"""Asymmetric targets with closed forms, since symmetric ones hide errors of sign."""

import numpy as np
from scipy import special, stats

from skcbp import Prior
from skcbp.engines import Target

# One event in an exposure of 3, and 1 success in 9 trials: Gamma(3, rate 3.5) and Beta(3, 11).
MARGINS = stats.gamma(3, scale=1 / 3.5), stats.beta(3, 11)
LOG_EVIDENCE = np.log(0.5**2 * 2 / 3.5**3) + special.betaln(3, 11) - special.betaln(2, 3)


def skewed():
    def log_likelihood(params):
        rate, p = params.T
        return np.log(rate) - 3 * rate + np.log(p) + 8 * np.log1p(-p)

    return Target(Prior({"rate": stats.gamma(2, scale=2), "p": stats.beta(2, 3)}), log_likelihood)


def two_modes():
    """Masses of 1/4 and 3/4, far apart and of unlike widths. The evidence is 1/400."""

    def log_likelihood(params):
        narrow = stats.norm.logpdf(params, [-5, 4], 0.05).sum(axis=1) + np.log(0.25)
        return np.logaddexp(
            narrow, stats.norm.logpdf(params, [6, 1], 0.3).sum(axis=1) + np.log(0.75)
        )

    return Target(Prior({name: stats.uniform(-10, 20) for name in "ab"}), log_likelihood)


def matches_skewed(params, weights, ess):
    """Whether three quantiles of each margin are right, to four standard errors."""
    levels = np.array([0.1, 0.5, 0.9])
    shares = [
        np.average(column[:, None] < margin.ppf(levels), axis=0, weights=weights)
        for column, margin in zip(params.T, MARGINS, strict=True)
    ]
    return bool(np.all(np.abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / ess)))
