"""The models of the literature are recovered, with posteriors far narrower than their priors."""

import numpy as np
import pytest
from scipy import special, stats

from skcbp import (
    BootstrapLikelihoodABC,
    CoupledABC,
    EmpiricalLikelihoodABC,
    Prior,
    RejectionABC,
    SyntheticLikelihoodABC,
)
from skcbp.models import GAndK, MixedEffects, Potts, Ricker
from tests.samplers.likelihood.problems import agrees

BOUNDS = {"A": 6, "B": 4, "g": 5, "k": 2}
G_AND_K = GAndK(prior=Prior({name: stats.uniform(0, high) for name, high in BOUNDS.items()}))


def assert_recovers(abc, model, truth, narrowing=0.75):
    rng = np.random.default_rng(0)
    data = model.simulate(np.array([truth]), rng)[0]
    posterior = abc.set_params(random_state=0).fit(data).posterior_
    assert np.all(np.abs(posterior.mean() - truth) < 3 * posterior.std())
    assert np.all(posterior.std() < narrowing * model.prior.sample(2000, rng).std(axis=0))


@pytest.mark.parametrize(
    "abc",
    [
        RejectionABC(G_AND_K, quantile=0.002),
        SyntheticLikelihoodABC(G_AND_K, max_simulations=80_000, n_replicates=40),
        EmpiricalLikelihoodABC(G_AND_K.prior, G_AND_K.equations, n_draws=1000),
        CoupledABC(G_AND_K, max_simulations=80_000),
    ],
    ids=lambda abc: type(abc).__name__,
)
def test_g_and_k(abc):
    assert_recovers(abc, G_AND_K, [3, 1, 1, 0.5])


def test_mixed_effects():
    abc = SyntheticLikelihoodABC(MixedEffects(), max_simulations=80_000, n_replicates=40)
    assert_recovers(abc, MixedEffects(), [1, 2, 1.5, 0.5], narrowing=0.3)


def test_ricker():
    abc = SyntheticLikelihoodABC(Ricker(), max_simulations=150_000)
    assert_recovers(abc, Ricker(), [3.8, 0.3, 10])


def test_potts_by_synthetic_likelihood_matches_the_transfer_matrix():
    model = Potts((16, 5), n_sweeps=10)
    data = model.simulate([[0.5]], np.random.default_rng(0))
    lines = (np.arange(32)[:, None] >> np.arange(5)) & 1
    within, between = (
        (lines[:, 1:] == lines[:, :-1]).sum(axis=1),
        (lines[:, None] == lines).sum(axis=2),
    )
    grid = np.linspace(0, 2, 201)
    log_constants = [
        np.log(
            np.sum(np.exp(t * within) @ np.linalg.matrix_power(np.exp(t * (between + within)), 15))
        )
        for t in grid
    ]
    mass = special.softmax(grid * model.default_summary()(data) - log_constants)
    abc = SyntheticLikelihoodABC(model, max_simulations=30_000, n_replicates=30, random_state=0)
    mean = mass @ grid
    assert agrees(abc.fit(data).posterior_, mean, np.sqrt(mass @ (grid - mean) ** 2), "theta")


def test_potts_by_parametric_bootstrap():
    model = Potts(n_sweeps=10)
    abc = BootstrapLikelihoodABC(
        model.prior,
        model.estimate,
        resample=lambda data, rng: model.simulate([model.estimate(data)], rng)[0],
        n_resamples=30,
        n_inner=20,
        n_draws=500,
    )
    assert_recovers(abc, model, [0.6], narrowing=0.25)
