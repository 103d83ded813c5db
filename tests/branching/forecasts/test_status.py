import numpy as np
import pytest
from scipy import stats

from skcbp.branching import CBP, LogNormalEnvironment, PoissonOffspring, forecast, red_list_window

MODEL = CBP(PoissonOffspring(), environment=LogNormalEnvironment())


def test_declines_follow_the_normal_walk_of_a_large_population():
    counts = 1e8 * np.array([4, 3, 3, 2, 1])
    future = forecast([0.95, 0.2], 12, model=MODEL, data=counts, random_state=0)
    walk = stats.norm(12 * np.log(0.95), 0.2 * 12**0.5)
    chances = list(future.future_change(12).red_list().values())
    assert chances == pytest.approx(walk.cdf(np.log([0.7, 0.5, 0.2])), abs=0.015)
    assert set(future.past_change(2).ratios) == {1 / 3}
    longer = future.past_change(8)
    assert (longer.n_observed, set(longer.ratios)) == (4, {1 / 16})
    with pytest.raises(ValueError, match="past the horizon"):
        future.future_change(13)


def test_the_time_to_a_threshold():
    future = forecast([0.5, 0.0], 6, model=MODEL, data=[1e9], random_state=0)
    assert future.time_to(1e8, [0.05, 0.95]).tolist() == [4, 4]
    assert future.time_to(1e6) == np.inf


def test_the_window_is_ten_years_or_three_generations():
    assert [red_list_window(length) for length in (None, 2, 4, 6.1)] == [10, 10, 12, 19]
