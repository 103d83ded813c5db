"""Run tasks on the cores or on Dask, and hand over each result as soon as it is there."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from typing import TypeVar

import psutil
from joblib import Parallel, delayed, effective_n_jobs

Result = TypeVar("Result")

_WATCH_SECONDS = 0.2
_WORKER_DIED = (
    "A worker process died, as when memory runs out. Try fewer --jobs, or more memory for each "
    "worker."
)


def as_finished(
    tasks: Sequence[Callable[[], Result]], n_jobs: int, scheduler: str | None
) -> Generator[Result, None, None]:
    """Yield the results in any order. Closing the generator stops the work."""
    n_jobs = min(effective_n_jobs(n_jobs), len(tasks))
    if scheduler is not None:
        yield from _on_dask(tasks, scheduler)
    elif n_jobs > 1:
        yield from _on_cores(tasks, n_jobs)
    else:
        yield from (task() for task in tasks)


def _on_cores(tasks: Sequence[Callable[[], Result]], n_jobs: int) -> Generator[Result, None, None]:
    parallel = Parallel(
        n_jobs,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    try:
        yield from parallel(delayed(task)() for task in tasks)
    except BrokenExecutor:
        raise ChildProcessError(_WORKER_DIED) from None


def _on_dask(tasks: Sequence[Callable[[], Result]], address: str) -> Generator[Result, None, None]:
    # Not above, so that a new worker watches its parent before it starts on the slow imports.
    from skcbp.core.checks import import_extra

    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {address}: {error}") from None
    with closing(client):  # The scheduler drops the tasks of a client that has gone.
        futures = [client.submit(task, pure=False) for task in tasks]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker:
            raise ChildProcessError(_WORKER_DIED) from None


def _end_with(parent_id: int) -> None:
    """Make this worker end when the command does, which after SIGKILL cannot tell it to."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us too; the command answers it.
    threading.Thread(target=watch, daemon=True).start()
