import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from skcbp.branching import CBP, BinomialControl, CategoricalOffspring, Trajectory
from skcbp.datasets import load_family_tree, load_geometric_binomial


def test_rows_list_sizes_then_progenitors_then_the_tree():
    assert np.asarray(Trajectory([2, nan, 5])).tolist() == [2, 5]
    assert np.asarray(Trajectory([2, 3, 5], [nan, 2, nan])).tolist() == [2, 3, 5, 2]
    tree = Trajectory([2, 3, 2], tree=[[0, 1, 1], [2, 0, 1]])
    assert np.asarray(tree).tolist() == [2, 3, 2, 2, 3, 0, 1, 1, 2, 0, 1]
    assert_array_equal(pickle.loads(pickle.dumps(tree)), tree)


def test_columns_of_a_frame_are_accepted_and_copied():
    sizes = pd.Series([4, None, 6], dtype="Int64")
    assert_array_equal(Trajectory(sizes).sizes, [4, nan, 6])
    values = np.array([1.0, 2.0])
    data = Trajectory(values)
    values[0] = 9
    assert data.sizes[0] == 1


def test_segments_split_at_gaps():
    sizes, progenitors = [3, 4, 5, nan, 7, nan, 2, 0], [1, nan, 3, 4, 5, 6, nan]
    first, second = Trajectory(sizes, progenitors, times=range(1990, 1998)).segments()
    assert_array_equal(first.sizes, [3, 4, 5])
    assert_array_equal(first.progenitors, [1, nan])
    assert second.times.tolist() == [1996, 1997]
    assert second.progenitors is None
    assert Trajectory([1, nan, 2]).segments() == []


masks = st.lists(st.booleans(), min_size=30, max_size=30).map(np.array)


@given(masks, masks, masks)
def test_any_pattern_of_gaps_makes_a_row_and_comes_back(no_size, no_progenitors, no_tree):
    full = load_family_tree()
    data = Trajectory(
        np.where([False, *no_size], nan, full.sizes),
        np.where(no_progenitors, nan, full.progenitors),
        np.where((no_tree | no_progenitors)[:, None], nan, full.tree),
    )
    model = CBP(CategoricalOffspring(3), BinomialControl()).like(data)
    row = np.asarray(data)
    assert_array_equal(model.as_row(data), row)
    assert_array_equal(model.as_row(full), row)
    back = model.trajectory(row)
    for name in ("sizes", "progenitors", "tree"):
        assert_array_equal(getattr(back, name), getattr(data, name))
    # Everyone breeds and has twins, so each column's value is known.
    doubled = model.trajectory(model.simulate([[0, 0, 1, 0, 1]], np.random.default_rng(0)))
    assert_array_equal(doubled.sizes, np.where(np.isnan(data.sizes), nan, 2.0 ** np.arange(31)))
    if data.tree is not None:
        assert_array_equal(doubled.tree[:, 2], data.tree[:, 2] * 0 + 2.0 ** np.arange(30))
    summary = model.default_summary()
    assert np.isfinite(summary.transform(data)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [1, -2, 3]}, "-2 in generation 1 is negative"),
        ({"sizes": [1, 2, 3.5]}, "3.5 in generation 2 is fractional"),
        ({"sizes": [1, np.inf]}, "infinite"),
        ({"sizes": [1]}, "at least two"),
        ({"sizes": [[1, 2]]}, "1-D"),
        ({"sizes": ["a", "b"]}, "numbers"),
        ({"sizes": [1, 2], "progenitors": [0.5]}, "progenitors .* generation 0 is fractional"),
        ({"sizes": [1, 2, 3], "progenitors": [1]}, "need 2"),
        ({"sizes": [1, 2], "tree": [[0, 1]]}, "1 children, but the next size is 2"),
        ({"sizes": [3, 1], "progenitors": [2], "tree": [[0, 1]]}, "lists 1 parents"),
        ({"sizes": [3, 1], "tree": [[nan, 1]]}, "partly NaN"),
        ({"sizes": [1, 2, 3], "times": [1990, 1991, 1993]}, "1991 is followed by 1993"),
        ({"sizes": [1, 2], "times": [1991, 1990]}, "Sort"),
        ({"sizes": [1, 2], "times": [1990]}, "2 sizes"),
    ],
)
def test_bad_trajectories(arguments, message):
    with pytest.raises(ValueError, match=message):
        Trajectory(**arguments)


def test_published_data():
    data = load_geometric_binomial()
    assert (data.observe, np.asarray(data)[-3:].tolist()) == ("last_progenitors", [166, 216, 131])
    tree = load_family_tree()
    shares = tree.tree.sum(axis=0) / tree.progenitors.sum()
    np.testing.assert_allclose(shares, [0.1027, 0.2765, 0.3389, 0.2820], atol=5e-5)
    for observe, width in [("sizes", 31), ("last_progenitors", 32), ("progenitors", 61)]:
        assert np.asarray(load_family_tree(observe)).shape == (width,)
    with pytest.raises(ValueError, match="observe"):
        load_geometric_binomial("tree")
