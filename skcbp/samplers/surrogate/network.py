"""A conditional density of data given parameters: a mixture of normals set by a small network.

References
----------
Bishop (1994), Mixture density networks. Papamakarios, Sterratt and Murray (2019), Sequential
neural likelihood.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.surrogate.columns import Cells
from skcbp.samplers.surrogate.kernels import (
    BATCH,
    Shape,
    Singles,
    outputs_per_component,
    run_batches,
    run_steps,
)
from skcbp.samplers.surrogate.mean_process import MAX_ROWS, MeanProcess

_RATE = 0.01
_WARM_UP = 30  # steps, while Adam's moments fill
_N_CHECKS = 20  # looks at the held-out rows
_PATIENCE = 5  # checks without a gain
# Weight decay, over the root of the number of rows. Held-out rows choose between the two.
_SMOOTH_DECAY, _FLEXIBLE_DECAY = 12.0, 2.0
# The lasso holds an output constant unless its gradient stands out from noise, which falls as the
# root of the rows. From about a thousand rows on, a quicker fall predicts better.
_LASSO, _LASSO_ROWS = 1.5, 900
_WIDTH = 32  # units in a layer; twice as many fitted no better
# Noise added to continuous columns, as a share of their spread. Without it a noise-free column
# would give a ridge too thin to sample. It shrinks with the spread, from round to round.
_LEAST_NOISE = 1e-3
_NO_GRADIENT = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Design:
    """The form of a density. With no hidden layer and one component it is linear and normal.

    ``correlated`` starts from the full covariance of the linear fit's residuals, not its diagonal.
    ``smooth`` has the stronger weight decay. ``bent`` adds `MeanProcess` to a linear normal's mean.
    """

    n_components: int
    correlated: bool = False
    depth: int = 2
    smooth: bool = False
    bent: bool = False

    def suits(self, cells: Cells) -> bool:
        """Whether it can be fitted to these rows."""
        return not self.bent or (len(cells.values) <= MAX_ROWS and not cells.n_discrete)

    def __str__(self) -> str:
        if not self.depth:
            noise = "correlated" if self.correlated else "independent"
            return f"{'curved' if self.bent else 'linear'} normal with {noise} noise"
        normals = "one normal" if self.n_components == 1 else f"{self.n_components} normals"
        return f"{'smooth' if self.smooth else 'flexible'} network of {normals}"


@dataclass(frozen=True)
class Density:
    """A linear regression, and a network for the density of its whitened residuals."""

    shape: Shape
    coefficients: Floats  # (d + 1, p), the intercept last
    whitening: Floats  # (p, p), lower triangular, so that cells stay intervals
    weights: Singles
    bends: MeanProcess | None = None

    @classmethod
    def fit(
        cls,
        design: Design,
        inputs: Floats,
        cells: Cells,
        held_out: Indices,
        n_steps: int,
        rng: np.random.Generator,
    ) -> Self:
        """Learn from all rows but ``held_out``, which say when to stop.

        Parameters
        ----------
        design : Design
        inputs : ndarray of shape (n, d)
            Standardised parameters.
        cells : Cells
            The ``n`` data sets.
        held_out : ndarray of int
        n_steps : int
            The most steps to take.
        rng : Generator
        """
        training = np.delete(np.arange(len(inputs)), held_out)
        noise = _LEAST_NOISE * rng.standard_normal(cells.values.shape)
        noise[:, noise.shape[1] - cells.n_discrete :] = 0
        cells = replace(cells, values=cells.values + noise)
        coefficients, whitening, bends = _regress(inputs[training], cells[training], design)
        sizes = (inputs.shape[1], cells.values.shape[1], cells.n_discrete, design.n_components)
        shape = Shape(*sizes, _WIDTH if design.depth else 0, design.depth)
        start = cls(shape, coefficients, whitening, _initial_weights(shape, rng), bends)
        if not design.depth and design.n_components == 1 and not cells.n_discrete:
            return start  # Least squares is already the best fit.
        rows = start.rows(inputs, cells)
        decay = _SMOOTH_DECAY if design.smooth else _FLEXIBLE_DECAY
        return replace(start, weights=_train(start, rows, training, held_out, n_steps, decay, rng))

    def rows(self, inputs: Floats, cells: Cells) -> Singles:
        """The kernels' input. ``cells`` has a row for each row of ``inputs``, or one for all."""
        d, p = self.shape.n_inputs, self.shape.n_columns
        rows = np.empty((len(inputs), d + (3 * p if cells.n_discrete else p)), np.float32)
        rows[:, :d] = inputs
        means = self.coefficients[-1] + (0 if self.bends is None else self.bends(inputs))
        centred = (cells.values - means) @ self.whitening.T
        rows[:, d : d + p] = centred - inputs @ (self.coefficients[:-1] @ self.whitening.T)
        if cells.n_discrete:
            rows[:, d + p : d + 2 * p] = cells.below * np.diag(self.whitening)
            rows[:, d + 2 * p :] = cells.above * np.diag(self.whitening)
        return rows

    def log_density(self, inputs: Floats, cells: Cells) -> Floats:
        """The log density of the continuous columns, times the probability of the others' cells."""
        logs = _evaluate(self.shape, self.weights, self.rows(inputs, cells), np.arange(len(inputs)))
        n_continuous = self.shape.n_columns - self.shape.n_discrete
        return logs + np.log(np.diag(self.whitening)[:n_continuous]).sum()


def _regress(
    inputs: Floats, cells: Cells, design: Design
) -> tuple[Floats, Floats, MeanProcess | None]:
    """Least-squares coefficients, the matrix that whitens new rows' residuals, and any bends."""
    terms, values = np.column_stack([inputs, np.ones(len(inputs))]), cells.values
    coefficients, _, rank, _ = np.linalg.lstsq(terms, values)
    residuals, bends = values - terms @ coefficients, None
    if design.bent:
        (bends, residuals), rank = MeanProcess.fit(inputs, residuals), 0
    n, p = residuals.shape
    covariance = residuals.T @ residuals / n * (n + rank) / max(n - rank, 1)
    # Correlations are shrunk a little, so that few rows still give a matrix of full rank.
    kept = max(1 - (p / n) ** 2, 0.0) if design.correlated else 0.0
    covariance *= kept + (1 - kept) * np.eye(p)
    # A value that no training row has must not be ruled out: a cell's own variance is the floor.
    gaps = 2 * np.median(np.minimum(-cells.below, cells.above), axis=0)
    factor = regular_cholesky(covariance + np.diag(gaps**2 / 12))
    return coefficients, solve_triangular(factor, np.eye(p), lower=True), bends


def _initial_weights(shape: Shape, rng: np.random.Generator) -> Singles:
    """Random hidden layers, under outputs that give about the linear model."""
    n_hidden, p, n_components = shape.depth * shape.width, shape.n_columns, shape.n_components
    size, n_seen = outputs_per_component(p), shape.width + shape.n_inputs + 1
    weights = np.zeros((n_hidden + n_components * size, n_seen), np.float32)
    hidden = weights[:n_hidden]
    hidden[:] = rng.standard_normal(hidden.shape)
    hidden[:, : shape.width] *= np.sqrt(2 / max(shape.width, 1))
    hidden[:, shape.width : -1] *= np.sqrt(1 / shape.n_inputs)
    hidden[: shape.width, : shape.width] = 0  # The first layer has none before it.
    hidden[shape.width :, shape.width :] *= 0.3
    if n_components > 1:  # Equal components would never part.
        biases = weights[n_hidden:, -1].reshape(n_components, size)
        biases[:, 1 : 1 + p] = rng.normal(0, 0.3 / np.sqrt(p), (n_components, p))
        biases[:, 1 + p : 1 + 2 * p] = np.linspace(-0.5, 0.5, n_components)[:, None] / np.sqrt(p)
    return weights


def _train(
    start: Density,
    rows: Singles,
    training: Indices,
    held_out: Indices,
    n_steps: int,
    decay: float,
    rng: np.random.Generator,
) -> Singles:
    """The running average of the weights, at the check where the held-out rows were likeliest."""
    shape, n_hidden = start.shape, start.shape.depth * start.shape.width
    state = np.zeros((4, *start.weights.shape), np.float32)
    state[:2] = start.weights
    steps = np.arange(n_steps)
    rates = _RATE * np.minimum((steps + 1) / _WARM_UP, (1 + np.cos(np.pi * steps / n_steps)) / 2)
    is_output = np.arange(len(start.weights)) >= n_hidden
    decays = np.where(is_output, 0, decay / np.sqrt(len(training))).astype(np.float32)
    lasso = _LASSO * np.sqrt(
        min(_LASSO_ROWS / len(training), 1) / len(training) / shape.n_components
    )
    lassos = np.where(is_output, lasso, 0).astype(np.float32)
    best, n_misses = start.weights, 0
    best_score = _evaluate(shape, best, rows, held_out).mean()
    for chunk in np.array_split(rates.astype(np.float32), _N_CHECKS):
        batches = training[rng.integers(len(training), size=(len(chunk), BATCH))]
        run_steps(shape, state, rows, batches, chunk, decays, lassos, min(2 / len(chunk), 1.0))
        score = _evaluate(shape, state[1], rows, held_out).mean()
        n_misses += 1
        if score > best_score:
            best, best_score, n_misses = state[1].copy(), score, 0
        if n_misses == _PATIENCE:
            break
    return best


def _evaluate(shape: Shape, weights: Singles, rows: Singles, chosen: Indices) -> Floats:
    batches = np.resize(chosen, (-(-len(chosen) // BATCH), BATCH))
    logs = run_batches(shape, weights, rows, batches, _NO_GRADIENT)
    return logs.ravel()[: len(chosen)].astype(float)
