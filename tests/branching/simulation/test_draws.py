"""The arithmetic of the vectorised draws, to digits that no sample could show."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from skcbp.branching import CBP, BinomialControl, CBPSummary, PoissonOffspring
from skcbp.branching.simulation.draws import REJECTION_ABOVE, propose
from skcbp.branching.simulation.series import log_ratio, quick_exp

UNIFORMS = (np.arange(100_000) + 0.5) / 100_000


@njit(error_model="numpy")
def proposals(mean, odds, uniforms):
    """Each count, and the log of its chance of being accepted."""
    counts, logs = uniforms.copy(), uniforms.copy()
    for i in range(uniforms.size):
        counts[i], logs[i] = propose(mean, odds, uniforms[i], 1.0)
    return counts, logs


@pytest.mark.parametrize("p", [0.0, 1e-9, 0.03, 0.2, 0.37, 0.5])
def test_rejection_gives_the_exact_law_and_its_hat_stays_above(p):
    for least in [*np.linspace(REJECTION_ABOVE, 40, 9) + 0.01, 64.3, 500.7, 1e5, 9.9e9]:
        trials = np.ceil(least / p) if p else None
        law = stats.binom(trials, p) if p else stats.poisson(least)
        counts, logs = proposals(law.mean(), -p, UNIFORMS)
        assert -0.1 < logs.max() <= 0
        accepted = np.cumsum(np.exp(logs))
        ends = np.flatnonzero(np.diff(counts) * (logs[:-1] > -np.inf))
        ends = ends[:: 1 + len(ends) // 300]
        # At sd 1e5 a count is narrower than the grid, which alone can be 1e-5 off.
        assert np.abs(accepted[ends] / accepted[-1] - law.cdf(counts[ends])).max() < 3e-5


def test_series_match_the_library():
    rng = np.random.default_rng(0)
    for x in rng.uniform(-100, 5, 500):
        assert quick_exp(x) == pytest.approx(np.exp(x), rel=1e-13, abs=0)
    for bottom, change in zip(
        10 ** rng.uniform(-9, 50, 500), rng.uniform(-45, 5, 500), strict=True
    ):
        for share in (np.exp(change), -np.exp(change) / 300):
            found = log_ratio(bottom * (1 + share), bottom, bottom * share)
            assert found == pytest.approx(np.log1p(share), rel=1e-14, abs=0)


@pytest.mark.parametrize("size", [None, lambda k: k], ids=["built in", "pausing"])
def test_rows_kept_between_bounds_are_those_of_a_plain_run(size):
    """Over several blocks, whose dropped rows are overwritten."""
    model = CBP(PoissonOffspring(), BinomialControl(size), n_generations=6, observe="progenitors")
    rng = np.random.default_rng(0)
    params = rng.uniform([1, 0.5], [8, 1], (40_000, 2))
    box = np.array([3.0]), np.array([np.inf])
    plain = model.simulate(params, np.random.default_rng(1))
    kept, rows = model._simulate_within(params, np.random.default_rng(1), CBPSummary(model), *box)
    np.testing.assert_array_equal(kept, np.flatnonzero(plain[:, 1:7].sum(axis=1) >= 3))
    np.testing.assert_array_equal(rows, plain[kept])
    assert (rows[:, 6] == 0).any() and rows[:, 5].max() > 5000
