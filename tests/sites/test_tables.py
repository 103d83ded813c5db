"""What an index takes as its table, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcbp import PopulationIndex, forecast
from skcbp.branching import Trajectory
from skcbp.exceptions import PosteriorWarning
from skcbp.sites.table import as_table
from tests.sites.schemes import fitted, slopes

COUNTS = np.array([[800, 400, 100], [400, np.nan, 50], [1600, 800, 200]])


@parametrize_with_checks([PopulationIndex(n_draws=2)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ([2003, 2000, 2001], [2000, 2001, 2002, 2003]),
        (["X1990", "X1995", "X2005"], [1990, 1995, 2000, 2005]),
        (["2009/10", "2010/11", "2012/13"], [2009, 2010, 2011, 2012]),
        (["2008-09", "2009-10", "2010-11"], [2008, 2009, 2010]),
        ([2000.0, 2000.25, 2000.75], [2000, 2000.25, 2000.5, 2000.75]),
        (["2020-01", "2020-02", "2020-04"], ["2020-01", "2020-02", "2020-03", "2020-04"]),
        (
            pd.to_datetime(["2020-01-31", "2020-02-29", "2020-04-30"]),
            ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30"],
        ),
        (["spring", "summer", "autumn"], [0, 1, 2]),
    ],
)
def test_columns_become_even_times(labels, times):
    table = as_table(pd.DataFrame(COUNTS, columns=labels))
    assert_array_equal(table.times, np.array(times, dtype=table.times.dtype))
    assert_array_equal(table.counts[:, table.columns], COUNTS)


def test_a_skipped_year_keeps_its_place_in_the_trend():
    frame = pd.DataFrame(COUNTS, columns=[2000, 2001, 2003], index=list("abc"))
    index = fitted(frame)
    assert np.exp(slopes(index).mean()) == pytest.approx(0.5, abs=0.03)
    filled = index.set_output(transform="pandas").transform(frame)
    assert filled.shape == (3, 3) and filled.loc["b"].iloc[1] == pytest.approx(200, rel=0.1)
    with pytest.raises(ValueError, match="other columns"):
        index.transform(frame.iloc[:, ::-1])
    assert index.summary(base=2001).loc[2001, "index_high"] == 1
    with pytest.raises(ValueError, match="from 2000 to 2003"):
        index.summary(base=1990)


def test_censuses_of_different_spans_equal_their_table():
    censuses = {
        "a": Trajectory([800, 400, 200], times=[2000, 2001, 2002]),
        "b": Trajectory([300, 80], times=[2001, 2003]),
    }
    table = [[800, 400, 200, np.nan], [np.nan, 300, np.nan, 80]]
    index = fitted(censuses, sample_weight=pd.Series({"b": 2, "a": 1}))
    assert_allclose(index.totals_, fitted(table, sample_weight=[1, 2]).totals_)
    assert_array_equal(index.transform(censuses), index.transform(table))


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (pd.DataFrame(COUNTS, columns=["site", "year", "count"]), {}, "Pivot a long table"),
        (pd.DataFrame(COUNTS, columns=["area", "2001", "2002"]), {}, "column 'area'"),
        (pd.DataFrame(COUNTS, [2000, 2001, 2002], list("abc")), {}, r"Pass X\.T"),
        (
            pd.DataFrame(COUNTS, columns=["2000", "2000/01", "2001"]),
            {},
            "Two columns have the time 2000",
        ),
        (pd.DataFrame(COUNTS, columns=[2000, 2001, 20002]), {}, "at most 400"),
        (pd.DataFrame(COUNTS, columns=[0, 1, 2.5]), {}, "not whole steps apart"),
        (-COUNTS, {}, "Mark a missed visit with NaN"),
        (0 * COUNTS, {}, "No site has a count above 0"),
        ([[3, np.nan], [np.nan, 4]], {}, "counted twice"),
        (np.ones((1001, 200)), {}, "at most 1,000 sites"),
        (np.ones((30, 100)), {"groups": range(30)}, "at most 20 fit"),
        (COUNTS, {"sample_weight": [1, -1, 1]}, "Site 1 has the weight -1"),
        (COUNTS, {"sample_weight": {0: 1, 1: 1}}, "no entry for site 2"),
        (COUNTS, {"groups": ["a", None, "b"]}, "Site 1 has no group"),
        (COUNTS, {"groups": ["a", "b"]}, "there are 3 sites"),
        (COUNTS, {"effort": np.eye(3)}, "no effort above 0"),
    ],
)
def test_refusals_name_the_cause(X, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(X, **options)


def test_a_site_that_was_never_counted_is_warned_of():
    with pytest.warns(PosteriorWarning, match="never counted, such as 3"):
        index = fitted(np.vstack([COUNTS, [np.nan] * 3]))
    assert_array_equal(index.totals_, fitted(COUNTS).totals_)


CELLS = st.sampled_from([np.nan, 0, 0, 1, 2, 30, 5000, 3e7])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=5, deadline=None, derandomize=True)
@given(arrays(float, st.tuples(st.integers(1, 4), st.integers(2, 6)), elements=CELLS))
def test_any_rough_table_gives_finite_totals(counts):
    counts[0, :2] = 4, 0
    index = fitted(counts)
    for values in (index.totals_, index.transform(counts), index.sample_counts(20)):
        assert np.all(np.isfinite(values) & (values >= 0))
    assert np.isfinite(forecast(index, 3, n_paths=20, random_state=0).paths).all()
