"""What both learned summaries promise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from skcbp import LGKDRSummary, SemiAutomaticSummary, simulate
from skcbp.branching import CBP, BinomialControl, GeometricOffspring, log_immigration
from skcbp.datasets import load_geometric_binomial


@pytest.fixture(params=[LGKDRSummary, SemiAutomaticSummary])
def summary(request):
    return request.param(random_state=0)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 3)), columns=["u", "v", "w"])
    return X, pd.DataFrame({"a": X.u + 0.1 * rng.normal(size=600), "b": X.w})


@pytest.fixture(scope="module")
def branching():
    data = load_geometric_binomial()
    model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration)).like(data)
    return data, *simulate(model, 4000, random_state=0)


def test_check_estimator(summary):
    check_estimator(summary, on_skip=None)


def test_localizer_equals_fit_for_every_form_of_the_observation(summary, table):
    X, y = table
    localize = pickle.loads(pickle.dumps(summary.localizer(X, y)))
    fitted = [localize(X.iloc[k].to_numpy()) for k in range(2)]
    for k in range(2):
        for observed in (X.iloc[k], X.iloc[[k]], X.iloc[k].tolist(), X.to_numpy()[[k]]):
            expected = clone(summary).fit(X, y, observed=observed).transform(X)
            np.testing.assert_array_equal(fitted[k].transform(X), expected)
    assert not np.allclose(fitted[0].transform(X)[:, 0], fitted[1].transform(X)[:, 0])
    assert not hasattr(summary, "n_features_in_")


@pytest.mark.parametrize("target", [1, [1], -1, "b", ["b"], [False, True], slice(1, 2)])
def test_target_picks_columns(summary, table, target):
    X, y = table
    expected = clone(summary).fit_transform(X, y.b)
    np.testing.assert_array_equal(summary.set_params(target=target).fit_transform(X, y), expected)


def test_data_frames_out(summary, table):
    out = summary.set_output(transform="pandas").fit_transform(*table)
    assert list(out.columns) == [f"{type(summary).__name__.lower()}{k}" for k in range(2)]


def test_a_branching_table_does_not_break_it(summary, branching):
    data, X, y = branching
    summary.set_params(**({"max_samples": 400} if hasattr(summary, "max_samples") else {}))
    extreme = np.vstack([X, np.full(X.shape[1], 1e300), np.full(X.shape[1], 1.7e308)])
    for observed in (None, X[X.sum(axis=1).argmin()], X[X[:, -1].argmax()], extreme[-2], data):
        summaries = summary.fit(X, y, observed).transform(extreme)
        assert np.isfinite(summaries**2).all()
        assert np.ptp(summaries[:-2, 0]) > 0
    growth = y[:, 0] / (1 - y[:, 0]) * y[:, 1]
    summary.fit(X, np.log(growth), data)
    distances = np.abs(summary.transform(X) - summary.transform([np.asarray(data)])).sum(axis=1)
    errors = np.abs(np.log(growth / 1.135))  # the exact posterior mean
    assert np.median(errors[np.argsort(distances)[:15]]) < np.median(errors)


def test_neighbors_that_agree_fall_back_on_the_whole_table(summary, table):
    X, y = table
    label = y.a > 0
    expected = clone(summary).fit_transform(X, label)
    np.testing.assert_array_equal(summary.fit(X, label, [3, 0, 0]).transform(X), expected)


def test_far_rows_that_pass_for_the_observation_are_moved_aside(summary):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, size=(4000, 2))
    y = X[:, 1] + 2 * (X[:, 0] < 0) + 0.05 * rng.normal(size=4000)
    observed = np.array([[0.7, 0.0]])

    def accepted(summary):
        summaries = summary.fit(X, y, observed).transform(X)
        return summaries, y[np.argsort(np.abs(summaries - summary.transform(observed))[:, 0])[:40]]

    free, misled = accepted(clone(summary).set_params(confine=False))
    confined, kept = accepted(summary)
    assert summary.confined_
    assert np.abs(kept).max() < 0.3 < 1 < np.abs(misled).max()
    near = np.linalg.norm(X - observed, axis=1) < 0.25
    np.testing.assert_array_equal(confined[near], free[near])
    np.testing.assert_allclose(summary.transform(X[:99]), confined[:99])


def test_a_summary_that_holds_everywhere_is_not_confined(summary):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 8))
    assert not summary.fit(X, X[:, 0] + 0.1 * rng.normal(size=4000), np.zeros(8)).confined_


def test_bad_input_names_its_cause(summary, table):
    X, y = table
    for arguments, message in [
        ((X[:50], y[:50], X.iloc[0]), "Too few rows in the neighborhood: 5 of 50"),
        ((X, y, [1, 2]), "one row of 3 features"),
        ((X, y, X[:3]), "one row of 3 features"),
        ((X, y, [1, 2, np.nan]), "NaN"),
        ((X, y, X.iloc[0][::-1]), "observed has the columns"),
        ((X, np.ones(600)), "target is constant"),
        ((X * 0, y), "Every column of X is constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            summary.fit(*arguments)
    for target in (2, "c", [], 0.5):
        with pytest.raises(ValueError, match="target must pick"):
            summary.set_params(target=target).fit(X, y)
    with pytest.raises(ValueError, match="neighborhood must be"):
        summary.set_params(neighborhood=1.5).fit(X, y)
