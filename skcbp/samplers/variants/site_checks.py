"""The reasons to doubt a finished run of expectation propagation."""

import warnings

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.typing import Floats
from skcbp.exceptions import ConvergenceWarning, ModelFitWarning, PosteriorWarning

_MAX_ERROR = 0.2  # of the means, in posterior sds
_MAX_WIDENING = 1.0  # sds of noise; a wider tolerance adds over a third to a factor's variance
_MAX_SKEW, _MAX_KURTOSIS = 0.5, 1.5  # Either moves a tail quantile by about a quarter of an sd.
_MAX_BEND = 0.3  # of a ridge or funnel. At 0.5 to 0.6, sds came out 10% to 30% too small.
_MAX_CUT = 0.03  # of the draws. A constraint that cut 9% left a posterior a fifth too narrow.
_TWO_MODES = -1.5  # excess kurtosis; a uniform density has -1.2, and two points have -2


def judge(state: State, ess: float) -> float:
    """Warn of each doubt, and return the Monte Carlo error."""
    error = float(np.sqrt(np.sum(1 / np.maximum(state["hits"], 1)) + 1 / ess))
    if (wide := np.flatnonzero(state["widenings"] > _MAX_WIDENING)).size:
        message = (
            f"Too few simulations came near factors {wide[:10].tolist()}, so their tolerance is "
            "wider than their noise. Check them for outliers, or raise max_simulations. Factors "
            "of many values, or with little noise, are better left to SMCABC."
        )
        warnings.warn(message, ModelFitWarning, stacklevel=2)
    if error > _MAX_ERROR or state["drift"] > _MAX_ERROR + 3 * error:
        message = (
            f"Expectation propagation has not settled: its Monte Carlo error is {error:.2f} "
            f"posterior sds, and the last pass moved a mean by {state['drift']:.2f}. Raise "
            "max_simulations, or use SMCABC."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if (cut := state["cuts"].mean()) > _MAX_CUT:
        message = (
            f"The prior's constraint cuts off {cut:.0%} of the normal approximation, which biases "
            "the sites. Choose parameters that need only bounds, or use SMCABC."
        )
        warnings.warn(message, PosteriorWarning, stacklevel=2)
    if _is_misshapen(state["cumulants"], error) or state["kurtosis"] < _TWO_MODES:
        message = (
            "The likelihood is far from normal: it is skewed or curved, or a factor has several "
            "modes. The posterior may be too narrow, or lack a mode. Use SMCABC."
        )
        warnings.warn(message, PosteriorWarning, stacklevel=2)
    return error


def _is_misshapen(cumulants: Floats, error: float) -> bool:
    """Whether a cumulant passes its limit by more than chance would explain."""
    skews, kurtoses = np.diag(cumulants), cumulants[:, -1]
    bends = cumulants[:, :-1] - np.diag(skews)
    # From n points, their estimates have the variances 6 / n, 24 / n and 2 / n.
    return bool(
        np.abs(skews).max() > _MAX_SKEW + 2.5 * np.sqrt(6) * error
        or np.abs(kurtoses).max() > _MAX_KURTOSIS + 2.5 * np.sqrt(24) * error
        or np.abs(bends).max() > _MAX_BEND + 1.5 * np.sqrt(2) * error
    )
