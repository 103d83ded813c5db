import numpy as np
import pytest
from scipy import stats

from skcbp import (
    MCMCABC,
    BootstrapLikelihoodABC,
    CoupledABC,
    EmpiricalLikelihoodABC,
    FunctionSimulator,
    Prior,
    SyntheticLikelihoodABC,
)
from skcbp.exceptions import (
    ConvergenceWarning,
    ModelFitWarning,
    PosteriorWarning,
    SimulationError,
    SimulationWarning,
)
from tests.samplers.likelihood.problems import agrees, normal

PRIOR = Prior({"mu": stats.norm()})
EXACT = 0.5, np.sqrt(0.5)  # given one N(mu, 1) observation of 1
DATA = normal().data
each_estimator = pytest.mark.parametrize("estimator", [MCMCABC, SyntheticLikelihoodABC])


def noisy(mu, rng):
    return rng.normal(mu, 1)


def fit(estimator, func=noisy, observed=(1.0,), **options):
    options = {"max_simulations": 60_000, "sampler": "pmc", "random_state": 0} | options
    return estimator(FunctionSimulator(func, PRIOR), **options).fit(np.array(observed)).posterior_


@each_estimator
def test_failures_count_as_zero_likelihood_and_are_reported_once(estimator):
    def flaky(mu, rng):
        return np.where(rng.random(mu.shape) < stats.norm.cdf(-mu), noisy(mu, rng), np.nan)

    with pytest.warns(SimulationWarning, match="were dropped") as caught:
        posterior = fit(estimator, flaky, max_simulations=150_000)
    assert sum(w.category is SimulationWarning for w in caught) == 1
    grid = np.linspace(-5, 5, 1001)
    mass = stats.norm.pdf(grid, *EXACT) * stats.norm.cdf(-grid)
    mean = np.average(grid, weights=mass)
    assert agrees(posterior, mean, np.sqrt(np.average((grid - mean) ** 2, weights=mass)))


@each_estimator
def test_a_simulator_that_always_fails(estimator):
    with pytest.raises(SimulationError, match=r"All \d+ simulations failed"):
        fit(estimator, lambda mu, rng: mu * np.nan)


@pytest.mark.filterwarnings("ignore::skcbp.exceptions.PosteriorWarning")
@each_estimator
def test_a_simulator_that_raises(estimator):
    def fragile(mu, rng):
        if np.any(mu > 1):
            raise ArithmeticError
        return noisy(mu, rng)

    with pytest.raises(SimulationError, match="mu="):
        fit(estimator, fragile)
    with pytest.warns(SimulationWarning):
        posterior = fit(estimator, fragile, on_error="reject", max_simulations=3000)
    assert posterior["mu"].max() <= 1


def test_constant_and_duplicated_summaries():
    def padded(mu, rng):
        x = noisy(mu, rng)
        return np.hstack([x, np.full_like(x, 0.1), 3 * x + 1])

    assert agrees(fit(MCMCABC, padded, [1, 0.1, 4]), *EXACT)
    with pytest.warns(PosteriorWarning, match=r"singular: summaries \[1, 2\]"):
        assert agrees(fit(SyntheticLikelihoodABC, padded, [1, 0.1, 4]), *EXACT)


def test_a_deterministic_simulator():
    with pytest.warns(PosteriorWarning, match="tolerance is wide"):
        assert fit(MCMCABC, lambda mu, rng: 2 * mu).mean("mu") == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(ValueError, match=r"singular.*deterministic"):
        fit(SyntheticLikelihoodABC, lambda mu, rng: 2 * mu)


def test_a_covariance_that_is_singular_in_places():
    with pytest.warns(PosteriorWarning, match="singular at"):
        fit(SyntheticLikelihoodABC, lambda mu, rng: np.where(mu > 0, noisy(mu, rng), 0))


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_estimator
def test_an_observation_beyond_the_model(estimator):
    with pytest.warns(ModelFitWarning, match="outside"):
        fit(estimator, lambda mu, rng: np.tanh(noisy(mu, rng)), [50.0])


def test_too_many_summaries_for_the_tolerance():
    with pytest.warns(PosteriorWarning, match="tolerance is wide"):
        fit(MCMCABC, lambda mu, rng: rng.normal(mu, 1, (len(mu), 60)), DATA[:60])


def test_chains_that_never_move_and_weights_that_collapse():
    with pytest.raises(ValueError, match=r"never move.*tolerance"):
        fit(MCMCABC, tolerance=1e-12, sampler="mcmc")
    with pytest.warns(ConvergenceWarning, match=r"never moved.*tolerance"):
        fit(MCMCABC, tolerance=3e-4, sampler="mcmc", n_chains=16)
    with pytest.warns(PosteriorWarning, match=r"collapsed.*Raise max_simulations"):
        fit(MCMCABC, tolerance=3e-4)


def test_a_prior_outside_the_convex_hull():
    with pytest.raises(ValueError, match="convex hull"):
        EmpiricalLikelihoodABC(Prior({"mu": stats.uniform(50, 1)}), np.subtract).fit(DATA)


def test_equations_that_are_undefined_in_places():
    abc = EmpiricalLikelihoodABC(PRIOR, lambda y, mu: y - np.sqrt(mu), n_draws=500, random_state=0)
    with pytest.warns(PosteriorWarning, match="NaN or infinity"):
        assert abc.fit(DATA).posterior_["mu"].min() > 0


def test_a_posterior_beyond_the_resamples():
    abc = BootstrapLikelihoodABC(Prior({"mu": stats.norm(3, 0.1)}), np.mean, method="pivot")
    with pytest.warns(PosteriorWarning, match="beyond the resamples"):
        abc.set_params(n_draws=300, random_state=0).fit(DATA)


MODEL = FunctionSimulator(noisy, PRIOR)


@pytest.mark.parametrize(
    ("abc", "data", "message"),
    [
        (CoupledABC(MODEL), [1], "needs a coupled simulator"),
        (MCMCABC(MODEL, sampler="gibbs"), [1], "sampler must be"),
        (MCMCABC(MODEL, tolerance=-1), [1], "tolerance must be"),
        (MCMCABC(MODEL, max_simulations=10), [1], "max_simulations must be"),
        (MCMCABC(MODEL, max_simulations=1000, n_chains=500), [1], "too small to warm up"),
        (MCMCABC(MODEL), [1, 2], "columns"),
        (SyntheticLikelihoodABC(MODEL, n_replicates=5), [1, 2, 3], "singular"),
        (SyntheticLikelihoodABC(MODEL, n_replicates=500, max_simulations=999), [1], "too small"),
        (SyntheticLikelihoodABC(MODEL, shrinkage=0.5), [1], "method='shrinkage'"),
        (EmpiricalLikelihoodABC(MODEL, np.subtract), DATA, "takes a Prior"),
        (EmpiricalLikelihoodABC(PRIOR, lambda y, mu: y.mean() - mu), DATA, "must return shape"),
        (EmpiricalLikelihoodABC(PRIOR, np.subtract, n_columns=3), DATA, "n_columns=3"),
        (BootstrapLikelihoodABC(PRIOR, np.mean, method="pivot"), np.ones(9), "singular"),
        (BootstrapLikelihoodABC(PRIOR, lambda y: y[:2]), DATA, "returned 2 numbers"),
        (BootstrapLikelihoodABC(PRIOR, lambda y: np.nan), DATA, "on the observed data"),
    ],
)
def test_bad_settings_name_their_cause(abc, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        abc.fit(data)
