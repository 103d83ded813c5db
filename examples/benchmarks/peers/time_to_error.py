"""Time until the posterior of the published trajectory is within 0.15 of the exact one.

python examples/benchmarks/peers/time_to_error.py [--peer-python PYTHON] [--limit S] [--quick]

The error is the larger Wasserstein distance of a marginal, over the exact sd. skcbp runs its
default recipe, and the same with fewer particles, at rising budgets until the median error over
seeds is small enough. The peers get a linear adjustment, and either the published summary or
skcbp's with hand-tuned scales. Each of their runs stops at the first generation that is good
enough, which favours them.
"""

import warnings

import numpy as np
import pandas as pd
from harness import DATA, MODEL, cbp_job, make_parser, parse, run_peer, show, time_fit, warm_up

from skcbp import SMCABC, RegressionAdjustedABC
from skcbp.exceptions import PosteriorWarning

BUDGETS = [round(20_000 * 2 ** (step / 2), -3) for step in range(17)]
RECIPES = {
    "default": {},
    "2,000 particles": {"sampler__n_particles": 2000},
}
ELFI = {"n_particles": 500, "quantile": 0.05, "batch_size": 10_000}
PEERS = {
    "ELFI, n_jobs=1": ("elfi", ELFI | {"n_jobs": 1}),
    "ELFI, n_jobs=2": ("elfi", ELFI | {"n_jobs": 2}),
    "pyABC": ("pyabc", {"n_particles": 300, "quantile": 0.3, "n_jobs": 2}),
}
IMPORT_SECONDS = 30


def recipe(name, budget, seed):
    sampler = SMCABC(MODEL, max_simulations=int(budget), n_jobs=2, random_state=seed)
    return RegressionAdjustedABC(sampler).set_params(**RECIPES[name])


def our_ladder(name, goal, n_seeds):
    rungs = {}
    for budget in BUDGETS:
        runs = pd.DataFrame([time_fit(recipe(name, budget, seed)) for seed in range(n_seeds)])
        rungs[f"skcbp {name}, budget {budget:,.0f}"] = runs.median()
        if runs["error"].median() <= goal:
            break
    return pd.DataFrame(rungs).T


def peer_medians(options, peer, job):
    """A run that does not arrive takes for ever, and reports its last generation."""
    runs = []
    for seed in range(options.peer_repeats):
        sent = run_peer(options, peer, job | {"seed": seed}, job["limit"] + IMPORT_SECONDS)
        in_time = [figures for figures in sent if figures["seconds"] <= job["limit"]]
        last = in_time[-1] if in_time else {"error": np.inf}
        runs.append(last if last["error"] <= job["error"] else last | {"seconds": np.inf})
    return pd.DataFrame(runs).median()


def main():
    warnings.simplefilter("ignore", PosteriorWarning)  # The lowest budgets are too small.
    parser = make_parser(__doc__)
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of a peer")
    parser.add_argument("--peer-summary", choices=["log", "published"], default="log")
    parser.add_argument("--peers", nargs="+", choices=["elfi", "pyabc"], default=["elfi", "pyabc"])
    parser.add_argument("--peer-jobs", type=int, nargs="+", default=[1, 2], help="cores to try")
    parser.add_argument("--peer-quantile", type=float, help="the share that a generation keeps")
    options = parse(parser, *parser.parse_args().peers)
    goal, limit = (1.5, min(options.limit, 20)) if options.quick else (0.15, options.limit)
    warm_up(lambda: recipe("default", BUDGETS[0], 0).fit(DATA))
    ours = {name: our_ladder(name, goal, 3 * options.repeats) for name in RECIPES}
    job = cbp_job(error=goal, limit=limit, summary=options.peer_summary)
    step = {"quantile": options.peer_quantile} if options.peer_quantile else {}
    theirs = {
        label: peer_medians(options, peer, job | settings | step)
        for label, (peer, settings) in PEERS.items()
        if peer in options.peers and settings["n_jobs"] in options.peer_jobs
    }
    show(pd.concat([*ours.values(), pd.DataFrame(theirs).T]))
    for name, ladder in ours.items():
        seconds, error = ladder.iloc[-1][["seconds", "error"]]
        if error > goal:
            print(f"skcbp {name} did not reach an error of {goal}.")
            continue
        print(f"skcbp {name} reaches {goal} in {seconds:.3f} s (target: 30 times the best peer)")
        for label, figures in theirs.items():
            if figures["seconds"] < np.inf:
                print(f"  {figures['seconds'] / seconds:.1f} times as fast as {label}")
            else:
                print(f"  over {limit / seconds:.0f} times: {label} did not arrive in {limit:g} s")


if __name__ == "__main__":
    main()
