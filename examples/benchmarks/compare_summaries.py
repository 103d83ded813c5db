"""AMSE of raw, semi-automatic, LGKDR and per-parameter LGKDR summaries on three models.

Within a model, all methods share one table and one set of observations from the prior. Rejection
keeps the same share of the table for each; SMC gives each run the same number of simulations.

Run: python examples/benchmarks/compare_summaries.py [--quick] [--no-smc] [--seed N]
The full study takes about five minutes on one core.
"""

import argparse
import warnings

import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcbp import SMCABC, LGKDRSummary, MarginalABC, RejectionABC, SemiAutomaticSummary, simulate
from skcbp.metrics import amse
from skcbp.models import Coalescent, MG1Queue, Ricker

# The joint numbers of components are Zhou and Fukumizu's.
STUDIES = {
    "queue": (MG1Queue(), 4, 2),
    "Ricker": (Ricker("E1"), 5, 2),
    "coalescent": (Coalescent(), 2, 1),
}


def methods(model, sampler, n_joint, n_marginal):
    """Each method's estimator. ``sampler`` makes one from a summary."""
    statistics = model.default_summary()
    if callable(statistics):
        statistics = FunctionTransformer(statistics)

    def learned(step):
        return sampler(make_pipeline(statistics, step))

    if isinstance(model, Ricker):
        yield "raw E0", sampler(Ricker("E0").default_summary())
    yield "raw", sampler(statistics)
    yield "semi-automatic", learned(SemiAutomaticSummary())
    yield "LGKDR", learned(LGKDRSummary(n_joint))
    yield "per-parameter LGKDR", MarginalABC(learned(LGKDRSummary(n_marginal)))


def study(name, *, smc, quick, seed):
    model, *n_components = STUDIES[name]
    n_rows, n_observations, budget = (3_000, 2, 3_000) if quick else (200_000, 30, 50_000)
    table = simulate(model, n_rows, random_state=2 * seed)
    observations, truths = simulate(model, n_observations, random_state=2 * seed + 1)

    def sampler(summary):
        if smc:
            settings = {"n_particles": budget // 100 + 70 * quick, "max_simulations": budget}
            return SMCABC(model, method="adaptive", summary=summary, random_state=seed, **settings)
        quantile = 0.02 if quick else 0.001
        return RejectionABC(model, quantile=quantile, summary=summary, random_state=seed)

    errors = {}
    for method, estimator in methods(model, sampler, *n_components):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            posteriors = estimator.fit(*table).predict_posterior(observations)
        errors[method] = [*amse(truths, posteriors, multioutput="raw_values"), len(caught)]
    return pd.DataFrame(errors, index=[*model.prior.names, "warnings"]).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny tables; the figures are noise")
    parser.add_argument("--no-smc", action="store_true", help="rejection only")
    parser.add_argument("--models", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.models:
        for smc in [False] if options.no_smc or name == "coalescent" else [False, True]:
            errors = study(name, smc=smc, quick=options.quick, seed=options.seed)
            print(f"\n{name}, {'SMC' if smc else 'rejection'}")
            print(errors.to_string(float_format="{:.3g}".format), flush=True)
            if name == "queue" and not smc:
                ratios = errors.loc["per-parameter LGKDR"] / errors.loc["raw"]
                print(
                    f"Per-parameter LGKDR over raw: {ratios.theta1:.2f} on theta1 (target 0.25), "
                    f"{ratios.theta2:.2f} on theta2 (target 0.8)"
                )


if __name__ == "__main__":
    main()
