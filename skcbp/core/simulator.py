"""The `Simulator` protocol, its optional parts, and a guarded way to call one."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from sklearn.base import BaseEstimator

from skcbp.core.prior import Prior
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import SimulationError, SimulationWarning

ON_ERROR = ("raise", "reject")


@runtime_checkable
class Simulator(Protocol):
    """A prior, and a way to make one data set for each parameter vector.

    Two optional attributes tune how it is run. ``releases_gil = True`` prefers threads to
    processes. ``vectorized = False`` says that it gains nothing from large batches.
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
        ``func(params, rng)``. It must take all its randomness from ``rng``.
    prior : Prior
    vectorized : bool, default=True
        If True, ``func`` maps shape (n, d) to (n, p), or to (n,) for one number per data set.
        If False, it maps one parameter vector to one data set.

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

    def __init__(self, func: Callable[..., Any], prior: Prior, *, vectorized: bool = True) -> None:
        self.func = func
        self.prior = prior
        self.vectorized = vectorized

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        """Return one data set per row of ``params``."""
        params = np.array(params, dtype=float, ndmin=2)
        if self.vectorized:
            return _as_batch(self.func(params, rng), len(params))
        return _stack([np.ravel(_as_floats(self.func(row, rng))) for row in params])


class _ShapeError(ValueError):
    """A mistake in the simulator that ``on_error="reject"`` must not hide."""


def check_simulator(simulator: Any) -> None:
    """Raise unless ``simulator`` follows the protocol and has something to infer."""
    if not callable(getattr(simulator, "simulate", None)) or not hasattr(simulator, "prior"):
        raise TypeError(
            "A simulator needs a `prior` and a `simulate(params, rng)` method; got "
            f"{simulator!r}. Wrap a function as FunctionSimulator(func, prior)."
        )
    if not isinstance(simulator.prior, Prior):
        hint = " Wrap the dict as Prior({...})." if isinstance(simulator.prior, Mapping) else ""
        raise TypeError(f"The simulator's prior must be a Prior, got {simulator.prior!r}.{hint}")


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
    if len(params) and getattr(simulator, "vectorized", True):
        try:
            data = _as_batch(simulator.simulate(params.copy(), rng), len(params))
        except (_ShapeError, MemoryError):
            raise
        except Exception as error:
            # Retrying by halves would give a row that fails at random several chances.
            data = _one_at_a_time(simulator, params, rng, on_error, width)
            if on_error == "raise":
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
        raise ValueError(
            f"The simulator returns rows of {data.shape[1]} columns, but the data have {width}. "
            "Every row must be one whole data set, in the same layout."
        )
    return data


def finite_rows(data: Floats) -> Mask:
    """Which rows are free of NaN and infinity."""
    finite = np.isfinite(data)
    return np.ones(len(data), bool) if finite.all() else np.asarray(finite.all(axis=1))


def report_failures(n_failed: int, n_total: int) -> None:
    """Warn about dropped simulations, or raise if there are no others."""
    if n_failed and n_failed == n_total:
        raise SimulationError(
            f"All {n_total} simulations failed: each raised an exception, or gave NaN or infinity "
            "in its data or summaries. Check the simulator on a few draws from the prior."
        )
    if n_failed:
        warnings.warn(
            f"{n_failed} of {n_total} simulations ({n_failed / n_total:.1%}) raised an exception "
            "or gave NaN or infinity, and were dropped. The result treats them as unlike the "
            "observation; if they could have matched it, fix the simulator or narrow the prior.",
            SimulationWarning,
            stacklevel=3,
        )


def _one_at_a_time(
    simulator: Simulator, params: Floats, rng: np.random.Generator, on_error: str, width: int | None
) -> Floats:
    rows = {}
    for i, row in enumerate(params):
        try:
            rows[i] = _as_batch(simulator.simulate(row[None].copy(), rng), 1)[0]
        except (_ShapeError, MemoryError):
            raise
        except Exception as error:
            if on_error == "raise":
                raise SimulationError(
                    f"The simulator raised {error!r} at {_spell(simulator, row)}. Fix it, narrow "
                    "the prior, or pass on_error='reject' to drop such simulations and go on."
                ) from error
    if not rows:
        return np.full((len(params), width or 1), np.nan)
    made = _stack(list(rows.values()))
    data = np.full((len(params), made.shape[1]), np.nan)
    data[list(rows)] = made
    return data


def _spell(simulator: Simulator, row: Floats) -> str:
    pairs = zip(simulator.prior.names, row.tolist(), strict=True)
    return ", ".join(f"{name}={value!r}" for name, value in pairs)


def _as_floats(output: Any) -> Floats:
    if output is None:
        raise _ShapeError("The simulator returned None. It must return its data as an array.")
    try:
        return np.asarray(output, dtype=float)
    except (TypeError, ValueError) as error:
        raise _ShapeError(
            f"The simulator must return numbers in an array of regular shape: {error}"
        ) from error


def _as_batch(output: Any, n: int) -> Floats:
    data = _as_floats(output)
    if data.ndim not in (1, 2) or len(data) != n or (n and not data.size):
        raise _ShapeError(
            f"The simulator returned shape {data.shape} for {n} parameter vectors; expected "
            f"({n}, n_columns), with one flattened data set per row. If the function takes one "
            "vector at a time, use FunctionSimulator(..., vectorized=False)."
        )
    return data[:, None] if data.ndim == 1 else data


def _stack(rows: list[Floats]) -> Floats:
    if len({row.size for row in rows}) == 1:
        return np.array(rows)
    # A failed run often returns a bare NaN in place of a whole data set.
    widths = sorted({row.size for row in rows if not np.isnan(row).all()})
    if len(widths) > 1:
        raise _ShapeError(
            f"The simulator returned data sets of different shapes, with {widths[0]} and "
            f"{widths[-1]} values. Pad or summarise them to one length."
        )
    failed = np.full(widths[0] if widths else 1, np.nan)
    return np.array([row if row.size == failed.size else failed for row in rows])
