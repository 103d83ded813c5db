"""Put columns of data on scales where their noise is near normal, and give discrete values cells.

Every map here is monotone and free of the parameters, so none changes the posterior.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import qr

from skcbp.core.typing import Floats, Indices

_OPEN = 1e5  # the reach of a cell without an end, in spreads
_TIED_SHARE = 0.05  # of the rows, above which a column's values are given cells
_FEW_LEVELS = 8  # So few distinct rows are discrete even if the parameters alone set them.
_LINEAR_RANGE = 8.0  # spreads on each side of the centre; further values are drawn in by a log
_POWERS = (1.0, 0.5, 0.0)
_LEAST_GAIN = 2.0  # nats, for a power other than one
_MAX_ROWS = 2_000  # for choosing a power
_COLLINEAR = 1e-6  # above the rounding error of data that passed through float32


@dataclass(frozen=True)
class Cells:
    """Encoded data sets. Each value of the last ``n_discrete`` columns stands for an interval."""

    values: Floats  # (n, p)
    below: Floats  # (n, p), the interval's lower end less the value
    above: Floats  # (n, p)
    n_discrete: int

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.values[rows], self.below[rows], self.above[rows], self.n_discrete)


@dataclass(frozen=True)
class Column:
    """The encoding of one column: a Box-Cox power, a centre and spread, and perhaps cells."""

    power: float = 1.0
    least: float = 0.0  # the smallest value seen
    shift: float = 0.0
    centre: float = 0.0
    spread: float = 1.0
    edges: Floats | None = None  # of the cells, encoded
    levels: Floats | None = None  # the value in each cell, encoded

    @classmethod
    def fit(cls, values: Floats, basis: Floats, n_repeats: int) -> Self:
        """``basis`` is orthonormal, and spans smooth functions of the first rows' parameters.

        ``n_repeats`` rows are copies of another, parameters and all, and do not count as ties.
        """
        levels, counts = np.unique(values, return_counts=True)
        column = cls(least=levels[0])
        if levels[0] >= 0 and len(levels) > 2:
            column = replace(column, shift=0.0 if levels[0] > 0 else levels[1] / 2)
            options = [replace(column, power=power) for power in _POWERS]
            column = max(options, key=lambda option: option._fit_score(values[: len(basis)], basis))
        powered = column._powered(values)
        column = replace(column, centre=float(np.median(powered)), spread=robust_spread(powered))
        if len(levels) >= (1 - _TIED_SHARE) * (len(values) - n_repeats) > _FEW_LEVELS:
            return column
        # Ends at which values pile up are left open, so a pile is a tail's whole probability.
        coded = np.unique(column.scaled(levels))
        low = coded[0] - (_OPEN if counts[0] > 1 else (coded[1] - coded[0]) / 2)
        high = coded[-1] + (_OPEN if counts[-1] > 1 else (coded[-1] - coded[-2]) / 2)
        edges = np.concatenate([[low], (coded[1:] + coded[:-1]) / 2, [high]])
        return replace(column, edges=edges, levels=coded)

    def scaled(self, values: Floats) -> Floats:
        """Values in spreads from the centre."""
        return draw_in((self._powered(values) - self.centre) / self.spread, _LINEAR_RANGE)

    def encode(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Scaled values, and the reach of their cells below and above."""
        scaled = self.scaled(values)
        if self.edges is None or self.levels is None:
            return scaled, np.zeros(len(values)), np.zeros(len(values))
        cell = np.clip(np.searchsorted(self.edges, scaled) - 1, 0, len(self.levels) - 1)
        level = self.levels[cell]
        # A value beyond a closed end keeps its place, and borrows the last cell's width.
        inside = (scaled >= self.edges[0]) & (scaled <= self.edges[-1])
        below, above = self.edges[cell] - level, self.edges[cell + 1] - level
        return np.where(inside, level, scaled), below, above

    def _powered(self, values: Floats) -> Floats:
        if self.power == 1:
            return values
        # Under the smallest value seen the map goes on as a line, so it is defined everywhere.
        floor = self.least + self.shift
        shifted = np.maximum(values + self.shift, floor)
        curved = np.log(shifted) if self.power == 0 else shifted**self.power / self.power
        return curved + np.minimum(values - self.least, 0) * floor ** (self.power - 1)

    def _fit_score(self, values: Floats, basis: Floats) -> float:
        """Box and Cox's profile log-likelihood per row, under Laplace errors."""
        powered = self._powered(values)
        error = np.abs(powered - basis @ (basis.T @ powered)).mean()
        score = -np.log(max(error, np.finfo(float).tiny))
        if self.power == 1:
            return float(score)
        log_mean = np.log(values + self.shift).mean()
        return float(score + (self.power - 1) * log_mean - _LEAST_GAIN / len(values))


@dataclass(frozen=True)
class Encoder:
    """The encodings of the columns that are neither constant nor a linear function of others."""

    kept: Indices  # the continuous columns come first
    columns: tuple[Column, ...]

    @classmethod
    def fit(cls, inputs: Floats, data: Floats) -> Self:
        """Learn from data of shape (n, p), simulated at standardised parameters (n, d)."""
        order = np.argsort(np.arange(len(data)) % -(-len(data) // _MAX_ROWS), kind="stable")
        head = inputs[order[:_MAX_ROWS]]
        basis = np.linalg.qr(np.column_stack([np.ones(len(head)), head, head**2]))[0]
        n_repeats = int(pd.DataFrame(np.hstack([inputs, data])).duplicated().sum())
        columns = {j: Column.fit(data[order, j], basis, n_repeats) for j in _distinct_columns(data)}
        kept = sorted(columns, key=lambda j: columns[j].edges is not None)
        return cls(np.array(kept, dtype=np.intp), tuple(columns[j] for j in kept))

    def __call__(self, data: Floats) -> Cells:
        parts = np.empty((3, len(data), len(self.kept)))
        for k, (j, column) in enumerate(zip(self.kept, self.columns, strict=True)):
            parts[:, :, k] = column.encode(data[:, j])
        n_discrete = sum(column.edges is not None for column in self.columns)
        return Cells(parts[0], parts[1], parts[2], n_discrete)


def robust_spread(values: Floats) -> float:
    """The sd of a normal law with the same 80% range; of wider ranges where that one is zero."""
    for tail in (0.1, 0.02, 0.0):
        low, high = np.quantile(values, [tail, 1 - tail])
        if high > low:
            return float(high - low) / 2.563
    return 1.0


def draw_in(values: Floats, limit: float) -> Floats:
    """Leave values within ``limit`` of zero as they are, and let the others grow as a log."""
    kept = np.clip(values, -limit, limit)
    return kept + np.sign(values) * np.log1p(np.abs(values - kept))


def _distinct_columns(data: Floats) -> list[int]:
    """The columns that vary, less those that the others fix, such as a total or a copy."""
    varying = np.flatnonzero((data != data[0]).any(axis=0))
    if len(varying) < 2 or len(data) < 2 * len(varying):
        return varying.tolist()
    spreads = [robust_spread(column) for column in data.T[varying]]
    scaled = (data[:, varying] - np.median(data[:, varying], axis=0)) / spreads
    # Rows are brought to one size, or a huge one would make all columns look alike.
    rows = np.column_stack([np.ones(len(data)), scaled])
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    constant = rows[:, 0] / np.linalg.norm(rows[:, 0])
    rest = rows[:, 1:] - np.outer(constant, constant @ rows[:, 1:])
    triangle, order = qr(rest / np.linalg.norm(rest, axis=0), mode="r", pivoting=True)
    return sorted(varying[order[np.abs(np.diag(triangle)) > _COLLINEAR]].tolist())
