import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import pipeline as plain
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

from skcbp import (
    SMCABC,
    ABCModelChoice,
    FunctionSimulator,
    Prior,
    RegressionAdjustedABC,
    RejectionABC,
    make_pipeline,
    predict_posterior,
    simulate,
)
from skcbp.branching import CBP, CBPSummary, PoissonOffspring, Trajectory
from skcbp.core.data.provenance import table_mismatch
from skcbp.exceptions import SimulationWarning
from tests.samplers.problems import assert_same

MODEL = FunctionSimulator(lambda t, rng: rng.normal(t, 0.3), Prior({"t": stats.norm([0, 0], 1)}))
X, Y = simulate(MODEL, 3000, random_state=0)
SPLIT = ShuffleSplit(1, test_size=6, random_state=0)


def smc(simulator=MODEL, **options):
    return SMCABC(simulator, max_simulations=2000, random_state=0, **options)


def test_a_search_tunes_the_quantile_in_a_plain_pipeline():
    pipe = plain.make_pipeline(StandardScaler(), RejectionABC())
    search = GridSearchCV(pipe, {"rejectionabc__quantile": [0.9, 0.01]}, cv=SPLIT).fit(X, Y)
    assert search.best_params_ == {"rejectionabc__quantile": 0.01}
    assert_allclose(predict_posterior(search, X[0])[0].mean(), search.predict(X[:1])[0])


def test_a_search_tunes_a_transform_before_smc():
    search = GridSearchCV(make_pipeline(PCA(), smc()), {"pca__n_components": [1, 2]}, cv=SPLIT)
    assert search.fit(X, Y).best_params_ == {"pca__n_components": 2}
    assert search.best_estimator_[0].components_.shape == (2, 2)
    assert_allclose(predict_posterior(search, [1, -1])[0].mean(), [0.917, -0.917], atol=0.1)


@pytest.mark.parametrize("wrap", [lambda sampler: sampler, RegressionAdjustedABC])
@pytest.mark.parametrize("table", [True, False])
def test_earlier_steps_act_as_the_summary(wrap, table):
    data = (X, Y) if table else (X[0],)
    pipe = make_pipeline(StandardScaler(), "passthrough", PCA(1), wrap(smc())).fit(*data)
    alone = wrap(smc(summary=plain.make_pipeline(StandardScaler(), PCA(1)))).fit(*data)
    assert_same(pipe.predict_posterior(X[0])[0], alone.predict_posterior(X[0])[0])
    assert_array_equal(clone(pipe).fit(*data).transform(X[:1]), alone.transform(X[:1]))
    assert hasattr(pipe, "posterior_") != table


@pytest.mark.parametrize(
    "transform",
    [
        PCA(1),
        PCA(2),
        StandardScaler(),
        MinMaxScaler(),
        FunctionTransformer(np.arcsinh),
        FunctionTransformer(lambda X: X[:, ::-1]),
    ],
)
def test_a_plain_pipeline_before_a_simulating_sampler_names_the_fix(transform):
    with pytest.raises(ValueError, match=r"skcbp\.make_pipeline"):
        plain.make_pipeline(transform, RegressionAdjustedABC(smc())).fit(X, Y)


@pytest.mark.parametrize("seed", range(10))
def test_a_genuine_table_is_not_refused(seed):
    for model in (MODEL, CBP(PoissonOffspring(), n_generations=8)):
        data, params = simulate(model, 500, random_state=seed)
        assert table_mismatch(model, data, params) is None
    assert table_mismatch(MODEL, X.astype("float32").astype(float), Y) is None


def test_trajectories_pass_through_either_pipeline():
    data = Trajectory([5, 7, 9, 8, 14])
    model = CBP(PoissonOffspring()).like(data)
    table = simulate(model, 5000, random_state=0)
    steps = CBPSummary(model), RejectionABC(random_state=0)
    first, second = (
        predict_posterior(make(*clone(steps)).fit(*table), data)[0]
        for make in (make_pipeline, plain.make_pipeline)
    )
    assert_same(first, second)
    with pytest.warns(SimulationWarning, match="default summary is not applied"):
        named = plain.make_pipeline(CBPSummary(model), RejectionABC(model, random_state=0))
        named.fit(*table)
    assert predict_posterior(named, data)[0].mean("growth_rate") == first.mean("theta0")


def test_model_choice_pushes_its_simulations_through_the_earlier_steps():
    other = FunctionSimulator(lambda t, rng: rng.normal(t + 1, 0.3), MODEL.prior)
    choice = ABCModelChoice([MODEL, other], method="logistic", n_simulations=4000, random_state=0)
    pipe = make_pipeline(StandardScaler(), clone(choice)).fit([2.0, 2.0])
    assert pipe[-1].probabilities_[1] == pytest.approx(1 / (1 + np.exp(-3 / 1.09)), abs=0.06)
    assert_allclose(pipe.predict_proba([[2.0, 2.0]])[0], pipe[-1].probabilities_)


def test_with_another_last_step_it_is_a_plain_pipeline():
    pipe = make_pipeline(RejectionABC(), LinearRegression()).fit(X[:300], Y[:300])
    assert pipe.score(X[300:400], Y[300:400]) > 0.7
    assert not hasattr(pipe, "predict_posterior")
    with pytest.raises(TypeError, match="gives no posterior"):
        predict_posterior(pipe, X[:1])
