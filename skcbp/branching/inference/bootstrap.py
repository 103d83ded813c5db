"""The parametric bootstrap of a maximum-likelihood estimate."""

import warnings

import numpy as np

from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.maximize import maximize
from skcbp.branching.inference.target import BranchingTarget
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.steps import DataSet, within_limits
from skcbp.branching.model import CBP
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.exceptions import PosteriorWarning

_BATCHES = (4, 32, 256, *[2048] * 50)  # growing, since the first simulation mostly survives


def refit_replicates(
    model: CBP,
    observed: list[DataSet],
    params: Floats,
    surviving: bool,
    tol: float,
    max_iter: int,
    seed: int,
    replicates: range,
) -> Floats:
    """Simulate and refit the numbered replicates, each from its own random stream."""
    with warnings.catch_warnings(action="ignore", category=PosteriorWarning):  # as the fit gave
        layouts = [(model.like(data), surviving and _is_alive(data)) for data in observed]
    # A start on a bound would stay there, whatever the new data say.
    chart = BranchingTarget(Likelihood(model, observed)).chart
    centre = chart.to_params(np.zeros((1, len(chart))))[0][0]
    on_bound = np.isclose(params[:, None], model.prior.bounds, atol=1e-6).any()
    start = params + 0.01 * on_bound * (centre - params)
    estimates = []
    for replicate in replicates:
        rng = stream(seed, 1, replicate)
        populations = [_simulate(layout, params, alive, rng) for layout, alive in layouts]
        target = BranchingTarget(Likelihood(model, populations))
        estimates.append(maximize(target, start, tol, max_iter).params)
    return np.array(estimates)


def _is_alive(data: DataSet) -> bool:
    return isinstance(data, Trajectory) and bool(data.sizes[np.isfinite(data.sizes)][-1] > 0)


def _simulate(model: CBP, params: Floats, alive: bool, rng: np.random.Generator) -> DataSet:
    for size in _BATCHES:
        rows = model.simulate(np.tile(params, (size, 1)), rng)
        rows = rows[rows[:, model.layout.n_sizes - 1] > 0] if alive else rows
        if len(rows):
            return within_limits(model.trajectory(rows[0]))
    raise ValueError(
        f"All of {sum(_BATCHES):,} populations simulated at the estimate died out. Call "
        "bootstrap(n, surviving=False)."
    )
