"""Choose how many of the accepted rows a regression can be trusted on, by Lepski's rule.

More rows give less noise and more bias. The widest bandwidth is taken whose adjusted means and
spreads agree, within Monte Carlo error, with those of the next two narrower ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.adjustment.automatic import Adjustment, best_regression, mixture_if_better
from skcbp.samplers.adjustment.regression import decorrelated, local_weights
from skcbp.samplers.adjustment.weighting import Weighting
from skcbp.samplers.checks.self_checks import SMALL_BUDGET, Check, coverage

_NARROWING = 3  # the ratio of the rows from one bandwidth to the next
_MIN_ESS = 80
_MIN_ESS_PER_INPUT = 10
_FALSE_ALARM_RATE = 0.02
_POOL_FALSE_ALARM_RATE = 0.002  # A pool is small, so a needless narrowing leaves few rows.
_MAX_EXCESS_LEVERAGE = 10
_MATERIAL_CHANGE, _POOL_MATERIAL_CHANGE = 0.45, 0.7  # in sds, or in the log of an sd


@dataclass(frozen=True)
class LocalFit:
    """The best adjustment on the rows within one bandwidth."""

    rows: Indices
    weights: Floats
    offsets: Floats  # decorrelated
    adjustment: Adjustment
    draw_weights: Floats  # of the adjusted draws; ``weights`` are those of the regression

    @property
    def error(self) -> float:
        """The largest standard error of a mean, in sds."""
        moments, errors = self.moments()
        d = len(errors) // 2
        return float(np.max(errors[:d] / np.exp(moments[d:])))

    def moments(self) -> tuple[Floats, Floats]:
        """Means and log sds of the adjusted draws, and their sandwich standard errors."""
        draws, weights = self.adjustment.draws, self.draw_weights
        mean = weights @ draws
        spread = np.sqrt(weights @ (draws - mean) ** 2) + 1e-12
        residuals = (draws - mean) / spread
        centre = self.weights @ self.offsets
        influence = (weights * (1 - (self.offsets - centre) @ centre)) ** 2
        errors = (
            spread * np.sqrt(influence @ residuals**2),
            np.sqrt(influence @ (residuals**2 - 1) ** 2) / 2,
        )
        return np.concatenate([mean, np.log(spread)]), np.concatenate(errors)


def widest_trusted_fit(
    offsets: Floats,
    targets: Floats,
    weighting: Weighting,
    distances: Floats,
    heteroscedastic: bool | str,
    rng: np.random.Generator,
) -> tuple[LocalFit, list[Check]]:
    """Fit at ever narrower bandwidths, choose one, and check it."""
    fits: list[LocalFit] = []

    def fit_on(rows: Indices, weights: Floats, power: float) -> LocalFit:
        local = decorrelated(offsets[rows], weights)
        # With few rows no regression pays for itself, but the bias of none would veto wider fits.
        may_skip = not fits or fits[0].adjustment.name == "none"
        adjustment = best_regression(local, targets[rows], weights, heteroscedastic, may_skip)
        if not fits or fits[-1].adjustment.name == "mixture":
            adjustment = mixture_if_better(adjustment, local, targets[rows], weights, rng)
        draw_weights = weighting.after(rows, adjustment.draws, weights, power)
        return LocalFit(rows, weights, local, adjustment, draw_weights)

    rows = np.arange(len(distances))
    least_ess = max(_MIN_ESS, _MIN_ESS_PER_INPUT * offsets.shape[1])
    for _ in range(len(rows).bit_length()):
        weights, power = weighting.before(rows, distances[rows])
        if fits and effective_size(weights) < least_ess:
            break
        fit = fit_on(rows, weights, power)
        # A posterior far from normal can make the weights after the adjustment the more uneven.
        true = local_weights(weighting.weights[rows], distances[rows])
        is_uneven = power and effective_size(fit.draw_weights) < effective_size(true)
        fits.append(fit_on(rows, true, 0.0) if is_uneven else fit)
        nearer = rows[distances[rows] <= np.quantile(distances[rows], 1 / _NARROWING)]
        if len(nearer) == len(rows) or not weighting.weights[nearer].any():
            break
        rows = nearer
    moments = [fit.moments() for fit in fits]
    rate = _FALSE_ALARM_RATE if weighting.working_weights is None else _POOL_FALSE_ALARM_RATE
    limit = -ndtri(rate / (4 * targets.shape[1] * len(fits)))

    def agree(k: int, j: int) -> bool:
        (wide, wide_error), (narrow, error) = moments[k], moments[j]
        # Few rows may miss a tail altogether, and then understate their own error.
        expected = wide_error * np.sqrt(len(fits[k].rows) / len(fits[j].rows))
        return bool(np.all(np.abs(wide - narrow) <= limit * np.maximum(error, expected)))

    # The narrowest fits are noisy, and must not veto those far wider.
    chosen = next(
        k for k in range(len(fits)) if all(agree(k, j) for j in range(k + 1, min(k + 3, len(fits))))
    )
    change = 0.0
    if 0 < chosen == len(fits) - 1:
        (wide, _), (narrow, _), d = *moments[-2:], targets.shape[1]
        gaps = np.abs(wide - narrow)
        change = float(np.max(np.append(gaps[:d] / np.exp(narrow[d:]), gaps[d:])))
    fit = fits[chosen]
    held_out = coverage(fit.offsets, fit.adjustment.draws, fit.weights, distances[fit.rows])
    material = _MATERIAL_CHANGE if weighting.working_weights is None else _POOL_MATERIAL_CHANGE
    return fit, [*_checks(fit, chosen > 0, change, material), held_out]


def _checks(fit: LocalFit, was_narrowed: bool, change: float, material: float) -> list[Check]:
    centre = fit.weights @ fit.offsets
    # Once a wider fit has failed, the regression has shown that it extrapolates badly.
    allowed = max(len(centre), 5) if was_narrowed else len(centre) + _MAX_EXCESS_LEVERAGE
    reach = float(np.linalg.norm(centre)) * (fit.adjustment.name != "none")
    extrapolates = (
        f"the regression extrapolates to an observation {reach:.1f} standard deviations from the "
        "accepted simulations"
    )
    changes = "the adjusted result still changes as the tolerance shrinks"
    return [
        Check("extrapolation", reach, float(np.sqrt(allowed)), SMALL_BUDGET, extrapolates),
        Check("unsettled", change, material, SMALL_BUDGET, changes),
    ]
