"""Runs that can be checkpointed, each returning plain arrays."""

import time

import numpy as np
from scipy import stats
from sklearn.decomposition import PCA

from skcbp import MCMCABC, SMCABC, FunctionSimulator, GibbsCBP, Prior, simulate
from skcbp.branching import CBP, BinomialControl, PoissonOffspring, Trajectory

OBSERVED = np.linspace(0, 1, 6)


def model(pause=0.0, spread=1.0):
    def six_normals(params, rng):
        time.sleep(pause)
        return rng.normal(params[:, :1], spread * params[:, 1:], (len(params), 6))

    return FunctionSimulator(six_normals, Prior({"mu": stats.norm(), "sd": stats.uniform(0.1, 2)}))


def arrays(estimator, observed=OBSERVED):
    posterior = estimator.fit(observed).posterior_
    return np.c_[posterior.samples, posterior.weights], posterior.n_simulations


def table(simulator, budget=8000, **options):
    return np.hstack(simulate(simulator, budget, **options)), budget


def smc(**settings):
    def run(simulator, budget=8000, **options):
        return arrays(
            SMCABC(simulator, n_particles=100, max_simulations=budget, **settings | options)
        )

    return run


JOBS = {
    "simulate": table,
    "recycling": smc(),
    "scheduled": smc(tolerances=[2, 1, 0.5, 0.25], summary=PCA(2)),
    "moving": smc(method="adaptive", distance=lambda S, s: abs(S - s).max(axis=1)),
}


def metropolis(simulator, **options):
    return arrays(MCMCABC(simulator, max_simulations=8000, summary=PCA(2), **options))


def gibbs(_, n_draws=3000, **options):
    process = CBP(PoissonOffspring(), BinomialControl())
    estimator = GibbsCBP(process, n_chains=2, n_draws=n_draws, n_warmup=20, **options)
    return arrays(estimator, Trajectory([5, 7, 6, 11, 14]))


CHAINS = {"metropolis": metropolis, "gibbs": gibbs}
