"""What an offspring law implies for the next introduction. Missed cases count here too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root
from scipy.special import xlog1py

from skcbp.branching.data.outbreaks import Outbreaks
from skcbp.branching.laws.outbreaks import check_laws
from skcbp.branching.likelihood.final_sizes import SizeLaw
from skcbp.branching.likelihood.summation import log_sums
from skcbp.branching.model import CBP
from skcbp.core.checks import check_count, check_number
from skcbp.core.typing import Floats, Indices

_LEAST_LOG_SURVIVAL = -36.0  # one minus anything smaller rounds to one
_BITS = 52  # of a whole number in float64


def extinction_probability(model: CBP, params: ArrayLike, *, index_cases: int = 1) -> Any:
    """The chance that an introduction dies out by itself.

    Parameters
    ----------
    model : CBP
    params : array-like of shape (n_parameters,) or (n, n_parameters)
        The free parameters, such as ``posterior.sample(1000)``.
    index_cases : int, default=1

    Returns
    -------
    float, or ndarray of shape (n,)

    Examples
    --------
    >>> from skcbp.branching import NegativeBinomialOffspring
    >>> round(extinction_probability(CBP(NegativeBinomialOffspring()), [1.5, 0.5]), 7)
    0.7675919
    """
    power, family = check_count(index_cases, "index_cases"), _size_law(model, params, 0)

    def excess(log_survival: Floats, rows: Indices) -> Floats:
        """How much likelier it is that a child's line survives than that the parent's does."""

        def log_terms(k: Indices, children: Floats) -> Floats:
            any_line = -np.expm1(xlog1py(children, -np.exp(log_survival[k])))
            return family.log_true(rows[k], children) + np.log(any_line)

        ones = np.ones(len(rows))
        return log_sums(log_terms, ones, ones, endless=True) - log_survival

    childless = np.exp(family.log_pmf(np.zeros(1))[:, 0])
    chances = np.where(childless > 0, 1.0, 0.0)
    rows = np.flatnonzero((childless > 0) & (family.offspring.mean(family.params) > 1))
    if rows.size:
        root = find_root(
            excess, (_LEAST_LOG_SURVIVAL, 0), args=(rows,), tolerances={"xatol": 1e-12}
        )
        # Rounding leaves no change of sign where the root is at an end of the bracket.
        at_end = np.where(childless[rows] < 1e-6, childless[rows], 1)
        chances[rows] = np.where(root.status == -1, at_end, -np.expm1(root.x))
    return _shaped(chances**power, params)


def probability_of_reaching(
    model: CBP, params: ArrayLike, size: int, *, index_cases: int = 1
) -> Any:
    """The chance that an introduction leads to ``size`` cases or more, its index cases included.

    Parameters
    ----------
    model : CBP
    params : array-like of shape (n_parameters,) or (n, n_parameters)
    size : int
    index_cases : int, default=1

    Returns
    -------
    float, or ndarray of shape (n,)
    """
    law = _size_law(model, params, check_count(index_cases, "index_cases"))
    sizes = np.array([check_count(size, "size")], dtype=float)
    return _shaped(np.exp(law.log_at_least(sizes)[:, 0]), params)


def share_of_cases(model: CBP, params: ArrayLike, transmission: float = 0.8) -> Any:
    """The least share of cases that cause the share ``transmission`` of all secondary cases.

    Cases are ranked by the secondary cases that they do cause. It is NaN without transmission.

    Parameters
    ----------
    model : CBP
    params : array-like of shape (n_parameters,) or (n, n_parameters)
    transmission : float, default=0.8

    Returns
    -------
    float, or ndarray of shape (n,)

    Examples
    --------
    >>> from skcbp.branching import NegativeBinomialOffspring
    >>> round(share_of_cases(CBP(NegativeBinomialOffspring()), [2, 0.5]), 3)
    0.264
    """
    others = 1 - check_number(transmission, "transmission", 0, 1)
    family = _size_law(model, params, 0)
    means = np.broadcast_to(family.offspring.mean(family.params), family.rows.shape)

    def total(rows: Indices, stop: Floats, log_weight: Callable[[Floats], Floats]) -> Floats:
        """Sum over the families of 1 … stop − 1 children."""
        start = np.ones(len(rows))
        return np.exp(
            log_sums(lambda k, j: family.log_true(rows[k], j) + log_weight(j), start, stop)
        )

    # Find the family size at which the smaller families have made up the other transmission.
    low, high = np.ones(len(means)), np.full(len(means), np.inf)
    for _ in range(2 * _BITS):
        rows = np.flatnonzero((high - low > 1) & (low < 2.0**_BITS) & (means > 0))
        if not rows.size:
            break
        trial = np.minimum(2 * low, np.floor((low + high) / 2))[rows]
        is_short = total(rows, trial, np.log) < others * means[rows]
        low[rows[is_short]], high[rows[~is_short]] = trial[is_short], trial[~is_short]
    at_least = -np.expm1(family.log_pmf(np.zeros(1))[:, 0]) - total(family.rows, low, np.zeros_like)
    spare = (others * means - total(family.rows, low, np.log)) / low
    return _shaped(np.where(means > 0, np.maximum(at_least - spare, 0), np.nan), params)


def _size_law(model: CBP, params: ArrayLike, index_cases: int) -> SizeLaw:
    check_laws(model, Outbreaks)
    if np.ndim(params) not in (1, 2):
        raise ValueError(f"params must be one vector or one per row; got shape {np.shape(params)}.")
    offspring, own = model.laws[0], model.split_params(np.atleast_2d(params))[0]
    offspring.check_params(own)
    if not offspring.has_log_pmf:
        raise ValueError(f"{type(offspring).__name__} must define log_pmf_total for this.")
    return SizeLaw(offspring, own, index_cases)


def _shaped(values: Floats, params: ArrayLike) -> Any:
    return values if np.ndim(params) == 2 else float(values[0])
