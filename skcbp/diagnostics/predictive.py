"""Posterior predictive checks."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.checks import check_count
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import as_generator
from skcbp.core.simulators.simulator import (
    Simulator,
    check_simulator,
    report_failures,
    run_simulator,
)
from skcbp.core.typing import Floats, RandomState
from skcbp.diagnostics.observation import observed_reading
from skcbp.exceptions import PosteriorWarning


@dataclass(frozen=True, eq=False)
class PredictiveCheck:
    """Statistics of the observation, beside those of data sets simulated from the posterior.

    Attributes
    ----------
    names : tuple of str
    observed : ndarray of shape (n_statistics,)
    simulated : ndarray of shape (n_simulations, n_statistics)
        NaN where a statistic is undefined. Tail probabilities leave those out.
    """

    names: tuple[str, ...]
    observed: Floats
    simulated: Floats

    @property
    def tail_probabilities(self) -> Floats:
        """The chance of a value at least as extreme as the observed one, in its own direction.

        It is one-sided, counts ties and the observation itself, and so is never 0. It is NaN for
        a statistic that is undefined on the observation or on every simulation.
        """
        n = (~np.isnan(self.simulated)).sum(axis=0)
        tails = (np.minimum(*self._counts()) + 1) / (n + 1)
        return np.where(np.isnan(self.observed) | (n == 0), np.nan, tails)

    @property
    def directions(self) -> tuple[str, ...]:
        """For each statistic, whether the observed value is on the "low" or the "high" side."""
        at_most, at_least = self._counts()
        return tuple(np.where(at_most < at_least, "low", "high").tolist())

    def _counts(self) -> tuple[Floats, Floats]:
        tied = np.isclose(self.simulated, self.observed, rtol=1e-12, atol=0)
        below, above = self.simulated < self.observed, self.simulated > self.observed
        return (below | tied).sum(axis=0), (above | tied).sum(axis=0)

    def summary(self) -> pd.DataFrame:
        """The observed value, the simulated median and central 95%, and the tail."""
        quantiles = pd.DataFrame(self.simulated).quantile(
            [0.5, 0.025, 0.975], interpolation="nearest"
        )
        columns = {
            "observed": self.observed,
            **dict(zip(("median", "low", "high"), quantiles.to_numpy(), strict=True)),
            "tail_probability": self.tail_probabilities,
            "direction": self.directions,
        }
        return pd.DataFrame(columns, index=list(self.names))


def posterior_predictive_check(
    simulator: Simulator,
    posterior: Posterior,
    observed: Any,
    statistics: Mapping[str, Callable[[Floats], Floats]] | None = None,
    *,
    n_simulations: int = 1_000,
    random_state: RandomState = None,
) -> PredictiveCheck:
    """Simulate from the posterior, and see where the observation's statistics fall.

    A small tail probability shows a feature of the data that the fitted model does not make. The
    data are used twice, so the check is lenient on statistics that the fit has matched.

    Parameters
    ----------
    simulator : Simulator
    posterior : Posterior
    observed : array-like or Trajectory
    statistics : mapping of str to callable, optional
        Each maps a batch of rows to one number per row. By default the columns, ``x0``, ``x1``, ….
    n_simulations : int, default=1000
    random_state : int, Generator, RandomState or None

    Returns
    -------
    PredictiveCheck

    Examples
    --------
    >>> from skcbp.models import Coalescent
    >>> sites = {"sites": lambda X: X.sum(axis=1)}
    >>> check = posterior_predictive_check(Coalescent(), Posterior([1.0]), [40] * 7, sites)
    >>> check.directions, check.tail_probabilities.round(3)
    (('high',), array([0.001]))
    """
    check_simulator(simulator)
    if statistics is not None and not (isinstance(statistics, Mapping) and statistics):
        raise TypeError("statistics must be a dict of functions by name, with at least one.")
    reading, rng = observed_reading(simulator, observed), as_generator(random_state)
    row = reading.row
    params = _draws(simulator, posterior, check_count(n_simulations, "n_simulations"), rng)
    data, usable = run_simulator(reading.row_simulator(simulator), params, rng, width=row.size)
    report_failures(len(data) - int(usable.sum()), len(data))
    rows = np.vstack([row, data[usable]])
    if statistics is None:
        names = [f"x{k}" for k in np.flatnonzero(~reading.layout.missing)]
        names = reading.layout.names if reading.layout.form.is_labelled else names
        return PredictiveCheck(tuple(names), row, rows[1:])
    statistics = {name: reading.feature_steps([f])[0] for name, f in statistics.items()}
    values = np.column_stack([_evaluate(name, f, rows) for name, f in statistics.items()])
    return PredictiveCheck(tuple(statistics), values[0], values[1:])


def _draws(simulator: Simulator, posterior: Posterior, n: int, rng: np.random.Generator) -> Floats:
    names = simulator.prior.names
    if len(posterior.names) != len(names):
        raise ValueError(f"The posterior has {posterior.names}, but the simulator has {names}.")
    params = posterior.sample(n, random_state=rng)
    if set(posterior.names) == set(names):
        params = params[:, [posterior.names.index(name) for name in names]]
    inside = simulator.prior.contains(params)
    if not inside.any():
        raise ValueError("No draw of the posterior lies in the support of the simulator's prior.")
    if not inside.all():
        message = f"{(~inside).sum()} of {n} draws lie outside the prior's support; left out."
        warnings.warn(message, PosteriorWarning, stacklevel=3)
    return params[inside]


def _evaluate(name: str, statistic: Callable[[Floats], Floats], rows: Floats) -> Floats:
    with np.errstate(all="ignore"):  # Ratios are 0/0 on extinct paths.
        values = np.asarray(statistic(rows.copy()), dtype=float)
    if values.shape not in ((len(rows),), (len(rows), 1)):
        raise ValueError(
            f"The statistic {name!r} returned shape {values.shape} for {len(rows)} data sets. It "
            "gets a batch with one data set per row: reduce along axis=1."
        )
    return values.ravel()
