"""Do the raw data still say something about a parameter, once the summary is known?

Each parameter is cut into bins, which a discriminant analysis learns to tell apart: from the
summary, and then from the raw columns as well. Unlike a regression, that sees information about a
posterior's shape, such as which step a change came after.
"""

import numpy as np
from scipy.special import log_softmax

from skcbp.core.stats.columns import Standardizer, orthonormal, smooth_functions
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.checks.self_checks import LOSSY_SUMMARY, Check

MAX_ROWS = 2_000
_LEAST_ROWS, _ROWS_PER_COLUMN = 400, 8  # With fewer, the noise swamps what could be found.
_N_BINS, _N_FOLDS = 10, 4
_POWERS = (1.0, 0.7, 0.4)  # of what the raw columns add, which their noise makes too sharp
_LIMIT = 0.04  # nats


def unused_shape(data: Floats, summaries: Floats, params: Floats) -> Check:
    """The largest gain in held-out log score, over the unbounded ``params``."""
    (n, p), gains = data.shape, [0.0]
    if n >= max(_LEAST_ROWS, _ROWS_PER_COLUMN * p):
        known = smooth_functions(Standardizer.fit(summaries)(summaries))
        z = Standardizer.fit(data, 3.0)(data)
        inputs = np.hstack([known, orthonormal(z - known @ (known.T @ z))]) * np.sqrt(n)
        gains = [_gain(inputs, known.shape[1], _binned(column)) for column in params.T]
    value = max(*gains, 0.0)
    cause = (
        f"the raw data say {value:.2f} nats more about the shape of the posterior of parameter "
        f"{np.argmax(gains)}, counting from 0"
    )
    return Check("unused_shape", value, _LIMIT, LOSSY_SUMMARY, cause)


def _binned(values: Floats) -> Indices:
    """Bins of about equal size. Equal values share one."""
    edges = np.quantile(values, np.arange(1, _N_BINS) / _N_BINS, method="lower")
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def _gain(inputs: Floats, n_known: int, bins: Indices) -> float:
    """``inputs`` are uncorrelated and of unit variance, and begin with the summary's."""
    n, members = len(bins), 1.0 * (bins == np.arange(bins.max() + 1)[:, None])
    without, with_raw = np.empty((2, n, len(members)))
    for fold in range(_N_FOLDS):
        is_held = np.arange(n) % _N_FOLDS == fold
        sizes = members @ ~is_held + 1
        means = (members * ~is_held) @ inputs / sizes[:, None]
        for logs, width in ((without, n_known), (with_raw, inputs.shape[1])):
            logs[is_held] = _log_chances(inputs[is_held, :width], means[:, :width], sizes)
    scores = [
        log_softmax(without + power * (with_raw - without), axis=1)[np.arange(n), bins]
        for power in (0, *_POWERS)
    ]
    # A few wild rows must not decide, and chance is allowed two standard errors.
    gains = np.clip(np.array(scores[1:]) - scores[0], -3, 3)
    return float(np.max(gains.mean(axis=1) - 2 * gains.std(axis=1) / np.sqrt(n)))


def _log_chances(inputs: Floats, means: Floats, sizes: Floats) -> Floats:
    """Up to a constant. The covariance within bins is the identity less that of their means."""
    shares = sizes / sizes.sum()
    _, lengths, axes = np.linalg.svd(np.sqrt(shares)[:, None] * means, full_matrices=False)
    slopes = (means @ axes.T / np.maximum(1 - lengths**2, 0.02)) @ axes
    return inputs @ slopes.T - np.sum(slopes * means, axis=1) / 2 + np.log(shares)
