import numpy as np
import pytest
from scipy import optimize, stats

from skcbp import FunctionSimulator, Prior, SyntheticLikelihoodABC
from skcbp.engines.importance import Rounds
from skcbp.engines.proposal import Proposal
from skcbp.engines.target import SupportChart, Target
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood import densities
from skcbp.samplers.likelihood.target import Likelihood
from skcbp.samplers.likelihood.variational import _fit_normal
from tests.samplers.likelihood.problems import METHODS, agrees, normal, quick, skewed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("method", METHODS)
def test_each_likelihood_under_an_informative_prior(method):
    problem = skewed() if method in ("kernel", "synthetic") else normal()
    assert agrees(problem.fit(method, **quick(method, "variational")).posterior_, *problem.exact())


def test_it_maximises_the_evidence_lower_bound_whatever_the_noise():
    # For a Gamma(a, 1) target, the best normal density of the log has variance 1 / a.
    prior, rng, a = Prior({"rate": stats.gamma(1.5)}), np.random.default_rng(0), 2.5

    def noisy(rate):
        return np.log(rate[:, 0]) + rng.normal(size=len(rate))

    proposal = Proposal(Target(prior, noisy, SupportChart(prior.support)))
    rounds = Rounds((proposal,)).add(proposal.target.evaluate(proposal.sample(40_000, rng)))
    mean, factor = _fit_normal(Likelihood(), rounds)
    best = optimize.minimize(
        lambda q: np.exp(q[0] + q[1] ** 2 / 2) - a * q[0] - np.log(q[1]), [1, 1]
    )
    assert [mean[0], factor[0, 0]] == pytest.approx(best.x, abs=0.025)
    assert abs(best.x[1] - np.sqrt(stats.loggamma(a).var())) > 0.06  # unlike matched moments


def test_the_log_density_is_unbiased():
    replicates = np.random.default_rng(0).normal(size=(20_000, 14, 3))
    change = densities.unbiased_log(replicates - 1) - densities.unbiased_log(replicates)
    assert change.mean() == pytest.approx(-1.5, abs=4 * change.std() / np.sqrt(20_000))


def test_a_second_mode_brings_a_warning():
    model = FunctionSimulator(
        lambda mu, rng: rng.normal(mu**2, 0.5), Prior({"mu": stats.norm(0.2)})
    )
    abc = SyntheticLikelihoodABC(model, sampler="variational", max_simulations=200_000)
    with pytest.warns(PosteriorWarning, match="does not fit"):
        abc.set_params(random_state=0).fit([2.0])
