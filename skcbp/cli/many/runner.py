"""Fit each of many labelled data sets."""

import json
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from skcbp.cli.many.journal import Journal, code_digest, settings_of
from skcbp.cli.many.workers import as_finished
from skcbp.cli.messages import error_message, recorded_warnings, tell

Label = TypeVar("Label", bound=Hashable)

# Python keeps one set of warning filters, so fits in threads would get each other's warnings.
_ONE_FIT_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """What one fit returned and warned of; or, with a result of None, why it failed."""

    result: Any
    warnings: list[str]
    error: str | None


def fit_each(
    fit: Callable[[Any, Namespace], Any],
    data_sets: Mapping[Label, Any],
    options: Namespace,
    *,
    cost: Callable[[Any], float] = lambda data: 0,
    noun: str = "population",
) -> dict[Label, Outcome]:
    """Call ``fit(data, options)`` for each data set, or take its result from an unfinished run.

    Parameters
    ----------
    fit : callable
        A function of a module, whose result depends on its arguments alone. It returns what JSON
        can hold; NaN is allowed, and arrays come back as lists. Its options lack those that change
        no result: ``jobs``, ``dask`` and the names of output files.
    data_sets : mapping
        By label, each data set, or the exception that kept it from being read.
    options : Namespace
        With those of `add_worker_options`.
    cost : callable
        The dearest data sets go first, so that no core waits for one of them at the end.
    noun : str
        What a data set is called in messages.

    Returns
    -------
    dict
        Each label's `Outcome`, in the order given. Failures warn, or raise if all have failed.
    """
    settings, journal = settings_of(options), Journal(options)
    options.journal = journal  # for the command to discard, once its outputs are written
    outcomes = {label: _failure(e) for label, e in data_sets.items() if isinstance(e, Exception)}
    common = joblib.hash((code_digest(), fit, settings))
    labels = {
        joblib.hash((common, label, data)): label
        for label, data in data_sets.items()
        if label not in outcomes
    }
    kept = {labels[key]: Outcome(*one) for key, one in journal.read().items() if key in labels}
    if kept:
        tell(f"skcbp: going on from {len(kept):,} of {len(data_sets):,} fits in {journal.path}.")
    outcomes |= kept
    waiting = {key: data_sets[label] for key, label in labels.items() if label not in outcomes}
    queue = sorted(waiting, key=lambda key: -cost(waiting[key]))
    tasks = [partial(_attempt, key, fit, waiting[key], settings) for key in queue]
    bar = tqdm(None, "Fitting", len(labels), False, initial=len(kept), unit=" fits", disable=None)
    try:
        with bar, closing(as_finished(tasks, options.jobs, options.dask)) as finished:
            for key, outcome in finished:
                if outcome.error is None:  # A failure may be the machine's, so it is tried again.
                    journal.add(key, labels[key], outcome)
                outcomes[labels[key]] = outcome
                bar.update()
    except BaseException as stop:
        n_kept = sum(outcome.error is None for outcome in outcomes.values())
        if n_kept and journal.is_writable:
            stop.add_note(
                f"{n_kept:,} of {len(data_sets):,} fits are kept in {journal.path}. Run the same "
                "command again to go on from there."
            )
        raise
    outcomes = {label: outcomes[label] for label in data_sets}
    _report_failures(outcomes, noun)
    return outcomes


def _attempt(
    key: str, fit: Callable[[Any, Namespace], Any], data: Any, settings: Namespace
) -> tuple[str, Outcome]:
    with _ONE_FIT_AT_A_TIME, recorded_warnings() as doubts:
        try:
            # Through JSON, so that a fresh result is just what a kept one would be.
            result = json.loads(json.dumps(fit(data, settings), default=_as_plain))
        except Exception as error:
            return key, _failure(error)
    return key, Outcome(result, doubts, None)


def _as_plain(value: np.ndarray | np.generic) -> Any:
    return (value.astype(str) if value.dtype.kind == "M" else value).tolist()


def _failure(error: Exception) -> Outcome:
    return Outcome(None, [], error_message(error))


def _report_failures(outcomes: Mapping[Label, Outcome], noun: str) -> None:
    failed = [label for label, outcome in outcomes.items() if outcome.error is not None]
    if not failed:
        return
    parts = failed[0] if isinstance(failed[0], tuple) else [failed[0]]
    first = f"The first is {', '.join(map(str, parts))!r}: {outcomes[failed[0]].error}"
    if len(failed) == len(outcomes):
        raise ValueError(f"No {noun} could be fitted. {first}")
    nouns = noun if noun.endswith("s") else f"{noun}s"
    warnings.warn(
        f"{len(failed):,} of {len(outcomes):,} {nouns} could not be fitted. {first}", stacklevel=3
    )
