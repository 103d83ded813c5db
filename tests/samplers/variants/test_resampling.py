import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skcbp import AABC, FunctionSimulator
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.variants.resampling import _Resampler
from tests.samplers.variants.problems import EXACT, FLAT, PRIOR, WAITS, gap, log_total, waits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = FunctionSimulator(waits, PRIOR)
OPTIONS = {"summary": log_total, "n_resamples": 15_000, "quantile": 0.04, "random_state": 0}


def test_a_skewed_posterior_under_an_informative_prior():
    abc = AABC(MODEL, n_simulations=2000, **OPTIONS).fit(WAITS)
    error = np.sqrt(1 / abc.n_supporting_ + 1 / abc.posterior_.ess)
    shifts = np.abs(abc.posterior_.mean() - [EXACT.mean(), FLAT.mean()]) / EXACT.std()
    assert shifts[0] < 3 * error < shifts[1]
    assert gap(abc.posterior_) < 3 * 2.5 * error
    assert abc.posterior_.n_simulations == 2000


def test_a_table_need_not_come_from_the_prior_but_must_cover_the_posterior():
    unused = FunctionSimulator(lambda rate, rng: 1 / 0, PRIOR)
    rates = np.linspace(0.1, 4, 1500)[:, None]
    X = waits(rates, np.random.default_rng(0))
    assert gap(AABC(unused, **OPTIONS).fit(X, rates).predict_posterior(WAITS)[0]) < 0.3
    with pytest.warns(PosteriorWarning, match="too sparse"):
        AABC(unused, **OPTIONS).fit(X[:400], rates[:400]).predict_posterior(WAITS)


def test_dependent_observations_bring_a_warning():
    def shared(rate, rng):
        return waits(rate * rng.lognormal(0, 0.7, rate.shape), rng)

    def sticky(rate, rng):
        return np.repeat(waits(rate, rng, 2), 6, axis=1)

    for function, summary in ((shared, log_total), (sticky, "auto")):
        abc = AABC(FunctionSimulator(function, PRIOR), **OPTIONS | {"summary": summary})
        with pytest.warns(PosteriorWarning) as caught:
            abc.fit(WAITS)
        assert any("differ from simulated" in str(warning.message) for warning in caught)


def test_the_urn_has_the_variance_of_dirichlet_weights():
    values = np.tile(np.arange(10.0), (4, 1))[:, :, None]
    cheap = _Resampler(PRIOR, np.arange(4.0)[:, None], values, n_neighbors=1)
    means = cheap.simulate(np.ones((20_000, 1)), np.random.default_rng(0)).mean(axis=1)
    # Ten draws under a concentration of ten have (10 + 10) / (1 + 10) times the variance.
    assert means.var() == pytest.approx(values.var() / 10 * 20 / 11, rel=0.04)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(size=st.integers(2, 9), n_neighbors=st.integers(1, 5), centre=st.integers(0, 19))
def test_observations_stay_whole_and_come_from_neighbours(size, n_neighbors, centre):
    params = np.arange(20.0)[:, None]
    labels = params + np.arange(size) / 100
    cheap = _Resampler(PRIOR, params, np.stack([labels, -labels], axis=2), n_neighbors)
    data = cheap.simulate(np.full((30, 1), centre), np.random.default_rng(0)).reshape(30, size, 2)
    assert np.all(data.sum(axis=2) == 0)
    assert np.abs(np.floor(data[:, :, 0]) - centre).max() < n_neighbors


def test_data_that_are_not_observations_are_refused():
    with pytest.raises(ValueError, match="n_columns=5"):
        AABC(MODEL, n_columns=5).fit(WAITS)
