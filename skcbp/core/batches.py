"""Cut work into batches and run them through joblib, in an order that timing cannot change."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from math import isqrt
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Result = TypeVar("Result")

_MAX_BATCH_VALUES = 2**21
_FIRST_BATCH = 32  # It may have to show how wide a row is.


def batch_limits(simulator: Any, width: int) -> tuple[int, int]:
    """Smallest and largest useful batch for a simulator with rows of ``width`` columns."""
    smallest, largest = (32, 16_384) if getattr(simulator, "vectorized", True) else (1, 256)
    if smallest > 1 and releases_gil(simulator):
        largest *= 4  # Threads take turns at the Python around each call, so it pays to call less.
        smallest = getattr(simulator, "_smallest_batch", smallest)
    largest = max(1, min(largest, _MAX_BATCH_VALUES // width))
    return min(smallest, largest), largest


def growing_batches(total: int, limits: tuple[int, int], start: int = 0) -> Iterator[range]:
    """Cover ``range(start, total)`` with batches that grow with the work already done.

    A short run of a slow simulator thus still spreads over the workers, a long run of a quick
    one pays little per call, and a longer run begins with the batches of a shorter one.
    """
    smallest, largest = limits
    while start < total:
        size = min(max(start // _n_shares(start, smallest), smallest), largest)
        stop = start + (size if start else min(size, _FIRST_BATCH))
        yield range(start, min(stop, total))
        start = stop


def even_batches(total: int, limits: tuple[int, int]) -> list[int]:
    """Split ``total`` into nearly equal batch sizes."""
    smallest, largest = limits
    count = max(min(_n_shares(total, smallest), total // smallest), -(-total // largest), 1)
    count += count % 2 if 1 < count < total else 0  # Cores come in pairs.
    return [total // count + (k < total % count) for k in range(count)]


def _n_shares(total: int, smallest: int) -> int:
    """How finely to cut work. Finer keeps more workers busy, but every batch has a price.

    That price hardly counts where one row alone is worth a batch.
    """
    return max(2 * isqrt(total // 2), 8) if smallest == 1 else 8


def run_in_order(
    function: Callable[..., Result],
    arguments: Iterable[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    threads: bool = False,
    pool: ThreadPoolExecutor | None = None,
) -> Generator[Result, None, None]:
    """Yield ``function(*args)`` in submission order; first-to-finish would favour quick draws.

    ``threads`` says that the function releases the GIL. ``joblib.parallel_config`` overrides it.
    A caller with many short calls lends a `thread_pool`, as new threads are slow to find a core.
    """
    backend, _ = get_active_backend(prefer="threads" if threads else None)
    tasks = (partial(function, *args) for args in arguments)
    is_nested = _is_nested(backend)
    if hasattr(backend, "client") and not is_nested:
        # joblib's own dispatch waits for ever on a task that cannot be pickled or that keeps
        # killing its worker, and scatters large arguments, which die with the worker holding them.
        def submit(task: Any) -> Any:
            return backend.client.submit(task, key=f"skcbp-{uuid4().hex}", **backend.submit_kwargs)

        yield from _run_ahead(submit, tasks, backend.effective_n_jobs(-1))
        return
    if is_nested or (n_workers := effective_n_jobs(n_jobs)) == 1:
        yield from (task() for task in tasks)
        return
    if type(backend) is ThreadingBackend:
        # joblib polls for results every 10 ms, which is longer than most batches take.
        with nullcontext(pool) if pool else thread_pool(n_jobs) as executor:
            yield from _run_ahead(executor.submit, tasks, n_workers)
        return
    parallel = Parallel(
        batch_size=1,
        n_jobs=n_jobs,
        return_as="generator",
        max_nbytes=None,
    )
    results = parallel(delayed(task)() for task in tasks)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it before the filter is set)
            yield result
    finally:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*tasks.*", module="joblib")
            results.close()


def thread_pool(n_jobs: int | None) -> ThreadPoolExecutor:
    """A pool for `run_in_order`, which starts no thread until it is used."""
    return ThreadPoolExecutor(max(effective_n_jobs(n_jobs), 1))


def one_blas_thread() -> Any:
    """A context for small matrices, on which BLAS threads only spin and slow the workers."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def releases_gil(simulator: Any) -> bool:
    """Whether threads can run the simulator side by side."""
    return bool(getattr(simulator, "releases_gil", False))


def progress_bar(total: int | None, verbose: int, label: str, unit: str = "sim") -> tqdm:
    """A tqdm bar, hidden unless ``verbose``."""
    return tqdm(total=total, desc=label, unit=unit, unit_scale=True, disable=not verbose)


def _run_ahead(
    submit: Callable[[Any], Any], tasks: Iterator[Callable[[], Result]], n_workers: int
) -> Iterator[Result]:
    """Submit futures a few tasks ahead of the results, and cancel them on leaving early."""
    pending = deque[Any]()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > 4 * n_workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _is_nested(backend: Any) -> bool:
    """Whether this is a worker of another parallel loop, such as a search, which has the cores."""
    if not hasattr(backend, "client"):
        return bool(backend.nesting_level)
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
