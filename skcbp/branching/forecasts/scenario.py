"""The inputs of future steps: those that a user gives, and those that the record implies."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from skcbp.branching.data.columns import fitted_steps
from skcbp.branching.data.inputs import (
    ADDED,
    COVARIATES,
    EFFORT,
    REMOVED,
    VARIANCE,
    Scales,
    no_inputs,
    step_inputs,
    typical_effort,
    whole_individuals,
)
from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.typing import Floats

Rule = Callable[[Floats], ArrayLike]
Input = ArrayLike | Rule | None

RECENT_STEPS = 3  # enough to even out one odd year, and few enough to follow a rising quota


class Scenario:
    """The rows of per-step inputs for a forecast; see `forecast` for the arguments.

    Attributes
    ----------
    table : ndarray of shape (horizon, 4 + n_covariates)
        What is known beforehand. ``EFFORT`` and ``VARIANCE`` describe the count after each step.
    """

    def __init__(
        self,
        data: Trajectory,
        scales: Scales,
        horizon: int,
        *,
        removed: Input = None,
        added: Input = None,
        covariates: Mapping[str, Input] | None = None,
        effort: ArrayLike | None = None,
    ) -> None:
        self.table, self._scales = no_inputs(horizon, len(scales)), scales
        self._rules: dict[int, tuple[str, Rule]] = {}
        steps, past = fitted_steps(data.sizes), step_inputs(data, scales)
        self._past = past[steps]
        self._is_drawn = np.zeros(self.table.shape, dtype=bool)
        if data.is_index and not (removed is None and added is None):
            raise ValueError("An index counts no individuals, so none can be removed or added.")
        if removed is None and data.removed is not None:
            removed = _recorded(data.removed[steps.stop :], horizon, recent_level(data.removed))
        if added is None and data.added is not None:
            added = _recorded(data.added[steps.stop :], horizon, 0.0)
        self._set(REMOVED, "removed", removed)
        self._set(ADDED, "added", added)
        given = _known_covariates(covariates, scales)
        for column, (name, (mean, _)) in enumerate(scales.items(), COVARIATES.start):
            if (values := given.get(name)) is None:
                record = (data.covariates or {})[name]
                values = _recorded(record[steps.stop :], horizon, lasting_value(record))
                self._is_drawn[:, column] = np.isnan(values)
                values = np.nan_to_num(values, nan=mean)
            self._set(column, name, values)
        self.table[:, VARIANCE] = np.median(past[np.isfinite(data.sizes), VARIANCE][-RECENT_STEPS:])
        if effort is not None:
            if data.effort is None:
                raise ValueError(
                    "effort= is in the units of the data's effort, but they have none."
                )
            self.table[:, EFFORT] = _numbers(effort, "effort", horizon) / typical_effort(data)

    @cached_property
    def is_managed(self) -> bool:
        """Whether any individuals may be removed or added."""
        return bool(self.table[:, [REMOVED, ADDED]].any() or {REMOVED, ADDED} & set(self._rules))

    def inputs(self, step: int, counts: Floats, rng: Generator) -> Floats:
        """The inputs of a step, given the latest counts: one row for all paths, or one for each.

        It takes as many random numbers under any scenario, so that scenarios share their weather.
        """
        row, is_drawn = self.table[step], self._is_drawn[step]
        years, rounding = rng.random((2, len(counts)))
        if not (self._rules or is_drawn.any()):
            return row
        # Whole years are drawn, which keeps the covariates' correlations.
        choices = np.where(is_drawn, self._past, row) if is_drawn.any() else row[None]
        rows = choices.take((years * len(choices)).astype(int), axis=0)
        for column, (name, rule) in self._rules.items():
            label, is_count = f"The rule for {name}", column < COVARIATES.start
            values = _numbers(rule(counts.copy()), label, len(counts), "path", is_count)
            rows[:, column] = (
                np.floor(values + rounding) if is_count else self._scaled(name, values)
            )
        return rows

    def _set(self, column: int, name: str, values: Input) -> None:
        if callable(values):
            self._rules[column] = name, values
        elif values is not None:
            is_count = column < COVARIATES.start
            known = _numbers(values, name, len(self.table), "step", is_count)
            self.table[:, column] = (
                whole_individuals(known) if is_count else self._scaled(name, known)
            )

    def _scaled(self, name: str, values: Floats) -> Floats:
        mean, sd = self._scales[name]
        return (values - mean) / sd


def recent_level(values: Floats) -> float:
    """The mean of the last three recorded removals, at which they go on by default."""
    known = values[np.isfinite(values)][-RECENT_STEPS:]
    return float(known.mean()) if len(known) else 0.0


def lasting_value(values: Floats) -> float:
    """The last value of a covariate that changed only once, as a new law does; otherwise NaN."""
    known = values[np.isfinite(values)]
    return float(known[-1]) if np.count_nonzero(np.diff(known)) <= 1 and len(known) else np.nan


def _recorded(rows: Floats, horizon: int, otherwise: float) -> Floats:
    """The table's own entries for the future steps, and ``otherwise`` where it has none."""
    values = np.append(rows, np.full(horizon, np.nan))[:horizon]
    return np.where(np.isnan(values), otherwise, values)


def _known_covariates(given: Any, scales: Scales) -> dict[str, Input]:
    if given is not None and not hasattr(given, "items"):
        raise ValueError(f"covariates must map names to future values; got {given!r}.")
    given = {} if given is None else dict(given.items())
    if unknown := [name for name in given if name not in scales]:
        raise ValueError(
            f"The fit has no covariate {unknown[0]!r}, so its effect is unknown. It has "
            f"{list(scales) or 'none'}. Fit a Trajectory that carries it."
        )
    return given


def _numbers(values: Any, name: str, n: int, each: str = "step", is_count: bool = True) -> Floats:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number, or one for each {each}: {error}") from None
    if numbers.shape not in ((), (n,)):
        raise ValueError(
            f"{name} must be a number, or one for each of the {n:,} {each}s; got shape "
            f"{numbers.shape}."
        )
    if (is_bad := ~np.isfinite(numbers) | ((numbers < 0) & is_count)).any():
        raise ValueError(
            f"{name} must be finite{' and not negative' * is_count}; got {numbers[is_bad][0]:g}."
        )
    return np.broadcast_to(numbers, n)
