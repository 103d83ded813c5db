"""Statistics for the laws of environment, immigration and counting, on the log scale.

Good and bad years add up from step to step, and errors of counting do not. So the scatter of the
changes over one, two and four steps tells the two apart (the variogram of a random walk).
"""

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.laws.process import Process

_LAGS = (1, 2, 4)
_LEAST_VARIANCE = 1e-6  # keeps the log finite on a constant path


def noise_statistics(model: Process, rows: NDArray) -> dict[str, NDArray]:
    """Return the statistics that the model's further laws call for."""
    laws, times = model.all_laws, np.flatnonzero(model.layout.has_size)
    if len(times) < 2:
        return {}
    counts = rows[:, : len(times)]
    logs = np.log1p(counts)
    drift = (logs[:, -1] - logs[:, 0]) / times[-1]
    level = logs.mean(axis=1)
    statistics = {"log_drift": drift, "log_level": level}
    residuals = logs - drift[:, None] * times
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
        statistics["growth_on_size"] = np.arcsinh(np.sum(before * np.diff(logs), axis=1) / spread)
    if laws.immigration is not None:
        statistics["log_smallest"] = logs[:, 1:].min(axis=1)
    return statistics
