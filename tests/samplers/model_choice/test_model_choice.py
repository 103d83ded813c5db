import joblib
import numpy as np
import pytest
from scipy import special, stats
from sklearn.utils.estimator_checks import check_estimator

from skcbp import ABCModelChoice, FunctionSimulator, Prior
from skcbp.branching import CBP, BinomialOffspring, PoissonOffspring, Trajectory
from skcbp.exceptions import ModelFitWarning, PosteriorWarning, SimulationError, SimulationWarning

N = 20
METHODS = ["forest", "rejection", "logistic"]
COUNTS = {
    "poisson": FunctionSimulator(
        lambda rate, rng: rng.poisson(rate, (len(rate), N)), Prior({"rate": stats.expon()})
    ),
    "geometric": FunctionSimulator(
        lambda p, rng: rng.geometric(p, (len(p), N)) - 1, Prior({"p": stats.uniform()})
    ),
}


def sufficient(X):
    return np.column_stack([X.sum(axis=1), special.gammaln(X + 1).sum(axis=1)])


def exact_poisson_probability(X):
    total, log_factorials = sufficient(X).T
    poisson = special.gammaln(total + 1) - (total + 1) * np.log(N + 1) - log_factorials
    return special.expit(poisson - special.betaln(N + 1, total + 1))


def shifted(shift, func=lambda x, rng: x):
    prior = Prior({"mu": stats.norm(shift, 0.6)})
    return FunctionSimulator(lambda mu, rng: func(rng.normal(mu, 0.8), rng), prior)


def choose(simulators, observed, **options):
    options = {"method": "logistic", "n_simulations": 60_000, "random_state": 0} | options
    return ABCModelChoice(simulators, **options).fit(observed)


@pytest.mark.filterwarnings("ignore:.*no accepted rows")
@pytest.mark.parametrize("method", METHODS)
def test_poisson_against_geometric(method):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.poisson(0.8, (12, N)), rng.geometric(0.55, (12, N)) - 1])
    exact = exact_poisson_probability(X)
    assert exact.min() < 0.1 < 0.8 < exact.max()
    size = {"n_simulations": 60_000, "n_estimators": 20}
    size = size if method == "forest" else {"n_simulations": 400_000}
    choice = ABCModelChoice(COUNTS, method=method, summary=sufficient, random_state=0, **size).fit(
        X[0]
    )
    assert choice.classes_.tolist() == ["geometric", "poisson"]
    np.testing.assert_allclose(choice.predict_proba(X)[:, 1], exact, atol=0.05)
    assert choice.probabilities_["poisson"] == pytest.approx(exact[0], abs=0.05)
    assert choice.posteriors_["poisson"].mean("rate") == pytest.approx(
        (X[0].sum() + 1) / 21, abs=0.1
    )
    assert choice.posteriors_["geometric"].names == ("p",)
    if method == "forest":
        table = np.vstack([m.simulate(m.prior.sample(20_000, rng), rng) for m in COUNTS.values()])
        truth = exact_poisson_probability(table)
        assert choice.oob_error_ == pytest.approx(np.minimum(truth, 1 - truth).mean(), abs=0.01)
        assert np.abs(choice.predict_confidence(X) - np.maximum(exact, 1 - exact)).mean() < 0.03


@pytest.mark.parametrize("method", METHODS)
def test_prior_weights_and_bayes_factors_from_an_unbalanced_table(method):
    rng, shifts, prior = np.random.default_rng(0), np.array([0, 1, 2]), np.array([0.2, 0.1, 0.7])
    y = np.repeat(shifts, [12_000, 6_000, 4_000])
    choice = ABCModelChoice(
        method=method, model_prior={2: 7, 0: 2, 1: 1}, quantile=0.1, n_estimators=30
    )
    choice.set_params(random_state=0).fit(rng.normal(y)[:, None], y)
    evidence = stats.norm.pdf(0.8, shifts)
    expected = prior * evidence / (prior @ evidence)
    np.testing.assert_allclose(choice.predict_proba([[0.8]])[0], expected, atol=0.05)
    factors = choice.bayes_factors([[0.8]])[0]
    np.testing.assert_allclose(factors, evidence[:, None] / evidence, rtol=0.25)
    assert choice.predict([[0.8]]) == [2]


def test_the_trees_find_a_pattern_among_noise():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(3000, 6)) * [1e-13, 1e200, 1, 1, 1, 0]
    y = np.sin(30e13 * X[:, 0]) > 0
    choice = ABCModelChoice(n_estimators=30, random_state=0).fit(X[:2500], y[:2500])
    assert choice.score(X[2500:], y[2500:]) > 0.9


def test_failed_simulations_lower_the_evidence():
    flaky = shifted(0, lambda x, rng: np.where(rng.random(x.shape) < 0.5, x, np.nan))
    with pytest.warns(SimulationWarning):
        choice = choose([shifted(0), flaky], [0.3], quantile=0.1)
    assert choice.bayes_factors_.loc[0, 1] == pytest.approx(2, rel=0.15)
    assert choice.best_model_ == 0
    with pytest.raises(SimulationError, match="model 1"):
        choose([shifted(0), shifted(0, lambda x, rng: x * np.nan)], [0.3])


@pytest.mark.parametrize("method", METHODS)
def test_a_model_with_no_accepted_rows(method):
    with pytest.warns(PosteriorWarning, match=r"\['far'\] have no accepted rows"):
        choice = choose(
            {"near": shifted(0), "far": shifted(30)}, [0.0], method=method, n_simulations=1000
        )
    assert choice.probabilities_["near"] == pytest.approx(1, abs=0.01)
    assert list(choice.posteriors_) == ["near"]
    assert not choice.bayes_factors_.isna().any(axis=None)


@pytest.mark.filterwarnings("ignore:.*no accepted rows")
def test_an_observation_beyond_every_model():
    with pytest.warns(ModelFitWarning):
        choose([shifted(0), shifted(1)], [40.0], n_simulations=1000)


@pytest.mark.filterwarnings("ignore:.*no accepted rows")
def test_data_that_the_first_model_rules_out():
    data = Trajectory([5, 11, 20, 45])
    capped, free = (CBP(law).like(data) for law in (BinomialOffspring(1), PoissonOffspring()))
    assert choose([capped, free], data, n_simulations=10_000).best_model_ == 1
    with pytest.raises(ValueError, match="generation"):
        choose([capped, capped], data)


def test_workers_do_not_change_the_bits():
    options = {"method": "forest", "n_simulations": 2000, "n_estimators": 30}
    serial = choose([shifted(0), shifted(1)], [0.2], **options)
    with joblib.parallel_config(backend="threading"):
        parallel = choose([shifted(0), shifted(1)], [0.2], n_jobs=2, **options)
    assert serial.probabilities_.equals(parallel.probabilities_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model_prior": [1, 2, 3]}, "model_prior must"),
        ({"model_prior": {0: 1, "b": 1}}, "model_prior must"),
        ({"method": "vote"}, "method must"),
        ({"tolerance": 1e-12}, "No model has an accepted row"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        choose([shifted(0), shifted(1)], [0.0], n_simulations=1000, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_check_estimator():
    check_estimator(ABCModelChoice(n_estimators=16))


def polynomial(n_terms):
    design = np.vander(np.linspace(-1, 1, 15), n_terms, increasing=True)
    prior = Prior({"b": stats.norm([0] * n_terms, 5)})
    law = stats.multivariate_normal(np.zeros(15), 25 * design @ design.T + 0.09 * np.eye(15))
    return FunctionSimulator(lambda b, rng: rng.normal(b @ design.T, 0.3), prior), law


@pytest.mark.filterwarnings("ignore:.*no accepted rows", "ignore:.*OOB scores")
@pytest.mark.parametrize("method", METHODS)
def test_a_line_against_a_parabola_on_raw_points(method):
    (line, first), (parabola, second) = polynomial(2), polynomial(3)
    x, rng = np.linspace(-1, 1, 15), np.random.default_rng(0)
    X = rng.normal(1 + 2 * x + np.linspace(0.9, 0.2, 20)[:, None] * x**2, 0.3)
    X[0] = 1 + 2 * x + 0.9 * x**2 + 0.3 * (-1) ** np.arange(15)
    exact = special.expit(second.logpdf(X) - first.logpdf(X))
    choice = choose([line, parabola], X[0], method=method, n_simulations=20_000, n_estimators=15)
    assert choice.probabilities_[1] == pytest.approx(exact[0], abs=0.05) and exact[0] > 0.9
    assert np.abs(choice.predict_proba(X)[:, 1] - exact).mean() < 0.06
    assert choice.diagnostics_["passed"].all() and "normal approximation" in choice.summary_


@pytest.mark.filterwarnings("ignore:.*no accepted rows")
def test_raw_points_that_neither_model_can_make():
    models = [polynomial(2)[0], polynomial(3)[0]]
    with pytest.warns(ModelFitWarning, match="only rank poor fits"):
        choose(models, 2 * np.sin(9 * np.linspace(-1, 1, 15)), n_simulations=4000)
