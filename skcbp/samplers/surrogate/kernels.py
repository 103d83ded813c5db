"""Compiled passes of the mixture density network: its density, its gradient and Adam's steps.

They are written out because a neural framework is a large dependency, and on networks this small
spends most of its time outside the arithmetic.

All numbers are float32. A batch holds one simulation per *column*, so every inner loop is
vectorised over simulations. Its rows are the ``d`` inputs, the ``p`` data columns, and then how far
each value's cell reaches below and above it. Only the last ``n_discrete`` data columns have cells.

The weights are one matrix with a row per unit: the hidden layers, then the outputs. Every unit
sees the layer before it, the inputs and a one. The outputs of each component are a logit, ``p``
means, ``p`` log precisions and the strict lower triangle of ``L``. With
``s = precision * (data - mean)``, the entries of ``z = s + L s`` are independent standard normals.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcbp.core.compiling import kernel
from skcbp.core.typing import Indices

Singles = NDArray[np.float32]

BATCH = 128
TAIL = np.float32(4.0)  # Past this z the tails are exponential, so no outlier rules a gradient.
MAX_LOG_PRECISION = np.float32(9.0)  # Beyond it, float32 residuals are mostly rounding error.

_F = np.float32
_NARROW_CELL = 0.2  # in sds; the midpoint rule is then within 1% out to z = 2.6
_SURE_CELL = 5.0  # A cell that reaches this far on both sides has probability one.
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_MAX_GRADIENT_NORM = 10.0  # Typical norms are 1 to 5; rare batches are far larger.
_LASSO_STEPS = 2  # between updates of the units' norms
# No reordering: where arrays lie can decide between a loop's vector and scalar code, and the two
# must round alike for a seed to give the same bits.
_FAST = {"contract", "nsz", "nnan", "ninf"}


class Shape(NamedTuple):
    """The sizes of a network."""

    n_inputs: int
    n_columns: int
    n_discrete: int
    n_components: int
    width: int
    depth: int


def outputs_per_component(n_columns: int) -> int:
    """A logit, the means, the log precisions and the triangle."""
    return 1 + 2 * n_columns + n_columns * (n_columns - 1) // 2


@kernel(cache=False, fastmath=_FAST)
def _exp(x: np.float32) -> np.float32:
    """exp on [-30, 9] in single precision. A double one, even vectorised, slows a step by 8%."""
    t = x * _F(1 / 32)
    y = _F(1 / 24) + t * (_F(1 / 120) + t * _F(1 / 720))
    y = _F(1) + t * (_F(1) + t * (_F(1 / 2) + t * (_F(1 / 6) + t * y)))
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@kernel(cache=False, fastmath=_FAST)
def _cell(low: float, high: float) -> tuple[float, float, float]:
    """The log probability of a normal interval, and its derivatives in the two ends."""
    if low < -_SURE_CELL and high > _SURE_CELL:
        return 0.0, 0.0, 0.0
    mirrored = low + high < 0  # The upper tail keeps its digits.
    a, b = (-high, -low) if mirrored else (low, high)
    excess = max(a - float(TAIL), 0.0)
    a, b = a - excess, b - excess
    mass, at_a, at_b = math.erfc(a * math.sqrt(0.5)) / 2, math.exp(-a * a / 2), 0.0
    if b < 2 * _SURE_CELL:
        mass, at_b = mass - math.erfc(b * math.sqrt(0.5)) / 2, math.exp(-b * b / 2)
    mass = max(mass, 1e-30)  # Rounding can close a cell that is very far out.
    by_b = at_b / (mass * math.sqrt(2 * math.pi))
    by_a = -float(TAIL) - by_b if excess > 0 else -at_a / (mass * math.sqrt(2 * math.pi))
    value = math.log(mass) - float(TAIL) * excess
    return (value, -by_b, -by_a) if mirrored else (value, by_a, by_b)


@kernel(cache=False, fastmath=_FAST)
def _component(
    shape: Shape, batch: Singles, outputs: Singles, scratch: Singles, logs: Singles, learns: bool
) -> None:
    """Add a component's log density to ``logs``. If it ``learns``, replace its outputs, but for
    the logit, by that log density's derivatives in them."""
    p, data, n = shape.n_columns, shape.n_inputs, BATCH
    precision, s, z, by_z, by_scale = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    entry = 1 + 2 * p
    for j in range(p):
        for b in range(n):
            log_precision = min(max(outputs[1 + p + j, b], -MAX_LOG_PRECISION), MAX_LOG_PRECISION)
            outputs[1 + p + j, b] = log_precision
            precision[j, b] = _exp(log_precision)
        for b in range(n):
            s[j, b] = z[j, b] = precision[j, b] * (batch[data + j, b] - outputs[1 + j, b])
        for k in range(j):
            for b in range(n):
                z[j, b] += outputs[entry, b] * s[k, b]
            entry += 1
        if j < p - shape.n_discrete:
            for b in range(n):
                slope = min(max(z[j, b], -TAIL), TAIL)
                penalty = slope * (z[j, b] - slope * _F(0.5)) + _F(_LOG_ROOT_TWO_PI)
                logs[b] += outputs[1 + p + j, b] - penalty
                by_z[j, b], by_scale[j, b] = -slope, _F(1)
            continue
        for b in range(n):
            below = np.float64(precision[j, b] * batch[data + p + j, b])
            above = np.float64(precision[j, b] * batch[data + 2 * p + j, b])
            if above - below < _NARROW_CELL:
                middle = z[j, b] + (above + below) / 2
                pull = min(max(middle, -TAIL), TAIL)
                value = math.log(above - below) - pull * (middle - pull / 2) - _LOG_ROOT_TWO_PI
                by_z[j, b], by_scale[j, b] = -pull, 1 - pull * (above + below) / 2
            else:
                value, by_low, by_high = _cell(z[j, b] + below, z[j, b] + above)
                by_z[j, b], by_scale[j, b] = by_low + by_high, by_low * below + by_high * above
            logs[b] += value
    if not learns:
        return
    entry, by_s = 1 + 2 * p, z
    for j in range(p):
        for b in range(n):
            by_s[j, b] = by_z[j, b]
        for k in range(j):
            for b in range(n):
                by_s[k, b] += outputs[entry, b] * by_z[j, b]
                outputs[entry, b] = by_z[j, b] * s[k, b]
            entry += 1
    for j in range(p):
        for b in range(n):
            outputs[1 + j, b] = -by_s[j, b] * precision[j, b]
            is_free = abs(outputs[1 + p + j, b]) < MAX_LOG_PRECISION
            outputs[1 + p + j, b] = by_s[j, b] * s[j, b] + by_scale[j, b] if is_free else _F(0)


@kernel(cache=False, fastmath=_FAST)
def _normalize(logs: Singles, totals: Singles, sums: Singles) -> None:
    """Turn each column of logs into shares that sum to one; ``totals`` gets the log of its sum."""
    for b in range(BATCH):
        totals[b], sums[b] = logs[0, b], 0
    for k in range(1, len(logs)):
        for b in range(BATCH):
            totals[b] = max(totals[b], logs[k, b])
    for k in range(len(logs)):
        for b in range(BATCH):
            logs[k, b] = _exp(max(logs[k, b] - totals[b], _F(-30)))
            sums[b] += logs[k, b]
    for k in range(len(logs)):
        for b in range(BATCH):
            logs[k, b] /= sums[b]
    for b in range(BATCH if len(logs) > 1 else 0):
        totals[b] += math.log(sums[b])


@kernel(fastmath=_FAST)
def run_batches(
    shape: Shape, weights: Singles, rows: Singles, batches: Indices, gradient: Singles
) -> Singles:
    """The log density of ``rows[batches]``, where ``batches`` has `BATCH` columns.

    Unless ``gradient`` is empty, it gets the gradient of the last batch's total log density.
    """
    n, width, n_components = BATCH, shape.width, shape.n_components
    learns, n_hidden = len(gradient) > 0, shape.depth * shape.width
    size = (len(weights) - n_hidden) // n_components
    result = np.empty(batches.shape, np.float32)
    batch = np.empty((rows.shape[1], n), np.float32)
    layers = np.empty((shape.depth + 1, weights.shape[1], n), np.float32)
    slopes = np.empty((shape.depth, width, n), np.float32)
    outputs = np.empty((n_components * size, n), np.float32)
    scratch = np.empty((5, shape.n_columns, n), np.float32)
    shares = np.empty((n_components, n), np.float32)
    memberships = np.empty((n_components, n), np.float32)
    totals, sums = np.empty(n, np.float32), np.empty(n, np.float32)
    for number in range(len(batches)):
        for b in range(n):
            for i in range(rows.shape[1]):
                batch[i, b] = rows[batches[number, b], i]
        for level in range(shape.depth + 1):
            for b in range(n):
                layers[level, -1, b] = 1
            for i in range(shape.n_inputs):
                for b in range(n):
                    layers[level, width + i, b] = batch[i, b]
        for level in range(shape.depth):
            slope, made = slopes[level], layers[level + 1]
            own, start = weights[level * width : (level + 1) * width], 0 if level else width
            np.dot(np.ascontiguousarray(own[:, start:]), layers[level][start:], slope)
            for i in range(width):
                for b in range(n):
                    # Shaped like SiLU, with a square root in place of the exponential.
                    x = slope[i, b]
                    t = x / np.sqrt(_F(3) + x * x)
                    made[i, b] = _F(0.5) * x * (_F(1) + t)
                    slope[i, b] = _F(0.5) * (_F(1) + t * (_F(2) - t * t))
        np.dot(weights[n_hidden:], layers[shape.depth], outputs)
        for k in range(n_components):
            for b in range(n):
                shares[k, b] = memberships[k, b] = outputs[k * size, b]
            part = outputs[k * size : (k + 1) * size]
            _component(shape, batch, part, scratch, memberships[k], learns)
        _normalize(shares, totals, sums)
        _normalize(memberships, result[number], sums)
        for b in range(n):
            result[number, b] -= totals[b]
    if not learns:
        return result
    for k in range(n_components):
        for b in range(n):
            outputs[k * size, b] = memberships[k, b] - shares[k, b]
        for i in range(k * size + 1, (k + 1) * size):
            for b in range(n):
                outputs[i, b] *= memberships[k, b]
    _propagate_back(shape, weights, layers, slopes, outputs, gradient)
    return result


@kernel(cache=False, fastmath=_FAST)
def _propagate_back(
    shape: Shape,
    weights: Singles,
    layers: Singles,
    slopes: Singles,
    signal: Singles,
    gradient: Singles,
) -> None:
    """Fill ``gradient``, given the derivatives ``signal`` in the outputs. It spoils the layers."""
    n, width, first = BATCH, shape.width, shape.depth * shape.width
    for level in range(shape.depth, -1, -1):
        start = 0 if level else width  # The first layer sees only the inputs.
        by_weights = np.dot(signal, layers[level][start:].T)
        for i in range(len(signal)):
            for j in range(start):
                gradient[first + i, j] = 0
            for j in range(by_weights.shape[1]):
                gradient[first + i, start + j] = by_weights[i, j]
        if level:
            np.dot(weights[first : first + len(signal)].T, signal, layers[level])
            signal, first = slopes[level - 1], first - width
            for i in range(width):
                for b in range(n):
                    signal[i, b] *= layers[level, i, b]


@kernel(cache=False, fastmath=_FAST | {"reassoc"})
def _squares(values: Singles) -> np.float32:
    """Their sum, in any order: a loop that writes nothing has only one form."""
    total = _F(0)
    for j in range(len(values)):
        total += values[j] * values[j]
    return total


@kernel(fastmath=_FAST)
def run_steps(
    shape: Shape,
    state: Singles,
    rows: Singles,
    batches: Indices,
    rates: Singles,
    decays: Singles,
    lassos: Singles,
    smoothing: float,
) -> None:
    """One AdamW step per batch.

    ``state`` stacks the weights, their running average and Adam's two moments. Each unit has its
    own weight decay, and a group-lasso penalty on the norm of its weights; biases have neither.
    """
    matrix, gradient = state[0], np.empty(state.shape[1:], np.float32)
    (n_units, n_seen), size = matrix.shape, matrix.size
    # The update is one long loop, since the short rows would hardly be vectorised.
    flat, slopes = state.reshape(4, size), gradient.reshape(size)
    weights, average, mean, square = flat[0], flat[1], flat[2], flat[3]
    decay, lasso = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for step in range(len(batches)):
        run_batches(shape, matrix, rows, batches[step : step + 1], gradient)
        for i in range(n_units if step % _LASSO_STEPS == 0 else 0):
            start, stop = i * n_seen, (i + 1) * n_seen - 1
            own, pull = decays[i], lassos[i] / np.sqrt(_squares(weights[start:stop]) + _F(1e-6))
            for j in range(start, stop):
                decay[j], lasso[j] = own, pull
        norm = _squares(slopes)
        scale, rate = _F(1 / max(BATCH, math.sqrt(norm) / _MAX_GRADIENT_NORM)), rates[step]
        for j in range(size):
            # The offset keeps idle moments clear of subnormal numbers, which are slow.
            g = scale * slopes[j] - lasso[j] * weights[j] + _F(1e-15)
            mean[j] += _F(0.1) * (g - mean[j])
            square[j] += _F(0.01) * (g * g - square[j])
            slopes[j] = mean[j] / np.sqrt(square[j] + _F(1e-12))
        for j in range(size):
            weights[j] += rate * (slopes[j] - decay[j] * weights[j])
            average[j] += _F(smoothing) * (weights[j] - average[j])
