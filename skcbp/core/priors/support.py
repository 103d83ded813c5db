"""Where parameters can lie, and coordinates in which they are unconstrained."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_softmax, softmax

from skcbp.core.typing import Floats, Indices, Mask

_TINY = np.finfo(float).tiny
_SIMPLEX_SLACK = 1e-8  # far over the rounding error of a sum, and far under any real gap


@dataclass(frozen=True, eq=False)
class Support:
    """The set of possible parameter vectors.

    Free coordinates take the log of a parameter bounded on one side, the logit of one bounded
    on both, and log-ratios to the last entry of a simplex, which thus loses a column. A discrete
    parameter keeps its value, or its position among ``levels``, and is rounded on the way back.
    """

    lower: Floats
    upper: Floats
    discrete: Mask
    simplices: tuple[tuple[int, int], ...] = ()  # (start, stop) of the columns that sum to one
    levels: dict[int, Floats] = field(default_factory=dict)  # discrete values given as a list

    @classmethod
    def box(cls, lower: Any, upper: Any) -> Self:
        """Continuous parameters between two bounds."""
        lower, upper = np.asarray(lower, float), np.asarray(upper, float)
        return cls(lower, upper, np.zeros(lower.size, bool))

    @classmethod
    def unbounded(cls, n_parameters: int) -> Self:
        """Continuous parameters on the whole line."""
        return cls.box(np.full(n_parameters, -np.inf), np.full(n_parameters, np.inf))

    @classmethod
    def around(cls, values: Floats) -> Self:
        """The support of one quantity, as far as its values show it: positive, or whole."""
        is_whole = bool(np.all(values == np.rint(values)))
        lower = 0.0 if values.min() > 0 else -np.inf
        return cls(np.array([lower]), np.array([np.inf]), np.array([is_whole]))

    def of_column(self, j: int) -> Self:
        """The support of one parameter by itself."""
        levels = {0: self.levels[j]} if j in self.levels else {}
        return type(self)(self.lower[[j]], self.upper[[j]], self.discrete[[j]], (), levels)

    def without_bounds(self) -> Self:
        """The same support, in whose free coordinates bounded parameters keep their scale."""
        infinite = np.full(self.lower.size, np.inf)
        return replace(self, lower=-infinite, upper=infinite)

    @cached_property
    def free_columns(self) -> Indices:
        """The parameter column behind each free coordinate."""
        last_entries = [stop - 1 for _, stop in self.simplices]
        return np.delete(np.arange(self.lower.size), last_entries)

    @cached_property
    def _linked(self) -> list[tuple[int, float, float]]:
        """Column and bounds of each continuous, bounded parameter outside the simplices."""
        linked = ~self.discrete & (np.isfinite(self.lower) | np.isfinite(self.upper))
        for start, stop in self.simplices:
            linked[start:stop] = False
        return [(int(j), self.lower[j], self.upper[j]) for j in np.flatnonzero(linked)]

    def contains(self, params: Floats) -> Mask:
        """Whether each row lies in the support."""
        inside = np.ones(len(params), bool)
        for j, column in enumerate(params.T):
            inside &= (column >= self.lower[j]) & (column <= self.upper[j]) & np.isfinite(column)
            if j in self.levels:
                inside &= np.isin(column, self.levels[j])
            elif self.discrete[j]:
                inside &= column == np.rint(column)
        for start, stop in self.simplices:
            inside &= np.abs(params[:, start:stop].sum(axis=1) - 1) < _SIMPLEX_SLACK
        return inside

    def to_free(self, params: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Map rows to free coordinates. ``rng`` spreads discrete values over their unit cells."""
        free = np.array(params, dtype=float)
        for j, low, high in self._linked:
            # A value on a bound is moved inside by the smallest step that it can resolve.
            free[:, j] = 0.0
            if np.isfinite(low):
                free[:, j] += np.log(np.maximum(params[:, j] - low, _step(low)))
            if np.isfinite(high):
                free[:, j] -= np.log(np.maximum(high - params[:, j], _step(high)))
        for start, stop in self.simplices:
            logs = np.log(np.maximum(params[:, start:stop], _TINY))
            free[:, start:stop] = logs - logs[:, -1:]
        for j, values in self.levels.items():
            free[:, j] = np.searchsorted(values, params[:, j])
        if rng is not None and self.discrete.any():
            free[:, self.discrete] += rng.uniform(-0.5, 0.5, (len(free), self.discrete.sum()))
        return free[:, self.free_columns] if self.simplices else free

    def from_free(self, free: Floats) -> Floats:
        """Map free coordinates to rows. Only discrete values can land outside the support."""
        params = self._padded(free)
        with np.errstate(over="ignore"):
            for j, low, high in self._linked:
                z = params[:, j]
                if np.isinf(high):
                    values = low + np.exp(z)
                elif np.isinf(low):
                    values = high - np.exp(-z)
                else:
                    values = low + (high - low) * expit(z)
                params[:, j] = np.clip(values, _inside(low, 1), _inside(high, -1))
        for start, stop in self.simplices:
            params[:, start:stop] = np.maximum(softmax(params[:, start:stop], axis=1), _TINY)
        for j in np.flatnonzero(self.discrete).tolist():
            params[:, j] = np.rint(params[:, j])
        for k, levels in self.levels.items():
            position = np.clip(params[:, k], -1, levels.size).astype(np.intp)
            params[:, k] = np.append(levels, np.nan)[position]
        return params

    def log_jacobian(self, free: Floats) -> Floats:
        """What to add to a log density of the parameters to get that of the free coordinates."""
        padded = self._padded(free)
        total = np.zeros(len(free))
        for j, low, high in self._linked:
            z = padded[:, j]
            if np.isinf(high):
                total += z
            elif np.isinf(low):
                total -= z
            else:
                total += np.log(high - low) - np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
        for start, stop in self.simplices:
            total += log_softmax(padded[:, start:stop], axis=1).sum(axis=1)
        return total

    def _padded(self, free: Floats) -> Floats:
        if not self.simplices:
            return np.array(free, dtype=float)
        padded = np.zeros((len(free), self.lower.size))
        padded[:, self.free_columns] = free
        return padded

    def to_state(self) -> dict[str, Any]:
        """Plain arrays and lists, for a file."""
        return {
            "lower": self.lower,
            "upper": self.upper,
            "discrete": self.discrete,
            "simplices": [list(block) for block in self.simplices],
            "levels": {str(j): values for j, values in self.levels.items()},
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Invert `to_state`."""
        simplices = tuple((start, stop) for start, stop in state["simplices"])
        levels = {int(j): values for j, values in state["levels"].items()}
        return cls(state["lower"], state["upper"], state["discrete"], simplices, levels)


def _step(bound: float) -> float:
    return max(float(np.spacing(abs(bound))), float(_TINY))


def _inside(bound: float, direction: int) -> float:
    if np.isinf(bound):
        return -direction * float(np.finfo(float).max)
    return bound + direction * _step(bound)
