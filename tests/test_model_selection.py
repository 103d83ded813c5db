import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV

from skcbp import RegressionAdjustedABC, RejectionABC
from skcbp.exceptions import PosteriorWarning
from skcbp.metrics import crps_scorer
from skcbp.model_selection import PseudoObservationSplit


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 99), st.booleans())
def test_folds_partition_the_table_and_share_no_held_out_row(size, n_splits, seed, local):
    X = np.random.default_rng(seed).normal(size=(30, 2))
    X[:3, 0] = np.nan
    observed = [0.0, 0.0] if local else None
    splitter = PseudoObservationSplit(size, n_splits=n_splits, observed=observed, random_state=seed)
    folds = list(splitter.split(X))
    held = np.concatenate([test for _, test in folds])
    assert len(folds) == splitter.get_n_splits()
    assert len(set(held)) == size * n_splits
    assert held.min() >= 3
    for (train, test), (_, again) in zip(folds, splitter.split(X), strict=True):
        assert sorted([*train, *test]) == list(range(30))
        np.testing.assert_array_equal(test, again)


def test_nearest_rows_are_dealt_among_the_folds():
    X = pd.DataFrame({"x": np.arange(100.0)})
    folds = PseudoObservationSplit(2, n_splits=2, observed=[40.2]).split(X)
    assert [test.tolist() for _, test in folds] == [[39, 40], [41, 42]]


def test_nearness_can_be_measured_on_a_summary():
    X = np.column_stack([np.arange(100.0), np.random.default_rng(0).normal(size=100)])
    splitter = PseudoObservationSplit(3, observed=[70, 9], summary=lambda X: X[:, 0])
    assert next(splitter.split(X))[1].tolist() == [69, 70, 71]


def test_a_search_picks_a_sensible_tolerance():
    rng = np.random.default_rng(0)
    y = rng.normal(size=3000)
    X = rng.normal(y, 0.3)[:, None]
    cv = PseudoObservationSplit(100, random_state=0)
    grid = {"quantile": [1e-4, 0.03, 1.0]}
    search = GridSearchCV(RejectionABC(), grid, scoring=crps_scorer, cv=cv).fit(X, y)
    assert search.best_params_ == {"quantile": 0.03}


def test_bad_input():
    X = np.ones((10, 2))
    with pytest.raises(ValueError, match="Cannot hold out"):
        next(PseudoObservationSplit(10).split(X))
    with pytest.raises(ValueError, match="observed has 3 values"):
        next(PseudoObservationSplit(2, observed=[1, 2, 3]).split(X))
    with pytest.raises(ValueError, match="n_observations"):
        PseudoObservationSplit(0.2)


@pytest.mark.parametrize("scoring", [None, crps_scorer, "neg_mean_squared_error"])
@pytest.mark.parametrize("adjusts", [False, True])
def test_a_row_without_a_neighbour_counts_against_the_tolerance(scoring, adjusts):
    rng = np.random.default_rng(0)
    y = rng.normal(size=1_000)
    X = rng.normal(y[:, None], 0.3, (1_000, 2))
    sampler, name = RejectionABC(random_state=0), "tolerance"
    if adjusts:
        sampler, name = RegressionAdjustedABC(sampler), "sampler__tolerance"
    cv = PseudoObservationSplit(20, random_state=0)
    search = GridSearchCV(sampler, {name: [1e-9, 0.02, 0.4]}, scoring=scoring, cv=cv)
    with pytest.warns(PosteriorWarning) as caught:
        scores = search.fit(X, y).cv_results_["mean_test_score"]
    assert any("only the prior" in str(warning.message) for warning in caught)
    assert np.isfinite(scores).all()
    assert search.best_params_ == {name: 0.4}
