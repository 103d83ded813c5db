"""A saved file of each kind. To record a release, run this file in a checkout of it.

It writes them into the folder that it is given. Never change a job: its file records it.
"""

import contextlib
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.decomposition import PCA

import skcbp
from skcbp.branching import (
    CBP,
    BinomialControl,
    LogNormalCounting,
    LogNormalEnvironment,
    PoissonOffspring,
    Trajectory,
)

PRIOR = skcbp.Prior({"mu": stats.norm()})
OBSERVED = np.array([0.3, 1.1, 0.8, 1.4])
COUNTS = Trajectory([5, 7, 6, 11, 14])


class Normal:
    """Four normal draws, whole, in stages or in factors. It stops after ``limit`` draws."""

    prior = PRIOR

    def __init__(self, limit=np.inf):
        self.limit, self.n_draws = limit, 0

    def simulate(self, mu, rng):
        return self.finish(mu, self.begin(mu, rng), rng)

    def begin(self, mu, rng):
        self.n_draws += len(mu)
        if self.n_draws > self.limit:
            raise SystemExit
        return rng.normal(mu, 1, (len(mu), 2))

    def finish(self, mu, seen, rng):
        return np.hstack([seen, rng.normal(mu, 1, (len(mu), 2))])

    def factors(self, observed):
        return [(skcbp.FunctionSimulator(self.begin, PRIOR), x) for x in observed.reshape(2, 2)]


def mean(rows):
    return rows.mean(axis=-1, keepdims=True)


def largest_gap(summaries, observed):
    return abs(summaries - observed).max(axis=1)


SMALL = {"max_simulations": 1500, "summary": mean}
LONG = {"max_simulations": 6000, "summary": mean}
SAMPLERS = {
    "guided": (skcbp.SMCABC, {"max_simulations": 1500, "n_particles": 100}),
    "scheduled": (
        skcbp.SMCABC,
        {"n_particles": 100, "tolerances": [2, 1, 0.5, 0.3], "summary": PCA(1)},
    ),
    "moving": (
        skcbp.SMCABC,
        SMALL | {"n_particles": 100, "method": "adaptive", "distance": largest_gap},
    ),
    "annealed": (skcbp.SMCABC, SMALL | {"n_particles": 100, "method": "annealed"}),
    "surrogate": (skcbp.SurrogateABC, SMALL | {"max_simulations": 200, "n_networks": 1}),
    "metropolis": (skcbp.MCMCABC, LONG),
    "variational": (skcbp.SyntheticLikelihoodABC, LONG | {"sampler": "variational"}),
    "propagation": (skcbp.ExpectationPropagationABC, {"max_simulations": 2000}),
    "parameter_specific": (skcbp.PaSSABC, LONG),
    "lazy": (skcbp.LazyABC, SMALL),
    "resampling": (skcbp.AABC, {"n_simulations": 300, "n_resamples": 2000, "quantile": 0.1}),
}


def sample(name, model, path=None):
    kind, settings = SAMPLERS[name]
    return kind(model, checkpoint=path, random_state=0, **settings).fit(OBSERVED).posterior_


def table(n, path):
    model = CBP(
        PoissonOffspring(stats.gamma(60, scale=1 / 60)),
        environment=LogNormalEnvironment(),
        counting=LogNormalCounting(),
        n_generations=4,
        z0=20,
    )
    return skcbp.simulate(model, n, summary=np.log1p, checkpoint=path, random_state=0)[0]


def gibbs(n_draws, path):
    model = CBP(PoissonOffspring(), BinomialControl())
    options = {"n_chains": 2, "n_warmup": 20, "checkpoint": path, "random_state": 0}
    return skcbp.GibbsCBP(model, n_draws=n_draws, **options).fit(COUNTS).posterior_


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name in SAMPLERS:
        sample(name, whole := Normal())
        with contextlib.suppress(SystemExit):
            sample(name, Normal(0.8 * whole.n_draws), folder / f"{name}.skcbp")
    for marker in folder.glob(".*.running"):
        marker.unlink()
    table(50, folder / "table.skcbp")
    gibbs(30, folder / "gibbs.skcbp").save(folder / "gibbs_posterior.skcbp")
    skcbp.AveragedCBP(n_draws=200, random_state=0).fit(COUNTS).posterior_.save(
        folder / "averaged_posterior.skcbp"
    )
