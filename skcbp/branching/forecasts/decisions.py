"""How much may be taken from a population, at a stated risk."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcbp.branching.data.counts import EXACT_BELOW
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.forecasts.outlook import Outlook
from skcbp.branching.forecasts.paths import checked_extent, final_estimator
from skcbp.branching.forecasts.scenario import Input
from skcbp.branching.model import CBP
from skcbp.core.checks import check_number
from skcbp.core.seeds import as_generator
from skcbp.core.typing import RandomState
from skcbp.exceptions import PosteriorWarning

_PRECISION = 0.005  # of the removal: about the Monte Carlo error of 20,000 paths


def safe_removal(
    fit: Any,
    horizon: int = 10,
    *,
    threshold: float = 1,
    risk: float = 0.05,
    added: Input = None,
    covariates: Mapping[str, Input] | None = None,
    model: CBP | None = None,
    data: Trajectory | ArrayLike | None = None,
    n_paths: int | None = None,
    random_state: RandomState = None,
) -> int:
    """The largest steady removal that keeps the chance of falling under a threshold within a risk.

    Parameters
    ----------
    fit : anything that `forecast` takes with ``removed=``
    horizon : int, default=10
        The removal is made in each of these steps, and the size must hold in all of them.
    threshold : float, default=1
        A true size. By default the risk is that of dying out.
    risk : float, default=0.05
    added, covariates, model, data, n_paths, random_state
        As in `forecast`. With the same seed, it gives at most ``risk`` under this removal.

    Returns
    -------
    int
        Individuals a step; over 200, to within half a percent.

    Warns
    -----
    PosteriorWarning
        If the risk is passed even without removals. The result is then 0.

    Notes
    -----
    Nothing is promised past the horizon: a large population may be mined down to the threshold.

    Examples
    --------
    >>> from skcbp.branching import PoissonOffspring
    >>> herd = {"model": CBP(PoissonOffspring()), "data": [1000], "random_state": 0}
    >>> round(safe_removal([1.25], 10, threshold=500, **herd), -1)
    200
    """
    threshold, risk = check_number(threshold, "threshold"), check_number(risk, "risk", 0, 1)
    horizon, n_paths = checked_extent(horizon, n_paths)
    outlook = Outlook(final_estimator(fit), n_paths, as_generator(random_state), model, data)
    removal = largest_removal(outlook, horizon, threshold, risk, added=added, covariates=covariates)
    if removal is None:
        warnings.warn(
            f"Even without removals, the chance of falling under {threshold:g} within {horizon} "
            f"steps is over {100 * risk:g}%. No removal is safe.",
            PosteriorWarning,
            stacklevel=2,
        )
    return removal or 0


def largest_removal(
    outlook: Outlook, horizon: int, threshold: float, risk: float, **inputs: Any
) -> int | None:
    """`safe_removal` by bisection; None if not even 0 is safe."""

    def is_safe(removal: int) -> bool:
        future = outlook.forecast(horizon, removed=removal, **inputs)
        return bool(future.probability_below(threshold)[-1] <= risk)

    if not is_safe(0):
        return None
    low, high = 0, int(np.median(outlook.history[:, -1]) / 8) + 1
    while is_safe(high):
        if high > EXACT_BELOW:
            raise ValueError(
                f"No removal brings the chance of falling under {threshold:g} over {risk:g}: "
                "releases or immigrants alone hold the size up. Raise threshold, or lower risk."
            )
        low, high = high, 4 * high
    while high - low > max(1, _PRECISION * low):
        middle = (low + high) // 2
        low, high = (middle, high) if is_safe(middle) else (low, middle)
    return low
