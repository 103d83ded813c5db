import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import Prior

BLOCKS = {
    "rate": stats.gamma(2, loc=1),
    "p": stats.dirichlet([0.5, 2, 3]),
    "n": stats.poisson(4),
    "x": stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]]),
    "share": stats.beta(2, 5, loc=-1, scale=3),
    "loss": stats.weibull_max(2),
}
PRIOR = Prior(BLOCKS)


def test_names_and_moments():
    assert PRIOR.names == ("rate", "p0", "p1", "p2", "n", "x0", "x1", "share", "loss")
    draws = PRIOR.sample(20_000, np.random.default_rng(0))
    means = np.hstack([d.mean if name == "x" else d.mean() for name, d in BLOCKS.items()])
    assert np.all(abs(draws.mean(axis=0) - means) < 4 * stats.sem(draws))


@given(st.integers(0, 10**6))
def test_the_density_is_the_product_of_scipys(seed):
    row = PRIOR.sample(1, seed)[0]
    parts = [row[0], row[1:4], row[4], row[5:7], row[7], row[8]]
    expected = sum(
        (d.logpmf if name == "n" else d.logpdf)(part)
        for (name, d), part in zip(BLOCKS.items(), parts, strict=True)
    )
    assert PRIOR.logpdf(row) == pytest.approx(expected)


@pytest.mark.parametrize(("column", "value"), [(0, 0.5), (1, 2), (2, 0), (4, 1.5), (5, np.nan)])
def test_rows_outside_have_no_density(column, value):
    rows = PRIOR.sample(2, 0)
    rows[0, column] = value
    assert (
        PRIOR.contains(rows).tolist() == np.isfinite(PRIOR.logpdf(rows)).tolist() == [False, True]
    )


def test_a_hole_inside_the_bounds_is_outside_the_prior():
    prior = Prior({"x": stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]))})
    assert prior.contains(np.array([[0.5], [1.5]])).tolist() == [True, False]


@given(st.integers(0, 10**6))
def test_free_coordinates_invert_and_have_the_right_jacobian(seed):
    support, rng = PRIOR.support, np.random.default_rng(seed)
    params = PRIOR.sample(1, rng)
    free = support.to_free(params, rng)
    assert_allclose(support.from_free(free), params, atol=1e-12)
    steps = 1e-5 * np.eye(8)
    slopes = (support.from_free(free + steps) - support.from_free(free - steps)) / 2e-5
    jacobian = np.delete(np.delete(slopes, [3, 4], axis=1), 3, axis=0)  # no p2, and no n
    assert support.log_jacobian(free)[0] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-3)


def test_extreme_free_coordinates_stay_inside():
    free = np.outer([-1e4, 1e4], [1, 1, -1, 0, 1, 1, 1, 1])
    assert PRIOR.contains(PRIOR.support.from_free(free)).all()


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([stats.norm()], "takes a dict"),
        ({"a": stats.norm}, "frozen"),
        ({"a": 3}, "frozen"),
        ({"a": stats.norm(0, -1)}, "invalid arguments"),
        ({"a": stats.poisson(2, loc=0.5)}, "off the integers"),
        ({"p": stats.dirichlet([1, 1]), "p0": stats.norm()}, "more than once"),
    ],
)
def test_bad_priors(blocks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Prior(blocks)
