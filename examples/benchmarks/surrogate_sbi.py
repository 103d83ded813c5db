"""SurrogateABC beside the sbi package's sequential NLE and NPE, in CPU time and C2ST.

Each has five rounds and one thread, and sbi otherwise has its usual settings. A peer that is
stopped at --limit gives only a lower bound on its time, and no C2ST.
"""

import argparse
import time

import numpy as np
from peers.remote import serve
from sbibm_simulators import TASKS, published_case, simulator_of
from sbibm_tasks import CLASSIFIERS, N_DRAWS

from skcbp import SurrogateABC


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="an interpreter that has sbi")
    tasks, methods = ["slcp", "bernoulli_glm"], ["NLE", "NPE"]
    parser.add_argument("--tasks", nargs="+", choices=tasks, default=tasks)
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--limit", type=float, default=1000, help="in multiples of our time")
    parser.add_argument("--classifier", choices=CLASSIFIERS, default="sbibm")
    options = parser.parse_args()
    score = CLASSIFIERS[options.classifier]
    for task in options.tasks:
        simulator, (observed, reference) = simulator_of(task), published_case(task, 1)
        SurrogateABC(simulator, max_simulations=200, n_rounds=1, n_networks=1, n_draws=100).fit(
            observed
        )
        started = time.process_time()
        fit = SurrogateABC(simulator, max_simulations=options.budget, random_state=0).fit(observed)
        ours = time.process_time() - started
        draws = fit.posterior_.sample(N_DRAWS, smooth=True, random_state=0)
        print(
            f"{task}: ours {ours:.1f} s, C2ST {score(draws, reference, random_state=0):.3f}",
            flush=True,
        )
        job = {"observed": observed.tolist(), "budget": options.budget, "rounds": fit.n_rounds}
        if task == "slcp":
            job["bounds"] = simulator.prior.bounds.tolist()
        else:
            job["covariance"] = ((TASKS[task][1].cov + TASKS[task][1].cov.T) / 2).tolist()
        for method in options.methods:
            job |= {"method": method, "limit": options.limit * ours}
            result = serve(options.peer_python, "with_sbi.py", job, simulator, seed=0)
            outcome = f"stopped after {result['rounds']} of {job['rounds']} rounds"
            if "draws" in result:
                outcome = f"C2ST {score(np.array(result['draws']), reference, random_state=0):.3f}"
            seconds = result["seconds"]
            print(
                f"{task}: {method} {seconds:.0f} s, {seconds / ours:.1f} times ours, {outcome}",
                flush=True,
            )


if __name__ == "__main__":
    main()
