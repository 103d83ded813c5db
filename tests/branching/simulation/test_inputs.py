"""Simulations with inputs, against the exact laws of the model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialCounting,
    CategoricalOffspring,
    CountingLaw,
    DensityDependentControl,
    LogNormalCounting,
    LogNormalEnvironment,
    NegativeBinomialOffspring,
    PoissonCounting,
    PoissonOffspring,
    Trajectory,
)
from skcbp.branching.data.counts import is_count
from skcbp.branching.simulation import draws
from tests.branching.helpers import ALPHA, fit_p_value, from_pmf, on_path

N, SIZES = 20_000, np.arange(200)
REMOVED, ADDED, RAIN = [4, 30, 2, 0], [0, 0, 6, 0], np.array([1.0, 4.0, 0.0, 9.0])


def simulate(model, data, params):
    return model.like(data).simulate(np.tile(params, (N, 1)), np.random.default_rng(0))


def exact_laws(timing, theta, effect):
    """The pmf of each size, by matrices over all sizes."""
    pmf, rain = 1.0 * (SIZES == 20), (RAIN - RAIN[:3].mean()) / RAIN[:3].std()
    for removed, added, x in zip(REMOVED[:3], ADDED, rain, strict=False):
        managed = np.maximum(SIZES - removed, 0)[:, None] + added == SIZES
        bred = stats.poisson.pmf(SIZES, theta * np.exp(effect * x) * SIZES[:, None])
        yield (pmf := pmf @ managed @ bred if timing == "before" else pmf @ bred @ managed)


@pytest.mark.parametrize("path", ["compiled", "general"])
@pytest.mark.parametrize("timing", ["before", "after"])
@pytest.mark.parametrize("effects", [[], [0.2]])
def test_sizes_follow_the_exact_law(path, timing, effects):
    causes = {"rain": RAIN} if effects else {}
    data = Trajectory([20, 40, 15, 20], removed=REMOVED, added=ADDED, covariates=causes)
    model = CBP(on_path(PoissonOffspring(), path), covariates=list(causes), timing=timing)
    rows = simulate(model, data, [1.5, *effects])
    for column, pmf in zip(rows.T[1:], exact_laws(timing, 1.5, sum(effects)), strict=True):
        assert fit_p_value(column, from_pmf(pmf)) > ALPHA


class OwnCounting(CountingLaw):
    def sample(self, sizes, params, rng):
        assert is_count(sizes).all()
        return sizes


@pytest.mark.parametrize(("law", "own"), [(LogNormalCounting(0.1), 0.01), (OwnCounting(), 0)])
def test_effort_and_standard_errors_act_on_the_counts(law, own):
    data = Trajectory([1e8] * 3, effort=[1, 8, 1], se=[0.2e8, np.nan, 0.5e8])
    model = CBP(PoissonOffspring(), counting=law)
    logs = np.log(simulate(model, data, [1.0])[:, 1:] / 1e8)
    first = own + np.log(1.04)
    variances = first + own + np.log([1, 1.25])
    assert logs.mean(axis=0) == pytest.approx([np.log(8), 0], abs=0.02)
    assert logs.var(axis=0) == pytest.approx(variances, rel=0.05)


@pytest.mark.parametrize(
    ("counting", "inputs", "message"),
    [
        (None, {"se": [1, 1, 1]}, "standard errors"),
        (PoissonCounting(), {"se": [1, 1, 1]}, "standard errors"),
        (BinomialCounting(), {"effort": [1, 2, 1]}, "effort"),
        (LogNormalCounting(), {"is_index": True}, "index"),
    ],
)
def test_an_input_that_the_laws_cannot_use_is_refused(counting, inputs, message):
    model = CBP(PoissonOffspring(), counting=counting)
    with pytest.raises(ValueError, match=message):
        simulate(model, Trajectory([5, 6, 7], **inputs), model.prior.sample(1, 0)[0])


def test_a_model_does_not_ignore_the_inputs_of_its_data():
    data = Trajectory([20, 21, 22], removed=[1, 2, 0])
    model = CBP(PoissonOffspring(), z0=20, n_generations=2)
    for other in (model, model.like(data.replace(removed=[2, 2, 0]))):
        with pytest.raises(ValueError, match=r"removed.*model\.like"):
            other.as_row(data)
    like = model.like(data)
    assert like.trajectory(like.as_row(data)).removed.tolist() == [1, 2, 0]
    assert like.like(data.sizes).inputs is None
    with pytest.raises(ValueError, match="lacks the inputs"):
        model.set_params(covariates=["rain"]).simulate([[1, 0]], np.random.default_rng(0))


EXTREME = st.sampled_from([0, 1e-300, 1e-9, 0.5, 1, 30, 1e9, 1e100])
ROUGH = st.lists(st.sampled_from([0, 1, 54, 1e6, 1e30]), min_size=4, max_size=4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(EXTREME, min_size=4, max_size=4), ROUGH, ROUGH, ROUGH, st.integers(1, 40))
def test_rough_inputs_and_extreme_parameters_give_counts(values, sizes, removed, added, n):
    data = Trajectory(sizes, removed=removed, added=added)
    crowded = CBP(
        NegativeBinomialOffspring(),
        DensityDependentControl("gompertz"),
        environment=LogNormalEnvironment(),
    )
    bounded = CBP(CategoricalOffspring(2), BinomialControl(), timing="after")
    p, q = np.minimum(values[:2], 1)
    for model, params in ((crowded, values), (bounded, [p, 0, 1 - p, q])):
        rows = model.like(data).simulate(np.tile(params, (n, 1)), np.random.default_rng(n))
        assert is_count(rows).all()


def test_the_unchecked_draws_verify_their_sizes():
    units, values, counts = draws.aligned_rows(3, 8)
    with pytest.raises(IndexError, match="too small"):
        draws.draw_counts(0, 100, units, values, counts, draws.workspace(100), np.uint64(1))
