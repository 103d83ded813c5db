"""Turn an estimator's ``summary`` argument into a fitted function of data sets.

A step whose ``fit`` takes ``observed`` is *local*: it is fitted again for each observation. It may
offer ``localizer(X, y)``, which does the work that observations share and returns a function from
one observed row to the fitted step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skcbp.core.seeds import seeded_clone
from skcbp.core.simulators.simulator import HasDefaultSummary, finite_rows, report_failures
from skcbp.core.typing import Floats, Indices, Mask


def summary_steps(summary: Any, simulator: Any = None, earlier: Sequence[Any] = ()) -> list[Any]:
    """List the unfitted steps of a summary. A pipeline's ``earlier`` steps replace ``"auto"``."""
    if isinstance(summary, str) and summary == "auto":
        use_default = not earlier and isinstance(simulator, HasDefaultSummary)
        summary = simulator.default_summary() if use_default else None
    return [step for part in (*earlier, summary) for step in _flatten(part)]


def is_local(step: Any) -> bool:
    """Whether a step is fitted around an observation."""
    return hasattr(step, "fit") and has_fit_parameter(step, "observed")


@dataclass(frozen=True)
class FittedSummary:
    """Fitted steps, called as one function from rows (n, p) to summaries (n, k).

    ``columns`` are the names that the first step saw, if it was fitted on a data frame.
    """

    steps: tuple[Any, ...] = ()
    columns: Any = None

    def __call__(self, X: Floats) -> Floats:
        return _as_summaries(self.raw_output(X), len(X)) if self.steps else X

    def raw_output(self, X: Floats, *, is_finite: bool = False) -> Any:
        """The last step's output, which may be a data frame."""
        data = X if self.columns is None else pd.DataFrame(X, columns=self.columns)
        for k, step in enumerate(self.steps):
            data = _apply(step, data, is_finite=is_finite and k == 0)
        return data

    def of_usable(self, X: Floats, usable: Mask, width: int) -> tuple[Indices, Floats]:
        """The ``usable`` rows whose ``width`` summaries are finite too, and those summaries."""
        rows = np.flatnonzero(usable)
        if not len(rows):
            return rows, np.empty((0, width))
        output = self.raw_output(X if len(rows) == len(X) else X[rows], is_finite=True)
        summaries = _as_summaries(output, len(rows))
        if self.steps and not (finite := finite_rows(summaries)).all():
            rows, summaries = rows[finite], summaries[finite]
        return rows, np.ascontiguousarray(summaries)

    def of_observed(self, observed: Floats) -> Floats:
        """The summaries of the observation, which must be finite."""
        return check_observed_summaries(self(observed[None].copy())[0])


def check_observed_summaries(summaries: Floats) -> Floats:
    """Return them, if all are finite."""
    if undefined := np.flatnonzero(~np.isfinite(summaries)).tolist():
        raise ValueError(
            f"Summaries {undefined} of the observed data are NaN or infinite. Choose a summary "
            "that is defined for these data."
        )
    return summaries


class SummaryLearner:
    """Fit steps on a table: once up to the first local step, and from there per observation."""

    def __init__(
        self, steps: Sequence[Any], X: Floats, y: Floats, *, seed: int, columns: Any = None
    ) -> None:
        first_local = next((k for k, step in enumerate(steps) if is_local(step)), len(steps))
        self._local_steps, self._y, self._seed = steps[first_local:], y, seed
        self._data = FittedSummary((), columns).raw_output(X)
        fitted = []
        for step in steps[:first_local]:
            fitted.append(_fit_step(step, self._data, y, seed))
            self._data = _apply(fitted[-1], self._data)
        self.shared = FittedSummary(tuple(fitted), columns)
        if self.is_local:
            step = self._local_steps[0]
            if hasattr(step, "localizer"):
                self._localize = seeded_clone(step, seed).localizer(*_usable(self._data, y))
            else:
                self._localize = partial(_fit_step, step, self._data, y, seed)

    @property
    def is_local(self) -> bool:
        """Whether the summary depends on the observation."""
        return bool(self._local_steps)

    def fit(self, observed: Floats | None = None) -> tuple[FittedSummary, Floats]:
        """The summary for one observation, and the table's summaries under it."""
        summary, data = self.shared, self._data
        for k, step in enumerate(self._local_steps):
            assert observed is not None
            row = summary.of_observed(observed)
            step = _fit_step(step, data, self._y, self._seed, row) if k else self._localize(row)
            summary = FittedSummary((*summary.steps, step), summary.columns)
            data = _apply(step, data)
        return summary, _as_summaries(data, len(self._y))


def _flatten(summary: Any) -> list[Any]:
    if summary is None or (isinstance(summary, str) and summary == "passthrough"):
        return []
    if isinstance(summary, Pipeline):
        return [step for _, part in summary.steps for step in _flatten(part)]
    if not isinstance(summary, type) and (hasattr(summary, "transform") or callable(summary)):
        return [summary]
    raise ValueError(
        "summary must be 'auto', 'passthrough', a function of a batch of rows, or a scikit-learn "
        f"transformer; got {summary!r}."
    )


def _usable(data: Any, y: Floats) -> tuple[Any, Floats]:
    """Leave out the rows on which an earlier step gave NaN or infinity."""
    usable = _finite(data)
    if usable is None or usable.all():
        return data, y
    if not usable.any():
        report_failures(len(y), len(y))
    return _rows(data, usable), y[usable]


def _rows(data: Any, mask: Mask) -> Any:
    """In a polars frame, ``data[mask]`` would pick columns."""
    return data.filter(mask) if hasattr(data, "get_column") else data[mask]


def _finite(data: Any) -> Any:
    return None if sparse.issparse(data) else finite_rows(np.asarray(data, dtype=float))


def _fit_step(step: Any, data: Any, y: Floats, seed: int, observed: Floats | None = None) -> Any:
    if not hasattr(step, "transform"):
        return step
    data, y = _usable(data, y)
    target = y[:, 0] if y.shape[1] == 1 else y
    options = {"observed": observed} if is_local(step) else {}
    return seeded_clone(step, seed).fit(data, target, **options)


def _apply(step: Any, data: Any, *, is_finite: bool = False) -> Any:
    if not hasattr(step, "transform"):
        with np.errstate(all="ignore"):  # Failed rows are counted and reported later.
            return _as_summaries(step(np.array(data, dtype=float)), len(data))
    usable = None if is_finite else _finite(data)
    if usable is None or usable.all():
        return step.transform(data)
    # Most transformers refuse NaN, so such rows pass around the step.
    made = step.transform(
        _rows(data, usable) if usable.any() else _like(data, np.ones((1, data.shape[1])))
    )
    output = np.full((len(usable), made.shape[1]), np.nan)
    if usable.any():
        output[usable] = _as_summaries(made, usable.sum())
    return _like(made, output)


def _like(table: Any, values: Floats) -> Any:
    """``values`` in the same kind of container as ``table``, with its column names."""
    if hasattr(table, "get_column"):
        return type(table)(values, schema=table.columns, orient="row")
    return pd.DataFrame(values, columns=table.columns) if hasattr(table, "columns") else values


def _as_summaries(output: Any, n: int) -> Floats:
    summaries = np.asarray(output.toarray() if sparse.issparse(output) else output, dtype=float)
    if summaries.ndim not in (1, 2) or len(summaries) != n:
        raise ValueError(
            f"The summary returned shape {summaries.shape} for {n} data sets; expected "
            f"({n}, n_summaries). It gets a batch with one data set per row: reduce along axis=1."
        )
    return summaries[:, None] if summaries.ndim == 1 else summaries
