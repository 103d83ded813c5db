import numpy as np
import pandas as pd
import pytest

from skcbp.branching import FamilySizes, Outbreaks


def test_each_setting_is_one_value_or_one_per_outbreak():
    sizes = np.array([2.0, 5, 9])
    data = Outbreaks(sizes, index_cases=pd.Series([1, 2, 1]), censored=sizes > 8, min_size=2)
    sizes[0] = 3
    assert np.asarray(data).tolist() == [2, 5, 9]
    assert (data.index_cases.tolist(), data.min_size.tolist()) == ([1, 2, 1], [2, 2, 2])
    assert repr(data) == "Outbreaks([2, 5, 9+], n=3)"
    assert not data.sizes.flags.writeable


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([3, 1], {"index_cases": 2}, "row 1 has size 1, smaller than its index cases.*add them"),
        ([1, 0], {}, "row 1 has size 0.*FamilySizes"),
        ([2, 1], {"min_size": 2}, "row 1 has size 1.*lower min_size"),
        ([1, 2.5], {}, "whole numbers, but row 1 has 2.5"),
        ([1, np.nan], {}, "row 1 has nan"),
        (np.ma.masked_equal([1, 9], 9), {}, "row 1 has nan"),
        ([1, np.inf], {}, "censored=True"),
        ([], {}, "not empty"),
        ([[1, 2], [2, 1]], {}, "np.repeat"),
        (["many"], {}, "must be numbers"),
        ([1, 2], {"index_cases": [1, 1, 1]}, "one for each outbreak"),
        ([1, 2], {"index_cases": 0}, "at least 1"),
        ([1, 200], {"censored": 100}, "True or False.*np.minimum"),
    ],
)
def test_bad_outbreaks_are_refused(sizes, options, message):
    with pytest.raises(ValueError, match=message):
        Outbreaks(sizes, **options)


def test_families_may_be_empty_but_not_negative():
    assert FamilySizes([0, 2]).counts.tolist() == [0, 2]
    with pytest.raises(ValueError, match="row 1 has -1"):
        FamilySizes([0, -1])
