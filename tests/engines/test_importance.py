import numpy as np
import pytest
from scipy import stats

from skcbp import Prior
from skcbp.engines import Target, importance_sample
from skcbp.engines.proposal import Proposal
from tests.engines.targets import LOG_EVIDENCE, matches_skewed, skewed


@pytest.mark.parametrize("from_prior", [False, True])
def test_draws_and_evidence_match_closed_forms(from_prior):
    target = skewed()
    start = Proposal(target) if from_prior else None
    draws = importance_sample(target, 6000, np.random.default_rng(0), start)
    assert draws.ess > 3000
    assert matches_skewed(draws.params, draws.weights, draws.ess)
    assert not matches_skewed(draws.params, None, draws.ess)
    assert draws.log_evidence == pytest.approx(LOG_EVIDENCE, abs=4 / np.sqrt(draws.ess))


def test_a_discrete_parameter_gets_its_exact_posterior():
    target = Target(Prior({"n": stats.poisson(6)}), lambda n: stats.binom.logpmf(2, n[:, 0], 0.5))
    draws = importance_sample(target, 4000, np.random.default_rng(0))
    error = 4 / np.sqrt(draws.ess)  # The unseen part is Poisson(3), and so is the seen one.
    assert draws.weights @ draws.params[:, 0] == pytest.approx(5, abs=np.sqrt(3) * error)
    assert draws.log_evidence == pytest.approx(stats.poisson.logpmf(2, 3), abs=error)


def test_tempering_rescues_a_hopeless_start():
    prior, sd = Prior({"x": stats.norm(np.zeros(4))}), 1e-3
    target = Target(prior, lambda x: stats.norm.logpdf(1.0, x, sd).sum(axis=1))
    draws = importance_sample(target, 2000, np.random.default_rng(0), Proposal(target))
    assert draws.ess > 500
    assert draws.log_evidence == pytest.approx(4 * stats.norm.logpdf(1), abs=4 / np.sqrt(draws.ess))


def test_impossible_data_give_an_empty_sample():
    target = Target(skewed().prior, lambda params: np.full(len(params), -np.inf))
    draws = importance_sample(target, 600, np.random.default_rng(0))
    assert (len(draws.params), draws.ess, draws.log_evidence) == (0, 0, -np.inf)
