"""Time until the posterior of the published trajectory is within 0.15 of the exact one.

python examples/benchmarks/peers/time_to_error.py [--peer-python PYTHON] [--cpu-time] [--quick]

The error is the larger Wasserstein distance of a marginal, over the exact sd. skcbp runs its
default recipe, and the same with fewer particles, at rising budgets until the median error over
seeds is small enough. The peers get a linear adjustment, and either the published summary or
skcbp's with hand-tuned scales. Each of their runs stops at the first generation that is good
enough, which favours them. Then all sides take turns, ours at the budget found.

`--peers elfi --least-budget 200000 --limit 5` takes about a minute.
"""

import warnings
from functools import partial

import numpy as np
from harness import (
    DATA,
    MODEL,
    cbp_job,
    make_parser,
    parse,
    ratios_by_turn,
    run_peer,
    show,
    take_turns,
    time_fit,
    warm_up,
    with_range,
)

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


def recipe(name, budget, seed, n_jobs):
    sampler = SMCABC(MODEL, max_simulations=int(budget), n_jobs=n_jobs, random_state=seed)
    return RegressionAdjustedABC(sampler).set_params(**RECIPES[name])


def least_budget(options, name, goal):
    """The first budget at which most seeds, and so their median, reach the goal; or None."""
    majority = options.seeds // 2 + 1
    for budget in (budget for budget in BUDGETS if budget >= options.least_budget):
        errors = np.empty(0)
        while max(np.sum(errors <= goal), np.sum(errors > goal)) < majority:
            figures = time_fit(recipe(name, budget, len(errors), options.n_jobs))
            errors = np.append(errors, figures["error"])
        print(f"skcbp {name}, budget {budget:,.0f}: errors {errors.round(2)}", flush=True)
        if np.sum(errors <= goal) >= majority:
            return budget
    print(f"skcbp {name} did not reach an error of {goal}.")
    return None


def peer_run(options, peer, job, seed):
    """A run that does not arrive takes for ever, and reports its last generation."""
    sent = run_peer(options, peer, job | {"seed": seed}, job["limit"] + IMPORT_SECONDS)
    in_time = [figures for figures in sent if figures["seconds"] <= job["limit"]]
    last = in_time[-1] if in_time else {"error": np.inf}
    return last if last["error"] <= job["error"] else last | {"seconds": np.inf}


def our_run(options, name, budget, seed):
    return time_fit(recipe(name, budget, seed, options.n_jobs))


def main():
    warnings.simplefilter("ignore", PosteriorWarning)  # The lowest budgets are too small.
    parser = make_parser(__doc__)
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of a peer")
    parser.add_argument("--peer-summary", choices=["log", "published"], default="log")
    parser.add_argument("--peers", nargs="+", choices=["elfi", "pyabc"], default=["elfi", "pyabc"])
    parser.add_argument("--peer-jobs", type=int, nargs="+", default=[1, 2], help="cores to try")
    parser.add_argument("--peer-quantile", type=float, help="the share that a generation keeps")
    parser.add_argument("--least-budget", type=float, default=0, help="skip our lower budgets")
    parser.add_argument("--seeds", type=int, default=9, help="behind our median error")
    options = parse(parser, *parser.parse_args().peers)
    goal, limit = (1.5, min(options.limit, 20)) if options.quick else (0.15, options.limit)
    warm_up(lambda: recipe("default", BUDGETS[0], 0, options.n_jobs).fit(DATA))
    ours = {
        f"skcbp {name}": partial(our_run, options, name, budget)
        for name in RECIPES
        if (budget := least_budget(options, name, goal))
    }
    job = cbp_job(error=goal, limit=limit, summary=options.peer_summary)
    step = {"quantile": options.peer_quantile} if options.peer_quantile else {}
    theirs = {
        label: partial(peer_run, options, peer, job | settings | step)
        for label, (peer, settings) in PEERS.items()
        if peer in options.peers and settings["n_jobs"] in options.peer_jobs
    }
    table = take_turns(options, ours, theirs)
    show(table)
    for label in ours:
        print(f"{label} (target: 4 times ELFI with our summary; inf: the peer did not arrive)")
        for peer in theirs:
            print(f"  times as fast as {peer}: {with_range(ratios_by_turn(table, peer, label))}")


if __name__ == "__main__":
    main()
