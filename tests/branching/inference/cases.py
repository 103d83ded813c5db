"""Models and data shared by the tests and benchmarks of the likelihood methods."""

import numpy as np
from scipy import stats

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialOffspring,
    CategoricalOffspring,
    ControlLaw,
    DensityDependentControl,
    DeterministicControl,
    GeometricOffspring,
    NegativeBinomialControl,
    NegativeBinomialOffspring,
    OffspringLaw,
    PoissonControl,
    PoissonOffspring,
    log_immigration,
)

GEOMETRIC = CBP(GeometricOffspring(), BinomialControl(size=log_immigration))
CATEGORICAL = CBP(CategoricalOffspring(3), BinomialControl())

# Means, standard deviations, correlation and log evidence, on a 1500 × 1500 grid.
EXACT_POSTERIORS = {
    "last_progenitors": ([0.60103, 0.75338], [0.01405, 0.03080], -0.572, -111.920),
    "sizes": ([0.60383, 0.75407], [0.04562, 0.13510], -0.964, -107.748),
    "progenitors": ([0.60983, 0.72575], [0.01092, 0.01362], 0.0, -168.966),
}

# Each law with parameters that keep a population near its size.
OFFSPRING = {
    "geometric": (GeometricOffspring(), [0.6]),
    "poisson": (PoissonOffspring(), [1.5]),
    "binomial": (BinomialOffspring(3), [0.5]),
    "negative_binomial": (NegativeBinomialOffspring(), [1.5, 0.8]),
    "categorical": (CategoricalOffspring(2), [0.1, 0.3, 0.6]),
}
CONTROL = {
    "deterministic": (DeterministicControl(lambda k: np.ceil(0.7 * k)), []),
    "binomial": (BinomialControl(log_immigration), [0.65]),
    "poisson": (PoissonControl(lambda k: k + 0.5), [0.7]),
    "negative_binomial": (NegativeBinomialControl(lambda k: k + 0.5), [0.7]),
    "beverton_holt": (DensityDependentControl(), [40.0]),
    "ricker": (DensityDependentControl("ricker"), [40.0]),
}
PAIRS = [(first, second) for first in OFFSPRING for second in CONTROL]


def simulated(offspring, control, seed=0, **layout):
    """A model, its true parameters and one trajectory."""
    (first, a), (second, b) = OFFSPRING[offspring], CONTROL[control]
    model = CBP(first, second, **{"n_generations": 8, "z0": 20} | layout)
    params = np.array(a + b)
    return model, params, model.trajectory(model.simulate([params], np.random.default_rng(seed)))


def talk_examples():
    """The two processes of the 2011 talk, fitted as there with a categorical law."""
    clipped = DeterministicControl(lambda k: np.clip(k, 7, 20))
    return {
        "deterministic": CBP(CategoricalOffspring(4), clipped, n_generations=40, z0=10),
        "binomial": CBP(CategoricalOffspring(4), BinomialControl(), n_generations=40, z0=10),
    }


class OwnPoissonOffspring(OffspringLaw):
    domains = {"theta": (0, np.inf)}  # noqa: RUF012
    default_priors = {"theta": stats.gamma(1)}  # noqa: RUF012

    def sample_total(self, parents, params, rng):
        return rng.poisson(parents * params[..., 0]).astype(float)

    def log_pmf_total(self, total, parents, params):
        return stats.poisson.logpmf(total, parents * params[..., 0])

    def mean(self, params):
        return params[..., 0]

    variance = mean


class PairsControl(ControlLaw):
    """Couples breed together, so the number of progenitors is even."""

    domains = {"gamma": (0, 1)}  # noqa: RUF012
    default_priors = {"gamma": stats.uniform()}  # noqa: RUF012

    def sample(self, sizes, params, offspring_mean, rng):
        return 2.0 * rng.binomial((sizes // 2).astype(int), params[..., 0])

    def log_pmf(self, progenitors, sizes, params, offspring_mean):
        return stats.binom.logpmf(progenitors / 2, sizes // 2, params[..., 0])

    def rate(self, params):
        return params[..., 0]
