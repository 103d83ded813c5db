from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skcbp.engines import find_modes, laplace_proposal, metropolis_sample
from skcbp.engines.metropolis import independence_steps, run_chains, start_chains, walk_steps
from skcbp.engines.proposal import Proposal
from tests.engines.targets import MARGINS, matches_skewed, skewed

N_CHAINS = 4000  # Their last states are independent, which gives the Monte Carlo error.
TARGET = skewed()
PROPOSAL = laplace_proposal(TARGET, find_modes(TARGET))


def ends_at_the_posterior(n_jumps, step_size, conjugate_move=None):
    rng = np.random.default_rng(0)
    steps = walk_steps(np.ones(1), step_size * np.eye(2)[None], (40, N_CHAINS), rng)
    chains = start_chains(TARGET, Proposal(TARGET), N_CHAINS, rng)
    path, chains, _ = run_chains(TARGET, PROPOSAL, chains, steps, n_jumps, rng, conjugate_move)
    np.testing.assert_allclose(chains.log_target, TARGET(path[-1]))
    return matches_skewed(TARGET.locate(path[-1])[0], None, N_CHAINS)


@pytest.mark.parametrize(("n_jumps", "step_size"), [(0, 0.8), (2, 0.0)], ids=["walk", "jumps"])
def test_each_kernel_alone_leads_from_the_prior_to_the_posterior(n_jumps, step_size):
    assert ends_at_the_posterior(n_jumps, step_size)


def test_the_check_fails_without_the_proposals_density(monkeypatch):
    monkeypatch.setattr(Proposal, "logpdf", lambda self, points, log_prior: 0.0)
    assert not ends_at_the_posterior(2, 0.0)


def test_conjugate_moves_combine_with_the_others():
    rng = np.random.default_rng(1)

    def redraw_rate(points):
        params = TARGET.locate(points)[0]
        params[:, 0] = MARGINS[0].rvs(len(points), random_state=rng)
        return TARGET.chart.to_points(params)

    assert ends_at_the_posterior(1, 0.8, redraw_rate)


@given(st.integers(0, 2**32))
def test_the_fast_path_for_one_chain_agrees_with_the_plain_one(seed):
    current, *offered = np.random.default_rng(seed).normal(size=(7, 1))
    noise = np.random.default_rng(seed + 1).standard_exponential((6, 1))
    same_noise = SimpleNamespace(standard_exponential=lambda shape: noise)
    one, n_one = independence_steps(current, np.array(offered), same_noise)
    two, n_two = independence_steps(np.tile(current, 2), np.tile(offered, 2), same_noise)
    assert (one[0], n_one) == (two[0] // 2, n_two / 2)


def test_the_prior_alone_is_refused_as_a_proposal():
    with pytest.raises(ValueError, match="fitted proposal"):
        metropolis_sample(TARGET, Proposal(TARGET), 10, np.random.default_rng(0))
