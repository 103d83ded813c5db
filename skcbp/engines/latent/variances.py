"""The search for the variances of a field and a law, and their uncertainty.

A *point* is a vector of such parameters in coordinates where the prior spans a few units, as the
logs of standard deviations do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from skcbp.core.typing import Floats
from skcbp.engines.latent.approximation import Approximation, Field, Law, approximate

_STEP = 1e-3  # of a finite difference: far above the inner loop's error
_WIDE_STEP = 0.3  # for the curvature, which should describe the bulk and not only the summit
_WIDEST = 2.0  # standard deviation along a flat direction
_MAX_ITER = 200


@dataclass
class _Surface:
    """The log posterior density of points. Each approximation starts from the best so far."""

    build: Callable[[Floats], tuple[Field, Law]]
    log_prior: Callable[[Floats], float]
    bounds: Floats
    options: dict[str, Any]
    point: Floats
    best: Any
    height: float = -np.inf

    def __call__(self, point: Floats) -> tuple[float, Approximation]:
        found = approximate(*self.build(point), self.best, **self.options)
        return found.log_evidence + self.log_prior(point), found

    def visit(self, point: Floats) -> tuple[float, Approximation]:
        height, found = self(point)
        if height > self.height:
            self.point, self.best, self.height = point.copy(), found, height
        return height, found


@dataclass(frozen=True)
class Optimum:
    """The most probable ``point``, its ``approximation``, and its log posterior ``height``."""

    point: Floats
    approximation: Approximation
    height: float
    converged: bool
    _surface: _Surface

    def spread(
        self, n_draws: int, rng: Generator, n_points: int = 16
    ) -> list[tuple[Floats, Approximation, int]]:
        """Share ``n_draws`` among plausible points, each with its approximation and its share.

        The points are a quasi-random sample of a normal law around the optimum, weighted by
        importance. The weights are truncated as by Ionides (2008), since the points are few.
        """
        n, (low, high) = len(self.point), self._surface.bounds.T
        values, vectors = np.linalg.eigh(self._curvature())
        half = ndtri(qmc.Halton(n, rng=rng).random((n_points + 1) // 2))
        normals = np.vstack([half, -half])
        points = self.point + normals / np.sqrt(np.maximum(values, _WIDEST**-2)) @ vectors.T
        points = np.clip(points, low, high)
        heights, found = zip(*map(self._surface, points), strict=True)
        weights = softmax(np.array(heights) + np.sum(normals**2, axis=1) / 2)
        weights = np.minimum(weights, len(points) ** -0.5)
        edges = np.floor(n_draws * np.cumsum(weights) / weights.sum() + 0.5).astype(int)
        shares = np.diff(edges, prepend=0).tolist()
        return [part for part in zip(points, found, shares, strict=True) if part[2]]

    def _curvature(self) -> Floats:
        def fall(move: Floats) -> float:
            around = self._surface(self.point + move)[0] + self._surface(self.point - move)[0]
            return (2 * self.height - around) / _WIDE_STEP**2

        axes = _WIDE_STEP * np.eye(len(self.point))
        curvature = np.diag([fall(axis) for axis in axes])
        for i, j in zip(*np.triu_indices(len(axes), 1), strict=True):
            mixed = (fall(axes[i] + axes[j]) - curvature[i, i] - curvature[j, j]) / 2
            curvature[i, j] = curvature[j, i] = mixed
        return curvature


def search(
    build: Callable[[Floats], tuple[Field, Law]],
    log_prior: Callable[[Floats], float],
    point: Floats,
    bounds: Any,
    *,
    start: Approximation | Floats | None = None,
    gradient: Callable[[Floats, Approximation], Floats] | None = None,
    gain: float = 1e-3,
    **options: Any,
) -> Optimum:
    """Maximise the evidence times the prior.

    Parameters
    ----------
    build : callable
        Gives the field and the law at a point. It must work a little beyond the bounds.
    log_prior : callable
    point : ndarray of shape (n,)
        Where the search begins.
    bounds : array-like of shape (n, 2)
    start : Approximation or ndarray, optional
        As for `approximate`.
    gradient : callable, optional
        Of the log evidence plus the log prior, from a point and its approximation. By default it
        is taken by finite differences, which suits up to ten parameters.
    gain : float, default=1e-3
        The search ends when three steps together gain less than this, in nats.
    **options
        For `approximate`: ``nodes``, ``tol`` and ``max_iter``.
    """
    point = np.asarray(point, dtype=float)
    surface = _Surface(build, log_prior, np.asarray(bounds, dtype=float), options, point, start)
    heights: list[float] = []

    def climb(point: Floats) -> tuple[float, Floats]:
        height, found = surface.visit(point)
        if gradient is not None:
            return height, gradient(point, found)
        ahead = [surface(point + move)[0] for move in _STEP * np.eye(len(point))]
        return height, (np.array(ahead) - height) / _STEP

    # Within bounds, L-BFGS-B first steps by the whole gradient. In this unit that has length 1.
    first = climb(point)
    unit = max(1.0, float(np.linalg.norm(first[1])))

    def loss(trial: Floats) -> tuple[float, Floats]:
        height, slope = first if np.array_equal(trial, point) else climb(trial)
        return -height / unit, -slope / unit

    def stop_when_level(_: Floats) -> None:
        heights.append(surface.height)
        if len(heights) > 3 and heights[-1] - heights[-4] < gain:
            raise StopIteration

    limits = {"maxiter": _MAX_ITER, "maxls": 8, "maxcor": 20, "ftol": 0, "gtol": gain / unit}
    minimize(
        loss,
        point,
        jac=True,
        method="L-BFGS-B",
        bounds=surface.bounds,
        callback=stop_when_level,
        options=limits,
    )
    if not np.isfinite(surface.height):
        raise FloatingPointError("The counts are impossible at every variance that was tried.")
    converged = len(heights) < _MAX_ITER and surface.best.converged
    return Optimum(surface.point, surface.best, surface.height, converged, surface)
