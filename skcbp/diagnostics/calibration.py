"""Simulation-based calibration (Talts and others, 2018), judged by Neyman's smooth test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skcbp.core.checks import check_count, check_number
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import resolve_seed, stream, with_params
from skcbp.core.simulators.simulator import Simulator, check_simulator, derived_quantities
from skcbp.core.stats.chains import bulk_ess
from skcbp.core.stats.weights import effective_size
from skcbp.core.table import simulate
from skcbp.core.typing import Floats, Mask, RandomState
from skcbp.core.workers.batches import progress_bar, run_in_order
from skcbp.core.workers.supervision import Supervisor
from skcbp.pipeline import predict_posterior

Quantities = Mapping[str, Callable[[Floats, Floats], Floats]]

_N_MOMENTS = 4
_MOMENT_SCALES = np.sqrt(2 * np.arange(1, _N_MOMENTS + 1) + 1)
_MIN_DATASETS = 20
_MAX_ROUNDS = 100
_ROUND_SIZE = 1_000
_EXACT_SIZE = 1e12
# What a positive and a negative moment of the ranks say of the posterior.
_FAULTS = [("too low", "too high"), ("too narrow", "too wide")] + [("misshapen",) * 2] * 2


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """Where the true values fell among the posterior draws.

    Attributes
    ----------
    names : tuple of str
        Parameters, then derived and extra quantities.
    ranks : ndarray of shape (n_datasets, n_names)
        Between 0 and 1, and uniform for a calibrated method. NaN where a quantity is undefined.
    alpha : float
        The level of the test, for all quantities together.
    """

    names: tuple[str, ...]
    ranks: Floats
    alpha: float = 0.01

    @property
    def pvalues(self) -> Floats:
        """For each quantity, the p-value of the test that its ranks are uniform."""
        return chdtrc(_N_MOMENTS, np.square(self._moments()).sum(axis=1))

    @property
    def passed(self) -> bool:
        """Whether no quantity is rejected, with Bonferroni's correction for their number."""
        return not self._rejected().any()

    def summary(self) -> pd.DataFrame:
        """The p-value, the coverage of central 50% and 90% intervals, and a verdict."""
        verdicts = []
        for moments, rejected in zip(self._moments(), self._rejected(), strict=True):
            # Unscaled: ranks piled on an end make every moment large, and the lowest says why.
            worst = np.argmax(np.abs(moments) / _MOMENT_SCALES)
            verdicts.append(_FAULTS[worst][int(moments[worst] < 0)] if rejected else "passed")
        reach = 200 * np.abs(self.ranks - 0.5)
        counts = np.maximum(np.isfinite(reach).sum(axis=0), 1)
        coverage = {f"coverage_{p}": (reach <= p).sum(axis=0) / counts for p in (50, 90)}
        columns = {"pvalue": self.pvalues, **coverage, "verdict": verdicts}
        return pd.DataFrame(columns, index=list(self.names))

    def _rejected(self) -> Mask:
        return self.pvalues < self.alpha / len(self.names)

    def _moments(self) -> Floats:
        """Legendre moments of the ranks, each near standard normal under uniformity."""
        counts = np.maximum(np.isfinite(self.ranks).sum(axis=0), 1)
        sums = np.nansum(legvander(2 * self.ranks - 1, _N_MOMENTS)[..., 1:], axis=0)
        return sums * _MOMENT_SCALES / np.sqrt(counts[:, None])


def simulation_based_calibration(
    estimator: Any,
    simulator: Simulator | None = None,
    *,
    n_datasets: int = 200,
    keep: Callable[[Floats], Mask] | None = None,
    quantities: Quantities | None = None,
    alpha: float = 0.01,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
) -> CalibrationResult:
    """Infer on data sets from the prior, and test that the truth ranks uniformly among the draws.

    Weights count, ties are broken at random, and chains are thinned to independent draws.

    Parameters
    ----------
    estimator : estimator, pipeline or fitted search
        A fitted one is asked for ``predict_posterior``. An unfitted one is cloned, given a new
        seed, and fitted to each data set.
    simulator : Simulator, optional
        Makes the data sets. By default the estimator's own.
    n_datasets : int, default=200
    keep : callable, optional
        Maps a batch of data sets to a mask, such as the paths that survive. Choosing by the data
        leaves the ranks uniform.
    quantities : mapping of str to callable, optional
        More to rank: ``function(params, row)`` gives a value per parameter vector. The prior
        itself passes on the parameters, but not on a quantity that involves the data.
    alpha : float, default=0.01
    n_jobs : int, optional
    random_state : int, Generator, RandomState or None
    verbose : int, default=0

    Returns
    -------
    CalibrationResult
    """
    n = check_count(n_datasets, "n_datasets", _MIN_DATASETS)
    alpha = check_number(alpha, "alpha", 0, 1)
    simulator = _own_simulator(estimator) if simulator is None else simulator
    check_simulator(simulator)
    seed = resolve_seed(random_state)
    X, y = _datasets(simulator, n, keep, seed)
    rank = partial(_ranks, estimator, _is_fitted(estimator), simulator, quantities or {}, seed)
    rows = []
    # Under a supervisor, Ctrl-C ends the whole study and not just one of its fits.
    with Supervisor(), progress_bar(n, verbose, "calibration", "data set") as bar:
        for row in run_in_order(rank, zip(range(n), X, y, strict=True), n_jobs=n_jobs):
            rows.append(row)
            bar.update()
    table = pd.DataFrame(rows)
    return CalibrationResult(tuple(table.columns), table.to_numpy(float), alpha)


def _own_simulator(estimator: Any) -> Simulator:
    estimator = getattr(estimator, "best_estimator_", estimator)
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    for name, value in settings.items():
        if name.rpartition("__")[2] == "simulator" and value is not None:
            return value
    raise ValueError("The estimator has no simulator of its own. Pass one as simulator=.")


def _is_fitted(estimator: Any) -> bool:
    if not hasattr(estimator, "get_params"):
        return True
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        if not hasattr(estimator, "predict_posterior"):
            raise
        return False
    return True


def _datasets(
    simulator: Simulator, n: int, keep: Callable[[Floats], Mask] | None, seed: int
) -> tuple[Floats, Floats]:
    kept: list[tuple[Floats, Floats]] = []
    size = n if keep is None else max(n, _ROUND_SIZE)
    for attempt in range(_MAX_ROUNDS):
        # A seed of their own: with the caller's, these could be rows of the estimator's table.
        X, y = simulate(simulator, size, random_state=stream(seed, 101, attempt))
        mask = np.ones(len(X), bool) if keep is None else np.asarray(keep(X), dtype=bool)
        if mask.shape != (len(X),):
            raise ValueError(f"keep must return one truth value per row, got shape {mask.shape}.")
        kept.append((X[mask], y[mask]))
        if sum(len(rows) for rows, _ in kept) >= n:
            data, params = zip(*kept, strict=True)
            return np.concatenate(data)[:n], np.concatenate(params)[:n]
    raise ValueError(
        f"Fewer than {n} of {size * _MAX_ROUNDS:,} simulations were kept. Loosen keep, or lower "
        "n_datasets."
    )


def _ranks(
    estimator: Any,
    fitted: bool,
    simulator: Simulator,
    quantities: Quantities,
    seed: int,
    index: int,
    row: Floats,
    truth: Floats,
) -> dict[str, float]:
    rng = stream(seed, 102, index)
    if fitted:
        posterior = predict_posterior(estimator, row[None])[0]
    else:
        posterior = _fresh_copy(estimator, rng).fit(row).posterior_
    names, draws = simulator.prior.names, posterior.samples
    if draws.shape[1] != len(names):
        raise ValueError(f"The posterior has {posterior.names}, but the simulator has {names}.")
    if set(posterior.names) == set(names):
        draws = np.column_stack([posterior[name] for name in names])
    params = np.vstack([truth, draws])
    values = dict(zip(names, params.T, strict=True))
    for name, derived in derived_quantities(simulator, params).items():
        if name in posterior:
            values[name] = np.broadcast_to(derived, len(params))
    values |= {name: np.reshape(f(params, row), len(params)) for name, f in quantities.items()}
    size = _independent_draws(posterior)
    return {name: _rank(v[0], v[1:], posterior, size, rng) for name, v in values.items()}


def _fresh_copy(estimator: Any, rng: np.random.Generator) -> Any:
    """A clone that shares no random numbers and no checkpoint with the other data sets."""
    fresh = {"random_state": int(rng.integers(2**32)), "checkpoint": None}
    kinds = {name: name.rpartition("__")[2] for name in estimator.get_params()}
    return with_params(clone(estimator), {n: fresh[k] for n, k in kinds.items() if k in fresh})


def _independent_draws(posterior: Posterior) -> float:
    """Kish's size, with the copies that resampling made of a continuous draw counted as one."""
    weights = posterior.weights
    groups = np.unique(posterior.samples, axis=0, return_inverse=True)[1].ravel()
    if np.any(posterior.samples[:, ~posterior.support.discrete] % 1):
        return effective_size(np.bincount(groups, weights).astype(float))
    # Discrete values listed once each under weights are a table of probabilities, not a sample.
    is_table = groups.max() + 1 == len(groups) and np.ptp(weights) > 0
    return _EXACT_SIZE if is_table else effective_size(weights)


def _rank(
    truth: float, values: Floats, posterior: Posterior, size: float, rng: np.random.Generator
) -> float:
    weights = posterior.weights
    if np.isnan(truth) or np.isnan(values).any():
        return np.nan
    if posterior.n_chains is not None:
        if np.any(values != values[0]):
            # Draws two autocorrelation times apart are close to independent.
            ess = bulk_ess(values.reshape(posterior.n_chains, -1))
            step = np.ceil(2 * len(values) / ess) if ess >= 2 else len(values)
            values = values[:: -int(step)]
        size, weights = len(values), np.full(len(values), 1 / len(values))
    tied = np.isclose(values, truth, rtol=1e-12, atol=0)
    below, ties = size * weights[(values < truth) & ~tied].sum(), size * weights[tied].sum()
    # The truth is one more draw. For independent draws of equal weight this is exactly uniform.
    return float((below + rng.random() * (ties + 1)) / (size + 1))
