"""Awkward models end with the right answer or a named cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC, RejectionABC, simulate
from skcbp.exceptions import ModelFitWarning, SimulationError, SimulationWarning
from tests.samplers.problems import Problem, assert_matches, assert_same, normal

pytestmark = pytest.mark.filterwarnings("error")

UNIT = Prior({"x": stats.uniform()})


@pytest.fixture(params=["rejection", "pmc", "adaptive", "adjusted"])
def infer(request):
    def run(simulator, observed, n=60_000, **options):
        options["random_state"] = 0
        if request.param == "rejection":
            estimator = RejectionABC(simulator, n_simulations=n, quantile=600 / n, **options)
        else:
            method = "adaptive" if request.param == "adaptive" else "pmc"
            estimator = SMCABC(
                simulator, max_simulations=n, n_particles=600, method=method, **options
            )
        if request.param == "adjusted":
            estimator = RegressionAdjustedABC(estimator)
        posterior = estimator.fit(observed).posterior_
        assert posterior.n_simulations <= n
        return posterior

    return run


def truncated(simulator, centre, spread, low, high):
    exact = stats.truncnorm((low - centre) / spread, (high - centre) / spread, centre, spread)
    return Problem(simulator, [centre], exact.mean(), exact.std())


def raises_above(x, rng):
    if np.any(x > 0.9):
        raise ZeroDivisionError("too large")
    return rng.normal(x, 0.1)


@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_failure_on_a_tenth_of_the_prior(infer, failure):
    simulator = FunctionSimulator(
        lambda x, rng: np.where(x > 0.9, failure, rng.normal(x, 0.1)), UNIT
    )
    with pytest.warns(SimulationWarning, match=r"\d+ of \d+ simulations"):
        posterior = infer(simulator, [0.85])
    assert_matches(posterior, truncated(simulator, 0.85, 0.1, 0, 0.9))


@pytest.mark.parametrize("vectorized", [True, False])
def test_failure_everywhere(infer, vectorized):
    simulator = FunctionSimulator(lambda x, rng: x * np.nan, UNIT, vectorized=vectorized)
    with pytest.raises(SimulationError, match=r"All \d+ simulations failed"):
        infer(simulator, [0.5, 0.5], n=2000)


def test_an_exception_reports_its_parameters(infer):
    with pytest.raises(SimulationError, match=r"too large.* at x=0\.9") as caught:
        infer(FunctionSimulator(raises_above, UNIT), [0.85])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_exceptions_can_be_counted_as_rejections(infer):
    simulator = FunctionSimulator(raises_above, UNIT)
    with pytest.warns(SimulationWarning):
        posterior = infer(simulator, [0.85], n=15_000, on_error="reject")
    assert_matches(posterior, truncated(simulator, 0.85, 0.1, 0, 0.9), bias=0.06)


@pytest.mark.parametrize("vectorized", [True, False])
def test_random_exceptions_are_not_retried_into_successes(vectorized):
    def fails_with_probability(x, rng):
        if np.any(rng.random(x.shape) < x):
            raise RuntimeError
        return np.c_[x, x].squeeze() if x.ndim == 1 else np.c_[x, x]

    simulator = FunctionSimulator(fails_with_probability, UNIT, vectorized=vectorized)
    with pytest.warns(SimulationWarning):
        X, y = simulate(simulator, 3000, on_error="reject", random_state=1)
    assert X.shape[1] == 2 and stats.kstest(y[:, 0], stats.beta(1, 2).cdf).pvalue > 1e-3


def test_a_simulator_or_summary_that_overwrites_its_input(infer):
    def overwrite(values):
        copy, values[:] = values.copy(), 0
        return copy

    class Careless:
        prior = normal().simulator.prior

        def simulate(self, params, rng):
            return rng.normal(overwrite(params), 0.2)

    assert_same(infer(Careless(), [0.2], summary=overwrite), infer(normal().simulator, [0.2]))


def test_a_deterministic_simulator(infer):
    with pytest.warns(SimulationWarning, match="deterministic"):
        posterior = infer(FunctionSimulator(lambda x, rng: x**2, UNIT), [0.09])
    assert_allclose(posterior["x"], 0.3, atol=0.01)


@pytest.mark.parametrize("distance", ["euclidean", "mahalanobis"])
def test_constant_and_duplicated_summaries(infer, distance):
    def padded(X):
        return np.c_[X, np.full(len(X), 7.0), X, np.zeros(len(X))]

    problem = normal()
    assert_matches(infer(problem.simulator, [0.2], summary=padded, distance=distance), problem)


def test_data_that_say_nothing_return_the_prior(infer):
    simulator = FunctionSimulator(lambda x, rng: np.ones((len(x), 6)), UNIT)
    assert_matches(infer(simulator, np.ones(6)), Problem(simulator, [], 0.5, 12**-0.5))


def test_binary_data_where_most_distances_are_zero(infer):
    simulator = FunctionSimulator(lambda x, rng: rng.binomial(1, x), UNIT)
    assert_matches(infer(simulator, [1]), Problem(simulator, [], 2 / 3, 18**-0.5))


def test_the_result_follows_the_units(infer):
    def in_units(small, large):
        prior = Prior({"a": stats.norm(0, small), "b": stats.uniform(0, large)})
        simulator = FunctionSimulator(lambda t, rng: rng.normal(t, [small / 2, large / 9]), prior)
        posterior = infer(simulator, [0.6 * small, 0.3 * large])
        return np.array([posterior.mean(), posterior.std()]) / [small, large]

    assert_allclose(in_units(1e-13, 1e9), in_units(1, 1), rtol=1e-6)


def test_a_posterior_against_the_boundary(infer):
    simulator = FunctionSimulator(lambda x, rng: rng.normal(x, 0.05), UNIT)
    assert_matches(infer(simulator, [-0.02]), truncated(simulator, -0.02, 0.05, 0, 1), bias=0.1)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "adaptive"}, {"tolerances": [1, 0.1, 0.01, 1e-3], "n_particles": 500}],
)
def test_a_singular_proposal_covariance(options):
    prior = Prior({"a": stats.uniform(), "b": stats.uniform(), "fixed": stats.randint(3, 4)})
    simulator = FunctionSimulator(lambda t, rng: t[:, 0] - t[:, 1], prior)
    posterior = SMCABC(
        simulator, max_simulations=600_000, random_state=0, **{"n_particles": 500} | options
    )
    with pytest.warns(SimulationWarning, match="deterministic"):
        posterior = posterior.fit([0.2]).posterior_
    assert_allclose(posterior["a"] - posterior["b"], 0.2, atol=2e-3)
    assert posterior.mean("a") == pytest.approx(0.6, abs=4 * 0.231 / posterior.ess**0.5)


@pytest.mark.parametrize(
    ("func", "prior", "observed"),
    [
        (lambda x, rng: rng.normal(x, 0.1), UNIT, [40]),
        (lambda x, rng: rng.normal(x), Prior({"x": stats.norm()}), [1000]),
        (lambda x, rng: np.c_[rng.normal(x, 0.1), np.zeros(len(x))], UNIT, [0.5, 3]),
        (lambda x, rng: np.c_[x, x], UNIT, [0.2, 0.8]),
    ],
)
def test_an_observation_out_of_reach_is_named(infer, func, prior, observed):
    with pytest.warns(UserWarning) as caught:
        infer(FunctionSimulator(func, prior), observed)
    assert ModelFitWarning in [warning.category for warning in caught]


@pytest.mark.parametrize(
    "request_",
    [
        lambda s: simulate(s, 10**13),
        lambda s: RejectionABC(s, n_simulations=10**14).fit([0]),
        lambda s: RejectionABC(s, n_simulations=10**14, tolerance=1).fit([0]),
        lambda s: SMCABC(s, n_particles=10**12, max_simulations=10**14).fit([0]),
    ],
)
def test_a_request_too_large_for_memory_is_refused_with_its_size(request_):
    with pytest.raises(MemoryError, match=r"would need [\d,.]+ GB"):
        request_(normal().simulator)
