"""Profile-likelihood intervals: the range of a quantity over the likely parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from skcbp.core.typing import Floats

Function = Callable[[Floats], Floats]

_REACH = 40.0  # in the chart, where one unit is about a factor of e: as good as unbounded
_FLAT_FROM = 8.0  # beyond this a parameter has all but reached its limit
_N_TRIALS, _MAX_ROUNDS = 2_048, 4  # Sobol' points need a power of two; the rounds are a cap
_FARTHEST = 1e13  # a quantity that gets here, or to the inverse, need go no further
_MAX_STEPS = 30  # of one ascent; it settles in about ten, or wanders on a plateau
_HALVINGS = 30  # to a billionth of the way
_STEP = 1e-5  # of a central difference: near the cube root of the rounding error


def profile_intervals(
    log_likelihood: Function, quantities: Function, best: Floats, covariance: Floats, drop: float
) -> Floats:
    """The extremes of each quantity where the log-likelihood is within ``drop`` of its maximum.

    Parameters
    ----------
    log_likelihood, quantities : callable
        Of rows of coordinates; they give shapes (n,) and (n, n_quantities).
    best : ndarray of shape (n_coordinates,)
        The maximum.
    covariance : ndarray of shape (n_coordinates, n_coordinates)
        Of the normal approximation there, which scales the search.
    drop : float

    Returns
    -------
    ndarray of shape (n_quantities, 2)
    """
    floor = log_likelihood(best[None])[0] - drop
    axes: Floats = np.linalg.cholesky(covariance).T.astype(float)

    def slack(points: Floats) -> Floats:
        return np.maximum(log_likelihood(points) - floor, -1e10)

    rays = np.vstack([axes, np.eye(len(best))])
    rays = _REACH * rays / np.abs(rays).max(axis=1, keepdims=True)
    likely = np.vstack([best, _last_inside(slack, best, best + np.vstack([rays, -rays]))])
    # Quantities that are equal everywhere, as R and the offspring mean, are solved once.
    values = quantities(likely)
    gains = [
        partial(_gain, quantities, column, side, values[:, column].min() > 0)
        for column in np.unique(values, axis=1, return_index=True)[1]
        for side in (-1, 1)
    ]
    reached = np.full(len(gains), -np.inf)
    design = qmc.Sobol(len(best), rng=0)
    for _ in range(_MAX_ROUNDS):
        is_settled = True
        for k, gain in enumerate(gains):
            if (heights := gain(likely)).max() > reached[k] + 1e-6:
                start, is_settled = likely[np.argmax(heights)], False
                found = _last_inside(slack, start, _maximize(gain, slack, start, best, axes)[None])
                likely, reached[k] = np.vstack([likely, found]), max(heights.max(), *gain(found))
        if is_settled:
            break
        # The region may be bent, so an ascent can end at a local extreme. Look all around it.
        low, high = likely.min(axis=0), likely.max(axis=0)
        has_middle = (low < _FLAT_FROM) & (high > -_FLAT_FROM)
        low, high = np.where(has_middle, np.clip([low, high], -_FLAT_FROM, _FLAT_FROM), [low, high])
        trials = low + (high - low) * (1.5 * design.random(_N_TRIALS) - 0.25)
        likely = np.vstack([likely, trials[slack(trials) >= 0]])
    values = quantities(likely)
    return np.column_stack([values.min(axis=0), values.max(axis=0)])


def _gain(quantities: Function, column: int, side: int, by_log: bool, points: Floats) -> Floats:
    values = np.minimum(quantities(points)[:, column], _FARTHEST)
    return side * (np.log(np.maximum(values, 1 / _FARTHEST)) if by_log else values)


def _last_inside(slack: Function, inside: Floats, ends: Floats) -> Floats:
    """Each of ``ends``, or else where the way to it leaves the likely region."""
    is_out = slack(ends) < -1e-6
    near, far = np.tile(inside, (is_out.sum(), 1)), ends[is_out]
    for _ in range(_HALVINGS if is_out.any() else 0):
        middle = (near + far) / 2
        holds = slack(middle) >= 0
        near[holds], far[~holds] = middle[holds], middle[~holds]
    return np.vstack([ends[~is_out], near])


def _maximize(gain: Function, slack: Function, start: Floats, best: Floats, axes: Floats) -> Floats:
    """Raise ``gain`` while ``slack`` stays positive, in coordinates that ``axes`` make round."""
    offsets = _STEP * np.vstack([axes, -axes])

    def value(function: Function) -> Callable[[Floats], float]:
        return lambda z: float(function(place(z)[None])[0])

    def slope(function: Function) -> Function:
        return lambda z: np.subtract(*np.split(function(place(z) + offsets), 2)) / (2 * _STEP)

    def place(z: Floats) -> Floats:
        return np.clip(start + z @ axes, best - _REACH, best + _REACH)

    origin = np.zeros(len(start))
    scale = -1 / max(float(np.linalg.norm(slope(gain)(origin))), 1e-3 * np.abs(axes).min(), 1e-9)

    def loss(points: Floats) -> Floats:
        return scale * gain(points)

    bound = {"type": "ineq", "fun": value(slack), "jac": slope(slack)}
    result = minimize(
        value(loss),
        origin,
        jac=slope(loss),
        method="SLSQP",
        constraints=bound,
        options={"ftol": 1e-8, "maxiter": _MAX_STEPS},
    )
    return place(result.x) if np.isfinite(result.x).all() else start
