"""Adaptive Clenshaw–Curtis cubature of a posterior density in one to three dimensions.

A box around the mode is halved cell by cell, and grows while density reaches its faces. The
log-likelihood is far smoother than the density: once a polynomial fits it on a cell, the parts of
that cell and its final nodes take their values from the polynomial, at no further cost.
"""

from dataclasses import dataclass, fields
from functools import cache
from typing import Self

import numpy as np
from scipy.special import logsumexp
from scipy.stats import qmc

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.engines.chebyshev import FLOOR, Rule
from skcbp.engines.optimize import Peak
from skcbp.engines.target import Target

TOLERANCES = {1: 1e-7, 2: 1e-5, 3: 1e-4}  # by dimension, since each digit costs more in more
_DROP = 18.0  # how far the log density falls before the first box ends: six normal deviations
_MAX_VALUES = 2**22  # stored log-likelihoods: 32 MB
_MAX_EVALUATIONS = 300_000  # some seconds of a compiled likelihood
_MAX_ROUNDS = 300  # a backstop; the two limits above come first
_FIT_OVER_TOL = 20  # a polynomial's last coefficients overstate its effect on an integral
_rule = cache(Rule)


@dataclass(frozen=True)
class _Cells:
    lower: Floats
    upper: Floats
    log_likelihood: Floats  # (cells, nodes)
    log_mass: Floats
    log_error: Floats
    log_faces: Floats  # (cells, axes, 2): the integral over each face
    roughness: Floats  # the error of the polynomial through the log-likelihood
    worst_axis: Indices

    def __getitem__(self, which: Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


class Cubature:
    """The integral of ``exp(target)`` around ``modes``.

    `TOLERANCES` bounds each cell's estimated error, as a share of the whole. That is cautious.

    Attributes
    ----------
    log_integral : float
    error : float
        The largest such share that is left; above the tolerance only if the budget ran out.
    """

    def __init__(self, target: Target, modes: list[Peak]) -> None:
        if (tol := TOLERANCES.get(len(target.chart))) is None or not modes:
            raise ValueError("Cubature needs a mode and 1 to 3 dimensions. Use importance_sample.")
        self.target, self.tol, self.rule = target, max(tol, target.noise), _rule(len(target.chart))
        self.lower, self.upper = self._first_box(modes)
        self._spent = 0
        centre = modes[0].point
        self._kink = target.kink(centre)
        self.cells = self._open(self.lower, self.upper, centre)
        for _ in range(_MAX_ROUNDS):
            shares = self.cells.log_error - self.log_integral
            if self.cells.log_likelihood.size > _MAX_VALUES or self._spent > _MAX_EVALUATIONS:
                break
            if shares.max() > np.log(tol):
                self._split(shares > np.log(tol))
            elif not self._grow():
                break
        worst = max(self.cells.log_error.max(), self._spill().max()) - self.log_integral
        self.error = float(np.exp(min(worst, 0)))

    @property
    def log_integral(self) -> float:
        return float(np.logaddexp.reduce(self.cells.log_mass))

    def nodes(self, n: int) -> tuple[Floats, Floats]:
        """About ``n`` parameter vectors and their log-weights, with no two in line.

        The tensor grids would give marginals with coarse steps, so each cell is filled with
        Sobol' points. Light cells get more than their share, to resolve the tails.
        """
        rule, log_integral = self.rule, self.log_integral
        cells = self.cells[self.cells.log_mass > log_integral + np.log(1e-12)]
        shares = np.exp(cells.log_mass - log_integral)
        wanted = n * np.sqrt(shares) / np.sqrt(shares).sum()
        counts = 2 ** np.maximum(np.rint(np.log2(wanted)), 3).astype(int)
        unit = qmc.Sobol(rule.n_dims, rng=0).random(counts.max())
        bases = [rule.basis(column) for column in unit.T]
        points, heights = [], []
        for k, count in enumerate(counts):
            points.append(cells.lower[k] + unit[:count] * (cells.upper[k] - cells.lower[k]))
            if cells.roughness[k] * shares[k] > _FIT_OVER_TOL * self.tol:
                heights.append(self.target.log_likelihood(points[-1]))
                continue
            values = bases[0][:count] @ cells.log_likelihood[k].reshape(rule.order, -1)
            for basis in bases[1:]:
                along_axis = values.reshape(count, rule.order, -1)
                values = np.einsum("nk,nkr->nr", basis[:count], along_axis)
            heights.append(values[:, 0])
        params, log_weights = self.target.locate(np.concatenate(points))
        log_weights = np.maximum(log_weights + np.concatenate(heights), FLOOR)
        totals = np.logaddexp.reduceat(log_weights, np.cumsum(counts) - counts)
        shifts = np.where(totals > FLOOR, cells.log_mass - totals, 0)
        return params, log_weights + np.repeat(shifts, counts)

    def _first_box(self, modes: list[Peak]) -> tuple[Floats, Floats]:
        """Walk out from each notable mode, along the line of conditional means of each axis."""
        reached = []
        for mode in modes:
            if mode.value > modes[0].value - _DROP:
                covariance = mode.covariance(widest=1.0)
                directions = covariance / np.sqrt(np.diag(covariance))[:, None]
                for direction in np.vstack([directions, -directions]):
                    walk = mode.point + np.outer([3, 4.5, 6.5, 9, 13, 20], direction)
                    fallen = self.target(walk[:-1]) < modes[0].value - _DROP
                    reached.append(walk[np.argmax(np.append(fallen, True))])
        return np.min(reached, axis=0), np.max(reached, axis=0)

    def _spill(self) -> Floats:
        """The log of the mass that a tail as wide as the box would hold past each face."""
        cells, widths = self.cells, self.upper - self.lower
        on_face = np.stack([cells.lower == self.lower, cells.upper == self.upper], axis=2)
        faces = logsumexp(np.where(on_face, cells.log_faces, -np.inf), axis=0)
        return faces + np.log(widths)[:, None]

    def _grow(self) -> bool:
        spilling = np.argwhere(self._spill() > self.log_integral + np.log(self.tol / 10))
        for axis, side in spilling:
            lower, upper = self.lower.copy(), self.upper.copy()
            peak = self._peak_on_face(axis, side)
            width = (upper[axis] - lower[axis]) / 2
            if side:
                lower[axis] = upper[axis]
                self.upper[axis] = upper[axis] = upper[axis] + width
            else:
                upper[axis] = lower[axis]
                self.lower[axis] = lower[axis] = lower[axis] - width
            self.cells += self._open(lower, upper, peak)
        return len(spilling) > 0

    def _peak_on_face(self, axis: int, side: int) -> Floats:
        """The densest node of the cell that has the most density on a face of the box."""
        cells, face = self.cells, (self.lower, self.upper)[side][axis]
        touching = np.flatnonzero((cells.lower, cells.upper)[side][:, axis] == face)
        k = touching[np.argmax(cells.log_faces[touching, axis, side])]
        points = cells.lower[k] + self.rule.nodes * (cells.upper[k] - cells.lower[k])
        logs = cells.log_likelihood[k] + self.target.locate(points)[1]
        on_face = np.flatnonzero(np.isclose(self.rule.nodes[:, axis], side))
        peak = points[on_face[np.argmax(logs[on_face])]]
        peak[axis] = face
        return peak

    def _split(self, which: Mask) -> None:
        rule, parents = self.rule, self.cells[which]
        share = np.maximum(parents.log_mass, parents.log_error) - self.log_integral
        fitted = parents.roughness * np.exp(np.clip(share, -5, 0)) < _FIT_OVER_TOL * self.tol
        cut = np.arange(rule.n_dims) == parents.worst_axis[:, None]
        middle = (parents.lower + parents.upper) / 2
        lower = np.concatenate([parents.lower, np.where(cut, middle, parents.lower)])
        upper = np.concatenate([np.where(cut, middle, parents.upper), parents.upper])
        known = np.full((2, *parents.log_likelihood.shape), np.nan)
        for axis in range(rule.n_dims):
            chosen = fitted & cut[:, axis]
            lines = rule.lines(parents.log_likelihood[chosen], axis)
            known[:, chosen] = [rule.flat(lines @ half.T, axis) for half in rule.halves]
        self.cells = self.cells[~which] + self._evaluate(lower, upper, np.concatenate(known))

    def _open(self, lower: Floats, upper: Floats, peak: Floats) -> _Cells:
        """New cells for a box, which meet at ``peak``, so that their nodes cannot all miss it.

        They are also cut where the likelihood has a kink that no polynomial would fit.
        """
        corners = np.array(list(np.ndindex((2,) * self.rule.n_dims)), dtype=bool)
        peak = np.clip(peak, lower, upper)
        lower, upper = np.where(corners, peak, lower), np.where(corners, upper, peak)
        has_volume = (lower < upper).all(axis=1)
        lower, upper = lower[has_volume], upper[has_volume]
        across = (lower[:, 0] < self._kink) & (self._kink < upper[:, 0])
        beyond_lower, beyond_upper = lower[across], upper[across]
        beyond_lower[:, 0] = upper[across, 0] = self._kink
        return self._evaluate(np.vstack([lower, beyond_lower]), np.vstack([upper, beyond_upper]))

    def _evaluate(self, lower: Floats, upper: Floats, known: Floats | None = None) -> _Cells:
        rule, widths = self.rule, upper - lower
        points = lower[:, None] + rule.nodes * widths[:, None]
        params, log_prior = self.target.locate(points.reshape(-1, rule.n_dims))
        heights = np.full(points.shape[:2], np.nan) if known is None else known
        missing = np.isnan(heights)
        heights[missing] = np.fmax(self.target.likelihood(params[missing.ravel()]), FLOOR)
        self._spent += int(missing.sum())
        logs = np.maximum(heights + log_prior.reshape(heights.shape), FLOOR)
        top = logs.max(axis=1)
        density = np.exp(logs - top[:, None])
        log_scale = top + np.log(widths).sum(axis=1)
        errors = rule.tails(density) @ rule.across + 1e-300
        log_error, worst_axis = log_scale + np.log(errors.sum(axis=1)), errors.argmax(axis=1)

        # A peak between the nodes shows in the log density long before it does in the density.
        rises = np.stack([rule.overshoot(logs, axis) for axis in range(rule.n_dims)], axis=2)
        peaks = logs + 1.5 * rises.sum(axis=2)
        hides_peak = peaks.max(axis=1) > top + 2
        steepest = rises[np.arange(len(logs)), peaks.argmax(axis=1)].argmax(axis=1)
        log_error = np.where(hides_peak, log_scale - top + peaks.max(axis=1), log_error)

        # The polynomial's error on a line matters as far as the density there is high.
        maxima = np.stack([rule.lines(density, k).max(axis=2) for k in range(rule.n_dims)], axis=1)
        maxima = np.where(hides_peak[:, None, None], 1, np.maximum(maxima, 0.01))
        roughness = (rule.tails(heights) * maxima).max(axis=2).sum(axis=1)

        faces = [rule.across @ rule.lines(density, k)[..., [0, -1]] for k in range(rule.n_dims)]
        log_faces = np.log(np.stack(faces, axis=1) / widths[..., None] + 1e-300)
        return _Cells(
            lower,
            upper,
            heights,
            log_scale + np.log(density @ rule.weights),
            log_error,
            log_faces + log_scale[:, None, None],
            np.where(heights.min(axis=1) > FLOOR, roughness, np.inf),
            np.where(hides_peak, steepest, worst_axis),
        )
