"""A linear model with a random intercept, whose effects and errors need not be normal."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, stats
from sklearn.base import BaseEstimator

from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats, Indices

_PRIOR = Prior(
    {
        "intercept": stats.norm(0, 5),
        "slope": stats.norm(0, 5),
        "group_sd": stats.halfnorm(0, 2),
        "error_sd": stats.halfnorm(0, 2),
    }
)
_SKEWED, _NORMAL = stats.gamma(4), stats.norm()


class MixedEffects(BaseEstimator):
    """Responses y = design @ β + b[group] + ε, with independent effects b and errors ε.

    The default summary is a linear estimate of β, then the logs of the spread of its residuals
    between and within groups.

    Parameters
    ----------
    design : array-like of shape (n_observations, n_coefficients), optional
        By default an intercept, and a covariate that runs from -1 to 1 within each group.
    groups : array-like of shape (n_observations,), optional
        The label of each observation's group. By default 30 groups of 5.
    effects, errors : frozen scipy distribution
        The shapes of b and ε, which are centred and scaled to the standard deviations that the
        parameters give. By default b is a skewed Gamma(4) and ε is normal.
    prior : Prior
        Of the coefficients, then the two standard deviations. By default ``intercept`` and
        ``slope`` are N(0, 5²), and ``group_sd`` and ``error_sd`` are half-normal with scale 2.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import simulate
    >>> X, y = simulate(MixedEffects(effects=stats.t(5)), 10, random_state=0)
    >>> X.shape, y.shape
    ((10, 150), (10, 4))
    """

    releases_gil = True

    def __init__(
        self,
        design: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        effects: Any = _SKEWED,
        errors: Any = _NORMAL,
        prior: Prior = _PRIOR,
    ) -> None:
        self.design = design
        self.groups = groups
        self.effects = effects
        self.errors = errors
        self.prior = prior

    def simulate(self, params: ArrayLike, rng: np.random.Generator) -> Floats:
        """Return one vector of responses per row of ``params``."""
        design, groups = self._layout()
        rows = np.array(params, dtype=float, ndmin=2)
        if rows.shape[1] != design.shape[1] + 2 or np.any(rows[:, -2:] < 0):
            raise ValueError(
                f"With this design, MixedEffects takes {design.shape[1]} coefficients and then "
                "two standard deviations, which cannot be negative. Give a prior of that shape."
            )
        effects = _standardized(self.effects, "effects", (len(rows), groups.max() + 1), rng)
        errors = _standardized(self.errors, "errors", (len(rows), len(groups)), rng)
        fixed = rows[:, :-2] @ design.T
        return fixed + (rows[:, -2:-1] * effects)[:, groups] + rows[:, -1:] * errors

    def default_summary(self) -> Callable[[Floats], Floats]:
        """The function from a batch of responses to one number per parameter."""
        design, groups = self._layout()
        sizes = np.bincount(groups)
        if not 1 < len(sizes) < len(groups):
            raise ValueError("groups needs two or more groups, and one with several observations.")
        averaging = sparse.csr_array((1 / sizes[groups], (groups, np.arange(len(groups)))))
        # Generalised least squares, as if the two standard deviations were equal.
        weighted = design - ((sizes / (1 + sizes))[:, None] * (averaging @ design))[groups]
        solver = np.linalg.pinv(weighted.T @ design) @ weighted.T
        return partial(_summarize, design=design, groups=groups, solver=solver, averaging=averaging)

    def _layout(self) -> tuple[Floats, Indices]:
        labels = np.repeat(np.arange(30), 5) if self.groups is None else np.ravel(self.groups)
        groups = np.unique(labels, return_inverse=True)[1]
        if self.design is None:
            sizes, order = np.bincount(groups), np.argsort(groups, kind="stable")
            position = np.empty(len(groups))
            position[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            covariate = 2 * position / np.maximum(sizes - 1, 1)[groups] - 1
            return np.column_stack([np.ones(len(groups)), covariate]), groups
        design = np.asarray(self.design, dtype=float)
        if design.ndim != 2 or len(design) != len(groups) or not np.isfinite(design).all():
            raise ValueError(
                f"design must be finite, with one row for each of the {len(groups)} entries of "
                f"groups; got shape {design.shape}."
            )
        return design, groups


def _standardized(law: Any, name: str, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    mean, variance = law.stats("mv")
    if not 0 < variance < np.inf:
        raise ValueError(f"{name} must be a distribution with a finite, positive variance.")
    return (law.rvs(shape, random_state=rng) - mean) / np.sqrt(variance)


def _summarize(
    X: Floats, *, design: Floats, groups: Indices, solver: Floats, averaging: Any
) -> Floats:
    coefficients = X @ solver.T
    residuals = X - coefficients @ design.T
    means = (averaging @ residuals.T).T
    between, within = means.std(axis=1), (residuals - means[:, groups]).std(axis=1)
    return np.column_stack([coefficients, np.log(between), np.log(within)])
