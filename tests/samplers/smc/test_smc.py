import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior
from skcbp.branching import CBP, CBPSummary, PoissonOffspring, Trajectory
from skcbp.exceptions import ConvergenceWarning
from tests.samplers.problems import Counting, assert_same, normal

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("proposal", ["gaussian", "mixture"])
@pytest.mark.parametrize("method", ["pmc", "adaptive"])
def test_a_wide_tolerance_gives_exactly_the_abc_posterior(method, proposal):
    options = {"n_particles": 4000, "scale": None, "random_state": 0}
    sampler = SMCABC(
        normal().simulator, tolerances=[1, 0.6, 0.3], method=method, proposal=proposal, **options
    ).fit([0.2])
    grid = np.linspace(-2, 2, 2001)
    mass = (
        stats.norm.pdf(grid, -0.3, 0.3) * np.diff(stats.norm.cdf([[-0.1], [0.5]], grid, 0.2).T).T[0]
    )
    posterior = sampler.posterior_
    gap = stats.wasserstein_distance(posterior["mu"], grid, posterior.weights, mass)
    assert gap < 3 * posterior.std("mu") / posterior.ess**0.5
    assert_array_equal(sampler.tolerances_, [1, 0.6, 0.3])
    assert sampler.stop_reason_ == "tolerances" and sampler.distances_.max() <= 0.3


@pytest.mark.parametrize("tolerances", [[3, 0.6], [2, 1.5, 1.2, 1, 0.8, 0.7, 0.6]])
def test_reused_and_thinned_particles_keep_the_target_of_the_last_tolerance(tolerances):
    # The prior is steep, so that the weights are uneven.
    prior = Prior({"mu": stats.expon(scale=0.4)})
    simulator = FunctionSimulator(lambda mu, rng: rng.normal(mu, 0.3), prior)
    mu = np.linspace(0, 6, 6001)
    mass = np.exp(-mu / 0.4) * (stats.norm.cdf(2.6, mu, 0.3) - stats.norm.cdf(1.4, mu, 0.3))
    mean = np.average(mu, weights=mass)
    moments = []
    for seed in range(40):
        options = {"tolerances": tolerances, "n_particles": 400, "random_state": seed}
        posterior = SMCABC(simulator, scale=None, **options).fit([2.0]).posterior_
        assert len(np.unique(posterior.samples)) == 400
        moments.append(posterior.weights @ (posterior.samples - mean) ** [1, 2])
    expected = [0, np.average((mu - mean) ** 2, weights=mass)]
    assert np.all(np.abs(np.mean(moments, axis=0) - expected) < 4 * stats.sem(moments))


def test_algorithm_2_proposes_with_twice_the_covariance():
    simulator = Counting(normal().simulator)
    options = {"n_particles": 3000, "scale": None, "proposal": "gaussian", "random_state": 0}
    first = SMCABC(simulator, tolerances=[0.3], **options).fit([0.2]).posterior_
    simulator.seen.clear()
    SMCABC(simulator, tolerances=[0.3, 0.05], **options).fit([0.2])
    proposals = np.concatenate(simulator.seen)[first.n_simulations :]
    assert proposals.var() / first.std("mu") ** 2 == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("method", ["pmc", "adaptive"])
def test_the_adaptive_schedule_shrinks_within_the_budget(method):
    simulator = Counting(normal().simulator)
    options = {"n_particles": 300, "max_simulations": 30_000, "random_state": 0}
    sampler = SMCABC(simulator, method=method, **options).fit([0.2])
    assert np.all(np.diff(sampler.tolerances_) < 0) and len(sampler.tolerances_) >= 3
    assert 15_000 < simulator.n_calls == sampler.history_["n_simulations"].sum() <= 30_000
    assert sampler.posterior_.samples.shape == (300, 1)


@pytest.mark.parametrize("method", ["pmc", "adaptive"])
def test_adaptive_scales_stop_noise_from_crowding_out_the_signal(method):
    def signal_and_noise(mu, rng):
        return np.c_[rng.normal(mu), rng.normal(size=(len(mu), 2))]

    simulator = FunctionSimulator(signal_and_noise, Prior({"mu": stats.norm(0, 50)}))
    options = {"n_particles": 400, "max_simulations": 150_000, "method": method, "random_state": 0}
    adaptive, fixed = (
        SMCABC(simulator, adaptive_scale=flag, **options).fit([3, 0, 0]).posterior_.std("mu")
        for flag in (True, False)
    )
    assert 0.85 < adaptive < 1.4 and fixed > 2


@pytest.mark.parametrize("method", ["pmc", "adaptive"])
def test_an_unreachable_tolerance_returns_the_last_full_population(method):
    options = {"n_particles": 200, "max_simulations": 20_000, "method": method, "random_state": 0}
    reached = SMCABC(normal().simulator, tolerances=[1, 0.5], **options).fit([0.2])
    with pytest.warns(ConvergenceWarning, match="tolerance 0.5: max_simulations=20,000"):
        stopped = SMCABC(normal().simulator, tolerances=[1, 0.5, 0], **options).fit([0.2])
    assert stopped.stop_reason_ == "max_simulations" and stopped.n_simulations_ == 20_000
    reached.posterior_.n_simulations = 20_000
    assert_same(stopped.posterior_, reached.posterior_)


def test_an_unreachable_first_tolerance_returns_the_nearest_of_the_pilot():
    sampler = SMCABC(normal().simulator, tolerances=[0], n_particles=50, max_simulations=5000)
    with pytest.warns(ConvergenceWarning):
        sampler.fit([0.2])
    assert len(sampler.posterior_.samples) == 50 and not sampler.converged_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerances": [1, 2]}, "decreasing"),
        ({"tolerances": []}, "decreasing"),
        ({"tolerances": [1, np.nan]}, "decreasing"),
        ({"n_particles": 500, "max_simulations": 100}, "cannot fill"),
        ({"method": "mcmc"}, "method must be"),
        ({"random_state": "a"}, "random_state must be"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        SMCABC(normal().simulator, **options).fit([0.2])


@pytest.mark.parametrize(
    ("distance", "tolerances"),
    [("relative_l1", [3, 1]), ("relative_hellinger", [1, 0.3]), ("euclidean", [1, 0.5])],
)
def test_stopping_hopeless_paths_early_changes_only_the_time(distance, tolerances):
    class NeverStops(CBP):
        def simulate(self, params, rng):
            return super().simulate(params, rng)

    data = Trajectory([4, 6, np.nan, 9, 14, 13, 20])
    runs = []
    for kind in (CBP, NeverStops):
        model = kind(PoissonOffspring()).like(data)
        options = {"summary": CBPSummary(model), "distance": distance, "n_particles": 3000}
        runs.append(SMCABC(model, tolerances=tolerances, random_state=0, **options).fit(data))
    early, whole = runs
    assert not np.array_equal(early.distances_, whole.distances_)
    assert stats.ks_2samp(early.distances_, whole.distances_).pvalue > 1e-3
    assert stats.ks_2samp(early.posterior_["theta"], whole.posterior_["theta"]).pvalue > 1e-3
    rates = [run.history_["acceptance_rate"].iloc[-1] for run in runs]
    assert rates[0] == pytest.approx(rates[1], rel=4 * np.sqrt(2 / 3000))
