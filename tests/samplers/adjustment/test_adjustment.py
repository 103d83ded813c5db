from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC, RejectionABC, simulate
from skcbp.exceptions import PosteriorWarning
from tests.samplers.problems import Problem, assert_matches, assert_same, beta_binomial, normal

TABLE = pd.read_csv(Path(__file__).parents[2] / "data" / "r_abc_table.csv")
X, Y, OBSERVED = TABLE[["s1", "s2", "s3"]].to_numpy(), TABLE[["a", "b"]], [0.7, 0.9, 100]
LINEAR = {"regressor": "linear", "heteroscedastic": False, "link": None}


def moments(estimator, X=X, observed=OBSERVED):
    return estimator.fit(X, Y).transform([observed])[0]


def adjusted(**options):
    return RegressionAdjustedABC(RejectionABC(quantile=0.1), **LINEAR | options)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (RejectionABC(quantile=0.1), [0.82468961, 2.47775114, 0.07998691, 0.50057129]),
        (adjusted(), [0.83300148, 2.44275328, 0.03920037, 0.22642097]),
        (adjusted(regressor=LinearRegression()), [0.83300148, 2.44275328, 0.03920037, 0.22642097]),
        (adjusted(link=["logit", "log"]), [0.84305879, 2.41959648, 0.04245954, 0.22132357]),
    ],
)
def test_agreement_with_r(estimator, expected):
    assert_allclose(moments(estimator), expected, rtol=0, atol=1e-6)


def test_agreement_with_r_under_heteroscedasticity():
    expected = [0.83293690, 2.44346427, 0.03910915, 0.21483421]
    assert_allclose(moments(adjusted(heteroscedastic=True)), expected, rtol=0.03)


@pytest.mark.parametrize("regressor", ["linear", "auto"])
def test_constant_and_collinear_features_change_nothing(regressor):
    padded = adjusted(
        regressor=regressor, features=lambda S: np.c_[S, np.ones(len(S)), 2 * S[:, 0] - S[:, 1]]
    )
    assert_allclose(moments(padded), moments(adjusted(regressor=regressor)), rtol=1e-6)


@pytest.mark.parametrize(
    "regressor",
    [
        "auto",
        "linear",
        SVR(),
        KNeighborsRegressor(150),
        make_pipeline(PolynomialFeatures(2), LinearRegression()),
    ],
)
def test_adjustment_repairs_a_wide_tolerance(regressor):
    problem = normal()
    sampler = RejectionABC(problem.simulator, quantile=0.6, n_simulations=3000, random_state=0)
    fitted = RegressionAdjustedABC(sampler, regressor=regressor).fit(problem.observed)
    assert_matches(fitted.posterior_, problem, bias=0.03 if isinstance(regressor, str) else 0.2)
    assert_same(fitted.unadjusted_posterior_, sampler.fit(problem.observed).posterior_)
    with pytest.raises(AssertionError):
        assert_matches(fitted.unadjusted_posterior_, problem, bias=0.2)


def test_a_regressor_that_memorises_does_not_narrow_the_posterior():
    problem = normal()
    sampler = RejectionABC(problem.simulator, quantile=0.1, n_simulations=3000, random_state=0)
    fitted = RegressionAdjustedABC(sampler, regressor=ExtraTreesRegressor(5)).fit(problem.observed)
    assert fitted.posterior_.std() > problem.std


@pytest.mark.parametrize("regressor", ["linear", "auto"])
def test_the_heteroscedastic_correction_finds_the_spread_at_the_observation(regressor):
    rng = np.random.default_rng(0)
    s = rng.uniform(0, 3, (20_000, 1))
    y = rng.normal(s, np.exp(s))[:, 0]
    spreads = [
        RegressionAdjustedABC(RejectionABC(quantile=1), regressor=regressor, heteroscedastic=flag)
        .fit(s, y)
        .transform([[0.0]])[0, 1]
        for flag in (True, False)
    ]
    assert spreads[0] == pytest.approx(1, abs=0.06)
    assert spreads[1] > 3 or regressor == "auto"  # which narrows its bandwidth instead


def test_the_link_keeps_draws_inside_the_prior():
    sampler = RejectionABC(beta_binomial().simulator, quantile=0.5, random_state=0)
    lowest = [
        RegressionAdjustedABC(sampler, regressor="linear", link=link).fit([0]).posterior_["p"].min()
        for link in ("auto", None)
    ]
    assert lowest[1] < 0 < lowest[0]


def test_the_default_sharpens_two_modes_that_one_regression_smears():
    prior = Prior({"t": stats.uniform(-3, 6)})
    simulator = FunctionSimulator(lambda t, rng: rng.normal(abs(t), 0.02), prior)
    sampler = RejectionABC(quantile=0.2)
    table = simulate(simulator, 10_000, random_state=0)
    spreads = {}
    for regressor in ("auto", "linear"):
        estimator = RegressionAdjustedABC(sampler, regressor=regressor).fit(*table)
        posterior = estimator.predict_posterior([1.0])[0]
        spreads[regressor] = np.sqrt(posterior.weights @ (abs(posterior["theta0"]) - 1) ** 2)
        assert posterior.weights @ (posterior["theta0"] > 0) == pytest.approx(0.5, abs=0.05)
    assert spreads["auto"] == pytest.approx(0.02, rel=0.1) and spreads["linear"] > 0.1


def test_too_few_rows_are_left_unadjusted_with_a_warning():
    estimator = RegressionAdjustedABC(RejectionABC(quantile=4 / len(X)), regressor="linear")
    with pytest.warns(PosteriorWarning, match="too few"):
        posterior = estimator.fit(X, Y).predict_posterior(OBSERVED)[0]
    assert np.isin(posterior["a"], Y["a"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": ["log"]}, "1 entries for the 2 parameters"),
        ({"link": ["log", "logit"]}, "logit link needs b"),
        ({"link": "probit"}, "link must be"),
        ({"regressor": "ridge"}, "regressor"),
        ({"sampler": SMCABC}, "sampler must be"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        moments(adjusted().set_params(**options))


def test_the_default_drops_far_rows_that_would_bias_it():
    rng = np.random.default_rng(0)
    s = rng.uniform(-1, 1, (6000, 1))
    y = rng.normal(np.cos(9 * s[:, 0]), 0.3)
    fitted = RegressionAdjustedABC(RejectionABC(quantile=1)).fit(s, y)
    posterior = fitted.predict_posterior([0.0])[0]
    assert 200 < len(posterior.samples) < 3000
    assert_matches(posterior, Problem(None, [], 1.0, 0.3), bias=0.1)


def test_a_long_extrapolation_is_warned_about():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(5000, 1))
    fitted = RegressionAdjustedABC(RejectionABC(quantile=1)).fit(s, rng.normal(s[:, 0]))
    with pytest.warns(PosteriorWarning, match="extrapolates"):
        fitted.predict([[4.5]])


def test_a_regression_that_is_right_is_seldom_narrowed():
    kept = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        s = rng.exponential(size=(3000, 3))
        fitted = RegressionAdjustedABC(RejectionABC(quantile=1)).fit(s, rng.normal(0.3 * s[:, 0]))
        kept.append(len(fitted.predict_posterior([0.1, 1, 1])[0].samples))
    assert np.sum(np.array(kept) < 3000) <= 2 and min(kept) >= 1000
