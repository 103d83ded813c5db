"""Cut work into batches and run them through joblib, in an order that timing cannot change."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import cache, partial
from itertools import chain, islice
from math import isqrt
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from skcbp.core.workers.supervision import Findings, Supervisor, current_supervisor

Result = TypeVar("Result")

_MAX_BATCH_VALUES = 2**21  # 16 MB
_TASKS_AHEAD = 4  # per worker, so that one slow task leaves no other worker idle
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
    backend = _backend(threads)
    tasks = (partial(function, *args) for args in arguments)
    if _is_nested(backend) or (not hasattr(backend, "client") and effective_n_jobs(n_jobs) == 1):
        yield from (task() for task in tasks)
        return
    supervisor, config = current_supervisor(), get_config()
    unanswered = deque[Callable[[], Result]]()

    def send(task: Callable[[], Result]) -> Callable[[], tuple[Result, Findings | None]]:
        unanswered.append(task)
        return partial(_in_worker, task, supervisor and supervisor.for_worker(), config)

    def answers(queue: Iterator[Callable[[], Result]]) -> Iterator[Result]:
        with closing(_dispatch(backend, map(send, queue), n_jobs, pool)) as replies:
            for result, findings in replies:
                unanswered.popleft()
                if supervisor is not None and findings is not None:
                    supervisor.absorb(findings)
                yield result

    try:
        yield from answers(tasks)
    except Exception as error:
        worker_died = isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
        if not worker_died or supervisor is None or supervisor.isolates:
            raise
        # From here on the simulator runs in a child of the worker, where a death costs one draw.
        supervisor.isolates, again = True, list(unanswered)
        unanswered.clear()
        yield from answers(chain(again, tasks))


def _backend(threads: bool) -> Any:
    """The back end that ``joblib.parallel_config`` asks for, or else the one that suits."""
    try:
        # joblib has no public way to read its settings, but refuses this beside "processes".
        get_active_backend(require="sharedmem")
    except ValueError:
        threads = False
    return (get_active_backend(prefer="threads") if threads else get_active_backend())[0]


def _in_worker(
    task: Callable[[], Result], supervisor: Supervisor | None, config: dict[str, Any]
) -> tuple[Result, Findings | None]:
    """Run a task under the caller's scikit-learn settings, which no worker inherits."""
    with config_context(**config), supervisor or nullcontext():
        return task(), supervisor.findings if supervisor else None


def _dispatch(
    backend: Any,
    tasks: Iterator[Callable[[], Result]],
    n_jobs: int | None,
    pool: ThreadPoolExecutor | None,
) -> Generator[Result, None, None]:
    if hasattr(backend, "client"):
        # joblib's own dispatch waits for ever on a task that cannot be pickled or that keeps
        # killing its worker, and scatters large arguments, which die with the worker holding them.
        def submit(task: Any) -> Any:
            return backend.client.submit(task, key=f"skcbp-{uuid4().hex}", **backend.submit_kwargs)

        yield from _run_ahead(submit, tasks, backend.effective_n_jobs(-1))
    elif type(backend) is ThreadingBackend:
        # joblib polls for results every 10 ms, which is longer than most batches take.
        with nullcontext(pool) if pool else thread_pool(n_jobs) as executor:
            yield from _run_ahead(executor.submit, tasks, effective_n_jobs(n_jobs))
    elif not getattr(backend, "supports_return_generator", False):
        # Such as "multiprocessing", which answers only whole lists and cannot pickle a lambda.
        with Parallel(batch_size=1, n_jobs=n_jobs, max_nbytes=None) as parallel:
            while chunk := list(islice(tasks, _TASKS_AHEAD * effective_n_jobs(n_jobs))):
                yield from parallel(delayed(wrap_non_picklable_objects(t))() for t in chunk)
    else:
        parallel = Parallel(batch_size=1, n_jobs=n_jobs, return_as="generator", max_nbytes=None)
        results = parallel(delayed(task)() for task in tasks)
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it before the filter)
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
            if len(pending) > _TASKS_AHEAD * n_workers:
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
