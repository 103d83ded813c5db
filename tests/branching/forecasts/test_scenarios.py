import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from skcbp import EMCBP, AveragedCBP, forecast, safe_removal
from skcbp.branching import (
    CBP,
    DeterministicControl,
    LogNormalCounting,
    LogNormalEnvironment,
    PoissonImmigration,
    PoissonOffspring,
    Trajectory,
)
from skcbp.exceptions import PosteriorWarning

NAN, HUGE = np.nan, 1e12  # among so many, chance hardly shows
PLAIN = CBP(PoissonOffspring())
NOISY = CBP(
    PoissonOffspring(), environment=LogNormalEnvironment(0.1), counting=LogNormalCounting(0.1)
)
WOLVES = Trajectory([380, 560, 570, 680, 650, 780, 1080, 1000, 1010])


def medians(data, params=(1.2,), model=PLAIN, horizon=3, **inputs):
    future = forecast(
        params, horizon, model=model, data=data, n_paths=101, random_state=0, **inputs
    )
    return pytest.approx(future.quantile(0.5) / HUGE, rel=1e-4)


def test_a_quota_a_schedule_and_a_rule():
    assert medians([HUGE], removed=0.1 * HUGE) == [1.08, 1.176, 1.2912]
    assert medians([HUGE], removed=[0, HUGE / 2, 0], added=[0, 0, HUGE]) == [1.2, 0.84, 2.208]
    assert medians([HUGE], removed=lambda counts: counts / 4) == [0.9, 0.81, 0.729]
    after = CBP(PoissonOffspring(), timing="after")
    assert medians([HUGE], model=after, removed=lambda n: n / 4) == [0.95, 0.9025, 0.857375]


def test_removals_go_on_at_their_recent_level_and_releases_stop():
    data = Trajectory([900] * 5, removed=[90, 90, 10, 20, 60], added=[5, 5, 5, 5, 7])
    future = forecast([1.1], 3, model=PLAIN, data=data, n_paths=5)
    assert future.removed[0].tolist() == [60, 30, 30]
    assert future.added[0].tolist() == [7, 0, 0]
    assert forecast([1.1], 3, model=PLAIN, data=data, removed=0).removed.max() == 0
    unknown = data.replace(removed=[90, 90, 10, 20, NAN])
    assert forecast([1.1], 2, model=PLAIN, data=unknown, n_paths=5).removed[0].tolist() == [40, 40]


def test_covariates_are_given_recorded_drawn_or_lasting():
    causes = {"rain": [0, 2, 0, 2, 3], "law": [0, 0, 1, 1, NAN]}
    data, model = (
        Trajectory([HUGE] * 5, covariates=causes),
        CBP(PoissonOffspring(), covariates=list(causes)),
    )
    given = {"rain": [1, 0, 4], "law": 0}
    assert np.exp(np.cumsum([-0.3, -0.4, 0])) == medians(
        data, [1, 0.1, 0.3], model, covariates=given
    )
    paths = forecast([1, 0.1, 0.3], 3, model=model, data=data, n_paths=2000, random_state=0).paths
    growth = np.diff(np.log(paths), prepend=np.log(HUGE)).round(3)
    assert set(growth[:, 0]) == {0.5}
    assert set(growth[:, 1:].flat) == {0.2, 0.4}
    assert np.mean(growth[:, 1] == growth[:, 2]) == pytest.approx(0.5, abs=0.05)


@pytest.fixture(scope="module")
def fit():
    return AveragedCBP(n_draws=200, random_state=0).fit(WOLVES)


def test_scenarios_share_the_present_and_the_years(fit):
    none, some = (forecast(fit, 5, removed=n, n_paths=2000, random_state=1) for n in (None, 30))
    np.testing.assert_array_equal(none.history, some.history)
    assert stats.spearmanr(none.paths[:, -1], some.paths[:, -1]).statistic > 0.98
    assert np.mean(some.paths[:, -1] < none.paths[:, -1]) > 0.95


def test_a_rule_sees_each_path_s_latest_count(fit):
    seen = []
    future = forecast(
        fit, 3, removed=lambda n: seen.append(n) or n // 10, n_paths=500, random_state=0
    )
    np.testing.assert_array_equal(seen, [np.full(500, 1010), *future.counts.T[:2]])
    np.testing.assert_array_equal(future.removed[:, 0], 101)
    assert np.mean(future.removed[:, 1] == future.counts[:, 0] // 10) > 0.99


def test_a_new_law_does_not_rewrite_the_past(fit):
    cull = DeterministicControl(lambda sizes: np.maximum(sizes - 60, 0))
    for fitted, model in (
        (EMCBP(NOISY, n_init=1).fit(WOLVES), NOISY),
        (fit, fit.models_["steady trend"]),
    ):
        culled = forecast(fitted, 3, model=clone(model).set_params(control=cull), random_state=0)
        assert np.median(culled.present) == pytest.approx(1030, rel=0.1)
        quota = forecast(fitted, 3, model=model, removed=60, random_state=0)
        np.testing.assert_array_equal(culled.paths, quota.paths)


def test_the_safe_removal_is_that_of_the_exact_law():
    settings = {"model": PLAIN, "data": [100], "random_state": 0}
    risks = stats.poisson.cdf(59, 1.5 * (100 - np.arange(100)))
    assert safe_removal([1.5], 1, threshold=60, risk=0.1, **settings) == np.sum(risks <= 0.1) - 1
    with pytest.warns(PosteriorWarning, match="No removal is safe"):
        assert safe_removal([0.5], 3, threshold=60, **settings) == 0


def test_the_safe_removal_is_the_largest_within_the_risk(fit):
    settings = {"n_paths": 2000, "random_state": 0}
    quota = safe_removal(fit, 5, threshold=400, risk=0.2, **settings)
    risks = [
        forecast(fit, 5, removed=quota + k, **settings).probability_below(400)[-1] for k in (0, 5)
    ]
    assert risks[0] <= 0.2 < risks[1]


def test_an_index_has_no_extinction_and_no_scale():
    index = np.array([100, 96, 70, 41, 30, 12, 5.5])
    large, small = (
        forecast(
            [0.3],
            10,
            model=NOISY,
            data=Trajectory(k * index, is_index=True),
            n_paths=2000,
            random_state=0,
        )
        for k in (1, 1e-3)
    )
    np.testing.assert_allclose(small.quantile([0.1, 0.9]), large.quantile([0.1, 0.9]) / 1000, 0.01)
    assert small.paths.min() > 0
    assert not small.extinction_probability().any()
    assert "extinct" not in small.summary()


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"removed": -1}, "not negative"),
        ({"added": [1, 2]}, "each of the 3 steps"),
        ({"removed": [1, NAN, 1]}, "finite"),
        ({"removed": lambda counts: counts - 1000}, "rule for removed.*not negative"),
        ({"removed": lambda counts: counts[:2]}, "each of the 20,000 paths"),
        ({"covariates": {"rain": 1}}, "no covariate 'rain'"),
        ({"effort": 2}, "have none"),
        ({"removed": 1, "data": Trajectory([1, 2.5], is_index=True)}, "index"),
    ],
)
def test_a_bad_scenario_is_named(inputs, message):
    with pytest.raises(ValueError, match=message):
        forecast([1.0], 3, **{"model": PLAIN, "data": [50]} | inputs)


def test_taking_all_is_extinction_though_immigrants_come_before_the_count():
    model = CBP(PoissonOffspring(), immigration=PoissonImmigration(50))
    future = forecast([1.0], 2, model=model, data=[500], removed=[0, 900], n_paths=100)
    assert future.paths.min() > 0
    assert future.extinction_probability().tolist() == [0, 1]
