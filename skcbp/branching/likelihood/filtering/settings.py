"""Laws and parameters as one record for each draw, which is all that the kernels know of them."""

from typing import Any, NamedTuple

import numpy as np

from skcbp.branching.laws.base import OffspringLaw
from skcbp.branching.laws.codes import law_code
from skcbp.branching.laws.counting import BinomialCounting, LogNormalCounting, PoissonCounting
from skcbp.branching.laws.environment import Levels, LogNormalEnvironment
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.laws.offspring import BinomialOffspring, PoissonOffspring, is_divisible
from skcbp.branching.laws.process import LawParams, Laws
from skcbp.branching.likelihood.steps import USE_ABC, IntractableError
from skcbp.branching.simulation.compiled import CUSTOM, built_in_exposure
from skcbp.core.typing import Floats

Record = Any  # one element of an array of `SETTINGS`

LARGEST_LOG = 60.0  # of a size: far past any count, and its powers are finite
# A continuous law serves once the squared coefficient of variation and the excess kurtosis of a
# step are under this. It then errs by about a fiftieth of it, against sums over all sizes.
NEARLY_NORMAL = 1 / 32
LEAST_SUMMED = 12  # sizes; under this, a year's factor alone makes the law lumpy

_MOST_SUMMED = 256  # past this, whole-number sums cost more than a continuous law loses
_SUMMED_IF_WILD = 48  # where even the most would not do, `large` integrates each entry
_COUNTING_LAWS = (type(None), PoissonCounting, BinomialCounting, LogNormalCounting)
_LEAST_SD = 1e-9  # of the years; a smaller one moves no count that the filter takes by its own sd
_LARGEST_MOMENT = 1e30  # its powers in the cumulants stay finite
_MAX_EXPOSURE_TABLE = 2**22  # 32 MB


class Accuracy(NamedTuple):
    """How finely the filter works.

    Attributes
    ----------
    spacing : float
        The stride between nodes, in sds of the narrowest feature. The trapezoid rule then errs
        by about 2 exp(−2π² / spacing²) in a step.
    reach : float
        The half-width of a first window, in sds.
    edge_mass : float
        The posterior mass on a window's last node at which the window is widened.
    mild_skew : float
        Up to this skewness, a transition between large sizes is a quartic in the log size.
    most_strides : float
        The sums are given up for a size whose sd spans more strides. Their cost is its square.
    """

    spacing: float
    reach: float
    edge_mass: float
    mild_skew: float
    most_strides: float


# Smooth enough for finite differences and cubature.
FINE = Accuracy(spacing=1.0, reach=5.5, edge_mass=2e-6, mild_skew=0.005, most_strides=48.0)
# Errors of a few hundredths, which importance weights do not feel, at a fraction of the time.
COARSE = Accuracy(spacing=1.7, reach=3.3, edge_mass=5e-3, mild_skew=np.inf, most_strides=26.0)

_FLOATS = (
    *("mean", "index", "third"),  # of one parent's children: κ₁, κ₂ / κ₁ and κ₃ / κ₁
    *("control_value", "immigration", "outliers"),
    *("sd", "shocks", "desertions"),  # of the years
    *("level_sd", "persistence"),  # of the trend's level, for the Kalman filter
    *Accuracy._fields,
)
_INTEGERS = (
    *("control", "exposure_kind"),
    "n_summed",  # the smallest sizes, which get their exact probabilities
    "is_divisible",
    "rounds_parents",  # a factor on the parents is rounded at random
    "is_katz",  # the next size is Poisson, binomial or negative binomial, given the progenitors
)
SETTINGS = np.dtype([(name, "f8") for name in _FLOATS] + [(name, "i8") for name in _INTEGERS])


def check_filterable(laws: Laws) -> None:
    """Raise an `IntractableError` if the filter does not know one of the laws."""
    known = {
        "control": law_code(laws.control) is not None,
        "environment": type(laws.environment) in (type(None), LogNormalEnvironment),
        "immigration": type(laws.immigration) in (type(None), PoissonImmigration),
        "counting": type(laws.counting) in _COUNTING_LAWS,
    }
    for name, is_known in known.items():
        if not is_known:
            raise IntractableError(
                f"The filter over hidden sizes knows only the built-in laws of {name}, and not "
                f"{type(getattr(laws, name)).__name__}. {USE_ABC}"
            )
    if not laws.offspring.has_log_pmf:
        raise IntractableError(
            f"{type(laws.offspring).__name__} has no log-pmf for its sampler, so there is no exact "
            f"likelihood. Define log_pmf_total. Otherwise: {USE_ABC}"
        )


def exposure_table(laws: Laws, largest_count: float) -> tuple[int, Floats]:
    """The kind of size function, and its values up to well past the largest count."""
    if (plan := built_in_exposure(laws.control)) is not None:
        return plan
    length = 4096 + 32 * largest_count
    if length > _MAX_EXPOSURE_TABLE:
        raise IntractableError(
            "The filter over hidden sizes tabulates a size function of your own, which serves for "
            f"counts up to {_MAX_EXPOSURE_TABLE // 33:,}. {USE_ABC}"
        )
    return CUSTOM, np.array(laws.control.exposure(np.arange(length)))


def trend_levels(laws: Laws, parts: LawParams) -> Levels:
    """The levels of the trend under each row of parameters."""
    if not isinstance(laws.environment, LogNormalEnvironment):
        return Levels.steady((len(parts.offspring),))
    shifts, moves, shares = laws.environment.levels(np.minimum(parts.environment, _LARGEST_MOMENT))
    return Levels(np.clip(shifts, -LARGEST_LOG, LARGEST_LOG), np.array(moves, order="C"), shares)


def records(laws: Laws, parts: LawParams, accuracy: Accuracy, exposure_kind: int) -> Any:
    """The record of each row of parameters, as far as the Kalman filter needs it.

    Every value is finite, and so are the squares and products that the kernels make of them.
    """
    offspring, environment, levels = laws.offspring, laws.environment, trend_levels(laws, parts)
    mean = _bounded(offspring.mean(parts.offspring), 1 / _LARGEST_MOMENT)
    index = _bounded(offspring.variance(parts.offspring) / mean, 1e-9)
    sd = _bounded(parts.environment[:, :1].sum(axis=1), 0.0)
    rounds_parents = bool(environment or laws.covariates) and not is_divisible(offspring)
    has_katz_total = is_divisible(offspring) or type(offspring) is BinomialOffspring
    joins_arrivals = laws.immigration is None or type(offspring) is PoissonOffspring
    fields = accuracy._asdict() | {
        "mean": mean,
        "index": index,
        "third": index * (2 * index - 1),  # as under any Poisson, binomial or negative-binomial law
        "control": law_code(laws.control),
        "control_value": parts.control.sum(axis=1),  # each of these laws has one value or none
        "immigration": _bounded(parts.immigration.sum(axis=1), 0.0),
        "outliers": getattr(laws.counting, "outliers", 0),
        "sd": np.where(sd < _LEAST_SD, 0, sd),
        "shocks": getattr(environment, "shocks", 0),
        "desertions": getattr(environment, "desertions", 0),
        "level_sd": np.sqrt(np.sum(levels.shifts**2 * levels.shares, axis=1)),
        "persistence": levels.moves[:, 0, 0] - levels.moves[:, 0, -1],
        "exposure_kind": exposure_kind,
        "is_divisible": is_divisible(offspring),
        "rounds_parents": rounds_parents,
        "is_katz": environment is None and has_katz_total and joins_arrivals and not rounds_parents,
    }
    table = np.zeros(len(parts.offspring), SETTINGS)
    for name, values in fields.items():
        table[name] = values
    return table


def prepare_sums(laws: Laws, parts: LawParams, models: Any) -> Floats:
    """Complete the records for the exact filter, and return the pmf of one parent's children."""
    models["n_summed"] = _n_summed(models, is_exact=laws.counting is None)
    if is_divisible(laws.offspring):
        return np.zeros((len(models), 1))
    pmf, mean = _family_sizes(laws.offspring, parts.offspring), models["mean"]
    third = np.sum(pmf * (np.arange(pmf.shape[1]) - mean[:, None]) ** 3, axis=1) / mean
    models["third"] = np.where(pmf.sum(axis=1) > 1 - 1e-9, third, models["third"])
    return pmf


def _n_summed(models: Any, *, is_exact: bool) -> np.ndarray:
    """The least size from which a step is nearly normal."""
    index, arrivals, sd = (models[name][:, None] for name in ("index", "immigration", "sd"))
    children = np.arange(LEAST_SUMMED, _MOST_SUMMED + 1) - arrivals
    variance = index * children + arrivals
    total = variance + (sd * children) ** 2
    is_normal = (children > 0) & (variance <= NEARLY_NORMAL * children**2)
    is_normal &= variance * np.maximum(index, 1) ** 2 <= NEARLY_NORMAL * total**2
    # Between exact counts a step has one term, so more exact sizes cost little.
    least = np.minimum((LEAST_SUMMED + is_normal.argmax(axis=1)) * (1 + 2 * is_exact), _MOST_SUMMED)
    otherwise = np.where(models["index"] > 1, _SUMMED_IF_WILD, _MOST_SUMMED)
    return np.where(is_normal.any(axis=1), least, otherwise)


def _bounded(moments: Floats, least: float) -> Floats:
    return np.fmin(np.fmax(moments, least), _LARGEST_MOMENT)


def _family_sizes(law: OffspringLaw, params: Floats) -> Floats:
    """One parent's pmf, as far as it has mass or the filter sums."""
    if not law.__module__.startswith("skcbp.") and not law.is_additive(params):
        raise IntractableError(
            f"Under {type(law).__name__} the total of two parents is not that of two independent "
            "families, which the filter over hidden sizes needs. Give noise that a generation "
            f"shares as environment=. Otherwise: {USE_ABC}"
        )
    for width in (16, 64, _MOST_SUMMED):
        children = np.arange(min(width, law.max_children() + 1), dtype=float)
        with np.errstate(all="ignore"):
            pmf = np.exp(law.log_pmf_total(children, 1.0, params[:, None, :]))
        if pmf.sum(axis=-1).min() > 1 - 1e-10:
            break
    return np.array(np.broadcast_to(np.nan_to_num(pmf), (len(params), len(children))), order="C")
