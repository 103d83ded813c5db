"""A cheap instance of every estimator, all for one small branching model."""

import numpy as np
from scipy import stats

import skcbp
from skcbp import Prior
from skcbp.branching import CBP, PoissonOffspring

LAW = stats.gamma(60, scale=1 / 60)
MODEL = CBP(PoissonOffspring(prior=LAW), n_generations=9, z0=200)
PRIOR = Prior({"theta": LAW})
X, Y = skcbp.simulate(MODEL, 300, random_state=0)
ROWS = X[np.argsort(abs(Y[:, 0] - 1))[:3]]


def grow(theta, uniforms):
    return 200 * np.cumprod(theta + 0.2 * (uniforms - 0.5), axis=1) / theta


def drift(theta, past, rng):
    return rng.normal(200 * theta, 30, (len(theta), 5))


def keep_state(theta, states, rng):
    return states


def growth(rows):
    return np.log(rows[:, 1:].sum(axis=1) / rows[:, :-1].sum(axis=1))


def posterior_estimators():

    seed = {"random_state": 0}
    cheap = {"summary": growth, "max_simulations": 12_000, "n_draws": 200, **seed}
    return {
        "RejectionABC": skcbp.RejectionABC(MODEL, n_simulations=2000, quantile=0.1, **seed),
        "SMCABC": skcbp.SMCABC(MODEL, n_particles=100, max_simulations=800, **seed),
        "RegressionAdjustedABC": skcbp.RegressionAdjustedABC(
            skcbp.SMCABC(MODEL, n_particles=100, max_simulations=800, **seed)
        ),
        "MarginalABC": skcbp.MarginalABC(
            skcbp.RejectionABC(
                MODEL,
                n_simulations=600,
                quantile=0.1,
                summary=skcbp.LGKDRSummary(1, neighborhood=0.3),
                **seed,
            )
        ),
        "MCMCABC": skcbp.MCMCABC(MODEL, **cheap),
        "SyntheticLikelihoodABC": skcbp.SyntheticLikelihoodABC(MODEL, n_replicates=8, **cheap),
        "CoupledABC": skcbp.CoupledABC(skcbp.CoupledFunctionSimulator(grow, PRIOR, 10), **cheap),
        "EmpiricalLikelihoodABC": skcbp.EmpiricalLikelihoodABC(
            PRIOR, growth_equation, n_draws=200, **seed
        ),
        "BootstrapLikelihoodABC": skcbp.BootstrapLikelihoodABC(
            PRIOR, relative_level, n_resamples=30, n_inner=20, n_draws=200, **seed
        ),
        "ExpectationPropagationABC": skcbp.ExpectationPropagationABC(
            skcbp.StepSimulator(drift, PRIOR, 2, n_columns=5), max_simulations=2000, **seed
        ),
        "PaSSABC": skcbp.PaSSABC(MODEL, summary=growth, max_simulations=1500, n_chains=2, **seed),
        "LazyABC": skcbp.LazyABC(
            skcbp.StagedSimulator(MODEL.simulate, keep_state, PRIOR),
            early_cost=0.9,
            summary=growth,
            max_simulations=500,
            **seed,
        ),
        "AABC": skcbp.AABC(MODEL, n_simulations=50, n_resamples=500, quantile=0.1, **seed),
        "SurrogateABC": skcbp.SurrogateABC(
            MODEL, max_simulations=60, summary=growth, n_rounds=1, n_networks=1, n_draws=200, **seed
        ),
        "EMCBP": skcbp.EMCBP(MODEL, n_init=2, **seed),
        "GibbsCBP": skcbp.GibbsCBP(MODEL, n_chains=2, n_draws=100, n_warmup=20, **seed),
        "AveragedCBP": skcbp.AveragedCBP([MODEL, MODEL], n_draws=200, **seed),
        "ExactCBP": skcbp.ExactCBP(MODEL, n_nodes=512),
    }


def growth_equation(sizes, theta):
    return sizes[1:] - theta * sizes[:-1]


def relative_level(sizes):
    return sizes.mean() / 200


def with_setting(estimator, name, value):
    """Set a parameter wherever the estimator, or a part of it, has it."""
    keys = [key for key in estimator.get_params() if key.rpartition("__")[2] == name]
    return estimator.set_params(**dict.fromkeys(keys, value))


def draws(estimator):
    """The numbers that must not depend on how a fit is run."""
    if isinstance(estimator, skcbp.ABCModelChoice):
        return estimator.fit(ROWS[0]).predict_proba(ROWS)
    posterior = estimator.fit(ROWS[0]).posterior_
    return np.c_[posterior.samples, posterior.weights]


def model_choice():
    other = CBP(PoissonOffspring(prior=stats.gamma(50, scale=1 / 40)), n_generations=9, z0=200)
    options = {"n_simulations": 400, "n_estimators": 10, "summary": growth, "random_state": 0}
    return skcbp.ABCModelChoice([MODEL, other], **options)
