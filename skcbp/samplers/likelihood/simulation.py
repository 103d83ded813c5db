"""Simulate and summarise in one step, so that only summaries leave a worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcbp.core.data.summary import FittedSummary
from skcbp.core.simulators.simulator import finite_rows, run_simulator
from skcbp.core.typing import Floats
from skcbp.core.workers.batches import batch_limits
from skcbp.samplers.likelihood.target import Tally


@dataclass(frozen=True)
class SummarySimulator:
    """A function from parameters to summaries, which are all NaN where a simulation failed."""

    simulator: Any
    summary: FittedSummary
    observed: Floats  # the observation's summaries
    width: int  # of a raw row
    on_error: str

    @property
    def batch_limits(self) -> tuple[int, int]:
        """Smallest and largest useful number of simulations per call."""
        return batch_limits(self.simulator, self.width)

    def __call__(self, params: Floats, rng: np.random.Generator) -> tuple[Floats, Tally]:
        summaries = np.full((len(params), self.observed.size), np.nan)
        largest = self.batch_limits[1]
        for start in range(0, len(params), largest):
            rows = slice(start, start + largest)
            data, usable = run_simulator(
                self.simulator, params[rows], rng, on_error=self.on_error, width=self.width
            )
            if usable.all():
                summaries[rows] = self.summary(data)
            elif usable.any():
                summaries[rows][usable] = self.summary(data[usable])
        failed = ~finite_rows(summaries)
        summaries[failed] = np.nan
        return summaries, Tally(simulations=len(params), failures=int(failed.sum()))
