"""Fit every population of a file in parallel, and gather the results as plain data."""

import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs, parallel_config
from tqdm import tqdm

from skcbp.cli.analysis import report_on
from skcbp.cli.messages import error_message, recorded_warnings
from skcbp.cli.output import check_picture_path
from skcbp.cli.populations.picture import save_page
from skcbp.cli.populations.rows import check_csv_path, summary, write_csv
from skcbp.cli.reading import check_output, read_one, reading_options
from skcbp.core.checks import import_extra
from skcbp.core.workers.batches import run_in_order
from skcbp.exceptions import FileFormatError
from skcbp.io.series import Populations, Series, read_all_series

# Python keeps one set of warning filters, so fits in threads would get each other's warnings.
_ONE_FIT_AT_A_TIME = threading.Lock()


def analyse(options: Namespace) -> dict[str, Any]:
    if options.plot is not None:
        check_picture_path(Path(options.plot))
        check_output(options.plot, options.file, "--plot")
    check_csv_path(options)
    columns, found = _read(options)
    with _workers(options.dask):
        results = _fit_all(list(found.values()), options)
    populations = [
        {"population": dict(zip(columns, label, strict=True))} | result
        for label, result in zip(found, results, strict=True)
    ]
    _report_failures(populations)
    if options.output is not None:
        write_csv(options.output, columns, populations)
    if options.plot is not None:
        save_page(options.plot, populations)
    return {
        "file": options.file,
        "by": columns,
        "seed": options.seed,
        "populations": populations,
        "output": options.output,
        "plot": options.plot,
    }


def fit_one(series: Series, options: Namespace) -> dict[str, Any]:
    """What the command reports on this series alone, or why it cannot."""
    with _ONE_FIT_AT_A_TIME, recorded_warnings() as doubts:
        try:
            # The backtest takes as long as the fit, and only the JSON shows it.
            report, _ = report_on(series, options, with_backtest=options.json)
        except Exception as error:
            return _failure(error)
    return report | {"summary": summary(report), "warnings": doubts, "error": None}


def _read(options: Namespace) -> Populations:
    if options.by is None:  # --output alone asks for the row of one population
        series = read_one(options)
        return Populations(["column"], {(series.count_name,): series})
    by = ",".join(filter(None, options.by)) or None
    return read_all_series(options.file, reading_options(options), by)


def _fit_all(found: Sequence[Series | FileFormatError], options: Namespace) -> list[dict[str, Any]]:
    results = {at: _failure(one) for at, one in enumerate(found) if not isinstance(one, Series)}
    readable = {at: one for at, one in enumerate(found) if isinstance(one, Series)}
    # The longest go first, so that no core waits for one of them at the end.
    queue = sorted(readable, key=lambda at: -len(readable[at].data.sizes))
    own_options = Namespace(**(vars(options) | {"plot": None}))
    n_jobs = max(min(effective_n_jobs(options.jobs), len(queue)), 1)
    fits = run_in_order(fit_one, ((readable[at], own_options) for at in queue), n_jobs=n_jobs)
    bar = tqdm(fits, "Fitting", len(queue), leave=False, unit=" populations", disable=None)
    results.update(zip(queue, bar, strict=True))
    return [results[at] for at in range(len(found))]


def _failure(error: Exception) -> dict[str, Any]:
    return {"summary": None, "warnings": [], "error": error_message(error)}


def _report_failures(populations: list[dict[str, Any]]) -> None:
    failed = [one for one in populations if one["error"]]
    if not failed:
        return
    first = f"{', '.join(failed[0]['population'].values())!r}: {failed[0]['error']}"
    if len(failed) == len(populations):
        raise ValueError(f"No population could be fitted. The first is {first}")
    warnings.warn(
        f"{len(failed):,} of {len(populations):,} populations could not be fitted. The first is "
        f"{first}",
        stacklevel=2,
    )


@contextmanager
def _workers(scheduler: str | None) -> Iterator[None]:
    """Make a Dask cluster joblib's back end, if one is named."""
    if scheduler is None:
        yield
        return
    try:
        client = import_extra("distributed", "dask").Client(scheduler)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, parallel_config(backend="dask"):
        yield
