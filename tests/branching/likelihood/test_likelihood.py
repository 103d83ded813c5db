from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialOffspring,
    CategoricalOffspring,
    NegativeBinomialControl,
    OffspringLaw,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
)
from skcbp.branching.likelihood import IntractableError, Likelihood
from skcbp.datasets import load_family_tree
from tests.branching.inference import cases, naive

RANDOM_CONTROLS = [BinomialControl(), PoissonControl(), NegativeBinomialControl()]


@pytest.mark.parametrize(("offspring", "control"), cases.PAIRS)
def test_matches_the_full_sum(offspring, control):
    model, params, data = cases.simulated(offspring, control, z0=60, observe="progenitors")
    patchy = Trajectory(data.sizes, np.where(np.arange(8) % 3, np.nan, data.progenitors))
    far = np.array([[0.3, 0.3, 0.4]]) if offspring == "categorical" else 0.4 * params[None]
    rows = np.tile(params, (2, 1))
    rows[1, : far.shape[1]] = far
    for observed in (patchy, Trajectory([3, 1, 2, 0, 0])):
        expected = [naive.summed_log_likelihood(model, row, observed) for row in rows]
        np.testing.assert_allclose(model.log_likelihood(rows, observed), expected, rtol=1e-10)


@pytest.mark.parametrize("offspring", ["geometric", "poisson", "binomial", "negative_binomial"])
@pytest.mark.parametrize("control", ["binomial", "poisson", "negative_binomial"])
def test_strided_sums_match_the_full_sum_at_large_counts(offspring, control):
    model, params, data = cases.simulated(offspring, control, z0=20_000, n_generations=2)
    for row in (params, params * 0.7):
        expected = naive.summed_log_likelihood(model, row, data, 50_000)
        assert model.log_likelihood(row, data) == pytest.approx(expected, abs=1e-8, rel=1e-11)


@pytest.mark.parametrize("control", RANDOM_CONTROLS)
@pytest.mark.parametrize("z0", [100_000, 500_000_000])
def test_categorical_law_matches_binomial_law_at_large_counts(control, z0):
    binomial = CBP(
        BinomialOffspring(4), control, n_generations=3, z0=z0, observe="last_progenitors"
    )
    data = binomial.trajectory(binomial.simulate([[0.4, 0.6]], np.random.default_rng(0)))
    for theta in (0.4, 0.3):  # at the second, a plain convolution underflows
        p = stats.binom.pmf(range(5), 4, theta)
        value = CBP(CategoricalOffspring(4), control).log_likelihood([*p, 0.6], data)
        assert value == pytest.approx(binomial.log_likelihood([theta, 0.6], data), rel=1e-6)


@given(
    st.lists(st.sampled_from([0, 1e-30, 1e-9, 0.02, 0.5, 1]), min_size=4, max_size=4).filter(any),
    st.integers(1, 8),
    st.integers(0, 24),
    st.sampled_from(RANDOM_CONTROLS),
)
def test_lopsided_and_lattice_laws(weights, size, children, control):
    params = [*np.divide(weights, sum(weights)), 0.6]
    model, children = CBP(CategoricalOffspring(3), control), min(children, 3 * size)
    for data in (Trajectory([size, children]), Trajectory([size, children], [size])):
        expected = naive.summed_log_likelihood(model, params, data, 150)
        if expected > -600 or 0 in weights:  # the twin underflows sooner
            assert model.log_likelihood(params, data) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("control", RANDOM_CONTROLS)
def test_expected_families_match_enumeration(control):
    p, gamma = np.array([0.2, 0.1, 0.7]), 0.05 if control is not RANDOM_CONTROLS[0] else 0.6
    pmf = np.exp(control.log_pmf(np.arange(9.0), 3.0, np.array([gamma]), 1.5))
    probability, families = naive.enumerate_step(p, pmf, 3)
    likelihood = Likelihood(CBP(CategoricalOffspring(2), control), [Trajectory([3, 3])])
    value, expected = likelihood.with_expectations(np.array([[*p, gamma]]))
    assert value[0] == pytest.approx(np.log(probability), abs=1e-8)
    np.testing.assert_allclose(expected[0, 0], families, atol=1e-7)


@pytest.mark.parametrize("offspring", list(cases.OFFSPRING))
@pytest.mark.parametrize("width", [1, 2, 7])
def test_trees_add_up_to_their_totals(offspring, width):
    law, params = cases.OFFSPRING[offspring]
    model, most = CBP(law), int(min(law.max_children(), 5))
    families = (sizes for sizes in product(range(most + 1), repeat=3) if sum(sizes) == 5)
    trees = {tuple(np.bincount(sizes, minlength=7)[:width]) for sizes in families}
    parts = [model.log_likelihood(params, Trajectory([3, 5], [3], [tree])) for tree in trees]
    assert logsumexp(parts) == pytest.approx(model.log_likelihood(params, Trajectory([3, 5])))


def test_published_value_and_shapes():
    data, params = load_family_tree("progenitors"), [0.1211, 0.2528, 0.3308, 0.2953, 0.6087]
    model = cases.CATEGORICAL.like(data)
    value = model.log_likelihood(params, data)
    assert isinstance(value, float)
    assert value == pytest.approx(-166.2663, abs=1e-3)
    assert model.log_likelihood(params, np.asarray(data)) == value
    assert model.log_likelihood(params, [data, data]) == pytest.approx(2 * value)
    outside = [params, [0.5, 0.5, 0.5, 0.5, 0.5], [*params[:4], 1.5], [np.nan] * 5]
    assert model.log_likelihood(outside, data).tolist() == [value, -np.inf, -np.inf, -np.inf]


@pytest.mark.parametrize("z0", [10, 900, 1_000_000])
@pytest.mark.parametrize("control", RANDOM_CONTROLS)
def test_own_law_matches_the_built_in_one(z0, control):
    model = CBP(PoissonOffspring(), control, n_generations=4, z0=z0, observe="last_progenitors")
    data = model.trajectory(model.simulate([[1.5, 0.7]], np.random.default_rng(1)))
    rows = [[1.5, 0.7], [4.0, 0.2], [0.3, 0.5]]
    own = CBP(cases.OwnPoissonOffspring(), control).log_likelihood(rows, data)
    np.testing.assert_allclose(own, model.log_likelihood(rows, data), rtol=1e-8)


@pytest.mark.parametrize("z0", [10, 60_000])
def test_own_law_that_skips_counts(z0):
    model, data = CBP(PoissonOffspring(), cases.PairsControl()), Trajectory([z0, z0 + 3])
    expected = naive.summed_log_likelihood(model, [2.0, 0.5], data, z0)
    assert model.log_likelihood([2.0, 0.5], data) == pytest.approx(expected, abs=1e-6)


def test_refusals_name_cause_and_remedy():
    model = CBP(CategoricalOffspring(2), BinomialControl())
    params = [0.2, 0.3, 0.5, 0.5]
    with pytest.raises(IntractableError, match=r"limit.*ABC"):
        model.log_likelihood(params, Trajectory([9e8, 1.1e9]))
    with pytest.raises(ValueError, match=r"Population 1.*generation 2.*max_offspring") as caught:
        model.log_likelihood(params, [Trajectory([1, 2]), Trajectory([1, 2, 5])])
    assert not isinstance(caught.value, IntractableError)
    with pytest.raises(ValueError, match="immigration"):
        model.log_likelihood(params, Trajectory([1, 0, 1]))
    with pytest.raises(IntractableError, match="log_pmf_total"):
        CBP(OffspringLaw()).log_likelihood([], Trajectory([1, 2]))
