"""The loop that owns a long run's budget, workers, progress bar and checkpoint."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from skcbp.core.checkpoints.checkpoint import Checkpoint, State
from skcbp.core.workers.batches import progress_bar, run_in_order, thread_pool

T = TypeVar("T")


class RunLoop:
    """A context manager around a run. Leaving it, also by Ctrl-C, writes the latest state.

    ``budget`` and ``spent`` count in ``unit``. ``threads`` says that the work releases the GIL.
    ``max_time`` is in seconds from now, and is looked at after each state that `follow` records.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        label: str,
        unit: str = "sim",
        *,
        budget: float = np.inf,
        max_time: float | None = None,
        n_jobs: int | None = None,
        threads: bool = False,
        verbose: int = 0,
    ) -> None:
        self.checkpoint, self.budget, self.spent = checkpoint, budget, 0
        self.max_time, self._started = np.inf if max_time is None else max_time, time.monotonic()
        self.last: Any = None  # the latest state that `follow` has seen, also after Ctrl-C
        self.n_jobs, self.threads, self._stack = n_jobs, threads, ExitStack()
        self._stack.enter_context(checkpoint)
        total = int(budget) if budget < np.inf else None
        self.bar = self._stack.enter_context(progress_bar(total, verbose, label, unit))
        self._pool = self._stack.enter_context(thread_pool(n_jobs))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @property
    def elapsed(self) -> float:
        """Seconds since the run began, in this call."""
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        """Until ``max_time``; negative once it has passed."""
        return self.max_time - self.elapsed

    def affordable(self, cost: int, share: float = 1.0) -> int:
        """How many more units of work at this ``cost`` fit within ``share`` of the budget."""
        return max(int(share * self.budget - self.spent) // cost, 0) if cost else 2**62

    def in_order(self, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Yield ``work(*task)`` for each task, from the run's workers."""
        return run_in_order(work, tasks, n_jobs=self.n_jobs, threads=self.threads, pool=self._pool)

    def record(self, snapshot: State | Callable[[], State], spent: int) -> None:
        """Note a state from which the run can resume, and all that has been spent to reach it."""
        self.spent = spent
        self.checkpoint.update(snapshot)
        self.bar.update(max(spent - self.bar.n, 0))

    def follow(
        self, state: T, states: Iterable[T], pack: Callable[[T], State], spent: Callable[[T], int]
    ) -> T:
        """Record each of an algorithm's ``states`` after ``state``, in time; return the last."""
        self.last = state
        try:
            for state in states:
                self.last = state
                self.record(partial(pack, state), spent(state))
                if self.seconds_left <= 0:
                    break
        finally:
            getattr(states, "close", lambda: None)()  # which cancels the batches that are waiting
        return state
