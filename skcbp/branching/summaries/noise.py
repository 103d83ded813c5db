"""Statistics for the laws of environment, immigration and counting, on the log scale.

Good and bad years add up from step to step, and errors of counting do not. So the scatter of the
changes over one, two and four steps tells the two apart (the variogram of a random walk).
"""

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.inputs import ADDED, COVARIATES, EFFORT, REMOVED, manage
from skcbp.branching.laws.process import Laws, Process

_LAGS = (1, 2, 4)
_LEAST_VARIANCE = 1e-6  # keeps the log finite on a constant path


def noise_statistics(model: Process, rows: NDArray) -> dict[str, NDArray]:
    """Return the statistics that the model's further laws call for."""
    laws, times = model.all_laws, np.flatnonzero(model.layout.has_size)
    if len(times) < 2:
        return {}
    counts = rows[:, : len(times)]
    logs = np.log1p(counts)
    walk = logs
    slopes: dict[str, NDArray] = {}
    if model.inputs is not None:
        logs, walk, slopes = _without_inputs(laws, laws.inputs(model.inputs), counts, times)
    drift = (walk[:, -1] - walk[:, 0]) / times[-1]
    statistics = {"log_drift": drift, "log_level": logs.mean(axis=1)} | slopes
    residuals = walk - drift[:, None] * times
    for lag in _LAGS if laws.counting is not None else _LAGS[:1]:
        if len(times) > lag + 1:
            changes = residuals[:, lag:] - residuals[:, :-lag]
            scatter = np.mean(changes**2 / (times[lag:] - times[:-lag]), axis=1)
            statistics[f"log_scatter_{lag}"] = np.log(scatter + _LEAST_VARIANCE)
    is_regulated = getattr(laws.environment, "regulated", False)
    if len(times) > 3 and (laws.immigration is not None or is_regulated):
        # Both arrivals and crowding make a small population grow faster than a large one.
        before = logs[:, :-1] - logs[:, :-1].mean(axis=1, keepdims=True)
        spread = np.sum(before**2, axis=1) + _LEAST_VARIANCE
        statistics["growth_on_size"] = np.arcsinh(np.sum(before * np.diff(walk), axis=1) / spread)
    if laws.immigration is not None:
        statistics["log_smallest"] = logs[:, 1:].min(axis=1)
    return statistics


def _without_inputs(
    laws: Laws, inputs: NDArray, counts: NDArray, times: NDArray
) -> tuple[NDArray, NDArray, dict[str, NDArray]]:
    """Return the log sizes, the walk of the population's own growth, and the covariates' slopes."""
    sizes = counts / inputs[times, EFFORT]
    totals = np.add.reduceat(inputs[: times[-1]], times[:-1])  # from each count to the next
    before, after, removed, added = sizes[:, :-1], sizes[:, 1:], *totals[:, [REMOVED, ADDED]].T
    if laws.timing == "before":
        before = manage(before, removed, added)
    else:
        after = manage(after, added, removed * (after > 0))
    growth, causes = np.log1p(after) - np.log1p(before), totals[:, COVARIATES]
    slopes = growth @ np.linalg.pinv(np.column_stack([causes, np.diff(times)]))[:-1].T
    walk = np.cumsum(np.insert(growth - slopes @ causes.T, 0, 0, axis=1), axis=1)
    names = [f"growth_on_{name}" for name in laws.covariates]
    return np.log1p(sizes), walk, dict(zip(names, slopes.T, strict=True))
