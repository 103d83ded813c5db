"""The `Simulator` protocol, its optional parts, and a guarded way to call one."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_number
from skcbp.core.data.containers import (
    ShapeError,
    UnevenDataError,
    array_rows,
    first_of,
    is_numeric_array,
)
from skcbp.core.data.forms import Form, form_of
from skcbp.core.data.ragged import NEEDS_A_SUMMARY
from skcbp.core.priors.agreement import check_prior
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.simulators.hidden import hidden_keys, separate
from skcbp.core.simulators.slips import RandomnessMeter, diagnose
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.core.workers.isolation import LostDrawError, is_child
from skcbp.core.workers.supervision import aside, current_supervisor
from skcbp.exceptions import SimulationError, SimulationWarning

ON_ERROR = ("raise", "reject")


@runtime_checkable
class Simulator(Protocol):
    """A prior, and a way to make one data set for each parameter vector.

    Two optional attributes tune how it is run. ``releases_gil = True`` prefers threads to
    processes. ``vectorized = False`` says that it gains nothing from large batches.

    Three methods are optional too. ``default_summary()`` returns what ``summary="auto"`` means,
    ``derived(params)`` a dict of arrays that posteriors report like parameters, and
    ``as_row(observed)`` the checked row of an observed data set.
    """

    @property
    def prior(self) -> Prior:
        """The prior of the parameters."""

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        """Map parameters of shape (n, d) to data sets of shape (n, p), drawing from ``rng``."""


@runtime_checkable
class HasDefaultSummary(Protocol):
    """A simulator that says what ``summary="auto"`` means for it."""

    def default_summary(self) -> Any:
        """An unfitted transformer, or a function of a batch of rows."""


@runtime_checkable
class HasDerived(Protocol):
    """A simulator with named functions of its parameters, which posteriors then report."""

    def derived(self, params: Floats) -> dict[str, Floats]:
        """One value per row of ``params`` for each name."""


@runtime_checkable
class ReadsObservations(Protocol):
    """A simulator that checks observed data itself."""

    def as_row(self, observed: Any) -> Floats:
        """The row for one data set, or a ValueError that says why it cannot be one."""


@runtime_checkable
class StopsEarly(Protocol):
    """A simulator that can abandon a run whose summaries are sure to miss."""

    def _simulate_within(
        self, params: Floats, rng: np.random.Generator, summary: Any, lower: Floats, upper: Floats
    ) -> tuple[Indices, Floats] | None:
        """The positions and data of the rows that ``summary`` may put between the bounds.

        None, before anything is drawn, if it does not know that summary.
        """


class FunctionSimulator(BaseEstimator):
    """A `Simulator` made of a function and a prior.

    Parameters
    ----------
    func : callable
        ``func(params, rng)``. It must take all its randomness from ``rng``. A data set is a
        number, an array of any shape, a Series, a data frame, or a dict or tuple of these.
    prior : Prior
    vectorized : bool, default=True
        If True, ``func`` gets shape (n, d) and returns n data sets: along the first axis of each
        array, as the rows of a frame, or in a list. If False, it maps one vector to one data set.
    named : bool, default=False
        If True, ``params`` is a dict from name to value, with the prior's constants. When
        vectorized, each parameter has shape (n,). Discrete ones are integers.
    timeout : float, optional
        Seconds after which a draw is ended, counted and skipped. ``func`` then runs in a child
        process, so a draw that kills its process is skipped as well.
    hidden : list of str, optional
        Keys of the dict that ``func`` returns which are not data, such as a true state or its
        future. A posterior's ``hidden`` holds draws of them, given the data. They take a quarter
        of the sampler's budget, up to 20,000 simulations.

    Notes
    -----
    Observed data are matched to the simulator's by label, in any order. An index that only numbers
    the rows matches by position. polars frames and xarray arrays are read as pandas objects. To
    learn the form, a few data sets are simulated outside the budget, and if another length first
    appears during a fit, the fit starts again. Data of varying length cannot have gaps; NaN that
    pads both sides to one length is taken as varying length.

    ``func`` works on a copy of ``params``. A vectorised batch that raises or outlasts the
    ``timeout`` is repeated one row at a time, outside the budget, to find the rows at fault. Output
    of the wrong shape is always an error. Under a ``timeout``, side effects stay in the child
    process.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import Prior, simulate
    >>> def five_normals(params, rng):
    ...     return rng.normal(params, 1.0, size=(len(params), 5))
    >>> X, y = simulate(FunctionSimulator(five_normals, Prior({"mu": stats.norm()})), 100)
    >>> X.shape, y.shape
    ((100, 5), (100, 1))
    """

    # For subclasses whose own __init__ does not set them.
    named: bool = False
    timeout: float | None = None
    hidden: Sequence[str] | None = None

    def __init__(
        self,
        func: Callable[..., Any],
        prior: Prior,
        *,
        vectorized: bool = True,
        named: bool = False,
        timeout: float | None = None,
        hidden: Sequence[str] | None = None,
    ) -> None:
        self.func = func
        self.prior = prior
        self.vectorized = vectorized
        self.named = named
        self.timeout = timeout
        self.hidden = hidden

    def simulate(self, params: Any, rng: np.random.Generator) -> Floats:
        """Return one flattened data set per row of ``params``, which may also be a mapping."""
        if isinstance(params, Mapping):
            params = self.prior.naming.vectors(params)
        params = np.array(params, dtype=float, ndmin=2)
        if self._draw_timeout is None or is_child():
            return as_rows(self._output(params, rng), len(params))[0]
        with nullcontext() if current_supervisor() else aside():
            return _guarded(self, params, rng, "raise", None)

    @property
    def _draw_timeout(self) -> float | None:
        if self.timeout is None or check_number(self.timeout, "timeout") == np.inf:
            return None
        return float(self.timeout)

    def _output(self, params: Floats, rng: np.random.Generator) -> Any:
        """A batch of data sets in the function's own form."""
        return self._call(params, rng if self.vectorized else [rng] * len(params))

    def _call(self, params: Floats, noise: Any) -> Any:
        """``noise`` is the second argument of ``func``, or unless vectorized one for each row."""
        output = self._whole_output(params, noise)
        return separate(output, keys)[0] if (keys := hidden_keys(self)) else output

    def _whole_output(self, params: Floats, noise: Any) -> Any:
        name: Any = self.prior.naming if self.named else np.asarray
        if self.vectorized:
            return self.func(name(params), noise)
        if len(params) == 1:
            data = self.func(name(params[0]), noise[0])
            return data[None] if is_numeric_array(data) else [data]
        # The function may fill the same array each time.
        return [deepcopy(self.func(name(row), one)) for row, one in zip(params, noise, strict=True)]


def check_simulator(simulator: Any) -> None:
    """Raise unless ``simulator`` follows the protocol and has something to infer."""
    if not callable(getattr(simulator, "simulate", None)) or not hasattr(simulator, "prior"):
        hint = " A Prior alone serves only start(observed)." * isinstance(simulator, Prior)
        raise TypeError(
            "A simulator needs a `prior` and a `simulate(params, rng)` method; got "
            f"{simulator!r}. Wrap a function as FunctionSimulator(func, prior).{hint}"
        )
    if not isinstance(simulator.prior, Prior):
        hint = " Wrap the dict as Prior({...})." if isinstance(simulator.prior, Mapping) else ""
        raise TypeError(f"The simulator's prior must be a Prior, got {simulator.prior!r}.{hint}")
    check_prior(simulator.prior)
    if isinstance(simulator, FunctionSimulator) and simulator.timeout is not None:
        check_number(simulator.timeout, "timeout")


def unwrapped(simulator: Any) -> Any:
    """The user's simulator, behind any stand-in that reshapes its output."""
    return simulator.inner if getattr(type(simulator), "_is_stand_in", False) else simulator


def derived_quantities(simulator: Any, params: Floats) -> dict[str, Floats]:
    """The simulator's derived quantities at ``params``, if it has any."""
    return simulator.derived(params) if isinstance(simulator, HasDerived) else {}


def run_simulator(
    simulator: Simulator,
    params: Floats,
    rng: np.random.Generator,
    *,
    on_error: str = "raise",
    width: int | None = None,
) -> tuple[Floats, Mask]:
    """Simulate at ``params``, which stay unchanged. Return the data and which rows are usable.

    A row is unusable if it holds NaN or infinity, or if it raised under ``on_error="reject"``.
    ``width`` is the number of columns that the caller expects.
    """
    data = guarded_simulate(simulator, params, rng, on_error, width)
    return data, finite_rows(data)


def guarded_simulate(
    simulator: Simulator, params: Floats, rng: np.random.Generator, on_error: str, width: int | None
) -> Floats:
    """The data of `run_simulator` alone."""
    supervisor, key = current_supervisor(), _users_code(simulator)
    if supervisor is None or not supervisor.examines or key is None:
        return _guarded(simulator, params, rng, on_error, width)
    examined = supervisor.findings.examined
    # Larger batches show more, so each doubling is looked at again.
    if len(params) <= 2 * examined.get(key, 0):
        return _guarded(simulator, params, rng, on_error, width)
    meter = RandomnessMeter(rng)
    data = _guarded(simulator, params, rng, on_error, width)
    if (usable := finite_rows(data)).any():
        vectorized = bool(getattr(simulator, "vectorized", True))
        examined[key] = len(params) if vectorized else np.inf
        if meter.is_suspicious(*data.shape, vectorized=vectorized):
            examined[key] = np.inf
            again = partial(_guarded, simulator, on_error="reject", width=data.shape[1])
            with aside():
                vectors = _some_vectors(simulator, params[usable])
                slips = diagnose(again, vectors, vectorized=vectorized)
            for slip in slips:
                supervisor.report(slip)
    return data


def own_output(simulator: Any, params: Floats, rng: np.random.Generator) -> Any:
    """A batch of data sets, as the user's code returns it."""
    if getattr(simulator.simulate, "__func__", None) is FunctionSimulator.simulate:
        return simulator._output(params, rng)
    return simulator.simulate(params, rng)


def as_rows(output: Any, n: int, form: Form | None = None) -> tuple[Floats, Form | None]:
    """A batch as rows in ``form``, or else in that of its first data set; and that form."""
    if form is None and n == 1 and type(output) is list and all(map(_is_plain, output)):
        output = np.array(output, dtype=float)  # It halves the cost of a call for one row.
    try:
        if form is None and (is_numeric_array(output) or not n):
            rows = array_rows(np.asanyarray(output), n)
        else:
            form = form or form_of(first_of(output, n))
            rows = form.flatten_batch(output, n)
    except UnevenDataError as error:
        raise UnevenDataError(
            "The simulator must return numbers, and data sets of different shapes or labels need "
            f"a summary. One does not fit: {error}. {NEEDS_A_SUMMARY}"
        ) from error
    return (rows if rows.shape[1] else np.full((n, 1), np.nan)), form


def call_simulator(
    function: Callable[..., Any], simulator: Any, params: Floats, rng: np.random.Generator
) -> Any:
    """``function(simulator, params, rng)``, in a child process if it may hang or die."""
    timeout, supervisor = getattr(simulator, "_draw_timeout", None), current_supervisor()
    if supervisor is None and timeout is not None:
        with aside():
            return call_simulator(function, simulator, params, rng)
    # Branching models are compiled for threads, and would only lose speed.
    may_die = supervisor and supervisor.isolates and not hasattr(simulator, "_simulate_within")
    if supervisor is None or not (timeout or may_die) or is_child():
        return function(simulator, params.copy(), rng)
    child = supervisor.child((function, id(simulator)), partial(function, simulator), timeout)
    return child(params, rng)


def _guarded(
    simulator: Simulator, params: Floats, rng: np.random.Generator, on_error: str, width: int | None
) -> Floats:
    if len(params) and getattr(simulator, "vectorized", True):
        try:
            data = _simulate_rows(simulator, params, rng)
        except (ShapeError, MemoryError, ChildProcessError):
            raise
        except Exception as error:
            # Retrying by halves would give a row that fails at random several chances.
            data = _one_at_a_time(simulator, params, rng, on_error, width)
            if on_error == "raise" and not isinstance(error, LostDrawError):
                raise SimulationError(
                    f"The simulator raised {error!r} on a batch of {len(params)} parameter "
                    f"vectors, the first being {_spell(simulator, params[0])}, but on none of them "
                    "alone. If it takes one vector at a time, pass vectorized=False; if it fails "
                    "at random, on_error='reject' drops the failures."
                ) from error
    else:
        data = _one_at_a_time(simulator, params, rng, on_error, width)
    if width is not None and data.shape[1] != width:
        if np.isnan(data).all():
            return np.full((len(data), width), np.nan)
        raise UnevenDataError(
            f"The simulator returns rows of {data.shape[1]} columns, but the data have {width}. "
            "Every row must be one whole data set, in the same layout. If they vary in length, "
            "pass summary=, a function that reduces each to a fixed number of values."
        )
    return data


def finite_rows(data: Floats) -> Mask:
    """Which rows are free of NaN and infinity."""
    finite = np.isfinite(data)
    return np.ones(len(data), bool) if finite.all() else np.asarray(finite.all(axis=1))


def report_failures(n_failed: int, n_total: int) -> None:
    """Warn about dropped simulations, or raise if there are no others."""
    supervisor = current_supervisor()
    lost = [f"{n} {cause}" for cause, n in supervisor.findings.lost.items()] if supervisor else []
    causes = f" Among them, {' and '.join(lost)}." if lost else ""
    if n_failed and n_failed == n_total:
        raise SimulationError(
            f"All {n_total} simulations failed: each raised an exception, or gave NaN or infinity "
            f"in its data or summaries.{causes} Check the simulator on a few draws from the prior."
        )
    if n_failed:
        warnings.warn(
            f"{n_failed} of {n_total} simulations ({n_failed / n_total:.1%}) raised an exception "
            f"or gave NaN or infinity, and were dropped.{causes} The result treats them as unlike "
            "the observation; if they could match it, fix the simulator or narrow the prior.",
            SimulationWarning,
            stacklevel=3,
        )


def _one_at_a_time(
    simulator: Simulator, params: Floats, rng: np.random.Generator, on_error: str, width: int | None
) -> Floats:
    rows = {}
    for i, row in enumerate(params):
        try:
            rows[i] = _simulate_rows(simulator, row[None], rng)[0].copy()
        except (ShapeError, MemoryError, ChildProcessError):
            raise
        except LostDrawError as lost:
            if supervisor := current_supervisor():
                supervisor.findings.lost[str(lost)] += 1
        except Exception as error:
            if on_error == "raise":
                by_name = isinstance(error, IndexError) and "only integers" in str(error)
                raise SimulationError(
                    f"The simulator raised {error!r} at {_spell(simulator, row)}. Fix it, narrow "
                    "the prior, or pass on_error='reject' to drop such simulations and go on."
                    + " To look parameters up by name, pass named=True."
                    * by_name
                ) from error
    if not rows:
        return np.full((len(params), width or 1), np.nan)
    made = _stack(list(rows.values()))
    data = np.full((len(params), made.shape[1]), np.nan)
    data[list(rows)] = made
    return data


def _simulate_rows(simulator: Simulator, params: Floats, rng: np.random.Generator) -> Floats:
    rows, labels = call_simulator(_rows_and_labels, simulator, params, rng)
    if labels and (supervisor := current_supervisor()):
        supervisor.compare_labels(labels)
    return rows


def _rows_and_labels(
    simulator: Simulator, params: Floats, rng: np.random.Generator
) -> tuple[Floats, tuple[str, ...] | None]:
    rows, form = as_rows(own_output(simulator, params, rng), len(params))
    return rows, tuple(form.names()) if form is not None and form.is_labelled else None


def _users_code(simulator: Any) -> tuple[str, int] | None:
    """What tells this simulator from the others of a fit, in any process; None for skcbp's own."""
    simulator = unwrapped(simulator)
    if isinstance(simulator, FunctionSimulator):
        code = getattr(simulator.func, "__code__", None)
        return getattr(code, "co_qualname", ""), getattr(code, "co_firstlineno", 0)
    kind = type(simulator)
    return None if kind.__module__.startswith("skcbp.") else (kind.__qualname__, 0)


def _is_plain(data: Any) -> bool:
    values = data if type(data) in (list, tuple) else [data]
    return all(isinstance(value, float | int | np.number) for value in values)


def _some_vectors(simulator: Simulator, params: Floats) -> Floats:
    """Different parameter vectors: those that have just worked, and then draws from the prior."""
    _, first = np.unique(params[:1000], axis=0, return_index=True)
    return np.vstack([params[np.sort(first)], simulator.prior.sample(2, stream(0, 4))])


def _spell(simulator: Simulator, row: Floats) -> str:
    pairs = zip(simulator.prior.names, row.tolist(), strict=True)
    return ", ".join(f"{name}={value!r}" for name, value in pairs)


def _stack(rows: list[Floats]) -> Floats:
    if len({row.size for row in rows}) == 1:
        return np.array(rows)
    # A failed run often returns a bare NaN in place of a whole data set.
    widths = sorted({row.size for row in rows if not np.isnan(row).all()})
    if len(widths) > 1:
        raise UnevenDataError(
            f"The simulator returned data sets of different shapes, with {widths[0]} and "
            f"{widths[-1]} values. {NEEDS_A_SUMMARY}"
        )
    failed = np.full(widths[0] if widths else 1, np.nan)
    return np.array([row if row.size == failed.size else failed for row in rows])
