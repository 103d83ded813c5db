"""Choose how many of the accepted rows a regression can be trusted on, by Lepski's rule.

More rows give less noise and more bias. The widest bandwidth is taken whose adjusted means and
spreads agree, within Monte Carlo error, with those of the next two narrower ones.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skcbp.core.typing import Floats, Indices
from skcbp.core.weights import effective_size
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.adjustment.automatic import Adjustment, best_regression, mixture_if_better
from skcbp.samplers.adjustment.regression import decorrelated, local_weights

_NARROWING = 3  # the ratio of the rows from one bandwidth to the next
_MIN_ESS = 80
_MIN_ESS_PER_INPUT = 10
_FALSE_ALARM_RATE = 0.02
_MAX_EXCESS_LEVERAGE = 10


@dataclass(frozen=True)
class LocalFit:
    """The best adjustment on the rows within one bandwidth."""

    rows: Indices
    weights: Floats
    offsets: Floats  # decorrelated
    adjustment: Adjustment

    def moments(self) -> tuple[Floats, Floats]:
        """Means and log sds of the adjusted draws, and their sandwich standard errors."""
        draws, weights = self.adjustment.draws, self.weights
        mean = weights @ draws
        spread = np.sqrt(weights @ (draws - mean) ** 2) + 1e-12
        residuals = (draws - mean) / spread
        centre = weights @ self.offsets
        influence = (weights * (1 - (self.offsets - centre) @ centre)) ** 2
        errors = (
            spread * np.sqrt(influence @ residuals**2),
            np.sqrt(influence @ (residuals**2 - 1) ** 2) / 2,
        )
        return np.concatenate([mean, np.log(spread)]), np.concatenate(errors)


def widest_trusted_fit(
    offsets: Floats,
    targets: Floats,
    sampler_weights: Floats,
    distances: Floats,
    heteroscedastic: bool | str,
    rng: np.random.Generator,
) -> LocalFit:
    """Fit at ever narrower bandwidths and choose one; warn if even that one is doubtful."""
    fits: list[LocalFit] = []
    rows = np.arange(len(distances))
    least_ess = max(_MIN_ESS, _MIN_ESS_PER_INPUT * offsets.shape[1])
    for _ in range(len(rows).bit_length()):
        weights = local_weights(sampler_weights[rows], distances[rows])
        if fits and effective_size(weights) < least_ess:
            break
        local = decorrelated(offsets[rows], weights)
        # With few rows no regression pays for itself, but the bias of none would veto wider fits.
        may_skip = not fits or fits[0].adjustment.name == "none"
        adjustment = best_regression(local, targets[rows], weights, heteroscedastic, may_skip)
        if not fits or fits[-1].adjustment.name == "mixture":
            adjustment = mixture_if_better(adjustment, local, targets[rows], weights, rng)
        fits.append(LocalFit(rows, weights, local, adjustment))
        nearer = rows[distances[rows] <= np.quantile(distances[rows], 1 / _NARROWING)]
        if len(nearer) == len(rows) or not sampler_weights[nearer].any():
            break
        rows = nearer
    moments = [fit.moments() for fit in fits]
    limit = -ndtri(_FALSE_ALARM_RATE / (4 * targets.shape[1] * len(fits)))
    # The narrowest fits are noisy, and must not veto those far wider.
    chosen = next(
        k
        for k, (wide, _) in enumerate(moments)
        if all(
            np.all(np.abs(wide - narrow) <= limit * error)
            for narrow, error in moments[k + 1 : k + 3]
        )
    )
    _warn_if_doubtful(fits[chosen], was_narrowed=chosen > 0, is_narrowest=chosen == len(fits) - 1)
    return fits[chosen]


def _warn_if_doubtful(fit: LocalFit, *, was_narrowed: bool, is_narrowest: bool) -> None:
    centre = fit.weights @ fit.offsets
    # Once a wider fit has failed, the regression has shown that it extrapolates badly.
    allowed = max(len(centre), 5) if was_narrowed else len(centre) + _MAX_EXCESS_LEVERAGE
    if fit.adjustment.name != "none" and centre @ centre > allowed:
        reason = (
            f"it extrapolates to an observation {np.linalg.norm(centre):.1f} standard deviations "
            "from the accepted simulations"
        )
    elif was_narrowed and is_narrowest:
        reason = "its result still changes as the tolerance shrinks"
    else:
        return
    warnings.warn(
        f"The regression adjustment may be biased: {reason}. Simulate more, or use fewer "
        "summaries.",
        PosteriorWarning,
        stacklevel=2,
    )
