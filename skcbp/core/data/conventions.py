"""Find out how a summary function wants its data, by trying it on the observation.

It may be written for flat rows, for a batch in the simulator's form, for a list of data sets or
for one. A way of calling it fits if it gives one row per data set, whatever the others hold.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.data.containers import (
    array_rows,
    as_floats,
    first_of,
    has_parts,
    is_failure,
    is_numeric_array,
    pack_parts,
    parts_of,
)
from skcbp.core.data.forms import ArrayForm, Form, form_of
from skcbp.core.data.layout import Layout
from skcbp.core.typing import Floats, Mask

Function = Callable[[Any], Any]

# A function of one data set could give as many numbers as one batch has rows, but not as two have.
_TRIAL_ROWS = 7


@dataclass(frozen=True, eq=False)
class FormSummary:
    """A summary function, called on flat rows that it sees in another form."""

    function: Function
    layout: Layout
    form: Form
    takes: str  # "batch", "list" or "one"
    gaps: str = "nan"
    defined: Mask | None = None  # the summaries that need no missing entry

    @property
    def is_flat(self) -> bool:
        """Whether the function sees a batch of plain rows."""
        return self.takes == "batch" and self.form == ArrayForm((self.form.size,))

    def __call__(self, rows: Floats) -> Floats:
        rows = self.layout.with_gaps(rows)
        build = partial(self.form.build, missing=self.layout.missing, gaps=self.gaps)
        if self.takes == "one":
            summaries = np.array([_as_row(self.function(build(row))) for row in rows])
        else:
            batch = build(rows) if self.takes == "batch" else [build(row) for row in rows]
            summaries = _as_rows(self.function(batch), len(rows))
        return summaries if self.defined is None else summaries[:, self.defined]


@dataclass(frozen=True, eq=False)
class Reduction:
    """A summary function, called on data sets that do not share a form, each by itself."""

    function: Function
    gather: Callable[[Any, int], Any] | None  # makes a batch of copies; None if it takes one
    width: int

    def __call__(self, data_sets: Sequence[Any]) -> Floats:
        rows = np.full((len(data_sets), self.width), np.nan)
        for k, data in enumerate(data_sets):
            # An empty data set is an outcome like any other, and a bare NaN is a failure.
            if not (is_failure(data) and np.ndim(data) == 0):
                rows[k] = ArrayForm((self.width,)).flatten_batch([self._reduce(data)], 1)
        return rows

    def _reduce(self, data: Any) -> Floats:
        if self.gather is None:
            return _as_row(self.function(data))
        return _as_rows(self.function(self.gather(data, 1)), 1)[0]


def takes_flat_rows(function: Function, row: Floats) -> bool:
    """Whether ``function`` maps a batch of rows like this one to a summary for each."""
    layout = Layout.of(row.size)
    return _trial(FormSummary(function, layout, layout.form, "batch"), row, []) is not None


def summary_for_form(
    function: Function, layout: Layout, row: Floats, *, flat_first: bool, may_take_one: bool
) -> Function:
    """``function`` as a function of rows, by the first convention that suits the observed one."""
    faults: list[str] = []
    partly_defined = None
    for summary in _candidates(function, layout, flat_first, may_take_one):
        if (values := _trial(summary, row, faults)) is None:
            continue
        if not layout.has_gaps:
            return function if summary.is_flat else summary
        if np.isfinite(values).all():
            return summary
        if partly_defined is None and np.isfinite(values).any():
            partly_defined = replace(summary, defined=np.isfinite(values))
    if partly_defined is not None:
        return partly_defined
    if _is_flat(layout.form) and not (layout.has_gaps or may_take_one):
        return function  # Its own error, or that about its shape, says the most.
    if flat_first and not layout.has_gaps and _runs_on_flat_rows(function, row):
        return function  # It may be random, which no trial can tell from a wrong call.
    raise ValueError(_refusal(faults or ["each form: it gave NaN or infinity"]))


def reduction_for(function: Function, example: Any) -> Reduction:
    """``function`` as a function of a list of data sets like ``example``."""
    faults = []
    conventions = {"a list": listed, "a batch": _stacked, "a dict of lists": _listed_parts}
    for name, gather in [*conventions.items(), ("one data set", None)]:
        try:
            with _quiet():
                values = Reduction(function, gather, 0)._reduce(example)
                if gather is not None:
                    many = _as_rows(function(gather(example, _TRIAL_ROWS)), _TRIAL_ROWS)
                    _check_same(many[-1], values)
            return Reduction(function, gather, values.size)
        except Exception as error:
            faults.append(f"{name}: {_spell(error)}")
    raise ValueError(_refusal(faults))


def _candidates(
    function: Function, layout: Layout, flat_first: bool, may_take_one: bool
) -> Iterator[FormSummary]:
    flat = [(ArrayForm((layout.form.size,)), "batch")]
    own = [(layout.form, "batch"), (layout.form, "list")]
    # One data set comes last: nearly any function of a batch also runs on a single table.
    ways = (flat + own if flat_first else own + flat) + [(layout.form, "one")] * may_take_one
    for form, takes in ways:
        for gaps in ("nan", "masked", "dropped") if layout.has_gaps else ("nan",):
            yield FormSummary(function, layout, form, takes, gaps)


def _trial(summary: FormSummary, row: Floats, faults: list[str]) -> Floats | None:
    """The summaries of ``row``, or None if this is not how to call the function."""
    try:
        with _quiet():
            alone = summary(row[None].copy())[0]
            if summary.takes != "one":
                # Larger and smaller rows on both sides show any sum, sort or running extreme.
                large, small = 2 * row + 1, row / 2
                try:
                    among = summary(np.vstack([large, small, row, small, small, large, small]))
                except Exception:  # The made-up rows may be outside the function's domain.
                    among = summary(np.tile(row, (_TRIAL_ROWS, 1)))
                _check_same(among[2], alone)
    except Exception as error:
        names = {"batch": "a batch", "list": "a list", "one": "one data set"}
        convention = "flat rows" if summary.is_flat else names[summary.takes]
        faults.append(f"{convention}: {_spell(error)}")
        return None
    return alone


def _runs_on_flat_rows(function: Function, row: Floats) -> bool:
    try:
        with _quiet():
            _as_rows(function(np.tile(row, (_TRIAL_ROWS, 1))), _TRIAL_ROWS)
    except Exception:
        return False
    return True


class _WrongOutputError(ValueError):
    """The function ran, but did not give one row per data set."""


def _check_same(first: Floats, second: Floats) -> None:
    slack = 1e-6 * np.abs(second[np.isfinite(second)]).max(initial=0) + 1e-9
    if first.shape != second.shape or not np.allclose(first, second, 1e-4, slack, equal_nan=True):
        raise _WrongOutputError("the summary of a data set depended on the others")


def _as_rows(output: Any, n: int) -> Floats:
    output = output.toarray() if hasattr(output, "toarray") else output
    if isinstance(output, tuple) and len(output) == n > 1 and not np.ndim(output[0]):
        output = list(output)
    if not has_parts(output) and np.shape(output)[:1] != (n,):
        raise _WrongOutputError(f"it returned shape {np.shape(output)} for {n} data sets")
    if is_numeric_array(output):
        return array_rows(output, n)
    return form_of(first_of(output, n)).flatten_batch(output, n)


def _as_row(output: Any) -> Floats:
    return (
        as_floats(output).ravel() if is_numeric_array(output) else form_of(output).flatten(output)
    )


def listed(data: Any, n: int) -> list[Any]:
    """A batch of ``n`` copies, as a list."""
    return [data] * n


def _stacked(data: Any, n: int) -> Any:
    if has_parts(data):
        return pack_parts(type(data), {k: _stacked(part, n) for k, part in parts_of(data).items()})
    return np.repeat(np.asarray(data)[None], n, axis=0)


def _listed_parts(data: Any, n: int) -> Any:
    if not has_parts(data):
        raise _WrongOutputError("the data have no parts")
    return pack_parts(type(data), {key: [part] * n for key, part in parts_of(data).items()})


def _is_flat(form: Form) -> bool:
    return isinstance(form, ArrayForm) and len(form.shape) <= 1


def _spell(error: Exception) -> str:
    return str(error) if isinstance(error, _WrongOutputError) else f"raised {error!r:.200}"


def _refusal(faults: list[str]) -> str:
    return (
        "The summary function gives no row of finite numbers for the observed data. It was tried "
        "on " + "; on ".join(dict.fromkeys(faults)) + "."
    )


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


_listed = listed  # the name under which pickled estimators of a release hold it
