import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from skcbp import (
    EMCBP,
    MCMCABC,
    ExactCBP,
    Posterior,
    RegressionAdjustedABC,
    RejectionABC,
    make_pipeline,
)
from skcbp.branching import (
    CBP,
    BinomialControl,
    CategoricalOffspring,
    CBPSummary,
    DeterministicControl,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonOffspring,
    Trajectory,
    forecast,
)
from skcbp.exceptions import PosteriorWarning

POISSON = CBP(PoissonOffspring())
CENSUS = Trajectory([40, 44, 41, 50, 55, 53], times=range(2001, 2007))
N = 40_000


def extinction_by_iteration(pgf, start, horizon):
    values = [0.0]
    for _ in range(horizon):
        values.append(pgf(values[-1]))
    return np.array(values[1:]) ** start


def assert_within_monte_carlo_error(actual, expected):
    assert np.all(np.abs(actual - expected) <= 4 * np.sqrt(expected * (1 - expected) / N) + 1 / N)


@pytest.mark.parametrize(
    ("law", "params", "pgf"),
    [
        (PoissonOffspring(), [1.1], lambda s: np.exp(1.1 * (s - 1))),
        (GeometricOffspring(), [0.45], lambda s: 0.55 / (1 - 0.45 * s)),
        (NegativeBinomialOffspring(), [1.5, 0.3], lambda s: (1 + 5 * (1 - s)) ** -0.3),
        (CategoricalOffspring(2), [0.3, 0.3, 0.4], lambda s: 0.3 + 0.3 * s + 0.4 * s**2),
    ],
)
def test_extinction_matches_the_generating_function(law, params, pgf):
    future = forecast(params, 20, model=CBP(law), data=[9, 3], n_paths=N, random_state=0)
    expected = extinction_by_iteration(pgf, 3, 20)
    assert_within_monte_carlo_error(future.extinction_probability(), expected)


def test_extinction_averages_over_the_weighted_posterior():
    posterior = Posterior([[0.7], [1.6]], weights=[1, 3], names=["theta"])
    future = forecast(posterior, 15, model=POISSON, data=[4], n_paths=N, random_state=0)
    low, high = (
        extinction_by_iteration(lambda s, m=m: np.exp(m * (s - 1)), 4, 15) for m in (0.7, 1.6)
    )
    assert_within_monte_carlo_error(future.extinction_probability(), 0.25 * low + 0.75 * high)


def test_threshold_counts_any_visit_under_it():
    future = forecast([1.2], 6, model=POISSON, data=[8], n_paths=N, random_state=1)
    sizes = np.arange(6, 300)
    transitions = stats.poisson.pmf(sizes, 1.2 * sizes[:, None])
    stays = [np.linalg.matrix_power(transitions, k)[2].sum() for k in range(1, 7)]
    assert_within_monte_carlo_error(future.probability_below(6), 1 - np.array(stays))


def test_intervals_cover_simulated_futures_only_with_parameter_uncertainty():
    model, rng = (
        CBP(PoissonOffspring(prior=stats.gamma(100, scale=0.0105))),
        np.random.default_rng(2),
    )
    n, hits, plug_in_hits = 400, [], []
    theta, sizes = rng.gamma(100, 0.0105, n), [np.full(n, 200)]
    for _ in range(11):
        sizes.append(rng.poisson(theta * sizes[-1]))
    for path in np.transpose(sizes):
        seen = path[:4]
        draws = rng.gamma(100 + seen[1:].sum(), 1 / (1 / 0.0105 + seen[:-1].sum()), 1000)
        for record, fit in ((hits, Posterior(draws)), (plug_in_hits, [draws.mean()])):
            future = forecast(fit, 8, model=model, data=seen, n_paths=1000, random_state=rng)
            low, high = future.interval(0.9)
            record.append((low <= path[4:]) & (path[4:] <= high))
    assert_allclose(np.mean(hits, axis=0), 0.9, atol=3.5 * np.sqrt(0.09 / n))
    assert np.mean(plug_in_hits, axis=0)[-1] < 0.75


@pytest.mark.parametrize("kind", ["exact", "em", "adjusted", "pipeline", "mcmc"])
def test_any_fit_gives_the_conjugate_predictive_law(kind):
    model = POISSON.like(CENSUS)
    sampler = RejectionABC(model, random_state=0)
    estimator = {
        "exact": ExactCBP(model),
        "em": EMCBP(model, random_state=0),
        "adjusted": RegressionAdjustedABC(sampler),
        "pipeline": make_pipeline(CBPSummary(model), sampler),
        "mcmc": MCMCABC(model, max_simulations=200_000, random_state=0),
    }[kind]
    future = forecast(estimator.fit(CENSUS), 3, random_state=0)
    shape, rate = 1 + CENSUS.sizes[1:].sum(), 1 + CENSUS.sizes[:-1].sum()
    expected = stats.nbinom(shape, rate / (rate + 53)).ppf([0.05, 0.5, 0.95])
    assert future.start == 53
    assert_allclose(future.quantile([0.05, 0.5, 0.95])[:, 0], expected, atol=2)


def test_starts_from_the_last_observed_size():
    data = Trajectory([5, np.nan, 9, np.nan], times=range(2001, 2005))
    future = forecast([1.0], 2, model=POISSON, data=data, random_state=0)
    assert (future.start, future.start_time) == (9, 2003)
    assert future.summary(threshold=5).index.tolist() == [2004, 2005]
    assert "2005" in repr(future)


@pytest.mark.parametrize("frequency", ["YS", "YE", "MS", "ME", "W", "D"])
def test_dates_continue_the_calendar(frequency):
    dates = pd.date_range("2003-01-01", periods=9, freq=frequency).to_numpy()
    future = forecast([1.0], 5, model=POISSON, data=Trajectory([3] * 4, times=dates[:4]), n_paths=1)
    assert_array_equal(future.times, dates[4:])


def test_an_extinct_population_recovers_only_by_immigration():
    closed = forecast([2.0], 3, model=POISSON, data=[3, 0], random_state=0)
    assert closed.extinction_probability().tolist() == [1, 1, 1]
    model = CBP(PoissonOffspring(), DeterministicControl(size=lambda k: k + 1))
    opened = forecast([2.0], 1, model=model, data=[3, 0], n_paths=N, random_state=0)
    assert_within_monte_carlo_error(opened.extinction_probability(), np.exp(-2))


@given(theta=st.floats(0, 50), start=st.integers(0, 10**9), horizon=st.integers(1, 100))
def test_results_are_finite_ordered_and_seeded(theta, start, horizon):
    first, second = (
        forecast([theta], horizon, model=POISSON, data=[start], n_paths=50, random_state=3)
        for _ in range(2)
    )
    table = first.summary(threshold=10)
    assert_array_equal(first.paths, second.paths)
    assert np.isfinite(table.to_numpy()).all()
    assert ((table["low"] <= table["median"]) & (table["median"] <= table["high"])).all()
    assert table["extinct"].is_monotonic_increasing
    assert (table["extinct"] <= table["below_threshold"]).all()


def test_draws_are_matched_by_name_and_kept_inside_the_domain():
    model = CBP(PoissonOffspring(), BinomialControl())
    posterior = Posterior([[0.0, 5.0], [1.5, 5.0]], names=["gamma", "theta"])
    with pytest.warns(PosteriorWarning, match="outside"):
        future = forecast(posterior, 1, model=model, data=[100], random_state=0)
    assert not future.paths.any()


def test_errors_name_the_remedy():
    known = {"model": POISSON, "data": CENSUS}
    with pytest.raises(ValueError, match="limit of 10,000"):
        forecast([1.0], 10**9, **known)
    with pytest.raises(ValueError, match="Lower n_paths"):
        forecast([1.0], 100, n_paths=10**9, **known)
    with pytest.raises(ValueError, match="the model has"):
        forecast(Posterior([1.0], names=["mu"]), **known)
    with pytest.raises(TypeError, match="model="):
        forecast(Posterior([1.0]))
    with pytest.raises(NotFittedError, match=r"fit\(observed\)"):
        forecast(ExactCBP(POISSON))
    with pytest.raises(ValueError, match=r"2 populations.*data="):
        forecast(ExactCBP(POISSON).fit([CENSUS, CENSUS]))
