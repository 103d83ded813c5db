"""A new likelihood gets its maximum, posterior and evidence from the engines alone."""

import numpy as np
from pytest import approx
from scipy import special, stats

from skcbp import Prior
from skcbp.engines import Cubature, Target, climb, find_modes, importance_sample, metropolis_sample


def test_waiting_times():
    waits, rng = np.array([0.2, 1.9, 0.4, 0.7]), np.random.default_rng(0)
    prior = Prior({"rate": stats.expon()})
    target = Target(prior, lambda rate: (np.log(rate) - rate * waits).sum(axis=1))
    exact, log_evidence = stats.gamma(5, scale=1 / 4.2), special.gammaln(5) - 5 * np.log(4.2)

    modes = find_modes(target)
    maximum = climb(target.log_likelihood, modes[0].point, tol=1e-10)
    assert target.locate(maximum.point[None])[0].item() == approx(1 / waits.mean(), rel=1e-4)
    cubature = Cubature(target, modes)
    nodes, log_weights = cubature.nodes(4096)
    assert cubature.log_integral == approx(log_evidence, abs=1e-6)
    assert special.softmax(log_weights) @ nodes == approx(exact.mean(), rel=1e-3)
    draws = importance_sample(target, 4000, rng)
    assert draws.log_evidence == approx(log_evidence, abs=4 / np.sqrt(draws.ess))
    assert draws.weights @ draws.params == approx(exact.mean(), rel=2 / np.sqrt(draws.ess))
    chains = metropolis_sample(target, draws.proposal, 200, rng, n_chains=20, n_warmup=20)
    assert chains.mean() == approx(exact.mean(), abs=4 * stats.sem(chains.mean(axis=(1, 2))))
