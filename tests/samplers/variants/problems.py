"""Exponential waits under a gamma prior that moves the skewed posterior by about one sd."""

import numpy as np
from scipy import stats

from skcbp import Prior

LAW = stats.gamma(6, scale=1 / 3)
PRIOR = Prior({"rate": LAW})
WAITS = stats.expon.ppf((np.arange(12) + 0.5) / 12)
EXACT = stats.gamma(6 + len(WAITS), scale=1 / (3 + WAITS.sum()))
FLAT = stats.gamma(1 + len(WAITS), scale=1 / WAITS.sum())  # what ignoring the prior gives


def waits(rate, rng, n=12):
    return rng.exponential(1 / rate, (len(rate), n))


def log_total(X):
    return np.log(X.sum(axis=1))


def gap(posterior, law=EXACT, name="rate"):
    """The largest error of three quantiles, in sds. Its standard error is up to 2.5 / √ess."""
    levels = np.array([0.1, 0.5, 0.9])
    return np.abs(posterior.quantile(name, levels) - law.ppf(levels)).max() / law.std()
