"""A reference table of several models, which keeps summaries in place of whole data sets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checks import require_memory
from skcbp.core.data.summary import FittedSummary
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulators.simulator import ReadsObservations, finite_rows, report_failures
from skcbp.core.table import simulate_prior_batch
from skcbp.core.typing import Floats, Indices
from skcbp.core.workers.batches import batch_limits, growing_batches, releases_gil, run_in_order
from skcbp.exceptions import SimulationError
from skcbp.samplers.model_choice.neighbourhood import Neighbourhood

_MAX_TRAINING_ROWS = 5_000  # per model, for a summary that must be fitted


@dataclass(frozen=True)
class ModelTable:
    """The successful simulations, model after model."""

    models: Mapping[Any, Any]  # by label, in the order of their codes
    n_each: int
    summary: FittedSummary
    summaries: Floats
    codes: Indices
    params: list[Floats]  # per model, since their parameters differ
    nearest: tuple[Floats, Indices]  # the raw data sets near the observation, and their codes

    def posteriors(self, rows: Indices, weights: Floats) -> dict[Any, Posterior]:
        """The parameters behind these weighted rows, for each model that has any of them."""
        posteriors = {}
        for code, (label, model) in enumerate(self.models.items()):
            if (own := self.codes[rows] == code).any():
                draws = self.params[code][rows[own] - np.searchsorted(self.codes, code)]
                posteriors[label] = Posterior.from_simulator(
                    model, draws, weights[own], n_simulations=self.n_each
                )
        return posteriors


def read_row(simulators: Sequence[Any], data_set: Any) -> Floats:
    """The row of an object such as a trajectory, which one model may rule out and another not."""
    refusals = []
    for model in simulators:
        if not isinstance(model, ReadsObservations):
            break
        try:
            return model.as_row(data_set)
        except ValueError as error:
            refusals.append(error)
    if refusals and len(refusals) == len(simulators):
        raise refusals[0]
    return np.asarray(data_set)


def first_of_each(codes: Indices, width: int) -> Indices:
    """As many of each model's rows as a summary is fitted on."""
    n = _training_rows(width)
    return np.concatenate([np.flatnonzero(codes == code)[:n] for code in range(codes.max() + 1)])


def _training_rows(width: int) -> int:
    return min(_MAX_TRAINING_ROWS, max(2**22 // width, 100))


def simulate_models(
    models: Mapping[Any, Any],
    n_each: int,
    fit_summary: Callable[[Floats, Indices, Sequence[Floats]], tuple[FittedSummary, Floats]],
    *,
    observed: Floats,
    seed: int,
    on_error: str,
    n_jobs: int | None,
    bar: Any,
) -> ModelTable:
    """Simulate ``n_each`` data sets from each model's prior."""
    labels, simulators = list(models), list(models.values())
    width, ball, near = len(observed), None, list[tuple[Floats, Indices]]()

    def simulate(code: int, summary: FittedSummary, start: int, stop: int) -> list[Any]:
        model, model_seed = simulators[code], resolve_seed(stream(seed, 1, code))
        make = partial(_summarized_batch, model, model_seed, on_error, width, summary, ball)
        batches = ((rows,) for rows in growing_batches(stop, batch_limits(model, width), start))
        parts = []
        results = run_in_order(make, batches, n_jobs=n_jobs, threads=releases_gil(model))
        for *part, inside, size in results:
            near.append((inside, np.full(len(inside), code)))
            parts += [part] if len(part[0]) else []
            bar.update(size)
        return parts

    n_first = min(n_each, _training_rows(width))
    firsts = [simulate(code, FittedSummary(), 0, n_first) for code in range(len(simulators))]
    for label, parts in zip(labels, firsts, strict=True):
        if not parts:
            raise SimulationError(
                f"All {n_first} first simulations of model {label!r} raised an exception or gave "
                "NaN or infinity. Check it on a few draws from its prior."
            )
    data, first_params = zip(*map(_join, firsts), strict=True)
    codes = np.repeat(np.arange(len(data)), [len(rows) for rows in data])
    pilot = np.concatenate(data)
    summary, summaries = fit_summary(pilot, codes, first_params)
    ball = Neighbourhood.around(observed, pilot, n_each * len(models))
    near.append((pilot[ball.holds(pilot)], codes[ball.holds(pilot)]))
    n_total, n_parameters = n_each * len(simulators), max(p.shape[1] for p in first_params)
    require_memory(
        n_total * 3 * (summaries.shape[1] + n_parameters + 1),
        f"A table of {n_total:,} rows of {summaries.shape[1]} summaries",
        "Lower n_simulations, or pass a summary with fewer columns.",
    )
    tables = []
    for code, params in enumerate(first_params):
        first = _finite(summaries[codes == code], params)
        tables.append(_join([first, *simulate(code, summary, n_first, n_each)]))
    counts = [len(params) for _, params in tables]
    report_failures(n_total - sum(counts), n_total)
    if not all(counts):
        raise SimulationError(
            f"Every summary of model {labels[counts.index(0)]!r} is NaN or infinite. Choose a "
            "summary that is defined for all the models."
        )
    summaries, codes = np.concatenate([t[0] for t in tables]), np.repeat(range(len(counts)), counts)
    params = [params for _, params in tables]
    return ModelTable(models, n_each, summary, summaries, codes, params, _join(near))


def _summarized_batch(
    simulator: Any,
    seed: int,
    on_error: str,
    width: int,
    summary: FittedSummary,
    ball: Neighbourhood | None,
    rows: range,
) -> tuple[Floats, Floats, Floats, int]:
    data, params = _finite(*simulate_prior_batch(simulator, seed, on_error, width, rows))
    inside = data[:0] if ball is None else data[ball.holds(data)]
    return *_finite(summary(data) if len(data) else data, params), inside, len(rows)


def _finite(data: Floats, params: Floats) -> tuple[Floats, Floats]:
    usable = finite_rows(data)
    return data[usable], params[usable]


def _join(parts: Sequence[Any]) -> tuple[Floats, Any]:
    data, params = zip(*parts, strict=True)
    return np.concatenate(data), np.concatenate(params)
