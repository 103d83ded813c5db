import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skcbp.branching import Trajectory
from skcbp.branching.data.doubts import warn_of_inputs
from skcbp.branching.data.inputs import covariate_scales, step_inputs, whole_individuals
from skcbp.exceptions import IdentifiabilityWarning, PosteriorWarning

NAN = np.nan
SIZES = [10, 20, NAN, 40]


def test_the_array_holds_each_input_as_the_model_defines_it():
    data = Trajectory(
        SIZES,
        removed=[1, 2, 3, NAN],
        added=[0, 0, 5, 7],
        covariates=pd.DataFrame({"rain": [1, 2, 6, 100]}),
        se=[5, NAN, 3, 4],
        effort=[1, 2, 0, 4],
    )
    rain = (np.array([1, 2, 6, 100]) - 3) / np.sqrt(14 / 3)  # the last row is no fitted step
    expected = [[1, 2, 3, 0], [0, 0, 5, 7], [0.5, 1, 1, 2], np.log([1.25, 1, 1, 1.01]), rain]
    table = step_inputs(data, covariate_scales([data], ["rain"]))
    np.testing.assert_allclose(table, np.transpose(expected))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"removed": [0, -1, 0, 0]}, "removed is negative at time 1"),
        ({"added": [0, NAN, NAN, 0]}, "added is missing at times 1, 2. Put 0"),
        ({"removed": [0, 1, 0]}, "each of the 4 sizes"),
        ({"removed": [0, np.inf, 0, 0]}, "infinite"),
        ({"removed": ["a", 1, 1, 1]}, "must be numbers"),
        ({"effort": [1, 0, 1, 1]}, "effort is zero with a count at time 1"),
        ({"effort": [1, 1, 1, NAN]}, "effort is missing with a count at time 3"),
        ({"se": [1, -1, 1, 1]}, "se is negative"),
        ({"covariates": {"x": [2, 2, 2, 5]}}, "'x' is constant"),
        ({"covariates": {"x": [2, NAN, 3, 5]}}, "'x' is missing at time 1"),
        ({"covariates": [1, 2, 3, 4]}, "mapping or a frame"),
        ({"is_index": True, "removed": [1, 1, 1, 1]}, "index counts no individuals"),
    ],
)
def test_bad_inputs_are_named(inputs, message):
    with pytest.raises(ValueError, match=message):
        Trajectory(SIZES, **inputs)


def test_only_an_index_may_be_fractional():
    assert Trajectory([1, 0.96], is_index=True).between(0, 1).sizes[1] == 0.96
    with pytest.raises(ValueError, match="fractional"):
        Trajectory([1, 0.96])
    with pytest.raises(ValueError, match="negative"):
        Trajectory([1, -0.5], is_index=True)


def test_parts_and_copies_keep_the_inputs():
    data = Trajectory([5, 6, 7, 8], removed=[1, 2, 3, 4], covariates={"law": [0, 0, 1, 1]})
    part = pickle.loads(pickle.dumps(data.between(0, 1)))
    assert part.removed.tolist() == [1, 2]
    assert part.covariates["law"].tolist() == [0, 0]
    assert list(data.replace(removed=None).inputs) == ["covariates"]
    with pytest.raises(ValueError, match="constant"):
        covariate_scales([part], ["law"])


@given(st.lists(st.floats(0, 1e4), min_size=1, max_size=30))
def test_rounding_a_schedule_keeps_its_running_total(values):
    whole = whole_individuals(np.array(values))
    assert (whole == np.floor(whole)).all()
    assert (whole >= 0).all()
    assert np.abs(np.cumsum(whole - values)).max() <= 0.5 + 1e-6


def test_removals_in_another_unit_bring_a_warning(recwarn):
    groups, harvest = [53, 53, 35, 39, 31], np.array([26, 55, 42, 59, 18])
    warn_of_inputs(Trajectory(groups, removed=0.163 * harvest), "before", ())
    warn_of_inputs(Trajectory(groups, removed=harvest), "after", ())
    assert not recwarn
    with pytest.warns(PosteriorWarning, match="at time 1, 55 were removed from about 53.*unit"):
        warn_of_inputs(Trajectory(groups, removed=harvest), "before", ())
    with pytest.warns(PosteriorWarning, match="unit"):
        warn_of_inputs(Trajectory(groups, removed=1000 * harvest), "after", ())


def test_a_covariate_that_is_unused_or_follows_time_brings_a_warning(recwarn):
    causes = {"law": [0, 0, 0, 1, 1, 1], "rain": [3, 1, 4, 1, 2, 0], "heat": [1, 2, 2, 4, 5, 5]}
    data = Trajectory([9] * 6, covariates=causes)
    warn_of_inputs(data, "before", ["law", "rain"])
    assert not recwarn
    with pytest.warns(IdentifiabilityWarning, match="'heat' rises or falls with time"):
        warn_of_inputs(data, "before", list(causes))
    with pytest.warns(PosteriorWarning, match="names no covariates"):
        warn_of_inputs(data, "before", ())
