import numpy as np
import pytest
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Posterior, Prior, RegressionAdjustedABC, RejectionABC
from tests.samplers.problems import CLOSED_FORMS, Counting, assert_matches, normal

pytestmark = pytest.mark.filterwarnings("error")

SAMPLERS = {
    "rejection": lambda s: RejectionABC(s, quantile=0.004, n_simulations=400_000, random_state=0),
    "recycling": lambda s: SMCABC(s, max_simulations=120_000, n_particles=3000, random_state=0),
    "perturbing": lambda s: SMCABC(
        s, max_simulations=120_000, n_particles=1500, proposal="gaussian", random_state=0
    ),
    "scheduled": lambda s: SMCABC(s, tolerances=[1, 0.3, 0.03], n_particles=2000, random_state=0),
    "moving": lambda s: SMCABC(s, method="adaptive", max_simulations=600_000, random_state=0),
}


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("make", CLOSED_FORMS)
def test_the_posterior_is_recovered_inside_the_prior(make, name, adjusted):
    problem = make()
    simulator = Counting(problem.simulator)
    sampler = SAMPLERS[name](simulator)
    estimator = RegressionAdjustedABC(sampler) if adjusted else sampler
    posterior = estimator.fit(problem.observed).posterior_
    assert_matches(posterior, problem)
    assert posterior.n_simulations == simulator.n_calls
    for params in (posterior.samples, np.concatenate(simulator.seen)):
        assert np.all(simulator.prior.logpdf(params) > -np.inf)


@pytest.mark.parametrize("name", ["recycling", "scheduled"])
def test_the_check_fails_when_the_weights_are_dropped(name):
    problem = normal()
    posterior = SAMPLERS[name](problem.simulator).fit(problem.observed).posterior_
    with pytest.raises(AssertionError):
        assert_matches(Posterior(posterior.samples), problem)


@pytest.mark.parametrize("name", ["recycling", "scheduled", "moving"])
def test_listed_values_beside_a_correlated_normal(name):
    levels, mass = np.array([0.5, 1.0, 4.0]), np.array([0.2, 0.3, 0.5])
    covariance = np.array([[1, 0.8], [0.8, 1]])
    prior = Prior(
        {
            "shift": stats.rv_discrete(values=(levels, mass)),
            "x": stats.multivariate_normal([0, 1], covariance),
        }
    )
    simulator = FunctionSimulator(lambda t, rng: rng.normal(t[:, 0] + t[:, 1]), prior)
    posterior = SAMPLERS[name](simulator).fit([2.0]).posterior_
    mass = mass * stats.norm.pdf(2, levels, 2**0.5)
    shift = mass @ levels / mass.sum()
    expected = [shift, (2 - shift) / 2, 1 + 0.4 * (2 - shift)]
    assert np.all(np.abs(posterior.mean() - expected) < 4 * posterior.std() / posterior.ess**0.5)


def test_a_summary_is_learned_from_wide_raw_data():
    prior = Prior({"mu": stats.norm(0, 2), "variance": stats.invgamma(4, scale=3)})
    simulator = FunctionSimulator(
        lambda t, rng: rng.normal(t[:, :1], np.sqrt(t[:, 1:]), (len(t), 30)), prior
    )
    data = np.random.default_rng(0).normal(1, 0.8, 30)
    mu, variance = np.meshgrid(np.linspace(0, 2, 200), np.linspace(0.1, 3, 200))
    grid = np.c_[mu.ravel(), variance.ravel()]
    logs = stats.norm.logpdf(data, grid[:, :1], np.sqrt(grid[:, 1:])).sum(axis=1)
    exact = Posterior(grid, np.exp(logs + prior.logpdf(grid) - logs.max()))

    def gap(summary):
        sampler = SMCABC(simulator, max_simulations=150_000, summary=summary, random_state=0)
        return np.abs(sampler.fit(data).posterior_.std() / exact.std() - 1).max()

    assert gap("auto") < 0.25 < gap("passthrough")
