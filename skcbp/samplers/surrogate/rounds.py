"""Spend a budget in rounds: the first on the prior, the others where the posterior may lie."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import Simulator, guarded_simulate
from skcbp.core.typing import Floats, Mask
from skcbp.core.workers.batches import batch_limits, even_batches, growing_batches
from skcbp.engines.run import RunLoop

_SINGLE_SHARES = 64  # batches in a round of a slow simulator: the grain of checkpoints and time


@dataclass(frozen=True)
class Progress:
    """The parameters planned so far, and the data of those that have been simulated."""

    params: Floats  # (n_planned, d)
    is_local: Mask  # whether each was drawn from its round's local fit
    batches: tuple[Floats, ...] = ()
    starts: tuple[int, ...] = ()  # the first row of each round

    @property
    def n_done(self) -> int:
        """How many simulations have been made."""
        return sum(map(len, self.batches))

    @property
    def data(self) -> Floats:
        """All simulated data sets."""
        return np.concatenate(self.batches)

    @property
    def latest(self) -> Floats:
        """The last round's draws of its local fit."""
        return self.params[self.starts[-1] :][self.is_local[self.starts[-1] :]]

    def plan(self, params: Floats, is_local: Mask) -> Self:
        """Begin a round."""
        return replace(
            self,
            params=np.concatenate([self.params, params]),
            is_local=np.append(self.is_local, is_local),
            starts=(*self.starts, len(self.params)),
        )

    def within(self, n: int) -> Self:
        """Drop the plans after the first ``n`` simulations."""
        starts = tuple(start for start in self.starts if start < n)
        return replace(self, params=self.params[:n], is_local=self.is_local[:n], starts=starts)

    def to_state(self) -> State:
        """Plain arrays and lists, for a checkpoint."""
        arrays = {"params": self.params, "is_local": self.is_local}
        return arrays | {"data": self.data if self.batches else None, "starts": list(self.starts)}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Invert `to_state`."""
        batches = () if state["data"] is None else (state["data"],)
        return cls(state["params"], state["is_local"], batches, tuple(state["starts"]))


@dataclass(frozen=True)
class Rounds:
    """A run, as an iterator over states from any of which it can be resumed.

    ``plan`` begins the next round. With a ``max_time``, a round also ends when it has used its
    share of the time.
    """

    simulator: Simulator
    plan: Callable[[Progress], Progress]
    loop: RunLoop
    n_rounds: int
    on_error: str
    width: int

    def run(self, progress: Progress, least: int) -> tuple[Progress, str]:
        """The last state, and why it is the last. Ctrl-C ends a run of ``least`` rows or more."""
        try:
            self.loop.follow(progress, self._states(progress), Progress.to_state, _n_done)
            reason = "max_time" if self.loop.last.n_done < self.loop.budget else "max_simulations"
        except KeyboardInterrupt:
            if self.loop.last.n_done < least:
                raise
            reason = "interrupted"
        return self.loop.last.within(self.loop.last.n_done), reason

    def _states(self, progress: Progress) -> Iterator[Progress]:
        """Plan and simulate until the budget is spent. The loop stops it when time is up."""
        loop = self.loop
        while progress.n_done < loop.budget:
            began = loop.elapsed
            if progress.n_done == len(progress.params):
                progress = self.plan(progress)
                if progress.n_done:  # However short the time, there is a first batch.
                    yield progress
            # The simulations get at least as long as it took to plan them.
            ends = max(began + loop.max_time / self.n_rounds, 2 * loop.elapsed - began)
            with closing(self._simulate(progress)) as batches:
                for data in batches:
                    progress = replace(progress, batches=(*progress.batches, data))
                    yield progress
                    if loop.elapsed > ends:
                        break
            progress = progress.within(progress.n_done)

    def _simulate(self, progress: Progress) -> Generator[Floats, None, None]:
        first, total = progress.starts[-1], len(progress.params) - progress.starts[-1]
        smallest, largest = batch_limits(self.simulator, self.width)
        if smallest == 1:
            largest = min(largest, max(total // _SINGLE_SHARES, 1))
        sizes = even_batches(total, (smallest, largest))
        if self.loop.max_time < np.inf:  # The first batches are small, since their pace is unknown.
            sizes = [len(rows) for rows in growing_batches(total, (smallest, largest))]
        ends = [end for end in accumulate(sizes, initial=first) if end > progress.n_done]
        tasks = ((progress.params[a:b], a) for a, b in pairwise([progress.n_done, *ends]))
        seed = self.loop.checkpoint.seed
        work = partial(_simulate_batch, self.simulator, seed, self.on_error, self.width)
        yield from self.loop.in_order(work, tasks)


def _n_done(progress: Progress) -> int:
    return progress.n_done


def _simulate_batch(
    simulator: Any, seed: int, on_error: str, width: int, params: Floats, start: int
) -> Floats:
    return guarded_simulate(simulator, params, stream(seed, 1, start), on_error, width)
