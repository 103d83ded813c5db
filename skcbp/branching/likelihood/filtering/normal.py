"""A Kalman filter and smoother on x = log(1 + size), and on the level of a wandering trend.

Each step is linearised, and the mixture that extreme years, gross miscounts and absences make of an
update is replaced by one normal law with its moments. That is rough at small sizes, where it only
places windows and proposals. It is exact in the limit of large sizes without extremes.

Means and variances are kept within bounds at every step, so that no parameters make them overflow.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfc

from skcbp.branching.laws.environment import OUTLIER_SD
from skcbp.branching.likelihood.filtering.moments import step_moments
from skcbp.branching.likelihood.filtering.settings import LARGEST_LOG, Record
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats

PASS = np.dtype(
    [
        (name, "f8")
        for name in (
            *("mean", "variance"),  # given the counts so far, until they are smoothed
            *("prior_mean", "prior_variance"),  # given the counts before, in an ordinary year
            "mixed_variance",  # the same, with the chance of an extreme year that the count leaves
            "noise",  # the variance that the step to this time adds
            "yearly",  # the part of it that an ordinary year adds
            "gain",  # the slope of this x on the next
            "term",  # of the log-likelihood
            "sharpness",  # how well the next size tells this log size, as an inverse variance
        )
    ]
)

_EXTREME = OUTLIER_SD**2 - 1  # what an extreme year adds, in variances of an ordinary one
# Past this variance of a step, most paths die at once. The rest, which later counts select, do not
# fall as a log-normal law would, so the fall of the mean is bounded as well.
_WILDEST, _STEEPEST_FALL = 2.0, 0.2
_ROUNDING = 1 / 12  # the variance of rounding to a whole number


def normal_passes(models: Any, steps: Any, table: Floats | None, *, smooth: bool = False) -> Any:
    """The records (rows, times) of `PASS`."""
    passes = np.zeros(steps.shape, PASS)
    _filter_rows(models, steps, table, passes)
    if smooth:
        _smooth_rows(models, steps, table, passes)
    return passes


def draw_normal_paths(passes: Any, noise: Floats) -> Floats:
    """States (rows, n, times), drawn backwards from smoothed passes with standard ``noise``."""
    gain, variance = passes["gain"][:, None], passes["variance"][:, None]
    own = variance - gain**2 * np.roll(variance, -1, axis=-1)  # the last gain is 0
    deviations = noise * np.sqrt(np.maximum(own, 0))
    for t in range(noise.shape[-1] - 2, -1, -1):
        deviations[..., t] += gain[..., t] * deviations[..., t + 1]
    return np.expm1(np.clip(passes["mean"][:, None] + deviations, 0, LARGEST_LOG))


def chances_of_wider_errors(models: Any, steps: Any, passes: Any) -> Floats:
    """The chance of a count further from its prediction, with the sign of the count's error."""
    shocks, outliers = models["shocks"][:, None], models["outliers"][:, None]
    gap, chance = steps["seen"] - passes["prior_mean"], np.zeros(steps.shape)
    ordinary = passes["prior_variance"] + _ROUNDING / steps["cell"] ** 2
    for share, variance in (
        (1 - shocks, ordinary),
        (shocks, ordinary + _EXTREME * passes["yearly"]),
    ):
        for other, error in ((1 - outliers, steps["error"]), (outliers, steps["gross_error"])):
            chance += share * other * erfc(np.abs(gap) / np.sqrt(2 * (variance + error)))
    # Absences share the lower tail with the counts that are merely low.
    absence, below = steps["absence"], np.where(gap < 0, chance / 2, 1 - chance / 2)
    below = absence * np.where(steps["count"] == 0, 0.5, 1) + (1 - absence) * below
    gap = np.where(absence > 0, below - 0.5, gap)
    chance = np.where(absence > 0, 2 * np.minimum(below, 1 - below), chance)
    chances = np.nan_to_num(np.copysign(np.maximum(chance, 1e-300), gap))
    chances[:, 0] = 0
    return chances


@kernel(cache=False)
def _within(value: float, low: float, high: float) -> float:
    """The nearest value in the range; ``low`` for NaN."""
    return low if not value > low else value if value < high else high


@kernel(cache=False)
def _predict(
    model: Record, step: Record, table: Floats | None, mean: float, variance: float
) -> tuple[float, float, float, float]:
    """The next mean, its slope on this x, the demographic variance, and the residents' share."""
    reach, middle = _within(math.sqrt(variance), 1e-4, 1.0), max(mean, 0.0)
    low, high = max(mean - reach, 0.0), middle + reach
    below, lower_variance = step_moments(model, step, table, low)
    above, upper_variance = step_moments(model, step, table, high)
    children = step_moments(model, step, table, middle)[0]
    base = 1 + model["immigration"]
    slope = math.log((base + above) / (base + below)) / (high - low)
    spread = lower_variance / (base + below) ** 2 + upper_variance / (base + above) ** 2
    demographic = min(math.log1p(spread / 2), _WILDEST)
    centre = math.log(base + children) - min(demographic / 2, _STEEPEST_FALL)
    return centre, slope, demographic, children / (base + children)


@kernel(cache=False)
def _update(model: Record, step: Record, own: Record) -> tuple[float, float, float, float, float]:
    """What a count says, as an average over ordinary and extreme years and counts, and absence.

    Returns the log of its probability, the move of x, and the mean square of x about its
    prediction. The last two are the move of a variable that has a covariance of 1 with x, and the
    change in its mean square.
    """
    gap, extreme = step["seen"] - own["prior_mean"], _EXTREME * own["yearly"]
    ordinary, rounding = own["prior_variance"], _ROUNDING / step["cell"] ** 2
    least = 1 / (ordinary + extreme * (model["shocks"] > 0) + step["gross_error"] + rounding)
    mass = shock_mass = gain = other_gain = square = other_square = 0.0
    for case in range(4):
        is_shock, is_outlier = case % 2, case // 2
        weight = model["shocks"] if is_shock else 1 - model["shocks"]
        weight *= model["outliers"] if is_outlier else 1 - model["outliers"]
        if weight > 0:
            variance = ordinary + is_shock * extreme
            error = step["gross_error"] if is_outlier else step["error"]
            precision = 1 / (variance + error + rounding)
            excess = precision - least if precision > least * (1 + 1e-9) else 0.0
            weight *= math.sqrt(precision) * math.exp(-gap * gap * excess / 2)
            bend = gap * gap * precision * precision - precision
            mass += weight
            shock_mass += weight * is_shock
            gain += weight * variance * precision
            other_gain += weight * precision
            square += weight * (variance + variance * variance * bend)
            other_square += weight * bend
    term = np.log(mass / (step["cell"] * math.sqrt(2 * math.pi))) - gap * gap * least / 2
    share = 1 / mass
    if step["absence"] > 0:
        present = (1 - step["absence"]) * math.exp(min(term, 0.0))
        if step["count"] == 0:
            term = math.log(step["absence"] + present)
            share *= present / (step["absence"] + present)
        else:
            term += np.log1p(-step["absence"])
    square = share * square + (1 - share * mass) * own["mixed_variance"]
    own["mixed_variance"] = ordinary + extreme * (
        share * shock_mass + (1 - share * mass) * model["shocks"]
    )
    return term, gap * gain * share, square, gap * other_gain * share, other_square * share


@kernel
def _filter_rows(models: Any, steps: Any, table: Floats | None, passes: Any) -> None:
    for row in range(len(models)):
        model, first = models[row], steps[row, 0]
        mean, keep = first["seen"], model["persistence"]
        variance = first["error"] + model["outliers"] * (first["gross_error"] - first["error"])
        level, covariance, level_variance = 0.0, 0.0, model["level_sd"] ** 2
        deserted = 0.0  # the chance of an empty site; the normal law is given that it is not
        passes[row, 0]["mean"], passes[row, 0]["variance"] = mean, variance
        for t in range(1, steps.shape[1]):
            step, own = steps[row, t], passes[row, t]
            mean, slope, demographic, share = _predict(
                model, steps[row, t - 1], table, mean, variance
            )
            with_next = slope * variance + share * covariance
            with_level = slope * covariance + share * level_variance
            mean = _within(mean + share * level, -1.0, LARGEST_LOG)
            variance = max(slope * with_next + share * with_level, 0.0)
            if variance > LARGEST_LOG:  # The smoother's gain must shrink with it.
                with_next, variance = with_next * LARGEST_LOG / variance, LARGEST_LOG
            own["yearly"] = (share * model["sd"]) ** 2
            own["noise"] = demographic + own["yearly"]
            own["prior_mean"], own["prior_variance"] = mean, variance + own["noise"]
            variance = own["prior_variance"] + _EXTREME * model["shocks"] * own["yearly"]
            own["mixed_variance"] = variance
            level, covariance = keep * level, keep * with_level
            level_variance = (
                keep * keep * level_variance + (1 - keep * keep) * model["level_sd"] ** 2
            )
            deserted += (1 - deserted) * model["desertions"]
            if not math.isnan(step["count"]):
                term, move, square, other_move, other_square = _update(model, step, own)
                mean, variance = mean + move, square - move * move
                level += covariance * other_move
                level_variance += covariance**2 * (other_square - other_move**2)
                covariance *= variance / (own["mixed_variance"] + 1e-300)
                if step["error"] == 0:
                    mean, variance, covariance = step["seen"], 0.0, 0.0
                if deserted > 0:
                    empty = deserted * math.exp(-model["immigration"]) * (step["count"] == 0)
                    term += np.log1p(-min(deserted, 1 - 1e-15))
                    deserted = 0.0
                    if empty > 0:
                        total = empty + math.exp(min(term, 0.0))
                        term, deserted = math.log(total), empty / total
                own["term"] = term
            mean, variance = _within(mean, -1.0, LARGEST_LOG), _within(variance, 0.0, LARGEST_LOG)
            level = _within(level, -LARGEST_LOG, LARGEST_LOG)
            level_variance = _within(level_variance, 0.0, LARGEST_LOG)
            largest = math.sqrt(variance * level_variance)
            covariance = _within(covariance, -largest, largest)
            own["mean"], own["variance"] = mean, variance
            passes[row, t - 1]["gain"] = with_next / (own["mixed_variance"] + 1e-300)


@kernel
def _smooth_rows(models: Any, steps: Any, table: Floats | None, passes: Any) -> None:
    """Condition each mean and variance on all the counts (Rauch, Tung and Striebel, 1965)."""
    for row in range(len(models)):
        for t in range(steps.shape[1] - 2, -1, -1):
            model, own, after = models[row], passes[row, t], passes[row, t + 1]
            mean = own["mean"] + own["gain"] * (after["mean"] - after["prior_mean"])
            change = own["gain"] * own["gain"] * (after["variance"] - after["mixed_variance"])
            own["mean"] = _within(mean, -1.0, LARGEST_LOG)
            own["variance"] = _within(own["variance"] + change, 0.0, LARGEST_LOG)
            # Demographic noise blurs large sizes least, and a removal sharpens small ones.
            sd = math.sqrt(own["variance"])
            rise = _within(sd, 0.01, 0.3)
            for x in (own["mean"], own["mean"] + min(2 * sd, 1.0)):
                below = step_moments(model, steps[row, t], table, max(x, 0.7))[0]
                above, variance = step_moments(model, steps[row, t], table, max(x, 0.7) + rise)
                blur = variance + (model["sd"] * min(above, below)) ** 2 + 1e-30
                own["sharpness"] = max(own["sharpness"], ((above - below) / rise) ** 2 / blur)
