"""SMC by ask and tell: each wave of a generation is one round."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import finite_rows
from skcbp.engines.run import RunLoop
from skcbp.samplers.queue.ledger import Ledger, Round
from skcbp.samplers.smc.generation import Problem, collect, plan_wave, propose, with_batch
from skcbp.samplers.smc.state import State, pack

MAX_SEARCH_ROUNDS = 8  # Each costs a wait in the queue; with fewer, sharp posteriors are missed.


class ResultsNeeded(Exception):
    """The run can go no further until this round has been told."""

    def __init__(self, planned: Round) -> None:
        self.round = planned


@dataclass
class ToldGenerations:
    """Stands in for `simulate_generation`: it takes the last round from the ledger, and then asks.

    Where all simulations are weighted by the mixture of all proposals, it does not matter with
    which generation a row comes in. So there, results that replaced a failure join the next one.
    """

    ledger: Ledger
    takes_late_results: bool
    is_taken: bool = False

    def __call__(self, problem: Problem, state: State, loop: RunLoop) -> Iterator[State]:
        while (state := plan_wave(problem, state, loop)).generation and state.generation.queue:
            now, rng = state.generation, stream(problem.seed, 2, len(self.ledger))
            state = replace(state, generation=replace(now, queue=(sum(now.queue),)))
            if self.is_taken or not len(self.ledger):
                rng = stream(problem.seed, 7, len(state.history), now.n_batches)
                free, params = propose(problem, now.proposal, sum(now.queue), rng)
                if len(params):
                    raise ResultsNeeded(Round(params, self._notes(state, free)))
                rows, n_new = np.arange(0), 0  # All fell outside the prior.
            else:
                rows, n_new = self._new_rows(), len(self.ledger) - self.ledger.starts[-1]
                free, self.is_taken = self.ledger.notes["free"], True
            simulated = free[rows], self.ledger.params[rows], self.ledger.data[rows]
            batch = collect(problem, now.region, now.reference_stride, simulated, rng)
            # A late row was counted before, as a failure.
            late = len(rows) - n_new
            batch = replace(batch, n_simulations=n_new, n_failed=batch.n_failed - late)
            yield (state := with_batch(state, batch))

    def _new_rows(self) -> np.ndarray:
        start, had_failed = self.ledger.starts[-1], self.ledger.notes["had_failed"]
        is_late = had_failed & finite_rows(self.ledger.data[:start]) & self.takes_late_results
        return np.append(np.flatnonzero(is_late), np.arange(start, len(self.ledger)))

    def _notes(self, state: State, free: np.ndarray) -> dict[str, object]:
        return {
            "state": pack(state),
            "free": np.vstack([self.ledger.notes.get("free", free[:0]), free]),
            "had_failed": ~finite_rows(self.ledger.data),
        }
