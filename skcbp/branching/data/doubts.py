"""Warnings about inputs that are valid, but would mislead a fit."""

import warnings
from collections.abc import Collection

import numpy as np

from skcbp.branching.data.columns import fitted_steps
from skcbp.branching.data.inputs import ADDED, EFFORT, REMOVED, manage, step_inputs
from skcbp.branching.data.times import format_time
from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.remedies import either, option
from skcbp.exceptions import IdentifiabilityWarning, PosteriorWarning

# A removal leaves under a third, and the rest triples: few counted animals can do that.
_REBOUND = 3.0
_HEAVY_CATCH = 10.0  # times the count, in most years: more than any fishery sustains
_FEW = 3.0  # individuals, who may have been missed or have come from outside
# Past this correlation with time, a wandering trend explains over half of what the covariate does.
TRENDING = 0.75


def warn_of_inputs(data: Trajectory, timing: str, used: Collection[str]) -> None:
    """Warn of removals in another unit, and of covariates that are unused or like a trend."""
    messages: list[tuple[str, type[Warning]]] = [(_removal_doubt(data, timing), PosteriorWarning)]
    if data.covariates and not used:
        names = list(data.covariates)
        text = (
            f"The model names no covariates, so {names} are not used. Give CBP(covariates={names})."
        )
        messages.append((text, PosteriorWarning))
    for name in trending_covariates(data):
        text = (
            f"The covariate {name!r} rises or falls with time, so its effect cannot be told from a "
            "change of trend with any other cause."
        )
        messages.append((text * (name in used), IdentifiabilityWarning))
    for text, category in messages:
        if text:
            warnings.warn(text, category, stacklevel=5)


def trending_covariates(data: Trajectory) -> list[str]:
    """The covariates that follow time. One that changes only once says so itself."""
    names = []
    for name, column in (data.covariates or {}).items():
        values = column[fitted_steps(data.sizes)]
        changes_often = np.count_nonzero(np.diff(values)) > 1
        if changes_often and abs(np.corrcoef(values, np.arange(len(values)))[0, 1]) > TRENDING:
            names.append(name)
    return names


def _removal_doubt(data: Trajectory, timing: str) -> str:
    if data.removed is None:
        return ""
    inputs, seen = step_inputs(data, {}), np.flatnonzero(np.isfinite(data.sizes))
    logs = np.log1p(data.sizes[seen] / inputs[seen, EFFORT])
    sizes = np.expm1(np.interp(np.arange(len(inputs)), seen, logs))
    steps = np.arange(seen[0], seen[-1])
    steps = steps[inputs[steps, REMOVED] > 0]
    before, after = sizes[steps], sizes[steps + 1]
    removed, added = inputs[steps, REMOVED], inputs[steps, ADDED]
    if timing == "before":
        is_odd = removed >= before * (1 - 1 / _REBOUND)
        is_odd &= after > _REBOUND * manage(before, removed, added) + _FEW
        remedy = f" If they are taken before the next count, use {option('timing', 'after')}."
    else:
        is_odd = removed > _HEAVY_CATCH * (np.maximum(before, after) + _FEW)
        is_odd &= 2 * is_odd.sum() > len(steps)
        remedy = ""
    if not is_odd.any():
        return ""
    k, n_others = int(np.argmax(is_odd)), int(is_odd.sum()) - 1
    return (
        f"The counts make the removals all but impossible: at time "
        f"{format_time(data.times[steps[k]])}, {removed[k]:,.0f} were removed from about "
        f"{before[k]:,.0f}, and yet about {after[k]:,.0f} followed"
        f"{f' (and so at {n_others} more)' * (n_others > 0)}. Check that "
        f"{either('removed', '--removed')} has the unit of the counts, which may be of pairs or "
        f"groups, or of part of the population.{remedy}"
    )
