"""Features of a population that is counted with error, so that small counts say little.

Each step's growth is weighted by its precision. Steps are also taken across zeros, since after a
crash only the time and size of the recovery are seen.
"""

from dataclasses import dataclass

import numpy as np

from skcbp.core.stats.columns import TINY, in_words, mean_product, row_means, safe_log, take
from skcbp.core.typing import Floats, Indices
from skcbp.summaries.automatic.innovations import weighted_line

_PROCESS_VARIANCES = (0.02, 0.15)  # of a step's log growth: a calm population, and a rough one


@dataclass(frozen=True)
class CountedGrowth:
    """Weighted regressions of a series' log growth on its size."""

    columns: Indices

    @property
    def description(self) -> str:
        """What the features are."""
        return f"growth against size in {in_words(self.columns)}, weighted by the counts"

    def __call__(self, data: Floats) -> Floats:
        counts = np.maximum(take(data, self.columns), 0)
        before, after, n_steps = _steps_between_sightings(counts)
        growth = np.log((after + 0.5) / (before + 0.5))
        counting = 1 / (before + 0.5) + 1 / (after + 0.5)
        features = []
        for variance in _PROCESS_VARIANCES:
            # Crowding passes the error of a large count on to the growth.
            crowding = before / (row_means(counts)[:, None] + 1) ** 2
            weights = (before > 0) * (after > 0) / (variance * n_steps + counting + crowding) + TINY
            slope, intercept, errors = weighted_line(
                before / n_steps, growth / n_steps, weights * n_steps**2
            )
            errors *= n_steps
            squares, mass = weights * weights, row_means(weights)
            spread = mean_product(squares * errors, errors) / (row_means(squares) + TINY)
            noise = mean_product(squares, counting + crowding) / (row_means(squares) + TINY)
            features += [slope, intercept, safe_log(np.abs(slope)), np.log(mass), noise]
            features += [safe_log(spread), np.sqrt(spread), np.sqrt(np.maximum(spread - noise, 0))]
        return np.column_stack(features)


def _steps_between_sightings(counts: Floats) -> tuple[Floats, ...]:
    """For each time: the last count above zero before it, its own, and the steps between them."""
    times = np.arange(counts.shape[1])
    last = np.maximum.accumulate(np.where(counts > 0, times, 0), axis=1)[:, :-1]
    before = np.take_along_axis(counts, last, axis=1)
    return before, counts[:, 1:], (times[1:] - last).astype(np.float64)
