import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from skcbp import FunctionSimulator, Prior, RejectionABC, simulate
from skcbp.branching import CBP, PoissonOffspring
from skcbp.core.workers.batches import batch_limits, even_batches, growing_batches

PRIOR = Prior({"mu": stats.norm()})
MODEL = FunctionSimulator(lambda mu, rng: rng.normal(mu), PRIOR)


@pytest.mark.parametrize("vectorized", [True, False])
def test_batches_draw_independent_noise(vectorized):
    X, y = simulate(
        FunctionSimulator(MODEL.func, PRIOR, vectorized=vectorized), 3000, random_state=0
    )
    assert len(np.unique(X - y)) == 3000
    assert stats.kstest((X - y)[:, 0], "norm").pvalue > 1e-3


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_every_kind_of_seed_is_reproducible(make):
    tables = [simulate(MODEL, 50, random_state=make(seed))[0] for seed in (1, 1, 2)]
    assert_array_equal(tables[0], tables[1])
    assert not np.any(tables[0] == tables[2])


@given(st.integers(1, 10**6), st.integers(1, 50), st.integers(1000, 20_000))
def test_batches_cover_the_work_within_their_limits(total, smallest, largest):
    growing = [len(rows) for rows in growing_batches(total, (smallest, largest))]
    for sizes in (growing, even_batches(total, (smallest, largest))):
        assert sum(sizes) == total and 0 < min(sizes) <= max(sizes) <= largest


@pytest.mark.parametrize(
    ("func", "vectorized", "message"),
    [
        (lambda mu, rng: mu[:-1], True, r"returned shape \(31, 1\) for 32"),
        (lambda mu, rng: {"a": mu, "b": 1.0}, True, "one data set for each"),
        (lambda mu, rng: None, True, "returned None"),
        (lambda mu, rng: "text", False, "must return numbers"),
        (lambda mu, rng: np.ones(rng.integers(1, 9)), False, "columns|different shapes"),
    ],
)
@pytest.mark.parametrize("on_error", ["raise", "reject"])
def test_output_of_the_wrong_shape_is_named(func, vectorized, message, on_error):
    with pytest.raises(ValueError, match=message):
        simulate(FunctionSimulator(func, PRIOR, vectorized=vectorized), 100, on_error=on_error)


def test_a_bare_function_is_told_how_to_become_a_simulator():
    with pytest.raises(TypeError, match="FunctionSimulator"):
        simulate(MODEL.func, 10)


def test_verbose_shows_a_bar(capsys):
    simulate(MODEL, 100, verbose=1)
    assert "100%" in capsys.readouterr().err


def test_a_table_of_wide_paths_starts_with_a_small_batch_that_rejection_shares():
    model = CBP(PoissonOffspring(), n_generations=300)
    limits = batch_limits(model, model.layout.width)
    assert len(next(growing_batches(10**6, limits))) == 32 < limits[0]
    X, y = simulate(model, 9000, random_state=0)
    kept = RejectionABC(model, n_simulations=9000, random_state=0).fit(X[0]).posterior_
    assert np.isin(kept.samples, y).all()
