import numpy as np
import pytest
from scipy import stats

from skcbp import Prior
from skcbp.engines import Target, tempered_smc
from skcbp.engines.proposal import Proposal
from tests.engines.targets import matches_skewed, skewed, two_modes


def test_particles_match_closed_forms():
    draws = tempered_smc(skewed(), 4000, np.random.default_rng(0))
    assert matches_skewed(draws.params, draws.weights, draws.ess)


def test_unlike_modes_keep_their_masses_and_the_evidence_is_right():
    runs = [tempered_smc(two_modes(), 1000, np.random.default_rng(seed)) for seed in range(8)]
    masses = [run.weights @ (run.params[:, 0] < 0) for run in runs]
    assert np.abs(np.subtract(masses, 0.25)).max() < 4 * np.sqrt(0.25 * 0.75 / 1000)
    assert stats.ttest_1samp([400 * np.exp(run.log_evidence) for run in runs], 1).pvalue > 1e-3


def test_a_path_from_a_misplaced_proposal_ends_at_the_posterior_and_its_evidence():
    target = Target(Prior({"mu": stats.norm()}), lambda mu: stats.norm.logpdf(1, mu[:, 0], 0.5))
    rng = np.random.default_rng(0)
    start = Proposal(target).refit(rng.normal(-1, 0.7, (200, 1)), np.ones(200), rng)
    draws = tempered_smc(target, 2000, rng, start=start)
    assert draws.weights @ draws.params[:, 0] == pytest.approx(0.8, abs=4 * np.sqrt(0.2 / 1000))
    assert draws.log_evidence == pytest.approx(stats.norm.logpdf(1, 0, np.sqrt(1.25)), abs=0.15)
