"""Simulators that can be run in pieces: a factor of the likelihood, or a stage, at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_count
from skcbp.core.data.containers import ShapeError
from skcbp.core.priors.prior import Prior
from skcbp.core.simulators.simulator import Simulator
from skcbp.core.typing import Floats


@runtime_checkable
class HasFactors(Protocol):
    """A simulator whose likelihood is a product, as for independent or Markov observations."""

    def factors(self, observed: Floats) -> Sequence[tuple[Simulator, Floats]]:
        """For each factor: a simulator of its values given the data before it, and those values."""


@runtime_checkable
class HasStages(Protocol):
    """A simulator that can pause after a cheap first stage."""

    def begin(self, params: Floats, rng: Generator) -> Floats:
        """The state (n, m) after the first stage: all that the second needs to know."""

    def finish(self, params: Floats, states: Floats, rng: Generator) -> Any:
        """One data set for each state."""


@dataclass(frozen=True)
class Piece:
    """Part of a model as a `Simulator`, so that it is called with the usual guards."""

    simulate: Callable[[Floats, Generator], Any]
    prior: Any
    vectorized: bool = True


class StepSimulator(BaseEstimator):
    """A simulator with `HasFactors`, made of a function that draws the next observation.

    Parameters
    ----------
    step : callable
        ``step(params, past, rng)`` maps shapes (n, d) and (n, t) to the n next observations.
        ``past`` holds the t earlier ones, and is empty at first. There may be no hidden state.
    prior : Prior
    n_steps : int
    n_columns : int, optional
        The values in one observation, if several. ``past`` is then (n, t, n_columns).

    Examples
    --------
    >>> from scipy import stats
    >>> def autoregress(params, past, rng):
    ...     return rng.normal(params[:, 0] * past[:, -1:].sum(axis=1))
    >>> model = StepSimulator(autoregress, Prior({"rho": stats.uniform(-1, 2)}), 20)
    >>> model.simulate([[0.5]], np.random.default_rng(0)).shape
    (1, 20)
    """

    def __init__(
        self, step: Callable[..., Any], prior: Prior, n_steps: int, *, n_columns: int | None = None
    ) -> None:
        self.step = step
        self.prior = prior
        self.n_steps = n_steps
        self.n_columns = n_columns

    def simulate(self, params: Floats, rng: Generator) -> Floats:
        """One data set per row of ``params``: (n, n_steps), or (n, n_steps, n_columns)."""
        params = np.array(params, dtype=float, ndmin=2)
        data = np.empty((len(params), *self._shape))
        for t in range(data.shape[1]):
            data[:, t] = self._next(data[:, :t], params, rng)
        return data

    def factors(self, observed: Floats) -> list[tuple[Simulator, Floats]]:
        """One factor per step."""
        if observed.size != np.prod(self._shape):
            raise ValueError(
                f"The data have {observed.size} values, but the model makes shape {self._shape}. "
                "Set n_steps and n_columns to match them."
            )
        data = observed.reshape(self._shape)
        pieces: list[Any] = [
            Piece(partial(self._next, data[None, :t]), self.prior) for t in range(len(data))
        ]
        return list(zip(pieces, data.reshape(len(data), -1), strict=True))

    @property
    def _shape(self) -> tuple[int, ...]:
        columns = () if self.n_columns is None else (check_count(self.n_columns, "n_columns"),)
        return check_count(self.n_steps, "n_steps"), *columns

    def _next(self, past: Floats, params: Floats, rng: Generator) -> Floats:
        past = np.broadcast_to(past, (len(params), *past.shape[1:]))
        values = np.asarray(self.step(params, past, rng), dtype=float)
        shape = len(params), *past.shape[2:]
        if values.shape not in (shape, (*shape, 1)):
            raise ShapeError(f"step must return shape {shape}, but returned {values.shape}.")
        return values.reshape(shape)


class StagedSimulator(BaseEstimator):
    """A simulator with `HasStages`, made of two functions of a batch.

    Parameters
    ----------
    first : callable
        ``first(params, rng)`` maps shape (n, d) to n states, each a number or a vector.
    second : callable
        ``second(params, states, rng)`` gets the states as (n, m), and returns n data sets.
    prior : Prior

    Examples
    --------
    >>> from scipy import stats
    >>> def early(mu, rng):
    ...     return rng.normal(mu, 1, (len(mu), 2))
    >>> def rest(mu, seen, rng):
    ...     return np.hstack([seen, rng.normal(mu, 1, (len(mu), 18))])
    >>> model = StagedSimulator(early, rest, Prior({"mu": stats.norm()}))
    >>> model.simulate([[0.5]], np.random.default_rng(0)).shape
    (1, 20)
    """

    def __init__(self, first: Callable[..., Any], second: Callable[..., Any], prior: Prior) -> None:
        self.first = first
        self.second = second
        self.prior = prior

    def begin(self, params: Floats, rng: Generator) -> Floats:
        """Run the first stage."""
        states = np.asarray(self.first(params, rng), dtype=float)
        return states[:, None] if states.ndim == 1 else states

    def finish(self, params: Floats, states: Floats, rng: Generator) -> Any:
        """Run the second stage."""
        return self.second(params, states, rng)

    def simulate(self, params: Floats, rng: Generator) -> Any:
        """Run both stages."""
        params = np.array(params, dtype=float, ndmin=2)
        data = self.finish(params, self.begin(params.copy(), rng), rng)
        return data[:, None] if isinstance(data, np.ndarray) and data.ndim == 1 else data
