"""The one convention, checked on every estimator that the package exports."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import skcbp
from tests.estimators import ROWS, X, Y, draws, model_choice, posterior_estimators, with_setting

# The runs are tiny, so they rightly warn that their results are rough.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

POSTERIOR = posterior_estimators()
OTHERS = {
    "ABCModelChoice": model_choice(),
    "LGKDRSummary": skcbp.LGKDRSummary(1, random_state=0),
    "AutomaticSummary": skcbp.AutomaticSummary(),
    "PopulationIndex": skcbp.PopulationIndex(n_draws=10, random_state=0),
    "SemiAutomaticSummary": skcbp.SemiAutomaticSummary(),
}
EVERY = POSTERIOR | OTHERS
FRAME = pd.DataFrame(X, columns=[f"year {k}" for k in range(10)])


def table_for(name, data=X):
    if name in ("CoupledABC", "ExpectationPropagationABC"):
        made, params = skcbp.simulate(EVERY[name].simulator, len(X), random_state=0)
        return data * 0 + made, params
    return data, (Y[:, 0] > 1).astype(int) if name == "ABCModelChoice" else Y


def output(estimator, rows):
    method = "predict_proba" if hasattr(estimator, "predict_proba") else "transform"
    return getattr(estimator, method)(rows)


def test_every_exported_estimator_is_covered():
    exported = {name: getattr(skcbp, name) for name in skcbp.__all__}
    classes = {name for name, item in exported.items() if isinstance(item, type)}
    fitting = {
        n for n in classes if issubclass(exported[n], BaseEstimator) and hasattr(exported[n], "fit")
    }
    assert fitting == {*EVERY, "ReproductionNumber"}


def test_the_estimator_of_one_series_in_time():
    """It has no rows to predict, so only the part of the contract on parameters applies."""
    estimator = skcbp.ReproductionNumber([0, 0.6, 0.4], n_draws=100, random_state=0)
    for check in ("no_attributes_set_in_init", "get_params_invariance", "set_params"):
        getattr(estimator_checks, f"check_{check}")("ReproductionNumber", estimator)
    cases, before = np.arange(10, 24), np.random.get_state()[1].copy()  # noqa: NPY002
    fit = clone(estimator).fit(cases)
    assert fit.get_params() == estimator.get_params()
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    futures = [
        skcbp.forecast(one, 3, n_paths=50, random_state=0).counts
        for one in (fit, pickle.loads(pickle.dumps(fit)), clone(estimator).fit(cases[None]))
    ]
    assert (futures[0] == futures[1]).all() and (futures[0] == futures[2]).all()
    assert (fit.R_[:, -1] != estimator.set_params(random_state=1).fit(cases).R_[:, -1]).all()


@parametrize_with_checks([skcbp.RejectionABC(), skcbp.RegressionAdjustedABC()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", EVERY)
def test_clone_pickle_parameters_and_row_independence(name):
    estimator = clone(EVERY[name])
    with pytest.raises(NotFittedError):
        output(estimator, ROWS)
    settings, before = estimator.get_params(deep=False), repr(estimator)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert estimator.set_params(**settings).fit(*table_for(name)) is estimator
    together = output(estimator, ROWS)
    assert np.isfinite(together).all() and not np.array_equal(together[0], together[1])
    assert_allclose(output(estimator, ROWS[1:2]), together[1:2], rtol=1e-9)
    assert_array_equal(output(pickle.loads(pickle.dumps(estimator)), ROWS[::-1])[::-1], together)
    assert repr(estimator) == before
    assert all(value is settings[key] for key, value in estimator.get_params(deep=False).items())
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    with pytest.raises(ValueError, match=r"features|columns"):
        output(estimator, ROWS[:, :-1])


@pytest.mark.parametrize("name", EVERY)
def test_data_frames_keep_their_names(name):
    frame, target = table_for(name, FRAME)
    estimator = clone(EVERY[name]).fit(frame, target)
    assert list(estimator.feature_names_in_) == list(FRAME)
    rows = pd.DataFrame(ROWS[:1], columns=FRAME.columns, index=["site"])
    expected = output(clone(EVERY[name]).fit(*table_for(name)), ROWS[:1])
    assert_allclose(output(estimator, rows), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="feature names"):
        output(estimator, rows.iloc[:, ::-1])
    if name in POSTERIOR:
        features = estimator.set_output(transform="pandas").transform(rows)
        assert list(features.index) == ["site"] and features.shape[1] == 2
        assert list(features) == list(estimator.get_feature_names_out())
        assert features.columns[0].startswith("theta")


@pytest.mark.parametrize("name", POSTERIOR)
def test_the_calls_agree_with_each_other(name):
    estimator = clone(EVERY[name]).fit(ROWS[0])
    posterior = estimator.posterior_
    assert posterior.names == ("theta",) and posterior.weights.sum() == pytest.approx(1)
    assert_array_equal(estimator.predict_posterior(ROWS[0])[0].samples, posterior.samples)
    means = estimator.predict(ROWS[:2])
    assert means.shape == (2, 1) and estimator.posterior_ is posterior
    if name != "EMCBP":  # which reports the estimate and its standard error
        assert_allclose(estimator.transform(ROWS[:1]), [[*posterior.mean(), *posterior.std()]])
    assert estimator.score(ROWS[:2], [[0.9], [1.1]]) == r2_score([0.9, 1.1], means)
    assert not hasattr(estimator.fit(*table_for(name)), "posterior_")
    if not name.endswith("CBP") and "Likelihood" not in name:
        with pytest.raises(ValueError, match="y is missing"):
            estimator.fit(ROWS)


@pytest.mark.parametrize("name", [*POSTERIOR, "ABCModelChoice"])
def test_seeds_and_workers(name):
    def run(setting, value):
        return draws(with_setting(clone(EVERY[name]), setting, value))

    assert_array_equal(run("n_jobs", 1), run("n_jobs", 2))
    for make in (np.random.default_rng, np.random.RandomState):
        assert_array_equal(run("random_state", make(1)), run("random_state", make(1)))
    assert name == "ExactCBP" or not np.array_equal(run("random_state", None), run("n_jobs", 1))
