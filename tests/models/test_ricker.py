import numpy as np
import pytest
from scipy import stats

from skcbp import simulate
from skcbp.models import Ricker


def naive_series(log_r, sigma, phi, rng):
    size, counts = 1.0, []
    for _ in range(100):
        size *= np.exp(log_r - size + sigma * rng.normal())
        counts.append(rng.poisson(phi * size))
    return counts[50:]


def naive_e1(y, reference):
    centred = y - y.mean()
    covariances = np.correlate(centred, centred, "full")[49:55] / 50
    cubic = np.polyfit(np.sort(np.diff(reference)), np.sort(np.diff(y)), 3)[2::-1]
    design = np.column_stack([y[:-1] ** 0.3, y[:-1] ** 0.6])
    return [
        y.mean(),
        *covariances,
        *cubic,
        *np.linalg.lstsq(design, y[1:] ** 0.3)[0],
        *[np.sum(y == k) for k in range(5)],
        np.log1p(y.var(ddof=1)),
        *[np.log1p(np.sum(y**j)) for j in range(2, 7)],
        *covariances[1:] / covariances[0],
    ]


def test_series_match_a_naive_simulator():
    rng, params = np.random.default_rng(0), (3.8, 0.3, 10.0)
    summarize = Ricker().default_summary()
    ours = summarize(Ricker().simulate(np.tile(params, (3000, 1)), rng))
    naive = summarize([naive_series(*params, rng) for _ in range(600)])
    assert stats.ks_2samp(ours, naive, method="asymp").pvalue.min() > 0.001 / 13


def test_without_noise_the_counts_follow_the_map_from_its_first_step():
    model = Ricker(n_observations=6, burn_in=2)
    counts = model.simulate([[1.5, 0.0, 1e12]], np.random.default_rng(0))[0]
    sizes = [1.0]
    for _ in range(8):
        sizes.append(sizes[-1] * np.exp(1.5 - sizes[-1]))
    np.testing.assert_allclose(counts / 1e12, sizes[3:], rtol=1e-5)


def test_summaries_match_their_definitions():
    X, _ = simulate(Ricker(), 20, random_state=0)
    e0, e1, e2 = (Ricker(name, reference=X[0]).default_summary()(X) for name in ("E0", "E1", "E2"))
    np.testing.assert_allclose(e1, [naive_e1(y, X[0]) for y in X], rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(e0, e1[:, :13])
    ordered = np.sort(X)
    extra = [X, ordered, X**2, ordered**2, np.log1p(X), np.log1p(ordered)]
    np.testing.assert_array_equal(e2, np.hstack([e1, *extra, np.diff(X), np.diff(ordered)]))


def test_summaries_of_degenerate_series_are_finite():
    X = np.array([np.zeros(50), np.ones(50), np.full(50, 7.0), 90 * np.eye(50)[3]])
    assert np.isfinite(Ricker("E2").default_summary()(X)).all()


def test_an_overflowing_map_is_a_failed_row():
    X = Ricker(burn_in=0).simulate([[800, 0.1, 10], [3, 0.1, 10]], np.random.default_rng(0))
    assert np.isfinite(X).all(axis=1).tolist() == [False, True]


def test_bad_input():
    with pytest.raises(ValueError, match="summary must be one of"):
        Ricker("E3").default_summary()
    with pytest.raises(ValueError, match="reference must be"):
        Ricker(reference=[1, 2]).default_summary()
    with pytest.raises(ValueError, match="n_observations is 50"):
        Ricker().default_summary()(np.ones((2, 40)))
    with pytest.raises(ValueError, match="sigma and phi"):
        Ricker().simulate([[3.0, -1.0, 10.0]], np.random.default_rng(0))
