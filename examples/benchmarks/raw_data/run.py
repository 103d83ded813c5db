"""The default ABC recipe on raw simulator output, against exact posteriors.

A fit is right if every mean is within half an exact sd, and every sd within a factor of 1.5. Own
time is CPU time outside the simulator. To compare it with another release, run this script with
that release first on PYTHONPATH.
"""

import argparse
import time
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from problem import exact_moments

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC

SETS = ("development", "further", "held_out", "unseen")


def exact(problem_set, kind, name, seed):
    problem = import_module(problem_set).KINDS[kind][name]
    return exact_moments(problem, problem.observe(seed))


def fit(problem, budget, seed):
    """The fitted estimator, its warnings and its own time."""
    inside = []

    def timed(params, rng):
        start = time.process_time()
        rows = problem.simulate(params, rng)
        inside.append(time.process_time() - start)
        return rows

    model, observed = FunctionSimulator(timed, Prior(problem.priors)), problem.observe(seed)
    estimator = RegressionAdjustedABC(SMCABC(model, max_simulations=budget, random_state=seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        estimator.fit(observed)
        seconds = time.process_time() - start - sum(inside)
    return estimator, [str(warning.message) for warning in caught], seconds


def trials(problem_set, kind, name, seed, budgets, cache):
    mean, sd = Memory(cache, verbose=0).cache(exact)(problem_set, kind, name, seed)
    records = []
    for budget in budgets:
        estimator, doubts, seconds = fit(import_module(problem_set).KINDS[kind][name], budget, seed)
        shift = np.max(np.abs(estimator.posterior_.mean() - mean) / sd)
        ratios = np.maximum(estimator.posterior_.std() / sd, 1e-12)
        ratio = ratios[np.argmax(np.abs(np.log(ratios)))]
        is_right = shift <= 0.5 and 1 / 1.5 <= ratio <= 1.5
        doubt = " | ".join(message[:40] for message in doubts)
        record = {"set": problem_set, "budget": budget, "problem": name, "seed": seed}
        record |= {"shift": shift, "sd ratio": ratio, "right": is_right, "seconds": seconds}
        checks = getattr(estimator, "diagnostics_", {"value": {}})  # Version 0.1 has none.
        records.append(record | {"warning": doubt} | dict(checks["value"]))
    return records


def totals(results):
    right, warned = results["right"], results["warning"] != ""
    return pd.Series(
        {
            "fits": len(results),
            "right %": 100 * right.mean(),
            "wrong, no warning %": 100 * (~right & ~warned).mean(),
            "warned, of right %": 100 * warned[right].mean(),
            "own time, s": results["seconds"].sum(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--budgets", type=int, nargs="+", default=[20_000, 1_000])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", nargs="+", default=[""], help="parts of names or kinds")
    parser.add_argument("--cache", help="a folder that keeps the exact posteriors")
    parser.add_argument("--csv", help="a file for the result and the self-checks of every fit")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if options.quick:
        options.only, options.budgets = ["normal, 50"], [1_000]
    jobs = (
        delayed(trials)(problem_set, kind, name, seed, options.budgets, options.cache)
        for problem_set in options.sets
        for kind, problems in import_module(problem_set).KINDS.items()
        for name in problems
        for seed in options.seeds
        if any(part in f"{kind}: {name}" for part in options.only)
    )
    results = pd.DataFrame([record for part in Parallel(options.jobs)(jobs) for record in part])
    if options.csv:
        results.to_csv(options.csv, index=False)
    notable = results.loc[~results["right"] | (results["warning"] != ""), :"warning"]
    print(notable.sort_values("budget", kind="stable").round(2).to_string(index=False))
    print(results.groupby(["set", "budget"]).apply(totals).round(1).to_string())
    print("Targets: right 90% at 20,000; wrong with no warning 3%; warned 10% of the right ones.")


if __name__ == "__main__":
    main()
