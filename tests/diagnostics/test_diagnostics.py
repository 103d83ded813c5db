import warnings

import numpy as np
import pytest
from scipy import signal, stats

from skcbp import FunctionSimulator, LGKDRSummary, Posterior, Prior, RejectionABC, simulate
from skcbp.branching import CBP, BinomialControl, GeometricOffspring, log_immigration
from skcbp.datasets import load_geometric_binomial
from skcbp.diagnostics import (
    CalibrationResult,
    goodness_of_fit,
    posterior_predictive_check,
    simulation_based_calibration,
)
from skcbp.exceptions import ModelFitWarning, PosteriorWarning


class Normal:
    """x ~ N(mu, 1) with mu ~ N(0, 1), so that mu | x ~ N(x / 2, 1 / 2)."""

    prior = Prior({"mu": stats.norm()})

    def simulate(self, params, rng):
        return rng.normal(params)

    def derived(self, params):
        return {"square": params[:, 0] ** 2, "fixed": np.full(len(params), 0.3)}


class Sampler:
    """An estimator made of a function from an observation and a generator to a posterior."""

    def __init__(self, draw):
        self.draw, self.rng = draw, np.random.default_rng(1)

    def predict_posterior(self, X):
        return [self.draw(row[0], self.rng) for row in X]


def independent(x, rng, shift=0.0, width=1.0, n=100):
    return Posterior.from_simulator(Normal(), rng.normal(x / 2 + shift, width / 2**0.5, (n, 1)))


def importance(x, rng):
    mu = rng.normal(size=400)
    return Posterior(mu, stats.norm.pdf(x - mu))


def sticky_chains(x, rng):
    noise = rng.normal(size=(2, 60))
    noise[:, 1:] *= np.sqrt(1 - 0.95**2)
    chains = signal.lfilter([1], [1, -0.95], noise)
    return Posterior(x / 2 + chains.ravel() / 2**0.5, n_chains=2)


def calibrate(draw, model=None, **options):
    options = {"n_datasets": 400, "random_state": 0} | options
    return simulation_based_calibration(Sampler(draw), model or Normal(), **options)


@pytest.mark.parametrize(
    "draw",
    [
        independent,
        importance,
        sticky_chains,
        lambda x, rng: independent(x, rng, n=2),
        lambda x, rng: Posterior(np.repeat(independent(x, rng, n=3).samples, 30)),
    ],
    ids=["independent", "weighted", "chains", "two draws", "copies"],
)
def test_calibration_passes_a_right_sampler(draw):
    assert calibrate(draw).passed


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({"width": 0.7}, "too narrow"),
        ({"width": 1.5}, "too wide"),
        ({"shift": 0.25}, "too high"),
        ({"shift": -0.25}, "too low"),
    ],
)
def test_calibration_fails_a_wrong_sampler_and_says_how(options, verdict):
    result = calibrate(lambda x, rng: independent(x, rng, **options))
    assert not result.passed
    assert result.names == ("mu", "square", "fixed")
    assert result.summary().verdict[["mu", "fixed"]].tolist() == [verdict, "passed"]


@pytest.mark.parametrize(
    ("shapes", "verdict"),
    [
        ((0.5, 0.5), "too narrow"),
        ((0.05, 0.05), "too narrow"),
        ((200, 200), "too wide"),
        ((0.2, 20), "too high"),
        ((20, 0.2), "too low"),
    ],
)
def test_gross_faults_are_named_like_mild_ones(shapes, verdict):
    ranks = np.random.default_rng(0).beta(*shapes, size=(400, 20))
    result = CalibrationResult(tuple(map(str, range(20))), ranks)
    assert set(result.summary().verdict) == {verdict}


def test_ranks_with_the_right_centre_and_spread_are_misshapen():
    ranks = np.tile([[0.5 - 12**-0.5], [0.5 + 12**-0.5]], (100, 1))
    assert CalibrationResult(("a",), ranks).summary().verdict["a"] == "misshapen"


def test_calibration_of_a_discrete_parameter():
    coin = FunctionSimulator(lambda k, rng: rng.normal(k), Prior({"k": stats.bernoulli(0.3)}))

    def posterior(x, power):
        return Posterior([0, 1], ([0.7, 0.3] * stats.norm.pdf(x - np.arange(2))) ** power)

    assert calibrate(lambda x, rng: posterior(x, 1), coin, n_datasets=1500).passed
    assert calibrate(
        lambda x, rng: Posterior(rng.choice(2, 9, p=posterior(x, 1).weights)), coin
    ).passed
    assert not calibrate(lambda x, rng: posterior(x, 8), coin, n_datasets=1500).passed


def test_the_prior_fails_only_on_a_quantity_that_uses_the_data():
    misfit = {"misfit": lambda params, row: (params[:, 0] - row[0]) ** 2}
    result = calibrate(lambda x, rng: Posterior(rng.normal(size=99)), quantities=misfit)
    assert result.summary().verdict["mu"] == "passed"
    assert not result.passed


def test_the_test_has_its_level():
    ranks = np.random.default_rng(0).random((50, 4000))
    pvalues = CalibrationResult(tuple(map(str, range(4000))), ranks).pvalues
    assert stats.binomtest(int((pvalues < 0.05).sum()), 4000, 0.05).pvalue > 0.001


def test_calibration_of_fitted_and_unfitted_estimators():
    sampler = RejectionABC(Normal(), n_simulations=600, quantile=0.05, random_state=0)
    options = {"n_datasets": 40, "random_state": 0}
    assert simulation_based_calibration(sampler, **options).passed
    assert not hasattr(sampler, "posterior_")
    sampler.fit(*simulate(Normal(), 5000, random_state=0))
    options["keep"] = lambda X: X[:, 0] > 1
    assert simulation_based_calibration(sampler, **options).passed
    assert not simulation_based_calibration(sampler.set_params(quantile=1), **options).passed


def test_calibration_data_are_not_rows_of_a_table_with_the_same_seed():
    seen = []
    calibrate(lambda x, rng: seen.append(x) or independent(x, rng), n_datasets=20)
    assert not np.isin(seen, simulate(Normal(), 100, random_state=0)[0]).any()


def test_calibration_bad_input():
    with pytest.raises(ValueError, match="no simulator"):
        simulation_based_calibration(RejectionABC())
    with pytest.raises(ValueError, match="Loosen keep"):
        calibrate(independent, keep=lambda X: X[:, 0] > 50)
    with pytest.raises(ValueError, match="the simulator has"):
        calibrate(lambda x, rng: Posterior([[1, 2]]))


def test_predictive_tails_match_the_closed_form():
    posterior = Posterior([0.0, 3.0], weights=[3, 1], names=["mu"])
    statistics = {
        "x": lambda X: X[:, 0],
        "minus": lambda X: -X,
        "constant": lambda X: np.zeros(len(X)),
        "log": lambda X: np.log(X[:, 0]),
        "undefined": lambda X: np.log(-X[:, 0]),
    }
    options = {"n_simulations": 20_000, "random_state": 0}
    check = posterior_predictive_check(Normal(), posterior, [2.5], statistics, **options)
    tail, positive = stats.norm.sf([[2.5], [0.0]], [0, 3]) @ [0.75, 0.25]
    expected = [tail, tail, 1, tail / positive, np.nan]
    np.testing.assert_allclose(check.tail_probabilities, expected, atol=4 * 0.5 / np.sqrt(12_000))
    assert check.directions[:2] == ("high", "low")
    assert check.simulated.shape == (20_000, 5)
    assert check.summary().observed["minus"] == -2.5


def test_predictive_check_bad_input():
    model = FunctionSimulator(lambda p, rng: rng.binomial(9, p), Prior({"p": stats.uniform()}))
    with pytest.warns(PosteriorWarning, match="outside the prior"):
        posterior_predictive_check(model, Posterior([0.5, 1.2]), [3])
    with pytest.raises(ValueError, match="reduce along axis=1"):
        posterior_predictive_check(model, Posterior([0.5]), [3], {"mean": np.mean})
    with pytest.raises(ValueError, match="columns"):
        posterior_predictive_check(model, Posterior([0.5]), [3, 4])


def test_goodness_of_fit_has_its_level_and_sees_a_broken_correlation():
    rng = np.random.default_rng(0)

    def table():
        return rng.normal(rng.normal(size=(301, 1)), 0.1, size=(301, 2)) * [1, 1e6]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelFitWarning)
        tables = (table() for _ in range(60))
        pvalues = [goodness_of_fit(X[1:], X[0], alpha=0.1, random_state=0).pvalue for X in tables]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
    with pytest.warns(ModelFitWarning, match="outside what the model simulates"):
        assert not goodness_of_fit(table(), [1, -1e6], alpha=0.02, random_state=0).passed


def test_checks_on_a_branching_process():
    data = load_geometric_binomial()
    model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration)).like(data)
    options = {"n_simulations": 5000, "random_state": 0}
    assert goodness_of_fit(model, data, **options).passed
    assert goodness_of_fit(model, np.eye(32)[0], **options).passed
    with pytest.warns(ModelFitWarning):
        goodness_of_fit(model, [1, *[20, 200] * 15, 15], **options)
    final = {"final": lambda X: X[:, 30]}
    check = posterior_predictive_check(model, Posterior([[0.4, 0.5]]), data, final, **options)
    assert (check.directions, check.tail_probabilities[0]) == (("high",), 1 / 5001)


def test_goodness_of_fit_bad_input():
    with pytest.raises(ValueError, match="fitted around the observation"):
        goodness_of_fit(Normal(), [0], summary=LGKDRSummary())
    with pytest.raises(ValueError, match="Simulate more"):
        goodness_of_fit(Normal(), [0], n_simulations=100)
    with pytest.raises(ValueError, match="observed has 2 values"):
        goodness_of_fit(Normal(), [0, 1], n_simulations=100)
