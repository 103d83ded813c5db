"""What the samplers need to know about a prior: a quick density, conjugacy, discrete values."""

import math
from typing import Any

import numpy as np
from scipy import stats

from skcbp.core.compiling import kernel
from skcbp.core.priors.distributions import arguments_of
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats

# A density proportional to (x − lower)^ABOVE (upper − x)^BELOW x^POWER exp(−RATE x).
ABOVE, BELOW, POWER, RATE = range(4)


def exponents(prior: Prior) -> Floats:
    """For each parameter the four exponents above, or NaN for a density of another form."""
    if type(prior) is not Prior:
        return np.full((len(prior.names), 4), np.nan)
    return np.concatenate([_exponents(block) for block in prior.distributions.values()])


class QuickDensity:
    """``prior.logpdf`` for rows inside the bounds, without scipy's overhead where possible."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self._table = np.column_stack([exponents(prior), prior.bounds])
        self._constant: float | None = None
        if not np.isnan(self._table).any():
            lower, upper = prior.bounds.T
            inside = np.where(np.isinf(upper), lower + 1, (lower + upper) / 2)
            for start, stop in prior.support.simplices:
                inside[start:stop] = 1 / (stop - start)
            self._constant = float(prior.logpdf(inside) - _log_kernel(inside[None], self._table)[0])

    def __call__(self, params: Floats) -> Floats:
        if self._constant is None:
            return self.prior.logpdf(params)
        return _log_kernel(params, self._table) + self._constant


def discrete_values(prior: Prior, column: int, limit: int) -> Floats | None:
    """The values of a discrete parameter, or None if there are more than ``limit``."""
    if (listed := prior.support.levels.get(column)) is not None:
        return listed if len(listed) <= limit else None
    distribution = prior.distributions[prior.names[column]]
    low, high = prior.bounds[column]
    low = low if np.isfinite(low) else distribution.ppf(1e-15)
    high = high if np.isfinite(high) else distribution.isf(1e-15)
    return np.arange(low, high + 1) if high - low < limit else None


def snap(prior: Prior, params: Floats) -> Floats:
    """Move discrete parameters to their nearest values, in place.

    Returns the log of the volume that is moved to each row.
    """
    log_volume = np.zeros(len(params))
    for column in np.flatnonzero(prior.support.discrete).tolist():
        low, high = prior.bounds[column]
        if (levels := prior.support.levels.get(column)) is None:
            values = np.rint(params[:, column])
            widths = np.minimum(values + 0.5, high) - np.maximum(values - 0.5, low)
        else:
            edges = np.concatenate([[low], (levels[1:] + levels[:-1]) / 2, [high]])
            nearest = np.searchsorted(edges[1:-1], params[:, column])
            values, widths = levels[nearest], np.diff(edges)[nearest]
        params[:, column] = values
        log_volume += np.log(np.where(widths > 0, widths, 1))
    return log_volume


def _exponents(distribution: Any) -> Floats:
    if hasattr(distribution, "alpha"):
        return np.outer(distribution.alpha - 1, [1, 0, 0, 0])
    if (family := getattr(distribution, "dist", None)) is None:
        return np.full((1, 4), np.nan)
    given, row = arguments_of(distribution), [np.nan] * 4
    if isinstance(family, type(stats.uniform) | type(stats.beta)):
        row = [given.get("a", 1) - 1, given.get("b", 1) - 1, 0, 0]
    elif isinstance(family, type(stats.expon) | type(stats.gamma)):
        row = [given.get("a", 1) - 1, 0, 0, 1 / given["scale"]]
    elif isinstance(family, type(stats.loguniform)) and given["loc"] == 0:
        row = [0, 0, -1, 0]
    return np.array([row], dtype=float)


def _log_kernel(params: Floats, table: Floats) -> Floats:
    totals = np.empty(len(params))
    _fill_log_kernel(params, table, totals)
    return totals


@kernel
def _fill_log_kernel(params: Floats, table: Floats, totals: Floats) -> None:
    for row in range(len(params)):
        total = 0.0
        for column in range(len(table)):
            x = params[row, column]
            total -= table[column, RATE] * x
            bases = x - table[column, 4], table[column, 5] - x, x
            for which in range(len(bases)):
                if table[column, which] != 0:
                    total += table[column, which] * math.log(max(bases[which], 1e-300))
        totals[row] = total
