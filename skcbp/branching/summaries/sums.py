"""Compiled sums over the generations of each row, from which the summaries are made."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.simulation.compiled import look_up_exposure
from skcbp.core.compiling import kernel


def read_only(values: ArrayLike) -> NDArray:
    """Give every matrix one numba type, so that each kernel is compiled once."""
    view = np.ascontiguousarray(values, dtype=float).view()
    view.flags.writeable = False
    return view


@kernel
def all_counts(rows: NDArray) -> bool:
    values, n_good = rows.reshape(rows.size), 0
    for i in range(values.size):
        n_good += (values[i] >= 0) & (values[i] - np.floor(values[i]) == 0)
    return n_good == values.size


@kernel
def size_totals(rows: NDArray, n_sizes: int, has_last: bool) -> NDArray:
    """Return the sums of the observed sizes after generation 0, and before generation n."""
    totals = np.empty((2, len(rows)))
    for i in range(len(rows)):
        inner = 0.0
        for column in range(1, n_sizes - has_last):
            inner += rows[i, column]
        totals[0, i] = inner + (rows[i, n_sizes - 1] if has_last else 0.0)
        totals[1, i] = inner + rows[i, 0]
    return totals


@kernel
def bridge_gaps(rows: NDArray, generations: NDArray) -> NDArray:
    """Return all sizes up to the last of the observed ``generations``, with geometric bridges."""
    sizes = np.empty((len(rows), generations[-1] + 1))
    for i in range(len(rows)):
        sizes[i, 0] = rows[i, 0]
        for column in range(1, generations.size):
            first, last = generations[column - 1], generations[column]
            sizes[i, last] = rows[i, column]
            if last - first > 1:
                level, goal = rows[i, column - 1] + 0.5, rows[i, column] + 0.5
                factor = 1.0 if level == goal else (goal / level) ** (1 / (last - first))
                for generation in range(first + 1, last):
                    level *= factor
                    sizes[i, generation] = np.floor(level)
    return sizes


@kernel
def exposures(sizes: NDArray, n_columns: int, kind: int, table: NDArray) -> NDArray:
    """Return ξ of the first columns of ``sizes``, for a built-in size function."""
    values = np.empty((len(sizes), n_columns))
    for i in range(len(sizes)):
        for column in range(n_columns):
            values[i, column] = look_up_exposure(sizes[i, column], kind, table)
    return values


@kernel
def pool_sums(
    x: NDArray, x_columns: NDArray, y: NDArray, y_columns: NDArray, ratio: float, scatter: bool
) -> NDArray:
    """Return Σx, Σy, the scatter 4·ratio·Σ(√y − √(ratio·x))² and the number of positive x.

    The last two are 0 unless ``scatter``.
    A ``ratio`` of NaN stands for Σy / Σx. At large counts the scatter is Pearson's
    Σ(y − ratio·x)² / x. At small ones, which are skewed, it follows the likelihood far better.
    """
    sums = np.empty((4, len(x)))
    for i in range(len(x)):
        x_sum = y_sum = squares = n_positive = 0.0
        for step in range(x_columns.size):
            x_sum += x[i, x_columns[step]]
            y_sum += y[i, y_columns[step]]
        rate = y_sum / max(x_sum, 1.0) if math.isnan(ratio) else ratio
        for step in range(x_columns.size if scatter else 0):
            a = x[i, x_columns[step]]
            if a > 0:
                squares += (math.sqrt(y[i, y_columns[step]]) - math.sqrt(rate * a)) ** 2
                n_positive += 1
        sums[0, i], sums[1, i], sums[2, i], sums[3, i] = (
            x_sum,
            y_sum,
            4 * rate * squares,
            n_positive,
        )
    return sums


@kernel
def rarity_sums(sizes: NDArray, n_steps: int) -> NDArray:
    """Return Σ 1 / max(Z, ½) between the first and the last size, and the living steps."""
    sums = np.zeros((2, len(sizes)))
    for i in range(len(sizes)):
        inverse, n_alive = 0.0, 1.0 * (sizes[i, 0] > 0)
        for step in range(1, n_steps):
            inverse += 1 / max(sizes[i, step], 0.5)
            n_alive += sizes[i, step] > 0
        sums[0, i], sums[1, i] = inverse, n_alive
    return sums


@kernel
def density_sums(sizes: NDArray, n_steps: int, ricker: bool) -> NDArray:
    """Regress each step's decline on its size, on the scale where the mean map is a line.

    The decline is log(x / y) for Ricker's map and x / y − 1 for Beverton and Holt's; both are 0
    at the capacity. Weights are inverse variances. Returns the mean size, the mean decline, the
    slope times the mean size, the residual sum of squares and the number of living steps.
    """
    sums = np.empty((5, len(sizes)))
    for i in range(len(sizes)):
        total = x_mean = t_mean = xx = xt = tt = n_alive = 0.0
        for step in range(n_steps):
            x, y = sizes[i, step], max(sizes[i, step + 1], 0.5)
            if x == 0:
                break
            t = math.log(x / y) if ricker else x / y - 1
            weight = y if ricker else y * min(y / x, 1e3) ** 2
            dx, dt = x - x_mean, t - t_mean
            share = weight / (total + weight)
            # Dividing by the new total keeps the products of huge counts finite.
            xx = (1 - share) * (xx + share * dx * dx)
            xt = (1 - share) * (xt + share * dx * dt)
            tt = (1 - share) * (tt + share * dt * dt)
            x_mean += share * dx
            t_mean += share * dt
            total += weight
            n_alive += 1
        slope = xt / xx if xx > 0 else 0.0
        sums[0, i], sums[1, i], sums[2, i] = x_mean, t_mean, slope * x_mean
        sums[3, i], sums[4, i] = total * max(tt - slope * xt, 0.0), n_alive
    return sums
