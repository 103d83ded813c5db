"""Reference tables: parameters from the prior, and a data set for each."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.core.checks import check_choice, check_count, require_memory
from skcbp.core.data.containers import is_sized
from skcbp.core.data.conventions import reduction_for
from skcbp.core.data.rows import RowSimulator, common_form, draw_examples
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulators.simulator import (
    ON_ERROR,
    Simulator,
    check_simulator,
    finite_rows,
    guarded_simulate,
    report_failures,
)
from skcbp.core.typing import FilePath, Floats, RandomState
from skcbp.core.workers.batches import (
    batch_limits,
    growing_batches,
    progress_bar,
    releases_gil,
    run_in_order,
)
from skcbp.core.workers.supervision import LabelOrderError, Supervisor

_SUMMARY_EXAMPLES = 5  # A summary is tried on the longest, since it may fail on an empty one.
_MAX_FAILED_BATCHES = 1_000  # in which to find the row width, if every simulation fails


def simulate(
    simulator: Simulator,
    n: int,
    *,
    summary: Callable[[Any], Any] | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    on_error: str = "raise",
    checkpoint: FilePath | None = None,
    verbose: int = 0,
) -> tuple[Floats, Floats]:
    """Draw ``n`` parameter vectors from the prior and simulate a data set for each.

    Simulations with NaN or infinity are dropped, with a warning that counts them.

    Parameters
    ----------
    simulator : Simulator
    n : int
    summary : callable, optional
        Reduces each data set, in the simulator's own form, to its row. Data sets that vary in
        length need one.
    random_state : int, Generator, RandomState or None
        The same int gives the same table for every ``n_jobs`` and back end.
    n_jobs : int, optional
    on_error : {"raise", "reject"}, default="raise"
        Whether an exception in the simulator ends the run or drops that simulation.
    checkpoint : path, optional
        Where progress is kept. The same call resumes from it, also with a larger ``n``.
    verbose : int, default=0

    Returns
    -------
    X : ndarray of shape (n_kept, n_columns)
        The data sets, each flattened: arrays and frames row after row, dicts key after key.
    y : ndarray of shape (n_kept, n_parameters)
        The parameters, in the order of ``simulator.prior.names``.
    """
    check_simulator(simulator)
    n = check_count(n, "n")
    check_choice(on_error, "on_error", ON_ERROR)
    seed, is_seeded = resolve_seed(random_state), random_state is not None

    settings = {"on_error": on_error} | ({} if summary is None else {"summary": summary})

    def fill(source: Any) -> tuple[Floats, Floats]:
        saved = Checkpoint(
            checkpoint, "simulate", settings, seed=seed, seed_is_given=is_seeded, simulator=source
        )
        with saved, progress_bar(n, verbose, "simulate") as bar:
            return _fill_table(source, n, on_error, n_jobs, saved, bar)

    with Supervisor() as supervisor:
        supervisor.guard(checkpoint)
        try:
            X, y = fill(simulator if summary is None else _summarized(simulator, summary))
        except LabelOrderError:
            if checkpoint is not None:  # It already holds rows in another order.
                raise
            # Estimators take the order of the labels from the same example.
            X, y = fill(RowSimulator(simulator, common_form(draw_examples(simulator, 1))))
        usable = finite_rows(X)
        report_failures(len(X) - int(usable.sum()), len(X))
    return (X, y) if usable.all() else (X[usable], y[usable])


def simulate_prior_batch(
    simulator: Simulator, seed: int, on_error: str, width: int | None, rows: range
) -> tuple[Floats, Floats]:
    """The data and parameters at positions ``rows`` of the table that ``seed`` defines."""
    rng = stream(seed, 0, rows.start)
    params = simulator.prior.sample(len(rows), rng)
    return guarded_simulate(simulator, params, rng, on_error, width), params


def _summarized(simulator: Simulator, summary: Callable[[Any], Any]) -> Any:
    if not (examples := draw_examples(simulator, _SUMMARY_EXAMPLES)):
        return simulator  # Its failures are then reported as usual.
    longest = max(examples, key=lambda data: len(data) if is_sized(data) else 0)
    return RowSimulator(simulator, reduction=reduction_for(summary, longest))


def _fill_table(
    simulator: Simulator, n: int, on_error: str, n_jobs: int | None, saved: Checkpoint, bar: Any
) -> tuple[Floats, Floats]:
    make = partial(simulate_prior_batch, simulator, saved.seed, on_error)
    if saved.state is None:
        head_X, head_y = _first_rows(make, n, batch_limits(simulator, 1)[0])
    else:
        head_X, head_y = saved.state["X"], saved.state["y"]
    if len(head_X) > n:
        raise saved.refuse(f"it holds {len(head_X)} simulations, more than n={n}")
    width = head_X.shape[1]
    if len(head_X) == n or (saved.state is None and not finite_rows(head_X).any()):
        if finite_rows(head_X).any():
            saved.update({"X": head_X, "y": head_y})
        return head_X, head_y
    require_memory(
        n * (width * 1.125 + head_y.shape[1]),
        f"A table of {n:,} rows of {width} columns",
        "Ask for fewer, or give the simulator to RejectionABC, which keeps only the best rows.",
    )
    X, y = np.empty((n, width)), np.empty((n, head_y.shape[1]))
    done = len(head_X)
    X[:done], y[:done] = head_X, head_y
    saved.state = None
    del head_X, head_y
    saved.update({"X": X[:done], "y": y[:done]})
    bar.update(done)
    batches = ((rows,) for rows in growing_batches(n, batch_limits(simulator, width), done))
    threads = releases_gil(simulator)
    for data, params in run_in_order(partial(make, width), batches, n_jobs=n_jobs, threads=threads):
        rows = slice(done, done + len(data))
        X[rows], y[rows], done = data, params, rows.stop
        saved.update({"X": X[:done], "y": y[:done]})
        bar.update(len(data))
    return X, y


def _first_rows(make: Any, n: int, size: int) -> tuple[Floats, Floats]:
    """Simulate small batches until one succeeds, which shows the width of a row."""
    params = []
    for rows in islice(growing_batches(n, (size, size)), _MAX_FAILED_BATCHES):
        data, batch = make(None, rows)
        params.append(batch)
        if finite_rows(data).any():
            break
    X = np.full((rows.stop, data.shape[1]), np.nan)
    X[rows.start :] = data
    return X, np.concatenate(params)
