"""Rough counts together with extreme parameters, with every index checked."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from skcbp import branching as b
from skcbp.branching import CBP, Trajectory
from skcbp.branching.likelihood.filtering.series import SeriesFilter
from skcbp.branching.likelihood.filtering.settings import COARSE, FINE
from tests.branching.likelihood.filtering.twins import plain_sum

NA = np.nan
ARRIVALS = b.PoissonImmigration()


def census(flock=None, timing="before", **years):
    return CBP(
        b.SurvivalOffspring(),
        environment=b.LogNormalEnvironment(shocks=0.025, **years),
        immigration=ARRIVALS,
        counting=b.LogNormalCounting(outliers=0.025, flock=flock),
        timing=timing,
    )


MODELS = [
    census(),
    census(20, wandering=True, desertions=0.01),
    census(20, "after", regulated=True, drifting=True, delayed=True),
    CBP(b.NegativeBinomialOffspring(), b.PoissonControl(), counting=b.BinomialCounting()),
    CBP(b.GeometricOffspring(), b.DensityDependentControl("ricker"), immigration=ARRIVALS),
]


@settings(max_examples=25)
@example(MODELS[1], 3, [0], 0, 200, 2)  # 1e23 children to a parent
@given(
    st.sampled_from(MODELS),
    st.sampled_from([0, 3, 54, 1e6]),
    st.lists(st.sampled_from([0, 0, 0, 1, 13, 400, 1e5, 1e9, NA]), min_size=1, max_size=6),
    st.sampled_from([0, 0, 7, 1e4]),
    st.sampled_from([1, 4, 20, 200]),
    st.integers(0, 1000),
)
def test_any_counts_and_parameters_give_a_probability(model, first, later, removed, reach, seed):
    rng, support = np.random.default_rng(seed), model.prior.support
    free = support.to_free(model.prior.sample(3, rng), rng)
    free += reach * rng.standard_normal(free.shape) * (rng.random(free.shape) < 0.5)
    with np.errstate(over="ignore"):
        params = np.minimum(support.from_free(free), 1e300)
    data = Trajectory([first, *later], removed=np.full(1 + len(later), removed))
    series = SeriesFilter(model.all_laws, data, COARSE)
    drawn = series.run(params, 1, rng)
    values = drawn.terms.sum(axis=1)
    assert not np.isnan(values).any() and not np.isnan(series.approximate(params)).any()
    assert np.all(values[~drawn.is_doubtful] < 0.1)
    assert np.all(drawn.sizes[values > -np.inf] >= 0)


@settings(max_examples=20)
@given(
    st.sampled_from(MODELS[:3]),
    st.sampled_from([1, 3, 20]),
    st.lists(st.sampled_from([0, 0, 0, 1, 4, 13, 25, NA]), min_size=1, max_size=4),
    st.fixed_dictionaries(
        {
            "theta": st.sampled_from([0.5, 1.0, 1.6]),
            "survival": st.sampled_from([0.0, 0.8, 0.999]),
            "environment_sd": st.sampled_from([0.04, 0.2, 1.0, 30.0]),
            "immigration": st.sampled_from([1e-4, 0.3, 15.0]),
            "counting_sd": st.sampled_from([1e-3, 0.05, 0.12]),
        }
    ),
)
def test_rough_counts_and_extreme_parameters_match_a_plain_filter(model, first, later, extremes):
    usual = {"wander": 0.3, "capacity": 10.0}
    params = np.array([(usual | extremes).get(name, 0.3) for name in model.prior.names])
    data = Trajectory([first, *later, 2])
    expected, posteriors = plain_sum(model, params, data, 120, 1201)
    # The plain filter stops at a size of 120, and at terms that underflow.
    assume(expected > -60 and posteriors[:, 100:].sum() < 1e-4)
    for accuracy, error in ((FINE, 0.05), (COARSE, 0.25)):
        value = SeriesFilter(model.all_laws, data, accuracy)(params[None])[0]
        assert value == pytest.approx(expected, abs=error)


@pytest.mark.parametrize(
    ("model", "params", "counts"),
    [
        (census(), [1.27, 0.988, 4125.0, 0.0246, 1.37], [0, 54, 13, *[0] * 9]),
        (
            census(wandering=True),
            [1.094, 0.999, 44.2, 26.6, 0.705, 171.0, 0.383],
            [348, NA, 850, 0, 340, 1134, 921, NA, 730, 864, 120, 24],
        ),
    ],
    ids=["a cell wider than its parents", "a mean that overflows"],
)
def test_absurd_years_are_merely_unlikely(model, params, counts):
    value = SeriesFilter(model.all_laws, Trajectory(counts), COARSE)(np.array([params]))[0]
    assert -1e4 < value < -10


def test_the_filter_gives_the_same_without_a_compiler():
    code = "from tests.branching.likelihood.filtering.test_rough import *;print(*uncompiled_case())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    said = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert [float(value) for value in said.split()] == pytest.approx(uncompiled_case(), abs=1e-8)


def uncompiled_case():
    model = MODELS[1]
    series = SeriesFilter(model.all_laws, Trajectory([40, 0, NA, 3]), COARSE)
    return series(model.prior.sample(2, 0))
