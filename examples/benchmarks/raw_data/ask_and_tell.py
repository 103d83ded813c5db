"""Ask and tell against `fit`, at one budget, on problems with exact posteriors."""

import argparse
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
from joblib import Memory
from run import exact

from skcbp import SMCABC, RegressionAdjustedABC, SurrogateABC


def by_rounds(estimator, problem, seed):
    run, rng, n_rounds = estimator.start(problem.observe(seed)), np.random.default_rng(seed), 0
    while not run.done:
        params, n_rounds = run.ask(), n_rounds + 1
        run.tell(params, problem.simulate(params.to_numpy(float), rng))
    return run.posterior, n_rounds


def by_fit(estimator, problem, seed):
    fitted = estimator.fit(problem.observe(seed))
    return fitted.posterior_, len(getattr(fitted, "sampler_", fitted).history_)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--surrogate", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="take every so many problems")
    parser.add_argument("--cache", help="a folder that keeps the exact posteriors")
    options, records = parser.parse_args(), []
    kinds = import_module("development").KINDS
    listed = [(kind, name) for kind in kinds for name in kinds[kind]]
    warnings.simplefilter("ignore")
    for kind, name in listed[:1] if options.quick else listed[:: options.every]:
        mean, sd = Memory(options.cache, verbose=0).cache(exact)("development", kind, name, 0)
        method, problem = SurrogateABC if options.surrogate else SMCABC, kinds[kind][name]
        sampler = method(problem.model, max_simulations=2_000, random_state=0)
        for way in (by_fit, by_rounds):
            estimator = sampler if options.surrogate else RegressionAdjustedABC(sampler)
            posterior, n_rounds = way(estimator, problem, 0)
            shift = np.max(np.abs(posterior.mean() - mean) / sd)
            factor = np.exp(np.max(np.abs(np.log(posterior.std() / sd))))
            records.append((way.__name__, n_rounds, shift, factor, shift <= 0.5 and factor <= 1.5))
    results = pd.DataFrame(records, columns=["way", "rounds", "shift", "sd factor", "right"])
    how = {"rounds": "max", "shift": "median", "sd factor": "median", "right": ["sum", "size"]}
    print(results.groupby("way").agg(how).round(3))


if __name__ == "__main__":
    main()
