"""The models that `AveragedCBP` fits by default, and the reasons for their priors.

All share what real censuses show: animals that outlive a year, good and bad years with some
extreme ones, a few arrivals, and errors of counting with some gross ones. They differ in what
the population does over the long run. The priors are stated for a year, and scaled to the step.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from skcbp.branching.data.columns import fitted_steps
from skcbp.branching.data.inputs import ADDED, REMOVED, manage, step_inputs
from skcbp.branching.data.times import step_in_years
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.counting import LogNormalCounting
from skcbp.branching.laws.environment import LogNormalEnvironment
from skcbp.branching.laws.immigration import PoissonImmigration
from skcbp.branching.laws.offspring import PoissonOffspring, SurvivalOffspring
from skcbp.branching.model import CBP

EXTREMES = 0.025  # of years, and of counts: a long series has about one of each
# Of a log-logistic law: 95% within 13% a year, and exponential tails for invasions and collapses.
# Trends seldom last, so a forecast gains more from shrinking them than from anything else.
_TREND_SCALE = 1 / 30
# Of a beta law: a regulated population makes up 40% of its distance from the capacity in a year.
# A weaker pull is left to the models with a trend.
_PULL = 2.0, 3.0
_MOST_HEADROOM = 1.5  # on the log scale: few harvests hold a population under a fifth of that
_CAPACITY_SD = 1.0  # on the log scale, around the typical count
# Standard errors take the sampling error out of `counting_sd`: about half of it, by its size.
_UNSTATED_ERROR = stats.lognorm(0.9, scale=0.085)
_DESERTIONS = 0.01  # a year, of a site that has been empty: one in a working life
_FLOCK = 10  # so many seldom vanish or appear in one step by the luck of individuals
_LONGEST_STEP = 20.0  # years; over longer ones, changes no longer add up
# A cycle or a wandering capacity is fitted only where it has a chance: with fewer pairs of steps,
# or a partial autocorrelation above this, its evidence is slight.
_CYCLE_STEPS, _CYCLE_CORRELATION = 10, -0.2
_LONGEST_CYCLE = 0.5  # of the record; one swing is no cycle


def default_models(
    populations: Sequence[Trajectory], timing: str = "before", closed: bool = False, step: float = 1
) -> dict[str, CBP]:
    """The models by name, for a ``step`` of so many years.

    The counts place the prior of the capacity, and tell whether desertions and cycles are in
    question.
    """
    is_index, covariates = _shared_inputs(populations)
    counts, priors = np.concatenate([data.sizes for data in populations]), _priors(step)
    positive = counts[counts > 0]
    typical = float(np.exp(np.log(positive).mean())) if len(positive) else 1.0
    has_flock = any(_comes_and_goes(data, closed) for data in populations)
    centre = typical if has_flock or is_index else np.exp(np.nanmean(np.log1p(counts)))
    # Managers tend to hold a population steady. So its own growth is about what they take, and it
    # lives that far under its capacity. How far they succeed is the more doubtful, the more it is.
    offset = float(np.mean([_growth_taken(data, timing) for data in populations]))
    headroom = np.clip(offset * (1 + _PULL[1] / _PULL[0] / step), -_MOST_HEADROOM, _MOST_HEADROOM)
    priors = priors | {
        "theta": stats.fisk(1 / (_TREND_SCALE * step + abs(offset) / 3), scale=np.exp(offset)),
        "capacity": stats.lognorm(
            np.hypot(_CAPACITY_SD, headroom), scale=centre * np.exp(headroom)
        ),
    }
    if all(_states_errors(data) for data in populations):
        priors["counting_sd"] = _UNSTATED_ERROR

    def model(trend: Any, **kind: bool) -> CBP:
        desertions = _DESERTIONS * step * (has_flock and not is_index)
        years = LogNormalEnvironment(shocks=EXTREMES, desertions=desertions, **kind)
        years.prior = {name: priors[name] for name in years.names}
        return CBP(
            PoissonOffspring(trend)
            if is_index
            else SurvivalOffspring({"theta": trend, "survival": priors["survival"]}),
            environment=years,
            immigration=None if closed or is_index else PoissonImmigration(priors["immigration"]),
            counting=LogNormalCounting(
                {"counting_sd": priors["counting_sd"]},
                outliers=EXTREMES,
                flock=typical if has_flock else None,
            ),
            covariates=covariates,
            timing=timing,
        )

    models = {
        "steady trend": model(priors["theta"]),
        "wandering trend": model(priors["theta"], wandering=True),
        "regulated": model(1.0, regulated=True),
        "drifting capacity": model(
            stats.fisk(1 / (_TREND_SCALE * step)), regulated=True, drifting=True
        ),
    }
    periods = [period for data in populations if (period := _period_of_runs(data))]
    if any(period <= _LONGEST_CYCLE for period in periods):
        models["cycle"] = model(1.0, regulated=True, delayed=True)
    elif periods:
        models["wandering capacity"] = model(1.0, regulated=True, wandering=True)
    return models


def plausible_steps(populations: Sequence[Trajectory]) -> list[float]:
    """The lengths of a step, in years, to which the priors may be scaled.

    What is counted daily may be a slow population, or a culture for which a day is as a year.
    """
    steps = {step_in_years(data.times) or 1.0 for data in populations}
    if max(steps) > 1.1 * min(steps):
        raise ValueError(
            f"The populations have steps of {min(steps):.3g} and {max(steps):.3g} years, so they "
            "cannot share rates per step. Fit them apart, or fill the longer steps with NaN."
        )
    step = min(max(steps), _LONGEST_STEP)
    return [step, 1.0] if step < 0.9 else [step]


@lru_cache(maxsize=16)
def _priors(step: float) -> dict[str, Any]:
    """Rates grow with the step, and the sds of changes that add up with its root."""
    return {
        # Most counted animals live for years. This puts the demographic variance near 0.25, with
        # 95% from 0.03 to 0.7, as individual records of birds and mammals do. Poisson's is 1.
        "survival": stats.beta(8 / step, 1.5),
        # Each spans a factor of about 40, from large mammals and full censuses to insects.
        "environment_sd": stats.lognorm(1.0, scale=0.12 * step**0.5),
        "counting_sd": stats.lognorm(0.9, scale=0.17),
        # Enough to bring a site back from 0 in a few years, and nothing to hundreds.
        "immigration": stats.lognorm(1.3, scale=0.3 * step),
        "pull": stats.beta(_PULL[0], _PULL[1] / step),
        # The rest are the defaults of `LogNormalEnvironment`, at a step of a year.
        "wander": stats.lognorm(0.5, scale=0.4 * step**0.5),
        "persistence": stats.uniform(0.7**step, 0.98**step - 0.7**step),
        "drift": stats.beta(2, 8 / step),
        "delay": stats.beta(2, 2),
    }


def _shared_inputs(populations: Sequence[Trajectory]) -> tuple[bool, tuple[str, ...]]:
    """Whether the populations are indices, and the names of their covariates."""
    if len({(data.is_index, frozenset(data.covariates or ())) for data in populations}) > 1:
        raise ValueError(
            "Populations that share a model must have the same covariates, and be all indices or "
            "all counts. Fit them apart."
        )
    return populations[0].is_index, tuple(populations[0].covariates or ())


def _states_errors(data: Trajectory) -> bool:
    """Whether most counts come with a standard error."""
    return data.se is not None and bool(np.mean(data.se[np.isfinite(data.sizes)] > 0) > 0.5)


def _growth_taken(data: Trajectory, timing: str) -> float:
    """The mean log ratio of a size before removals and releases to the size after them."""
    if data.removed is None and data.added is None:
        return 0.0
    steps, seen = fitted_steps(data.sizes), np.flatnonzero(np.isfinite(data.sizes))
    sizes = np.interp(np.arange(len(data.sizes)), seen, data.sizes[seen])
    removed, added = step_inputs(data, {})[steps][:, [REMOVED, ADDED]].T
    if timing == "before":
        before, after = sizes[steps], manage(sizes[steps], removed, added)
    else:
        before, after = manage(sizes[1:][steps], added, removed), sizes[1:][steps]
    # By its size, since a step with few individuals says little.
    logs, weights = np.log((before + 1) / (after + 1)), np.log(np.minimum(before, after) + 2)
    return float(np.average(np.clip(logs, -1.5, 1.5), weights=weights)) if len(logs) else 0.0


def _comes_and_goes(data: Trajectory, closed: bool) -> bool:
    """Whether a count of 0 stands beside one that neither luck nor management can explain."""
    if data.is_index:
        return bool(np.any(data.sizes == 0))
    seen, none = np.flatnonzero(np.isfinite(data.sizes)), np.zeros(len(data.sizes))
    removed, added = (
        np.diff(np.append(0, np.nancumsum(none if column is None else column))[seen])
        for column in (data.removed, data.added)
    )
    before, after = data.sizes[seen[:-1]], data.sizes[seen[1:]]
    vanish = (after == 0) & (before - 2 * removed >= _FLOCK)
    appear = (before == 0) & (after - 2 * added >= (1 if closed else _FLOCK))
    return bool(np.any(vanish | appear))


def _period_of_runs(data: Trajectory) -> float | None:
    """The period of an autoregression on two log counts, as a share of the record.

    It is None unless rises and falls come in runs, and infinite if those do not swing.
    """
    logs = np.log(np.where(data.sizes > 0, data.sizes, np.nan))
    triples = np.column_stack([logs[:-2], logs[1:-1], logs[2:]])
    if len(triples := triples[np.isfinite(triples).all(axis=1)]) < _CYCLE_STEPS:
        return None
    triples -= triples.mean(axis=0)
    second, first = np.linalg.lstsq(triples[:, :2], triples[:, 2])[0]
    if second > _CYCLE_CORRELATION:
        return None
    cosine = max(first / (2 * np.sqrt(-second)), -1)
    return 2 * np.pi / np.arccos(cosine) / len(logs) if cosine < 1 else np.inf
