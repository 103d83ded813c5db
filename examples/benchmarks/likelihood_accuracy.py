"""The approximate likelihoods and model choice, with defaults, against closed forms.

Run: python examples/benchmarks/likelihood_accuracy.py [--quick]
"""

import argparse
import warnings

import numpy as np
from scipy import special, stats

from skcbp import (
    MCMCABC,
    ABCModelChoice,
    BootstrapLikelihoodABC,
    CoupledABC,
    EmpiricalLikelihoodABC,
    FunctionSimulator,
    Prior,
    SyntheticLikelihoodABC,
)
from skcbp.samplers.likelihood import CoupledFunctionSimulator

PRIOR_MEAN, PRIOR_STD, N_COUNTS = 0.5, 0.2, 20


def normal_mean(samplers, n_data_sets):
    """The mean of 100 N(0, 1) observations. Their sd is made 1, which two methods must estimate."""
    prior = Prior({"mu": stats.norm(PRIOR_MEAN, PRIOR_STD)})
    model = CoupledFunctionSimulator(lambda mu, u: mu + 0.1 * special.ndtri(u), prior, 1)
    estimators = [make(model) for make in (MCMCABC, CoupledABC, SyntheticLikelihoodABC)]
    estimators += [
        EmpiricalLikelihoodABC(prior, np.subtract),
        BootstrapLikelihoodABC(prior, np.mean),
    ]
    std = (100 + PRIOR_STD**-2) ** -0.5
    print(f"Worst of {n_data_sets} data sets. Targets: mean within 0.2 sd, sd within 20%")
    for estimator in estimators:
        line = f"{type(estimator).__name__:24}"
        for sampler in samplers:
            errors = []
            for seed in range(n_data_sets):
                data = np.random.default_rng(seed).normal(size=100)
                data = data.mean() + stats.zscore(data)
                mean = std**2 * (data.sum() + PRIOR_MEAN / PRIOR_STD**2)
                observed = [data.mean()] if hasattr(estimator, "simulator") else data
                estimator.set_params(sampler=sampler, random_state=seed).fit(observed)
                posterior = estimator.posterior_
                errors.append([(posterior.mean("mu") - mean) / std, posterior.std("mu") / std - 1])
            shift, spread = np.abs(errors).max(axis=0)
            line += f"  {sampler} {shift:.2f} sd, {spread:3.0%}"
        print(line, flush=True)


def sufficient(X):
    return np.column_stack([X.sum(axis=1), special.gammaln(X + 1).sum(axis=1)])


def poisson_against_geometric(n_each, n_simulations):
    models = [
        FunctionSimulator(
            lambda rate, rng: rng.poisson(rate, (len(rate), N_COUNTS)),
            Prior({"rate": stats.expon()}),
        ),
        FunctionSimulator(
            lambda p, rng: rng.geometric(p, (len(p), N_COUNTS)) - 1, Prior({"p": stats.uniform()})
        ),
    ]
    rng = np.random.default_rng(0)
    X = np.vstack([model.simulate(model.prior.sample(n_each, rng), rng) for model in models])
    total, log_factorials = sufficient(X).T
    poisson = special.gammaln(total + 1) - (total + 1) * np.log(N_COUNTS + 1) - log_factorials
    exact = special.expit(poisson - special.betaln(N_COUNTS + 1, total + 1))
    print(f"\nError of the model probability on {len(X)} data sets. Target: within 0.05")
    warnings.filterwarnings("ignore", message=".*no accepted rows")  # Many cases are clear-cut.
    for method in ("forest", "logistic", "rejection"):
        choice = ABCModelChoice(models, method=method, summary=sufficient, random_state=0)
        choice.set_params(n_simulations=n_simulations).fit(X[0])
        errors = np.abs(choice.predict_proba(X)[:, 0] - exact)
        within = np.mean(errors <= 0.05)
        print(
            f"{method:10} mean {errors.mean():.3f}, worst {errors.max():.3f}, within {within:.1%}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    if parser.parse_args().quick:
        normal_mean(["pmc"], 1)
        poisson_against_geometric(10, 10_000)
    else:
        normal_mean(["importance", "mcmc", "pmc"], 3)
        poisson_against_geometric(100, None)
