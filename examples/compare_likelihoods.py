"""Accuracy and cost of the approximate likelihoods, on four models from the literature.

For g-and-k the reference is the posterior under the numerically inverted density. It uses all the
data, so the errors include what the summaries or equations leave out.

Run: python examples/compare_likelihoods.py [--quick]
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import special, stats

from skcbp import (
    MCMCABC,
    BootstrapLikelihoodABC,
    CoupledABC,
    EmpiricalLikelihoodABC,
    Posterior,
    RejectionABC,
    SyntheticLikelihoodABC,
)
from skcbp.models import GAndK, MixedEffects, Potts, Ricker


def exact_g_and_k(model, data, start, n_draws, rng):
    """Importance sampling on the exact likelihood, from a proposal that is refitted twice."""
    z = np.linspace(-6, 6, 1201)
    mean, covariance = start, np.diag([0.02, 0.04, 0.2, 0.04])
    for _ in range(3):
        proposal = stats.multivariate_t(mean, covariance, df=5)
        draws = proposal.rvs(n_draws, random_state=rng)
        draws = draws[model.prior.contains(draws)]
        log_weights = model.prior.logpdf(draws) - proposal.logpdf(draws)
        for k, quantiles in enumerate(model.simulate_from(draws, special.ndtr(z))):
            log_density = -(z**2) / 2 - np.log(np.gradient(quantiles))
            log_weights[k] += np.interp(data, quantiles, log_density, -np.inf, -np.inf).sum()
        weights = special.softmax(log_weights)
        mean, covariance = weights @ draws, np.cov(draws.T, aweights=weights)
    return Posterior(draws, weights, prior=model.prior)


def compare(title, truth, data, estimators, exact=None):
    rows = {} if exact is None else {"exact": describe(exact)}
    for estimator in estimators:
        started = time.process_time()
        posterior = estimator.set_params(random_state=0).fit(data).posterior_
        row = describe(posterior)
        if exact is not None:
            row["error"] = f"{np.max(np.abs(posterior.mean() - exact.mean()) / exact.std()):.1f}"
        row["ESS"], row["simulations"] = f"{posterior.ess:,.0f}", f"{posterior.n_simulations:,}"
        row["seconds"] = f"{time.process_time() - started:.1f}"
        rows[type(estimator).__name__] = row
    print(f"\n{title}, true parameters {truth}: mean (sd)")
    print(pd.DataFrame.from_dict(rows, orient="index").fillna("").to_string())


def describe(posterior):
    return {n: f"{posterior.mean(n):.2f} ({posterior.std(n):.2f})" for n in posterior.names}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    effort = 1 if parser.parse_args().quick else 40
    budget, n_draws, rng = 12_500 * effort, 125 * effort, np.random.default_rng(0)

    model, truth = GAndK(), [3, 1, 2, 0.5]
    data = model.simulate([truth], rng)[0]
    estimators = [
        RejectionABC(model, n_simulations=budget, quantile=200 / budget),
        MCMCABC(model, max_simulations=budget),
        CoupledABC(model, max_simulations=budget),
        SyntheticLikelihoodABC(model, max_simulations=budget),
        EmpiricalLikelihoodABC(model.prior, model.equations, n_draws=n_draws),
    ]
    compare(
        "g-and-k", truth, data, estimators, exact_g_and_k(model, data, truth, 500 + n_draws, rng)
    )
    print("error: the largest gap between a mean and the exact one, in exact standard deviations")

    potts = Potts()
    estimators = [
        SyntheticLikelihoodABC(potts, max_simulations=budget // 10),
        BootstrapLikelihoodABC(
            potts.prior,
            potts.estimate,
            resample=lambda lattice, rng: potts.simulate([potts.estimate(lattice)], rng)[0],
            n_resamples=15 + 2 * effort,
            n_inner=10 + effort,
            n_draws=n_draws,
        ),
    ]
    compare("Potts", [0.6], potts.simulate([[0.6]], rng)[0], estimators)

    for model, truth in (MixedEffects(), [1, 2, 1.5, 0.5]), (Ricker(), [3.8, 0.3, 10]):
        estimators = [SyntheticLikelihoodABC(model, max_simulations=budget)]
        compare(type(model).__name__, truth, model.simulate([truth], rng)[0], estimators)


if __name__ == "__main__":
    main()
