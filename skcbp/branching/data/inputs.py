"""What is known of each step, as the one array that simulation, likelihood and forecasts read.

The array has a row for each time, and no NaN. Its columns:

- `REMOVED`, `ADDED`: whole individuals, in the step that starts at the row.
- `EFFORT`: the factor on the size that the row's count sees; 1 is the typical effort.
- `VARIANCE`: what the row's standard error adds to the variance of its log count.
- `COVARIATES`: centred and scaled, in the step that starts at the row.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from skcbp.branching.data.columns import check_varies, fitted_steps
from skcbp.branching.data.trajectory import Trajectory

REMOVED, ADDED, EFFORT, VARIANCE = range(4)
COVARIATES = slice(4, None)

_INDEX_SIZE = 1e9  # individuals: their chance is then 0.003% a step, far under any index's noise

Scales = Mapping[str, tuple[float, float]]  # each covariate's mean and sd, in the model's order


@register_jitable
def manage(sizes: Any, removed: Any, added: Any) -> Any:
    """Return the sizes after removals and releases."""
    return np.maximum(sizes - removed, 0.0) + added


def no_inputs(n_times: int, n_covariates: int = 0) -> NDArray:
    """Return the array of a population that is left alone, with each covariate at its mean."""
    table = np.zeros((n_times, COVARIATES.start + n_covariates))
    table[:, EFFORT] = 1
    return table


def step_inputs(data: Trajectory, scales: Scales) -> NDArray:
    """Return the array of a trajectory, with the covariates that ``scales`` names."""
    table, is_seen = no_inputs(len(data.sizes), len(scales)), np.isfinite(data.sizes)
    for column, values in ((REMOVED, data.removed), (ADDED, data.added)):
        if values is not None:
            table[:, column] = whole_individuals(np.nan_to_num(values))
    if data.effort is not None:
        table[is_seen, EFFORT] = data.effort[is_seen] / typical_effort(data)
    if data.se is not None:
        table[:, VARIANCE] = np.log1p(relative_errors(data) ** 2)
    for column, (name, (mean, sd)) in enumerate(scales.items(), COVARIATES.start):
        table[:, column] = np.nan_to_num((_covariate(data, name) - mean) / sd)
    return table


def covariate_scales(populations: Sequence[Trajectory], names: Sequence[str]) -> Scales:
    """Return the mean and sd of each covariate over the fitted steps of all the populations."""
    scales = {}
    for name in names:
        values = np.concatenate([_covariate(d, name)[fitted_steps(d.sizes)] for d in populations])
        check_varies(values, name)
        scales[name] = float(values.mean()), float(values.std())
    return scales


def typical_effort(data: Trajectory) -> float:
    """Return the geometric mean of the counts' efforts, at which a count's median is the size."""
    if data.effort is None:
        return 1.0
    return float(np.exp(np.log(data.effort[np.isfinite(data.sizes)]).mean()))


def relative_errors(data: Trajectory) -> NDArray:
    """Return each standard error over its count; 0 where either is missing."""
    if data.se is None:
        return np.zeros(len(data.sizes))
    unit = data.sizes[data.sizes > 0].min(initial=np.inf) if data.is_index else 1.0  # for a 0
    return np.nan_to_num(data.se / np.maximum(data.sizes, unit))


def whole_individuals(values: NDArray) -> NDArray:
    """Round a schedule so that its running total stays right: 0.5 a year is 1 every other year."""
    whole = np.floor(values)
    return whole + np.diff(np.floor(np.cumsum(values - whole) + 0.5), prepend=0)


def with_whole_individuals(data: Trajectory) -> Trajectory:
    """Round the removals and releases, so that parts of the trajectory add up to the whole."""
    given = {name: data.inputs[name] for name in ("removed", "added") if name in data.inputs}
    whole = {name: whole_individuals(np.nan_to_num(values)) for name, values in given.items()}
    return data.replace(**whole) if whole else data


def step_ends(data: Trajectory, timing: str) -> tuple[NDArray, NDArray]:
    """Return what the laws see of each step between exact counts: its first size and its last.

    The last is negative if more were added than are counted, and NaN if the removal may have
    been short of individuals, which leaves it unknown.
    """
    before, after = data.sizes[:-1], data.sizes[1:]
    if data.removed is None and data.added is None:
        return before, after
    removed, added = step_inputs(data, {})[:-1, [REMOVED, ADDED]].T
    if timing == "before":
        return manage(before, removed, added), after
    left = after - added
    is_unknown = (left == 0) & (removed > 0)
    return before, np.where(is_unknown, np.nan, left + removed * (left > 0))


def index_unit(data: Trajectory) -> float:
    """Return the individuals that stand for one point of an index; 1 for counts."""
    if not (data.is_index and (positive := data.sizes[data.sizes > 0]).size):
        return 1.0
    return _INDEX_SIZE / float(np.exp(np.log(positive).mean()))


def _covariate(data: Trajectory, name: str) -> NDArray:
    if name not in (given := data.covariates or {}):
        has = f"only {list(given)}" if given else "none"
        raise ValueError(
            f"The model has the covariate {name!r}, but the data have {has}. Give it as "
            f"Trajectory(sizes, covariates={{{name!r}: ...}})."
        )
    return given[name]
