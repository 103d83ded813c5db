import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from skcbp import (
    SMCABC,
    FunctionSimulator,
    Posterior,
    Prior,
    RegressionAdjustedABC,
    RejectionABC,
    simulate,
)
from skcbp.core.storage import read_file
from skcbp.exceptions import PosteriorWarning
from skcbp.plotting import plot_hidden

N, AHEAD, ERROR = 15, 3, 0.7
PRIOR = Prior({"step": stats.uniform(0.2, 1.3)})


def random_walk(params, rng):
    path = np.cumsum(params * rng.normal(size=(len(params), N + AHEAD)), axis=1)
    return {"seen": rng.normal(path[:, :N], ERROR), "level": path[:, :N], "future": path[:, N:]}


WALK = FunctionSimulator(random_walk, PRIOR, hidden=["level", "future"])
OBSERVED = random_walk(np.array([[0.8]]), np.random.default_rng(1))["seen"][0]


def kalman(observed, bounds):
    """Means and sds of the path, over a grid of the step's sd."""
    logs, means, variances = [], [], []
    for step in np.linspace(*bounds, 27)[1::2]:
        ones = dict.fromkeys(["design", "transition", "selection"], np.eye(1))
        smoother = KalmanSmoother(1, 1, obs_cov=[[ERROR**2]], state_cov=[[step**2]], **ones)
        smoother.bind(np.append(observed, [np.nan] * AHEAD))
        smoother.initialize_known([0.0], [[step**2]])
        result = smoother.smooth()
        logs.append(result.llf)
        means.append(result.smoothed_state[0])
        variances.append(result.smoothed_state_cov[0, 0])
    weights = special.softmax(logs)
    mean = weights @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))


def assert_smooths(posterior, observed):
    paths = Posterior(np.hstack(list(posterior.hidden.values())), posterior.weights)
    mean, sd = kalman(observed, posterior.prior.bounds[0])
    assert np.all(np.abs(paths.mean() - mean) < 0.35 * sd)  # 0.08 each, and the worst of 18
    assert_allclose(paths.std(), sd, rtol=0.2)


@pytest.fixture(scope="module")
def posterior():
    sampler = SMCABC(WALK, max_simulations=20_000, random_state=0)
    return RegressionAdjustedABC(sampler).fit({"seen": OBSERVED}).posterior_


def test_a_random_walk_agrees_with_the_kalman_smoother(posterior):
    assert_smooths(posterior, OBSERVED)
    assert 19_000 < posterior.n_simulations <= 20_000


def test_each_forecast_goes_with_its_own_parameters_and_past(posterior):
    steps = (posterior.hidden["future"][:, 0] - posterior.hidden["level"][:, -1]) ** 2
    for half in (posterior["step"] > posterior.mean("step"), posterior["step"] > 0):
        ratio = np.average(steps[half] / posterior["step"][half] ** 2, 0, posterior.weights[half])
        assert_allclose(ratio, 1, atol=0.3)


def test_a_table_and_an_observation_with_gaps():
    model = FunctionSimulator(
        random_walk, Prior({"step": stats.uniform(0.7, 0.2)}), hidden=WALK.hidden
    )
    X, y = simulate(model, 5_000, random_state=0)
    assert X.shape == (5_000, N)
    observed = np.where(np.isin(np.arange(N), [4, 5, 6]), np.nan, OBSERVED)
    sampler = RejectionABC(model, quantile=0.2, n_simulations=20_000, random_state=0)
    assert_smooths(
        RegressionAdjustedABC(sampler).fit(X, y).predict_posterior(observed)[0], observed
    )


@pytest.mark.filterwarnings("ignore:The posterior may be biased")
def test_an_epidemic_agrees_with_a_particle_smoother():
    script = Path(__file__).parents[2] / "examples" / "benchmarks" / "hidden_states.py"
    table = runpy.run_path(str(script))["compare"](7, 20_000, 60_000)
    ours, exact = table["abc"], table["particles"]
    assert np.all(np.abs(ours["mean"] - exact["mean"]) < 0.6 * exact["sd"])
    assert np.all((ours["sd"] / exact["sd"]).between(1 / 1.5, 1.5))


def test_a_binary_state_keeps_its_values_and_its_chance():
    def one(p, rng):
        is_on = rng.random() < p[0]
        return {"x": rng.normal(2.0 * is_on), "on": is_on} if rng.random() < 0.999 else np.nan

    model = FunctionSimulator(one, Prior({"p": stats.beta(2, 6)}), vectorized=False, hidden="on")
    sampler = RejectionABC(model, n_simulations=8_000, quantile=0.1, random_state=0)
    with pytest.warns(UserWarning, match="were dropped"):
        posterior = sampler.fit([1.8]).posterior_
    assert set(posterior.hidden["on"]) == {0, 1}
    assert_allclose(posterior.mean("on"), special.expit(np.log(1 / 3) + 1.6), atol=0.15)


def test_saving_arviz_and_the_picture(posterior, tmp_path):
    posterior.save(tmp_path / "file")
    for again in (Posterior.load(tmp_path / "file"), pickle.loads(pickle.dumps(posterior))):
        assert_array_equal(again.hidden["future"], posterior.hidden["future"])
    assert "hidden" not in read_file(tmp_path / "file", "posterior")  # A release would refuse it.
    table = posterior.hidden_summary("level")
    assert_allclose(table["mean"], posterior.weights @ posterior.hidden["level"])
    past, future, _ = plot_hidden(posterior, observed=OBSERVED).lines
    assert_allclose(past.get_ydata(), table["median"])
    assert future.get_xdata().tolist() == [15, 16, 17]
    pytest.importorskip("arviz")
    means = posterior.to_arviz().posterior["level"].mean(["chain", "draw"])
    assert_allclose(means, table["mean"], atol=0.05)


def fit_with(change, hidden, n=2_000):
    model = FunctionSimulator(lambda p, rng: change(random_walk(p, rng)), PRIOR, hidden=hidden)
    return RejectionABC(model, n_simulations=n, quantile=0.2, random_state=0).fit(OBSERVED)


def test_bad_keys_are_refused_and_doubts_are_told():
    with pytest.raises(ValueError, match="must name some of"):
        fit_with(dict, ["level", "futur"])
    with pytest.raises(ValueError, match="must return a dict"):
        fit_with(lambda output: output["seen"], ["level"])
    with pytest.warns(PosteriorWarning, match="conditional on being finite"):
        fit_with(lambda o: o | {"level": np.where(o["level"] > 5, np.nan, 0)}, WALK.hidden)
    with pytest.warns(PosteriorWarning, match="keep one shape"):
        fit_with(lambda o: o | {"level": [row[row > 0] for row in o["level"]]}, WALK.hidden)
    with pytest.warns(PosteriorWarning, match="uncertain by"):
        fit_with(dict, WALK.hidden, n=100)
