import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer

from skcbp import RejectionABC, simulate
from skcbp.exceptions import PosteriorWarning, SimulationWarning
from tests.samplers.problems import assert_same, beta_binomial, normal


def kept_rows(X, observed, **options):
    fitted = RejectionABC(**options).fit(X, np.arange(len(X)))
    return fitted.predict_posterior(observed)[0].samples[:, 0].astype(int)


@given(st.integers(0, 1000), st.integers(1, 100))
def test_ties_never_push_out_a_closer_row(seed, percent):
    X = np.random.default_rng(seed).integers(0, 6, (100, 1))
    rows = kept_rows(X, [2], quantile=percent / 100, random_state=seed)
    assert len(set(rows)) == percent
    assert_array_equal(np.sort(abs(X[rows, 0] - 2)), np.sort(abs(X[:, 0] - 2))[:percent])


def test_ties_do_not_favour_table_order():
    rows = kept_rows(np.zeros((20_000, 1)), [0], quantile=0.05, random_state=0)
    assert stats.kstest(rows / 20_000, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("distance", ["euclidean", "manhattan", "mahalanobis"])
@pytest.mark.parametrize("options", [{"quantile": 0.005}, {"tolerance": 0.4}])
def test_the_tree_and_the_scan_agree(distance, options):
    X = np.random.default_rng(0).poisson([4, 30, 9], (12_000, 3))
    fitted = RejectionABC(distance=distance, random_state=0, **options).fit(X, np.arange(12_000))
    scanned = [fitted.predict_posterior(row)[0] for row in X[:25]]
    assert fitted._index[0]._tree is None
    for first, second in zip(scanned, fitted.predict_posterior(X[:25]), strict=True):
        assert_same(first, second)
    assert fitted._index[0]._tree is not None


@pytest.mark.parametrize("options", [{"quantile": 0.013}, {"tolerance": 0.02}])
def test_streaming_keeps_the_nearest_of_all_that_it_simulated(options):
    seen = []
    simulator = normal().simulator
    inner = simulator.func
    simulator.func = lambda mu, rng: (seen.append(x := inner(mu, rng)), x)[1]
    fitted = RejectionABC(simulator, n_simulations=70_000, scale=None, **options).fit([0.2])
    distances = np.sort(abs(np.concatenate(seen)[:, 0] - 0.2))
    expected = distances[:910] if "quantile" in options else distances[distances <= 0.02]
    assert_allclose(np.sort(fitted.distances_), expected)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("uniform", [1, 1, 1]),
        ("epanechnikov", [1, 0.75, 0]),
        ("gaussian", np.exp([0, -1 / 8, -1 / 2])),
        ("triweight", [1, 0.75**3, 0]),
    ],
)
def test_kernels(kernel, expected):
    fitted = RejectionABC(quantile=0.75, kernel=kernel).fit([[0], [1], [2], [9]], range(4))
    assert_allclose(fitted.predict_posterior([0])[0].weights, expected / np.sum(expected))


class AroundObserved(TransformerMixin, BaseEstimator):
    """Keeps the column in which the observation is largest."""

    def fit(self, X, y, observed=None):
        self.column_ = np.argmax(observed)
        return self

    def transform(self, X):
        return X[:, [self.column_]]


def test_a_local_summary_is_refitted_for_each_row():
    X = np.random.default_rng(0).random((2000, 2))
    means = RejectionABC(summary=AroundObserved()).fit(X, X).predict([[0.9, 0.1], [0.1, 0.9]])
    assert_allclose(np.diag(means), 0.9, atol=0.01)
    assert means[0, 1] > 0.3 and means[1, 0] > 0.3


def test_a_summary_can_pick_columns_by_name():
    X = pd.DataFrame(np.random.default_rng(0).random((2000, 2)), columns=["noise", "signal"])
    summary = make_column_transformer(("passthrough", ["signal"]))
    fitted = RejectionABC(summary=summary).fit(X, X["signal"].rename("rate"))
    assert fitted.predict_posterior(X.iloc[0])[0].std("rate") < 0.01


def test_failed_rows_of_a_table_are_dropped_and_counted():
    X, y = simulate(normal().simulator, 1000, random_state=0)
    expected = RejectionABC().fit(X[10:], y[10:]).predict([[0.0]])
    X[:10] = np.nan
    with pytest.warns(SimulationWarning, match="10 of 1000"):
        fitted = RejectionABC().fit(X, y)
    assert fitted.predict([[0.0]]) == expected
    with pytest.raises(ValueError, match="NaN or infinity in columns"):
        fitted.predict_posterior([np.nan])


def test_infinitely_far_rows_are_never_kept():
    with pytest.warns(PosteriorWarning, match="Only 2 rows"):
        rows = kept_rows([[0], [0], [1], [2]], [1], quantile=1, distance="relative_l1")
    assert rows.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("options", "observed", "message"),
    [
        ({"tolerance": 0.0}, [2.5], "None of the 500 simulations"),
        ({"quantile": 0}, [3], "quantile must be"),
        ({"kernel": "box"}, [3], "kernel must be one of"),
        ({"distance": "l7"}, [3], "distance"),
        ({"summary": "mean"}, [3], "summary must be"),
        ({"summary": np.mean}, [3], "axis=1"),
        ({}, [3, 4], "rows of 1 columns, but the data have 2"),
        ({}, [[3], [4]], "y is missing"),
        ({"simulator": None}, [3], "neither a simulator nor a table"),
    ],
)
def test_bad_input(options, observed, message):
    sampler = RejectionABC(beta_binomial().simulator, n_simulations=500).set_params(**options)
    with pytest.raises(ValueError, match=message):
        sampler.fit(observed)
