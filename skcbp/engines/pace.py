"""Turn a time limit into a number of simulations, so that a run can be planned to fit it."""

import time
from typing import Any

from joblib import effective_n_jobs

from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import run_simulator
from skcbp.core.workers.batches import batch_limits
from skcbp.core.workers.supervision import aside

PLANNED_SHARE = 0.85  # of the time left; the rest is for the sampler's own work
_TIMING_SHARE = 0.03  # of the time, for measuring the pace
_MAX_TIMED_BATCHES = 12


def affordable_simulations(
    simulator: Any, width: int, seconds: float, budget: int, n_jobs: int | None
) -> int:
    """About how many simulations fit into ``seconds``, at most ``budget``.

    Batches that double in size are timed and thrown away, until the budget is seen to fit.
    """
    smallest, largest = batch_limits(simulator, width)
    size, n_timed, started = min(smallest, 32), 0, time.monotonic()
    rng, affordable = stream(0, 8), float(budget)
    with aside():
        for k in range(_MAX_TIMED_BATCHES):
            params = simulator.prior.sample(size, rng)
            before = time.monotonic()
            run_simulator(simulator, params, rng, on_error="reject", width=width)
            now, n_timed = time.monotonic(), n_timed + size
            pace = size * effective_n_jobs(n_jobs) / max(now - before, 1e-9)
            affordable = PLANNED_SHARE * (seconds - (now - started)) * pace
            if affordable >= budget:
                return budget
            # The first call may compile or load something, so one is not enough.
            if now - started > (_TIMING_SHARE if k else 1 / 3) * seconds:
                break
            size = min(2 * size, largest)
    return int(max(min(affordable, budget - n_timed), 0))
