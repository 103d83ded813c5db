import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skcbp import AutomaticSummary, RejectionABC, make_pipeline
from skcbp.core.stats.selection import select
from skcbp.samplers.smc.state import pack, unpack
from skcbp.summaries.automatic.bank import FeatureBank
from skcbp.summaries.automatic.samples import Sample
from skcbp.summaries.automatic.series import Series
from skcbp.summaries.automatic.tables import Table

N = 600
RNG = np.random.default_rng(0)
Y = RNG.normal(size=(N, 2))
A, B = Y.T[:, :, None]
NOISE = RNG.normal(size=(N, 60))
TIME = np.linspace(0, 1, 60)
RHO = np.tanh(A)


def autoregressive():
    series = NOISE.copy()
    for t in range(1, 60):
        series[:, t] += RHO[:, 0] * series[:, t - 1]
    return series


def paired():
    return NOISE[:, :30], RHO * NOISE[:, :30] + np.sqrt(1 - RHO**2) * NOISE[:, 30:]


def families(data, kind, blocks=None):
    return [f for f in FeatureBank.fit(data, Y, blocks=blocks).families if isinstance(f, kind)]


def unexplained(features, target):
    design = np.c_[np.ones(len(target)), features]
    return np.var(target - design @ np.linalg.lstsq(design, target)[0])


def test_independent_values_are_one_sample_and_nothing_else():
    bank = FeatureBank.fit(A + np.exp(B) * NOISE, Y)
    assert bank.is_one_sample and [type(family) for family in bank.families] == [Sample]
    assert not FeatureBank.fit(A + B * TIME + NOISE, Y).is_one_sample


def test_scattered_groups_are_told_apart():
    is_second = np.arange(60) % 7 < 2
    found = families(A + B * is_second + NOISE, Sample)
    assert {tuple(f.columns) for f in found} == {
        tuple(np.flatnonzero(is_second == k)) for k in (0, 1)
    }


def test_a_series_is_recognised_with_its_season():
    assert len(families(autoregressive(), Series)) == 1
    seasonal = NOISE + RHO * np.roll(NOISE, 12, axis=1)
    assert families(seasonal, Series)[0].seasons.tolist() == [12]


@pytest.mark.parametrize("axis", [1, 2])
def test_flattened_pairs_are_recognised_in_either_order(axis):
    (table,) = families(np.stack(paired(), axis).reshape(N, 60), Table)
    assert table.columns[1].tolist() == ([1, 31] if axis == 1 else [2, 3])


def test_a_given_shape_is_used_without_its_incomplete_records():
    block = np.array([*range(5), -1, *range(5, 59)]).reshape(20, 3)
    assert families(NOISE[:, :59], Table, [block])[0].columns.shape == (19, 3)


@pytest.mark.parametrize(
    ("data", "best"),
    [
        (A + NOISE, lambda X: X.mean(axis=1)),
        (np.exp(A) * NOISE, lambda X: np.log(X.std(axis=1))),
        (
            A * np.sin(9 * TIME) + NOISE * (0.2 + TIME),
            lambda X: X @ (np.sin(9 * TIME) / (0.2 + TIME) ** 2),
        ),
        (np.where(np.arange(60) == 17, A, 0) + NOISE / 4, lambda X: X[:, 17]),
        (
            B * TIME + np.exp(A / 2) * NOISE,
            lambda X: np.log((X - np.outer(X @ TIME, TIME) / (TIME @ TIME)).std(axis=1)),
        ),
    ],
)
def test_on_new_rows_it_is_as_good_as_the_sufficient_statistic(data, best):
    learned = AutomaticSummary().fit(data[:400], Y[:400]).transform(data[400:])
    assert unexplained(learned, Y[400:, 0]) < 1.15 * unexplained(best(data[400:]), Y[400:, 0])


def test_selection_finds_the_few_features_that_matter_and_none_in_noise():
    z = NOISE - NOISE.mean(axis=0)
    for target, expected in [(z[:, 3] - z[:, 40] / 3 + Y[:, 0], [3, 40]), (Y[:, 1], [])]:
        target = (target - target.mean())[:, None]
        options = {"most": 20, "false_discoveries": 0.001}
        assert select(z, z.T @ z, target / np.linalg.norm(target), **options) == expected


def test_a_local_fit_serves_a_sampler():
    data = A + np.exp(B / 3) * NOISE
    pipe = make_pipeline(AutomaticSummary(), RejectionABC(quantile=0.03, random_state=0))
    posterior = pipe.fit(data, Y).predict_posterior(0.5 + NOISE[0])[0]
    assert posterior.mean()[0] == pytest.approx(0.5 + NOISE[0].mean(), abs=0.15)
    assert posterior.std()[1] < 0.5


SERIES = np.exp(autoregressive() / 5 + B * TIME)
LEARNED = AutomaticSummary().fit(SERIES, Y)._variates


@settings(max_examples=10)
@given(st.integers(0, N - 1), st.integers(1, 200))
def test_a_row_has_the_same_bits_in_any_batch_and_after_a_checkpoint(start, size):
    rows = slice(start, start + size)
    assert len(LEARNED.families) > 1
    assert_array_equal(unpack(pack(LEARNED), "euclidean")(SERIES[rows]), LEARNED(SERIES)[rows])


@settings(max_examples=30)
@given(
    st.integers(2, 150),
    st.integers(1, 40),
    st.sampled_from([0, 1e-200, 1, 1e200]),
    st.sampled_from([np.abs, np.rint, np.sign, np.sinh, np.negative]),
)
def test_any_finite_table_gives_finite_variates(n, width, scale, bend):
    data = scale * bend((A + NOISE * TIME)[:n, :width])
    for observed in (None, data[0]):
        assert np.isfinite(AutomaticSummary().fit(data, Y[:n], observed).transform(data)).all()


def test_bad_input():
    with pytest.raises(ValueError, match="one finite row of 60"):
        AutomaticSummary().fit(NOISE, Y, observed=[1.0])
    with pytest.raises(ValueError, match="column numbers below 60"):
        AutomaticSummary(blocks=[[0, 60]]).fit(NOISE, Y)
