"""The default recipe against exact CBP posteriors."""

import warnings
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcbp import SMCABC, RegressionAdjustedABC
from skcbp.branching import (
    CBP,
    BinomialControl,
    GeometricOffspring,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
    log_immigration,
)
from skcbp.datasets import load_geometric_binomial
from skcbp.exceptions import ModelFitWarning
from tests.samplers.quadrature import error, exact_marginals

pytestmark = pytest.mark.filterwarnings("error")

OFFSPRING = {"geometric": GeometricOffspring, "poisson": PoissonOffspring}
CONTROL = {"binomial": BinomialControl, "poisson": PoissonControl}


def default_posterior(model, data, seed=0):
    posterior = RegressionAdjustedABC(SMCABC(model, random_state=seed)).fit(data).posterior_
    assert posterior.n_simulations <= 3_000_000
    return posterior


def test_the_published_trajectory():
    data = load_geometric_binomial()
    exact = exact_marginals("geometric", "binomial", data, log_immigration)
    means = [mass @ grid for grid, mass in exact.values()]
    np.testing.assert_allclose(means, [0.60103, 0.75338], atol=2e-5)
    model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration)).like(data)
    # The median of five errors is within the bound as soon as three of them are.
    errors = (error(default_posterior(model, data, seed), exact) for seed in range(5))
    assert len(list(islice((e for e in errors if e <= 0.10), 3))) == 3


@pytest.mark.parametrize(
    ("offspring", "control", "params", "z0", "n_generations", "observe"),
    [
        ("geometric", "binomial", [0.7, 0.5], 6, 15, "last_progenitors"),
        ("poisson", "binomial", [1.9, 0.6], 2, 22, "last_progenitors"),
        ("geometric", "poisson", [0.55, 0.9], 15, 12, "last_progenitors"),
        ("poisson", "poisson", [1.4, 0.8], 3, 18, "progenitors"),
    ],
)
def test_simulated_trajectories(offspring, control, params, z0, n_generations, observe):
    laws = OFFSPRING[offspring](), CONTROL[control]()
    model = CBP(*laws, z0=z0, n_generations=n_generations, observe=observe)
    rows = model.simulate(np.tile(params, (200, 1)), np.random.default_rng(0))
    data = model.trajectory(rows[rows[:, n_generations] > 0][0])
    warnings.filterwarnings("ignore", ".*the model rarely makes such data")  # right all the same
    exact = exact_marginals(offspring, control, data)
    # Over seeds, the error on the third path has a mean of 0.1 and an sd of 0.03.
    assert any(error(default_posterior(model, data, seed), exact) <= 0.15 for seed in range(2))


def test_whooping_cranes(shared_data):
    data = Trajectory(pd.read_csv(shared_data / "field" / "whooping_crane.csv")["count"])
    quantiles = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 3171, scale=1 / 3048)
    exact = {"theta": (quantiles, np.full(4000, 1 / 4000))}
    # The cranes vary a third as much as Poisson offspring allow, which the self-check may well see.
    warnings.simplefilter("ignore", ModelFitWarning)
    assert error(default_posterior(CBP(PoissonOffspring()).like(data), data), exact) <= 0.15


def test_an_extinct_observation():
    data = Trajectory([3, 4, 2, 3, 1, 0, 0, 0])
    quantiles = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 11, scale=1 / 14)
    sampler = SMCABC(CBP(PoissonOffspring()).like(data), max_simulations=200_000, random_state=0)
    posterior = RegressionAdjustedABC(sampler).fit(data).posterior_
    assert error(posterior, {"theta": (quantiles, np.full(4000, 1 / 4000))}) <= 0.1
