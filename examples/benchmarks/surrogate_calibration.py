"""How often SurrogateABC's central 90% intervals hold the truth, on data sets from the prior."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from sbibm_simulators import TASKS, simulator_of

from skcbp import SurrogateABC, simulate


def covers(task, budget, number):
    """For each parameter, whether its interval holds it; and whether the fit warned."""
    simulator = simulator_of(task)
    (observed,), (truth,) = simulate(simulator, 1, random_state=2_000 + number)
    sampler = SurrogateABC(simulator, max_simulations=budget, n_draws=1_000, random_state=number)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        posterior = sampler.fit(observed).posterior_
    for warning in caught:
        print(f"{task} {number}: {warning.message}", flush=True)
    low, high = np.array([posterior.quantile(name, [0.05, 0.95]) for name in posterior.names]).T
    return (low <= truth) & (truth <= high), bool(caught)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=["two_moons", "bernoulli_glm"])
    parser.add_argument("--budget", type=int, default=1_000)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    for task in options.tasks:
        jobs = (delayed(covers)(task, options.budget, k) for k in range(options.data_sets))
        hits, n_warned = [], 0
        for hit, warned in Parallel(options.jobs, return_as="generator")(jobs):
            hits.append(hit)
            n_warned += warned
            if len(hits) % 10 == 0 or len(hits) == options.data_sets:
                each = " ".join(f"{share:.2f}" for share in np.mean(hits, axis=0))
                figures = f"{np.mean(hits):.3f} (by parameter {each}); {n_warned} fits warned"
                print(f"{task}, {len(hits)} data sets: {figures}", flush=True)


if __name__ == "__main__":
    main()
