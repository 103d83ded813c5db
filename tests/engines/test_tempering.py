import numpy as np
from scipy import stats

from skcbp.engines import tempered_smc
from tests.engines.targets import matches_skewed, skewed, two_modes


def test_particles_match_closed_forms():
    draws = tempered_smc(skewed(), 4000, np.random.default_rng(0))
    assert matches_skewed(draws.params, draws.weights, draws.ess)


def test_unlike_modes_keep_their_masses_and_the_evidence_is_right():
    runs = [tempered_smc(two_modes(), 1000, np.random.default_rng(seed)) for seed in range(8)]
    masses = [run.weights @ (run.params[:, 0] < 0) for run in runs]
    assert np.abs(np.subtract(masses, 0.25)).max() < 4 * np.sqrt(0.25 * 0.75 / 1000)
    assert stats.ttest_1samp([400 * np.exp(run.log_evidence) for run in runs], 1).pvalue > 1e-3
