"""Asymmetric problems with known posteriors, and the check that every sampler must pass."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from skcbp import FunctionSimulator, Prior


@dataclass
class Problem:
    simulator: FunctionSimulator
    observed: list
    mean: np.ndarray
    std: np.ndarray


def normal(scale=1.0):
    """The mean of 25 unit normals, under an informative prior that is off centre."""
    prior = Prior({"mu": stats.norm(-0.3 * scale, 0.3 * scale)})
    simulator = FunctionSimulator(lambda mu, rng: rng.normal(mu / scale, 0.2), prior)
    precision = 1 / 0.09 + 25
    mean = (-0.3 / 0.09 + 25 * 0.2) / precision
    return Problem(simulator, [0.2], np.array([mean * scale]), np.array([scale / precision**0.5]))


def beta_binomial(successes=3):
    simulator = FunctionSimulator(
        lambda p, rng: rng.binomial(20, p), Prior({"p": stats.beta(3, 4)})
    )
    exact = stats.beta(3 + successes, 24 - successes)
    return Problem(simulator, [successes], np.array([exact.mean()]), np.array([exact.std()]))


def dirichlet_multinomial():
    alpha, counts = np.array([0.5, 2.0, 1.0]), [0, 4, 8]
    prior = Prior({"p": stats.dirichlet(alpha)})
    exact = stats.dirichlet(alpha + counts)
    simulator = FunctionSimulator(lambda p, rng: rng.multinomial(12, p), prior)
    return Problem(simulator, counts, exact.mean(), np.sqrt(exact.var()))


def integer():
    """Poisson(12) animals, each seen with probability 0.4: the unseen are Poisson(7.2)."""
    prior = Prior({"n": stats.poisson(12)})
    simulator = FunctionSimulator(lambda n, rng: rng.binomial(n.astype(int), 0.4), prior)
    return Problem(simulator, [8], np.array([15.2]), np.sqrt([7.2]))


CLOSED_FORMS = [normal, beta_binomial, dirichlet_multinomial, integer]


def assert_matches(posterior, problem, bias=0.03):
    """Mean and sd agree within four Monte Carlo errors, plus ``bias`` sds for the tolerance."""
    assert posterior.ess > 200
    allowed = 4 / np.sqrt(posterior.ess) + bias
    np.testing.assert_array_less(np.abs(posterior.mean() - problem.mean) / problem.std, allowed)
    np.testing.assert_array_less(np.abs(posterior.std() / problem.std - 1), 1.3 * allowed)


def assert_same(first, second):
    np.testing.assert_array_equal(first.samples, second.samples)
    np.testing.assert_array_equal(first.weights, second.weights)
    assert first.n_simulations == second.n_simulations


class Counting:
    """A simulator that records the parameters it is called with, and can be interrupted."""

    def __init__(self, simulator, interrupt_after=np.inf):
        self.inner, self.prior, self.interrupt_after = simulator, simulator.prior, interrupt_after
        self.seen = []

    @property
    def n_calls(self):
        return sum(map(len, self.seen))

    def simulate(self, params, rng):
        if self.n_calls > self.interrupt_after:
            raise KeyboardInterrupt
        self.seen.append(params.copy())
        return self.inner.simulate(params, rng)

    def __deepcopy__(self, memo):
        return self
