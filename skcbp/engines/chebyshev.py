"""Interpolation, integration and error estimates on a tensor grid of Chebyshev points."""

from functools import reduce

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from skcbp.core.typing import Floats

FLOOR = -1e100  # stands for the log of zero


class Rule:
    """A tensor grid of Chebyshev extrema on the unit cube."""

    def __init__(self, n_dims: int) -> None:
        self.n_dims, self.order = n_dims, (17, 9, 7)[n_dims - 1]  # at most 343 nodes a cell
        self.shape = (self.order,) * n_dims
        degrees = np.arange(self.order)
        self.line = (1 - np.cos(np.pi * degrees / degrees[-1])) / 2
        self.to_series = np.linalg.inv(chebvander(2 * self.line - 1, self.order - 1))
        integrals = np.zeros(self.order)
        integrals[::2] = 1 / (1 - degrees[::2] ** 2)
        self.line_weights = integrals @ self.to_series
        self.weights = reduce(np.multiply.outer, [self.line_weights] * n_dims).ravel()
        self.across = self.weights.reshape(self.order, -1).sum(axis=0)
        grid = np.meshgrid(*[self.line] * n_dims, indexing="ij")
        self.nodes = np.column_stack([axis.ravel() for axis in grid])
        self.halves = [self.basis((side + self.line) / 2) for side in (0, 1)]

    def basis(self, places: Floats) -> Floats:
        """The matrix that interpolates from the nodes of one axis to ``places``."""
        return chebvander(2 * places - 1, self.order - 1) @ self.to_series

    def lines(self, values: Floats, axis: int) -> Floats:
        """Rearrange (cells, nodes) as (cells, lines along ``axis``, order)."""
        cube = np.moveaxis(values.reshape(-1, *self.shape), axis + 1, -1)
        return cube.reshape(len(values), len(self.across), self.order)

    def flat(self, lines: Floats, axis: int) -> Floats:
        """Invert `lines`."""
        cube = np.moveaxis(lines.reshape(-1, *self.shape), -1, axis + 1)
        return cube.reshape(len(lines), len(self.nodes))

    def tails(self, values: Floats) -> Floats:
        """The size of the last Chebyshev coefficients, as (cells, axes, lines)."""
        last = self.to_series[-2:].T
        along = [np.abs(self.lines(values, k) @ last) @ [0.5, 1] for k in range(self.n_dims)]
        return np.stack(along, axis=1)

    def overshoot(self, values: Floats, axis: int) -> Floats:
        """How far a parabola rises above the highest node of each line, put at that node."""
        lines = self.lines(values, axis)
        best = lines.argmax(axis=2)[..., None]
        middle = np.clip(best, 1, self.order - 2)
        a, b, c = (self.line[middle + k] for k in (-1, 0, 1))
        fa, fb, fc = (np.take_along_axis(lines, middle + k, axis=2) for k in (-1, 0, 1))
        slope = (fb - fa) / (b - a)
        bend = np.minimum(((fc - fb) / (c - b) - slope) / (c - a), -1e-100)
        vertex = np.clip((a + b) / 2 - slope / (2 * bend), a, c)
        rise = fa + (vertex - a) * (slope + bend * (vertex - b)) - lines.max(axis=2, keepdims=True)
        rise = np.where(np.minimum(np.minimum(fa, fb), fc) > FLOOR, np.maximum(rise, 0), 0)
        return self.flat(np.where(np.arange(self.order) == best, rise, 0), axis)
