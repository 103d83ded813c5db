"""Budgets, seeds, back ends, checkpoints and pipelines."""

import joblib
import numpy as np
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline as make_plain_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcbp import MCMCABC, FunctionSimulator, Prior, SyntheticLikelihoodABC, make_pipeline, simulate
from skcbp.exceptions import CheckpointError
from tests.samplers.likelihood.problems import METHODS, SAMPLERS, SIMULATING, agrees, normal

pytestmark = [
    pytest.mark.filterwarnings("ignore::skcbp.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::skcbp.exceptions.PosteriorWarning"),
]
ESTIMATORS = [MCMCABC, SyntheticLikelihoodABC]


class Counting:
    prior = Prior({"mu": stats.norm(0, 1)})

    def __init__(self, limit=np.inf):
        self.limit, self.count, self.calls = limit, 0, 0

    def simulate(self, params, rng):
        self.count, self.calls = self.count + len(params), self.calls + 1
        if self.count > self.limit:
            raise KeyboardInterrupt
        return rng.normal(params, 0.5)


def tiny(method, sampler):
    if method in SIMULATING:
        return {"sampler": sampler, "max_simulations": 3000}
    options = {"n_resamples": 30, "n_inner": 10} if method == "bootstrap" else {}
    return {"sampler": sampler, "n_draws": 100, **options}


def same(first, second):
    return np.array_equal(first.samples, second.samples) and np.array_equal(
        first.weights, second.weights
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("budget", [700, 20_001])
def test_the_budget_is_used_and_never_exceeded(estimator, sampler, budget):
    model = Counting()
    abc = estimator(model, sampler=sampler, max_simulations=budget, random_state=0).fit([1.0])
    assert 0.8 * budget < model.count == abc.posterior_.n_simulations <= budget
    assert budget < 1000 or model.count > 10 * model.calls


@pytest.mark.parametrize("sampler", ["mcmc", "pmc"])
@pytest.mark.parametrize("method", METHODS)
def test_threads_give_the_same_bits(method, sampler):
    options = tiny(method, sampler) | {"n_chains": 12}
    serial = normal().fit(method, **options).posterior_
    with joblib.parallel_config(backend="threading"):
        assert same(serial, normal().fit(method, n_jobs=2, **options).posterior_)


@pytest.mark.parametrize("sampler", ["mcmc", "pmc"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_interrupted_runs_resume_bit_for_bit(tmp_path, estimator, sampler):
    def fit(model, **options):
        options |= {"sampler": sampler, "summary": StandardScaler(), "random_state": 0}
        return estimator(model, max_simulations=10_000, n_chains=8, **options).fit([1.0]).posterior_

    whole, path = fit(Counting()), tmp_path / "run"
    for limit in (300, 1000, 2000, 2000, 3000):
        with pytest.raises(KeyboardInterrupt):
            fit(Counting(limit), checkpoint=path)
    resumed = fit(model := Counting(), checkpoint=path)
    assert same(whole, resumed)
    assert resumed.n_simulations == whole.n_simulations > 1.5 * model.count


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_larger_budget_continues_the_chains_and_other_runs_are_refused(tmp_path, estimator):
    model = Counting()
    abc = estimator(model, sampler="mcmc", max_simulations=5000, checkpoint=tmp_path / "run")
    first = abc.fit([1.0]).posterior_
    second = abc.set_params(max_simulations=10_000).fit([1.0]).posterior_
    assert 9000 < second.n_simulations < model.count < 10_100
    chains = [p.samples.reshape(p.n_chains, -1) for p in (first, second)]
    np.testing.assert_array_equal(chains[0], chains[1][:, : chains[0].shape[1]])
    with pytest.raises(CheckpointError, match="observed data"):
        abc.fit([2.0])
    with pytest.raises(CheckpointError, match="more than max_simulations"):
        abc.set_params(max_simulations=5000).fit([1.0])


@pytest.mark.parametrize("method", ["empirical", "bootstrap"])
def test_more_draws_continue_to_the_same_chains(tmp_path, method):
    options = tiny(method, "mcmc")
    normal().fit(method, checkpoint=tmp_path / "run", **options)
    options["n_draws"] = 480
    longer = normal().fit(method, checkpoint=tmp_path / "run", **options).posterior_
    assert len(longer.samples) == 480
    assert same(longer, normal().fit(method, **options).posterior_)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_pipelines(estimator):
    model = FunctionSimulator(lambda mu, rng: rng.normal(mu, 1, (len(mu), 3)), Counting.prior)
    steps = FunctionTransformer(lambda X: X.mean(axis=1, keepdims=True)), StandardScaler()
    abc = estimator(model, sampler="pmc", max_simulations=50_000, random_state=0)
    pipe, (X, y) = make_pipeline(*steps, abc), simulate(model, 500, random_state=0)
    assert agrees(pipe.fit([0, 1, 2]).posterior_, 0.75, 0.5)
    assert agrees(pipe.fit(X, y).predict_posterior([0, -1, -2])[0], -0.75, 0.5)
    with pytest.raises(ValueError, match=r"skcbp\.make_pipeline"):
        make_plain_pipeline(*steps, abc).fit(X, y)


@pytest.mark.parametrize("sampler", ["mcmc", "pmc"])
def test_impossible_memory_is_refused(sampler):
    with pytest.raises(MemoryError, match="GB"):
        normal().fit("empirical", sampler=sampler, n_draws=10**13)
