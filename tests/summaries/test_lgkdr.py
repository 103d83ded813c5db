import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import subspace_angles

from skcbp import LGKDRSummary


def angle(components, basis):
    return np.degrees(subspace_angles(np.transpose(components), np.transpose(basis)).max())


def test_recovers_a_nonlinear_plane_in_the_inputs_units():
    rng = np.random.default_rng(0)
    basis, Z = np.linalg.qr(rng.normal(size=(10, 2)))[0].T, rng.normal(size=(1500, 10))
    u, v = basis @ Z.T
    y = np.sin(u) + v**2 / 2 + 0.1 * rng.normal(size=1500)  # v is uncorrelated with y
    units = np.geomspace(1e-3, 1e4, 10)
    X = Z * units + 7
    summary = LGKDRSummary(2).fit(X, y)
    assert angle(summary.components_ * units, basis) < 8
    expected = (X - summary.center_) @ summary.components_.T
    np.testing.assert_allclose(summary.transform(X), expected, atol=1e-9)


def test_local_fit_follows_the_observation():
    X = np.random.default_rng(0).uniform(-1, 1, size=(5000, 3))
    y = np.where(X[:, 0] > 0, X[:, 1], X[:, 2])
    for side, direction in [(0.8, [0, 1, 0]), (-0.8, [0, 0, 1])]:
        summary = LGKDRSummary(1).fit(X, y, observed=[side, 0, 0])
        assert angle(summary.components_, [direction]) < 5


def test_default_dimension_explains_seventy_percent():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 7))
    y = X[:, :4] + 0.1 * rng.normal(size=(400, 4))
    summary = LGKDRSummary().fit(X, y)
    shares = np.cumsum(summary.eigenvalues_) / summary.eigenvalues_.sum()
    assert summary.components_.shape == (3, 7)
    assert shares[1] < 0.7 <= shares[2]
    assert LGKDRSummary(target=2).fit(X, y).n_components_ == 1


def test_constant_columns_come_last():
    X = np.random.default_rng(0).normal(size=(100, 3))
    X[:, 1] = 1e200
    components = LGKDRSummary(3).fit(X, X[:, 0]).components_
    np.testing.assert_array_equal(components[:, 1], [0, 0, 1])


@given(st.integers(0, 99), st.booleans())
def test_units_and_row_order_do_not_matter(seed, local):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(2, size=(121, 4))
    y = np.column_stack([np.tanh(X[:, 0]), rng.normal(size=121)])
    moved, order = X * 10.0 ** rng.integers(-100, 100, 4), rng.permutation(121)

    def project(table, X, y):
        summary = LGKDRSummary(1, neighborhood=0.5, solver="exact")
        return summary.fit(X, y, table[0] if local else None).transform(table)

    expected = project(X, X, y)
    np.testing.assert_allclose(
        project(moved, moved[order], y[order] * [1e9, 3]), expected, atol=1e-6
    )


def test_seed_picks_the_rows_of_a_global_fit():
    X = np.random.default_rng(0).normal(size=(500, 3))
    first, again, other = (
        LGKDRSummary(1, max_samples=100, random_state=seed).fit(X, X[:, 0]).components_
        for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 4}, "more components than X has features"),
        ({"n_components": 0}, "n_components"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"regularization": -1}, "regularization"),
        ({"solver": "fast"}, "solver"),
        ({"max_samples": 3}, "max_samples"),
    ],
)
def test_bad_settings(options, message):
    X = np.random.default_rng(0).normal(size=(50, 3))
    with pytest.raises(ValueError, match=message):
        LGKDRSummary(**options).fit(X, X[:, 0])
