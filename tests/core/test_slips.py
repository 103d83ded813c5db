"""Each slip in a simulator's randomness is named, and sound simulators cost nothing extra."""

import random

import joblib
import numpy as np
import pytest
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, RejectionABC, simulate
from skcbp.exceptions import SimulationWarning
from tests.samplers.problems import Counting

PRIOR = Prior({"mu": stats.uniform(0.2, 0.6)})
GLOBAL = np.random.mtrand._rand


def shape(mu):
    return (*mu.shape[:-1], 5)


@pytest.mark.parametrize(
    ("func", "vectorized", "message"),
    [
        (lambda mu, rng: np.random.default_rng(7).normal(mu, 1, shape(mu)), True, "a constant"),
        (lambda mu, rng: np.random.default_rng(7).normal(mu, 1, 5), False, "a constant"),
        (lambda mu, rng: mu * np.arange(5), True, "no noise"),
        (lambda mu, rng: np.random.default_rng().normal(mu, 1, 5), False, "all its randomness"),
        (lambda mu, rng: rng.normal(mu) + GLOBAL.normal(size=shape(mu)), True, "its randomness"),
        (lambda mu, rng: rng.normal(mu, 1, 5) + random.random(), False, "all its randomness"),
        (lambda mu, rng: mu + rng.normal(size=5), True, "not fresh for each row"),
        (lambda mu, rng: mu > rng.random(5), True, "not fresh for each row"),
        (lambda mu, rng: mu + rng.normal(size=(20, 5)).mean(axis=0), True, "not fresh"),
    ],
)
def test_a_slip_is_named_once(func, vectorized, message):
    model = FunctionSimulator(func, PRIOR, vectorized=vectorized)
    with pytest.warns(SimulationWarning, match=message) as caught:
        simulate(model, 4000 if vectorized else 20, random_state=0)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_slip_that_a_worker_finds_reaches_the_caller():
    model = FunctionSimulator(lambda mu, rng: mu + rng.normal(size=5), PRIOR)
    with (
        joblib.parallel_config(backend="threading", n_jobs=2),
        pytest.warns(SimulationWarning, match="not fresh"),
    ):
        SMCABC(model, max_simulations=2000, random_state=0).fit(np.zeros(5))


def seeds_from_rng(mu, rng):
    return np.random.RandomState(rng.integers(2**31)).binomial(1, mu)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("func", "is_free"),
    [
        (lambda mu, rng: rng.binomial(1, mu), True),
        (lambda mu, rng: rng.integers(2, size=mu.shape), True),
        (lambda mu, rng: stats.poisson(mu).rvs(mu.shape, random_state=rng), True),
        (seeds_from_rng, False),
        (lambda mu, rng: rng.spawn(1)[0].normal(mu), False),
    ],
)
def test_sound_simulators_pass(func, is_free):
    model = Counting(FunctionSimulator(func, PRIOR))
    RejectionABC(model, n_simulations=3000, random_state=0).fit([1])
    assert model.n_calls == 3000 if is_free else model.n_calls <= 3072
