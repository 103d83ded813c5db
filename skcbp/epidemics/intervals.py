"""Waiting times in whole days: from one case to the next, and from a case to its report."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from skcbp.core.checks import check_number
from skcbp.core.remedies import either
from skcbp.core.typing import Floats
from skcbp.exceptions import PosteriorWarning

_LONGEST = 1_000  # days
_TAIL = 1e-9  # left off a distribution, so that six digits of R do not depend on the cut
_NODES = 32  # in each day, to average a distribution function over it
_N_INTERVALS = 32  # that stand for an uncertain one
_MOST_AT_ZERO = 0.2  # moving more to the next day lengthens the mean by enough to matter


def gamma_interval(mean: float, sd: float, *, mean_se: float = 0.0, sd_se: float = 0.0) -> Floats:
    """A serial or generation interval from its mean and sd, as EpiEstim's ``discr_si`` makes it.

    It is one day plus a gamma variable, so that no case infects another on its own day.

    Parameters
    ----------
    mean, sd : float
        In days. The mean is above 1.
    mean_se, sd_se : float, default=0
        Their standard errors, for an uncertain interval.

    Returns
    -------
    ndarray of shape (n_lags,), or (32, n_lags) with a standard error
        The pmf from lag 0, or equally likely ones.

    Examples
    --------
    >>> gamma_interval(2.6, 1.5)[:4].round(3)
    array([0.   , 0.233, 0.359, 0.198])
    """
    mean, sd = check_number(mean, "The mean interval", 1, 365), check_number(sd, "Its sd", 0, 365)
    mean_se = check_number(mean_se, "The mean's standard error", 0, mean - 1, allow_low=True)
    sd_se = check_number(sd_se, "The sd's standard error", 0, sd, allow_low=True)
    if not mean_se and not sd_se:
        return _discretise(gamma(mean - 1, sd, shift=1))
    # A lattice covers both margins evenly, and needs no seed.
    ranks = np.arange(_N_INTERVALS)
    first, second = (
        stats.norm.ppf((k + 0.5) / len(k)) for k in (ranks, (7 * ranks + 18) % len(ranks))
    )
    pairs = zip(_log_normal(mean - 1, mean_se, first), _log_normal(sd, sd_se, second), strict=True)
    return _stack([_discretise(gamma(*pair, shift=1)) for pair in pairs])


def gamma(mean: float, sd: float, shift: float = 0.0) -> Any:
    """The gamma distribution with this mean and sd, moved up by ``shift``."""
    return stats.gamma((mean / sd) ** 2, loc=shift, scale=sd**2 / mean)


def interval_pmfs(interval: Any) -> Floats:
    """Equally likely pmfs of the interval, of shape (n, n_lags), with nothing at lag 0."""
    if interval is None:
        raise ValueError(
            "R needs the serial or generation interval: the time from a case to the cases that it "
            "infects. It differs between diseases, so there is no default. Give its mean and sd "
            "in days from a study of yours, as in "
            + either("interval=gamma_interval(4.7, 2.9).", "--interval 4.7,2.9.")
        )
    pmfs = as_pmfs(interval, "interval")
    if (share := pmfs[:, 0].mean()) > _MOST_AT_ZERO:
        warnings.warn(
            f"{share:.0%} of the interval lies at lag 0, and is moved to lag 1, which puts R too "
            "far from 1. A pmf starts at lag 0, and is in days where the times are dates.",
            PosteriorWarning,
            stacklevel=3,
        )
    pmfs = np.pad(pmfs, ((0, 0), (0, max(0, 2 - pmfs.shape[1]))))
    pmfs[:, 1] += pmfs[:, 0]
    pmfs[:, 0] = 0
    return pmfs


def as_pmfs(law: Any, name: str) -> Floats:
    """Rows of pmfs from lag 0, from a pmf, a table, a distribution, or several of them."""
    is_list = isinstance(law, list | tuple) and len(law) > 0 and not np.isscalar(law[0])
    if is_list or (isinstance(law, np.ndarray) and law.ndim == 2 and len(law)):
        return _stack([_as_pmf(one, name) for one in law])
    return _as_pmf(law, name)[None]


def moments(pmf: Floats) -> tuple[float, float]:
    """The mean and the sd of a pmf from lag 0."""
    lags = np.arange(len(pmf))
    mean = float(pmf @ lags)
    return mean, float(np.sqrt(pmf @ (lags - mean) ** 2))


def growth_rate(log_R: Floats, pmf: Floats) -> Floats:
    """The daily rate r of exponential growth that R sustains: 1/R = Σ w_s·exp(−r·s).

    References
    ----------
    Wallinga and Lipsitch (2007). How generation intervals shape the relationship between growth
    rates and reproductive numbers. Proceedings of the Royal Society B 274.
    """
    rates = np.sinh(np.linspace(-7, 7, 601)) / 100  # finest near 0
    return np.interp(log_R, -logsumexp(-np.outer(rates, np.arange(len(pmf))), 1, pmf), rates)


def _as_pmf(law: Any, name: str) -> Floats:
    if hasattr(law, "cdf"):
        return _discretise(law, name)
    try:
        weights = _from_table(law) if isinstance(law, Mapping | pd.Series | pd.DataFrame) else law
        weights = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        weights = np.array(np.nan)
    if weights.ndim != 1 or not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
        raise ValueError(
            f"{name} must be a pmf from lag 0, a table of whole lags and their chances, or a "
            f"frozen scipy distribution; got {law!r:.80}."
        )
    # Two numbers that are no pmf are far likelier a mean and an sd than two frequencies.
    is_tally = (weights == np.rint(weights)).all() and len(weights) > 2
    if not is_tally and not 0.9 < weights.sum() < 1.1 and not isinstance(law, Mapping):
        raise ValueError(
            f"The chances of {name} add up to {weights.sum():.3g}, not 1. Divide them by their "
            "sum" + either(", or use gamma_interval(mean, sd) for a mean and an sd.", ".")
        )
    return np.trim_zeros(weights, "b") / weights.sum()


def _from_table(table: Any) -> Floats:
    if isinstance(table, pd.DataFrame):
        _, chances = table.columns if table.shape[1] != 1 else (None, table.columns[0])
        table = (
            table[chances] if table.shape[1] == 1 else table.set_index(table.columns[0])[chances]
        )
    lags, weights = np.array(list(table.items()), dtype=float).T
    if (lags != np.rint(lags)).any() or lags.min() < 0 or lags.max() > _LONGEST:
        raise ValueError("These are not lags.")
    return np.bincount(lags.astype(int), weights).astype(float)


def _discretise(law: Any, name: str = "interval") -> Floats:
    """The law of the difference of two dates, where the first event fell at any hour of its day."""
    if not law.ppf(0.999) <= _LONGEST:
        raise ValueError(f"{name} must be under {_LONGEST:,} days; check its parameters.")
    lags = np.arange(int(np.clip(law.isf(_TAIL), 0, _LONGEST)) + 2)
    if hasattr(law, "pmf") and not hasattr(law, "pdf"):
        below = law.cdf(lags)
    else:
        # Nodes crowd towards the start of a day, where a density may have its pole.
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        nodes = (nodes + 1) / 2
        below = law.cdf(lags[:, None] + nodes**2) @ (weights * nodes)
    return np.maximum(np.diff(below, prepend=0), 0) / below[-1]


def _log_normal(mean: float, sd: float, normals: Floats) -> Floats:
    variance = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * normals - variance / 2)


def _stack(pmfs: list[Floats]) -> Floats:
    width = max(map(len, pmfs))
    return np.array([np.pad(pmf, (0, width - len(pmf))) for pmf in pmfs])
