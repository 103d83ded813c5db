import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from skcbp import Posterior, Prior


@given(st.integers(0, 10**6), st.floats(0.01, 1))
def test_whole_weights_act_like_repeated_draws(seed, q):
    rng = np.random.default_rng(seed)
    values, counts = rng.gamma(2, size=30), rng.integers(0, 5, 30)
    weighted, repeated = Posterior(values, counts, ["x"]), np.sort(np.repeat(values, counts))
    assert weighted.mean("x") == pytest.approx(repeated.mean())
    assert weighted.std("x") == pytest.approx(repeated.std())
    held = int(np.ceil(q * len(repeated) - 1e-7))
    assert weighted.quantile("x", q) == repeated[held - 1]
    shortest = np.min(repeated[held - 1 :] - repeated[: len(repeated) - held + 1])
    assert np.ptp(weighted.hdi("x", q)) == shortest


def test_a_derived_quantity_is_treated_like_a_parameter():
    posterior = Posterior([1, 2, 3], [1, 1, 0], ["x"], derived={"y": [10, 20, np.inf]})
    assert posterior.summary().loc["y"].tolist() == [15, 5, 10, 10, 20]
    with pytest.raises(KeyError, match=r"choices are \['x', 'y'\]"):
        posterior["z"]


def test_the_ess_of_chains_sees_autocorrelation():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000)))
    assert Posterior(chains.ravel(), n_chains=4).ess == pytest.approx(20_000 / 9, rel=0.2)


def test_smoothed_draws_are_distinct_inside_the_prior_and_keep_the_moments():
    prior = Prior(
        {"p": stats.dirichlet([0.5, 1, 3]), "u": stats.beta(0.7, 4), "k": stats.poisson(3)}
    )
    draws = prior.sample(2000, 0)
    posterior = Posterior(draws, draws[:, 3], prior=prior)
    smooth = posterior.sample(10_000, smooth=True, random_state=0)
    assert prior.contains(smooth).all() and len(np.unique(smooth[:, 3])) == 10_000
    assert np.all(abs(smooth.mean(axis=0) - posterior.mean()) < 0.05 * posterior.std())
    assert_allclose(smooth.std(axis=0), posterior.std(), rtol=0.07)


def test_smoothing_does_not_blur_narrow_modes():
    rng = np.random.default_rng(0)
    draws = rng.normal(rng.choice([-5, 5], 1000), 0.01)
    smooth = Posterior(draws).sample(5000, smooth=True, random_state=0)
    assert np.std(abs(smooth)) == pytest.approx(0.01, rel=0.1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_resampled_draws_and_whole_chains():
    import arviz

    values = np.random.default_rng(0).normal(size=4000)
    weighted = Posterior(values, np.exp(values), ["x"], derived={"y": 2 * values})
    table = arviz.summary(weighted.to_arviz(), kind="stats")
    assert_allclose(
        table["mean"].astype(float), [weighted.mean("x"), weighted.mean("y")], atol=0.06
    )
    chains = Posterior(values, names=["x"], n_chains=4).to_arviz()
    assert_array_equal(chains.posterior["x"], values.reshape(4, 1000))


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        Posterior([1.0]).to_arviz()


def test_names_stay_text_in_html():
    posterior = Posterior([1.0, 3.0], names=["<b>x</b>"])
    assert "&lt;b&gt;x" in posterior._repr_html_() and "<b>" not in posterior._repr_html_()
    assert "<b>x</b>" in repr(posterior) and "ESS 2" in repr(posterior)


@pytest.mark.parametrize(
    "arguments", [([],), ([np.nan],), ([1, 2], [1]), ([1, 2], [0, 0]), ([1, 2], None, ["a", "b"])]
)
def test_bad_draws_are_refused(arguments):
    with pytest.raises(ValueError, match="must be"):
        Posterior(*arguments)
