"""A test of whether a model simulates anything like the observation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.neighbors import NearestNeighbors

from skcbp.core.checks import check_count, check_number
from skcbp.core.data.summary import SummaryLearner, is_local, summary_steps
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.simulators.simulator import Simulator, check_simulator, finite_rows
from skcbp.core.table import simulate
from skcbp.core.typing import Floats, RandomState
from skcbp.diagnostics.observation import observed_reading
from skcbp.exceptions import ModelFitWarning
from skcbp.summaries.neighborhood import Neighborhoods

_N_NEIGHBORS = 10
_MAX_NULL_ROWS = 2_000
_MIN_ROWS = 50


@dataclass(frozen=True, eq=False)
class GoodnessOfFit:
    """How isolated the observation is among the simulations.

    Attributes
    ----------
    statistic : float
        The mean distance from the observation to its ten nearest simulations, relative to the
        same distance for those ten.
    null : ndarray
        The same for held-out simulations.
    pvalue : float
    passed : bool
        Whether ``pvalue`` is above the test's level.
    """

    statistic: float
    null: Floats
    pvalue: float
    passed: bool


def goodness_of_fit(
    model: Simulator | Any,
    observed: Any,
    *,
    summary: Any = "auto",
    n_simulations: int = 20_000,
    alpha: float = 0.01,
    random_state: RandomState = None,
) -> GoodnessOfFit:
    """Test whether the observation could have come from the model and its prior.

    ABC returns the nearest simulations however far they are. This test asks whether held-out
    simulations are ever as isolated as the observation, and gives a `ModelFitWarning` if they
    are not. Its level is exact, up to ties.

    Parameters
    ----------
    model : Simulator, or array-like of shape (n_rows, n_features)
        A simulator, or the data sets of a reference table.
    observed : array-like or Trajectory
    summary : "auto", "passthrough", callable or transformer, default="auto"
        What to compare. A summary learned for the parameters discards the very directions in
        which a model fails, so local ones are refused.
    n_simulations : int, default=20_000
        From a table, at most this many are taken. A fifth, up to 2,000, are held out.
    alpha : float, default=0.01
    random_state : int, Generator, RandomState or None

    Returns
    -------
    GoodnessOfFit
    """
    alpha, seed = check_number(alpha, "alpha", 0, 1), resolve_seed(random_state)
    steps = summary_steps(summary, model)
    if any(map(is_local, steps)):
        raise ValueError(
            "A summary that is fitted around the observation cannot test it. Pass the summary "
            "that comes before it, or 'passthrough'."
        )
    reading = observed_reading(model, observed, steps)
    row, steps = reading.row, reading.summary_steps(steps)
    X, y = _table(reading.row_simulator(model), n_simulations, seed)
    if X.shape[1] != row.size:
        raise ValueError(f"observed has {row.size} values, but a simulation has {X.shape[1]}.")
    n_null = min(len(X) // 5, _MAX_NULL_ROWS)
    fitted, reference = SummaryLearner(steps, X[n_null:], y[n_null:], seed=seed).fit()
    reference, held_out = (S[finite_rows(S)] for S in (reference, fitted(X[:n_null])))
    if len(reference) <= _N_NEIGHBORS or (len(held_out) + 1) * alpha < 1:
        raise ValueError(
            f"{len(held_out)} usable held-out simulations cannot give a p-value as small as "
            f"alpha={alpha:g}. Simulate more, or raise alpha."
        )
    scores = _isolation(reference, np.vstack([fitted.of_observed(row), held_out]))
    pvalue = float(np.mean(scores >= scores[0] * (1 - 1e-9)))
    if pvalue <= alpha:
        warnings.warn(
            f"The observation lies outside what the model simulates (p = {pvalue:.2g}). A "
            "posterior from this model is not to be trusted. Check the data, widen the prior, or "
            "change the model.",
            ModelFitWarning,
            stacklevel=2,
        )
    return GoodnessOfFit(float(scores[0]), scores[1:], pvalue, pvalue > alpha)


def _table(model: Any, n_simulations: int, seed: int) -> tuple[Floats, Floats]:
    """Finite data sets in random order, and their parameters if those are known."""
    n = check_count(n_simulations, "n_simulations", _MIN_ROWS)
    if hasattr(model, "simulate") or callable(model):
        check_simulator(model)
        # A seed of their own: with the caller's, one of them could be the observation.
        return simulate(model, n, random_state=stream(seed, 103))
    X = np.asarray(model, dtype=float)
    if X.ndim != 2 or len(X) < _MIN_ROWS:
        raise ValueError(
            f"model must be a simulator or a table of at least {_MIN_ROWS} data sets; got shape "
            f"{X.shape}."
        )
    X = X[stream(seed, 103).permutation(np.flatnonzero(finite_rows(X)))[:n]]
    return X, np.zeros((len(X), 1))


def _isolation(reference: Floats, queries: Floats) -> Floats:
    """A simplified local outlier factor. Plain distances would flag the prior's thin regions."""
    space = Neighborhoods(reference)
    points = space.compress(queries)
    index = NearestNeighbors(n_neighbors=_N_NEIGHBORS, algorithm="brute").fit(space.points)
    neighbors = index.kneighbors(points, return_distance=False)
    # Measured again, since the search's own distances are not exactly 0 between equal rows.
    reach = np.linalg.norm(space.points[neighbors] - points[:, None], axis=2).mean(axis=1)
    usual = index.kneighbors()[0].mean(axis=1)
    floor = 0.1 * usual.mean() + 1e-3  # Discrete data have neighbours at distance 0.
    return reach / (usual[neighbors].mean(axis=1) + floor)
