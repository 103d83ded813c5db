import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from skcbp.samplers.smc.projection import Projection
from skcbp.samplers.smc.state import pack, unpack


def correlated_pairs(n, rng):
    """Three pairs of normals, with an unknown log scale and correlation."""
    params = rng.uniform([-1, -0.95], [1, 0.95], (n, 2))
    scale, rho = np.exp(params[:, :1]), params[:, 1:]
    u, v = rng.standard_normal((2, n, 3))
    return scale * np.hstack([u, rho * u + np.sqrt(1 - rho**2) * v]), params


def explained(features, target):
    design = np.c_[np.ones(len(target)), features]
    return 1 - np.linalg.lstsq(design, target)[1][0] / (len(target) * target.var())


LEARNED = Projection.learn(
    *correlated_pairs(10_000, np.random.default_rng(0)), np.random.default_rng(1)
)


def test_it_finds_a_correlation_that_the_plain_moments_miss():
    data, params = correlated_pairs(10_000, np.random.default_rng(2))
    squares, products = np.sum(data**2, axis=1), np.sum(data[:, :3] * data[:, 3:], axis=1)
    linear, ratio, learned = (
        explained(features, params[:, 1])
        for features in (np.c_[squares, products], products / squares, LEARNED(data))
    )
    assert learned > (linear + ratio) / 2 > linear + 0.05


def test_a_linear_problem_gets_no_noisy_products():
    rng = np.random.default_rng(0)
    mu = rng.normal(size=(5000, 1))
    data = rng.normal(mu, 3, (5000, 15))
    projection = Projection.learn(data, mu, rng)
    assert len(projection.loadings) <= 2 * 15  # at most the columns and their squares
    assert abs(stats.spearmanr(projection(data)[:, 0], data.mean(axis=1))[0]) > 0.99


def test_noise_teaches_nothing():
    rng = np.random.default_rng(0)
    assert Projection.learn(rng.normal(size=(2000, 6)), rng.normal(size=(2000, 2)), rng) is None


@given(st.integers(0, 1100), st.integers(1, 600))
def test_a_row_has_the_same_bits_in_any_batch_and_after_a_checkpoint(start, size):
    data, rows = correlated_pairs(1200, np.random.default_rng(3))[0], slice(start, start + size)
    assert LEARNED.refinement is not None
    assert_array_equal(unpack(pack(LEARNED), "euclidean")(data[rows]), LEARNED(data)[rows])
