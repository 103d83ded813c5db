"""Unconstrained coordinates in which the likelihood's narrow ridge runs along the axes.

Sizes pin the growth rate γ·m far more tightly than either factor. Where progenitors are hidden,
the first coordinate is therefore a function of the growth rate alone, and the last one places γ
within the range that this leaves. A categorical law is split likewise into its mean, and a shape
that exponential tilting does not change.
"""

import math
from collections.abc import Mapping

import numpy as np

from skcbp.branching.laws.codes import BINOMIAL, GEOMETRIC, law_code
from skcbp.branching.laws.control import DensityDependentControl
from skcbp.branching.laws.process import Process
from skcbp.branching.likelihood.series import tilt
from skcbp.core.compiling import kernel
from skcbp.core.typing import Floats, Indices

Spec = tuple[Indices, Indices, Floats, int, bool]  # a `Chart`, as the kernels take it

_PLAIN, _LOG, _LOGIT = 0, 1, 2  # the scale of a parameter, before its bounds are removed
_TINY = 1e-300  # keeps logs finite
_FARTHEST = 200.0  # on the log scale; its exponential is still far from underflow


class Chart:
    """Maps rows of coordinates to rows of free parameters, and back.

    ``pinned`` holds values for columns that get no coordinate. ``pair`` asks for the growth rate
    as the first coordinate, where the laws allow it.

    Attributes
    ----------
    columns : ndarray
        The parameter behind each coordinate.
    n_shapes : int
        How many coordinates after the first give the shape of a categorical law.
    is_paired : bool
        Whether the first coordinate gives the growth rate.
    """

    def __init__(self, model: Process, pinned: Mapping[int, float] | None, *, pair: bool) -> None:
        support, pinned, (offspring, control) = model.prior.support, pinned or {}, model.laws[:2]
        self.columns = np.array([j for j in support.free_columns if j not in pinned], dtype=np.intp)
        self._template = np.array([pinned.get(j, 0.0) for j in range(len(support.lower))])
        self._most = most = support.simplices[0][1] - 1 if support.simplices else 0
        self.n_shapes = max(most - 1, 0)
        lower, upper = support.lower[self.columns], support.upper[self.columns]
        scales = np.where(lower >= 0, _LOG, _PLAIN)
        in_offspring = self.columns < len(offspring.names) - len(offspring.fixed)
        if most:
            upper[0] = most
        elif law_code(offspring) == GEOMETRIC and in_offspring[:1].any():
            scales[0] = _LOGIT
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.column_stack([lower, upper])
            odds = np.where(scales[:, None] == _LOGIT, ends / (1 - ends), ends)
            scaled = np.where(scales[:, None] == _PLAIN, ends, np.log(odds))
        inner = np.maximum(np.nextafter(lower, upper), np.where(lower == 0, _TINY, -1e300))
        self._limits = np.column_stack([scaled, inner, np.nextafter(upper, lower)])
        self.is_paired = bool(
            pair
            and len(self.columns) > 1
            and in_offspring[0]
            and not in_offspring[-1]
            and _PLAIN not in scales[[0, -1]]
            and not support.discrete[self.columns].any()
            and not isinstance(control, DensityDependentControl)
        )
        self._spec = self.columns, scales.astype(np.intp), self._limits, most, self.is_paired

    def __len__(self) -> int:
        return len(self.columns)

    def to_params(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at each point, and the log of the Jacobian determinant."""
        params, log_jacobian = np.empty((len(points), len(self._template))), np.zeros(len(points))
        params[:] = self._template
        values, family = np.zeros(len(self)), np.zeros((2, self._most + 1)) if self._most else None
        _forward(np.ascontiguousarray(points), self._spec, values, family, params, log_jacobian)
        return params, log_jacobian

    def to_points(self, params: Floats, rng: object = None) -> Floats:
        """Invert `to_params`. Parameters on a bound land far out, but not at infinity."""
        points = np.empty((len(params), len(self)))
        _backward(np.ascontiguousarray(params), self._spec, np.zeros(len(self)), points)
        return points


@kernel
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def _bound(x: float, low: float, high: float) -> tuple[float, float]:
    """Map the line into (low, high); also return the log of the derivative."""
    if math.isinf(low) and math.isinf(high):
        return x, 0.0
    above, below = _softplus(x), _softplus(-x)
    if math.isinf(high):
        return low + above, -below
    if math.isinf(low):
        return high - below, -above
    span = max(high - low, _TINY)
    value = low + span * math.exp(-below) if x < 0 else high - span * math.exp(-above)
    return value, math.log(span) - above - below


@kernel
def _unbound(value: float, low: float, high: float) -> float:
    if math.isinf(low) and math.isinf(high):
        return value
    above, below = max(value - low, 1e-17), max(high - value, 1e-17)
    if math.isinf(high):
        return above + math.log(-math.expm1(-above))
    if math.isinf(low):
        return -below - math.log(-math.expm1(-below))
    return math.log(above / below)


@kernel
def _ends(at: int, limits: Floats, paired: bool, log_growth: float) -> tuple[float, float]:
    """The range behind a coordinate. With a pair, the last one's depends on the first."""
    low, high, last = limits[at, 0], limits[at, 1], len(limits) - 1
    if paired and at == 0:
        return low + limits[last, 0], high + limits[last, 1]
    if paired and at == last:
        return max(low, log_growth - limits[0, 1]), min(high, log_growth - limits[0, 0])
    return low, high


@kernel
def _forward(
    points: Floats,
    spec: Spec,
    values: Floats,
    family: Floats | None,
    params: Floats,
    log_jacobian: Floats,
) -> None:
    """``values`` and ``family`` are zeros to work in. Without a family, `tilt` is not compiled."""
    columns, scales, limits, most, paired = spec
    n_dims = len(columns)
    for row in range(len(points)):
        total = 0.0
        for at in range(n_dims):
            if 0 < at < most:
                continue
            low, high = _ends(at, limits, paired, values[0])
            values[at], slope = _bound(points[row, at], low, high)
            total += slope
        if paired:
            values[0] -= values[n_dims - 1]
        for at in range(n_dims):
            if 0 < at < most:
                continue
            value = values[at]
            if scales[at] == _LOG:
                total, value = total + value, math.exp(value)
            elif scales[at] == _LOGIT:
                total -= _softplus(value) + _softplus(-value)
                value = math.exp(-_softplus(-value))
            params[row, columns[at]] = min(max(value, limits[at, 2]), limits[at, 3])
        if family is not None:
            shape, p, mean, variance = family[0], family[1], params[row, 0], 0.0
            for at in range(1, most):
                shape[at] = points[row, at]
            slope, log_mass = tilt(int(BINOMIAL), shape, 1.0, mean, p)
            for k in range(most + 1):
                params[row, k] = max(p[k], _TINY)
                variance += (k - mean) ** 2 * p[k]
                total += shape[k] + slope * k - log_mass
            total += math.log(most / max(variance, _TINY))
        log_jacobian[row] = total


@kernel
def _backward(params: Floats, spec: Spec, values: Floats, points: Floats) -> None:
    columns, scales, limits, most, paired = spec
    n_dims = len(columns)
    for row in range(len(params)):
        for at in range(n_dims):
            value = params[row, columns[at]]
            if 0 < at < most:
                none, all_ = max(params[row, 0], _TINY), max(params[row, most], _TINY)
                line = math.log(none) + at / most * (math.log(all_) - math.log(none))
                values[at] = math.log(max(value, _TINY)) - line
                continue
            if at < most:
                value = 0.0
                for k in range(most + 1):
                    value += k * params[row, k]
            value = min(max(value, limits[at, 2]), limits[at, 3])
            if scales[at] != _PLAIN:
                value = math.log(value / (1 - value) if scales[at] == _LOGIT else value)
                value = max(value, -_FARTHEST)
            values[at] = value
        if paired:
            values[0] += values[n_dims - 1]
        for at in range(n_dims):
            low, high = _ends(at, limits, paired, values[0])
            points[row, at] = values[at] if 0 < at < most else _unbound(values[at], low, high)
