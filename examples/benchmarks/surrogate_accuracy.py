"""The error of SurrogateABC and of the default ABC recipe at one small budget; also of BOLFI.

The error is the worst marginal's Wasserstein distance from the exact one, in exact sds. Figures
are medians over seeds, each with an observation of its own.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from peers.remote import serve
from scipy.special import softmax
from surrogate_problems import PROBLEMS, error

from skcbp import SMCABC, Posterior, RegressionAdjustedABC, SurrogateABC

TWO_PARAMETERS = ["decay curve", "banana", "two modes", "normal sample", "Cauchy sample"]
_BOLFI_POINTS = 40_000


def posterior_by(method, simulator, observed, seed, options):
    settings = {"max_simulations": options.budget, "random_state": seed}
    if method == "abc":
        return RegressionAdjustedABC(SMCABC(simulator, **settings)).fit(observed).posterior_
    if method != "bolfi":
        sampler = SurrogateABC(simulator, surrogate=method, n_draws=2_000, **settings)
        return sampler.fit(observed).posterior_
    points = simulator.prior.sample(_BOLFI_POINTS, seed)
    job = {"observed": observed.tolist(), "budget": options.budget, "points": points.tolist()}
    job["bounds"] = np.quantile(points, [0.002, 0.998], axis=0).T.tolist()
    result = serve(options.peer_python, "with_bolfi.py", job, simulator, seed)
    print(f"BOLFI took {result['seconds']:.0f} s of CPU", flush=True)
    return Posterior(points, softmax(result["logs"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    methods = ["auto", "gp", "abc", "mixture", "bolfi"]
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods[:3])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=TWO_PARAMETERS)
    parser.add_argument("--all", action="store_true", help="every problem")
    parser.add_argument("--budget", type=int, default=200)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 107))
    parser.add_argument("--peer-python", help="an interpreter that has ELFI, for bolfi")
    options = parser.parse_args()
    if "bolfi" in options.methods and not options.peer_python:
        parser.error("bolfi needs --peer-python.")
    warnings.simplefilter("ignore", UserWarning)
    errors = []
    for name in PROBLEMS if options.all else options.problems:
        for seed in options.seeds:
            observed, *exact = PROBLEMS[name].case(seed)
            for method in options.methods:
                posterior = posterior_by(
                    method, PROBLEMS[name].simulator(), observed, seed, options
                )
                errors.append((name, method, error(posterior, *exact)))
    table = pd.DataFrame(errors, columns=["problem", "method", "error"])
    print(table.pivot_table("error", "problem", "method", ["median", "max"], sort=False).round(2))


if __name__ == "__main__":
    main()
