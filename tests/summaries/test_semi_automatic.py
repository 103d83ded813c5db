import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVR

from skcbp import SemiAutomaticSummary
from skcbp.summaries.neighborhood import Neighborhoods


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 3))
    return X, np.column_stack([np.abs(X[:, 0]), X[:, 1]]) + 0.05 * rng.normal(size=(2000, 2))


def test_global_fit_is_least_squares(table):
    X, y = table
    expected = sm.OLS(y, sm.add_constant(X)).fit().fittedvalues
    np.testing.assert_allclose(SemiAutomaticSummary().fit_transform(X, y), expected, atol=1e-9)


def test_local_fit_is_weighted_least_squares_with_the_local_slope(table):
    X, y = table
    observed = np.array([-1.5, 0.0, 0.0])
    summary = SemiAutomaticSummary(target=0).fit(X, y, observed)
    rows, weights = Neighborhoods(X).around(observed, 200)
    expected = sm.WLS(y[rows, 0], sm.add_constant(X[rows]), weights).fit()
    np.testing.assert_allclose(summary.transform(X[rows])[:, 0], expected.fittedvalues)
    assert expected.params[1] == pytest.approx(-1, abs=4 * expected.bse[1])


def test_a_single_output_regressor_is_fitted_per_parameter(table):
    X, y = table
    summaries = SemiAutomaticSummary(SVR()).fit(X, y, [0, 0, 0]).transform([[-0.4, 0.3, 0]])
    np.testing.assert_allclose(summaries, [[0.4, 0.3]], atol=0.1)


def test_a_regressor_sees_the_inputs_own_units(table):
    X, y = table
    regressor = make_pipeline(FunctionTransformer(np.log), LinearRegression())
    summary = SemiAutomaticSummary(regressor).fit(np.exp(X), y, [1, 1, 1])
    assert summary.transform([[1, np.e, 1]])[0, 1] == pytest.approx(1, abs=0.05)


def test_a_forest_is_seeded_and_survives_huge_values(table):
    X, y = table
    X[0] = 1e300
    summary = SemiAutomaticSummary(ExtraTreesRegressor(3, max_depth=4), random_state=0)
    np.testing.assert_array_equal(summary.fit_transform(X, y), summary.fit_transform(X, y))


def test_least_squares_needs_more_neighbors_than_coefficients():
    X = np.random.default_rng(0).normal(size=(200, 25))
    with pytest.raises(ValueError, match=r"Too few rows in the neighborhood: 20 of 200.*needs 27"):
        SemiAutomaticSummary().fit(X, X[:, 0], X[0])
