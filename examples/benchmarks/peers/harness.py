"""What the comparisons share: options, the published example, a peer's process, and tables."""

import argparse
import json
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import psutil

from skcbp import SMCABC, ExactCBP
from skcbp.branching import CBP, BinomialControl, CBPSummary, GeometricOffspring, log_immigration
from skcbp.datasets import load_geometric_binomial

DATA = load_geometric_binomial()
MODEL = CBP(GeometricOffspring(), BinomialControl(log_immigration)).like(DATA)
TOLERANCES = [30, 8, 3, 1.5, 0.8, 0.4, 0.2]


def make_parser(description):
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--peer-python", default=sys.executable, help="an interpreter that has the peer")
    add("--repeats", type=int, default=5, help="runs behind each median")
    add("--peer-repeats", type=int, help="the same for the peer; by default --repeats")
    add("--quick", action="store_true", help="one small run, whose ratios mean little")
    return parser


def parse(parser, *peers):
    options = parser.parse_args()
    options.peer_repeats = options.peer_repeats or options.repeats
    if options.quick:
        options.repeats = options.peer_repeats = 1
    for peer in peers:
        probe = f"from importlib.metadata import version; print(version({peer!r}))"
        found = subprocess.run([options.peer_python, "-c", probe], capture_output=True, text=True)
        if found.returncode:
            parser.error(f"{options.peer_python} has no {peer}. Install it, or set --peer-python.")
        print(peer, found.stdout.strip())
    return options


def run_peer(options, peer, job, timeout=None):
    """The results that ``with_<peer>.py`` has sent when it ends, or when time runs out."""
    command = [options.peer_python, Path(__file__).with_name(f"with_{peer}.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            output = process.communicate(json.dumps(job).encode(), timeout)[0]
            if process.returncode:
                sys.exit(f"{peer} failed with the error above.")
        except subprocess.TimeoutExpired:
            for worker in [*psutil.Process(process.pid).children(recursive=True), process]:
                worker.kill()
            output = process.communicate()[0]
    return [json.loads(line[7:]) for line in output.splitlines() if line.startswith(b"RESULT ")]


@cache
def exact_quantiles():
    posterior, levels = ExactCBP(MODEL).fit(DATA).posterior_, (np.arange(2000) + 0.5) / 2000
    return [posterior.quantile(name, levels).tolist() for name in posterior.names]


def cbp_job(**settings):
    return {"observed": np.asarray(DATA).tolist(), "exact": exact_quantiles(), **settings}


def time_fit(estimator):
    start = time.perf_counter()
    fitted = estimator.fit(np.asarray(DATA)).posterior_
    seconds = time.perf_counter() - start
    draws = fitted.samples, fitted.weights
    return plain.report(seconds, *draws, fitted.n_simulations, exact_quantiles())


def warm_up(job):
    start = time.perf_counter()
    job()
    seconds = time.perf_counter() - start
    print(f"A small first call (compiling, or loading the cache), not counted: {seconds:.1f} s")


def take_turns(options, ours, theirs):
    """Medians by label. A job takes a seed. Turns let a change of load reach all sides alike."""
    runs = {label: [] for label in theirs | ours}
    for seed in range(max(options.repeats, options.peer_repeats)):
        for jobs, repeats in ((theirs, options.peer_repeats), (ours, options.repeats)):
            for label, job in jobs.items() if seed < repeats else ():
                runs[label].append(job(seed))
    medians = [pd.DataFrame(rows).median().to_dict() for rows in runs.values()]
    return pd.DataFrame(medians, index=list(runs))


def show(table):
    whole = dict.fromkeys(("simulations", "ess"), "{:,.0f}".format)
    print(table.to_string(formatters=whole, float_format="{:.4f}".format, na_rep=""), flush=True)


def compare(table, ours, peer, target):
    """Print the ratio of times, and whether both sides found the same posterior."""
    a, b = table.loc[ours], table.loc[peer]
    gap = max(
        abs(a[name] - b[name]) / np.hypot(*(x[f"sd {name}"] / x["ess"] ** 0.5 for x in (a, b)))
        for name in ("theta", "gamma")
    )
    print(
        f"{ours}: {b['seconds'] / a['seconds']:.2f} times as fast as {peer} (target {target}), "
        f"with {a['ess'] / b['ess']:.2f} times its ESS. The means "
        f"{'agree' if gap < 4 else 'DISAGREE'}: {gap:.1f} standard errors apart."
    )


def compare_pmc(options, theirs, tolerances, n_particles, target):
    """Time both of our proposals beside a peer's set-ups, and compare with its quickest."""

    def pmc(seed, **changes):
        sampler = SMCABC(MODEL, tolerances=tolerances, n_particles=n_particles, n_jobs=2)
        sampler.set_params(summary=CBPSummary(MODEL), distance="relative_l1", random_state=seed)
        return sampler.set_params(**changes)

    warm_up(lambda: pmc(0, tolerances=[30, 8], n_particles=100, proposal="mixture").fit(DATA))
    ours = {
        "skcbp": lambda seed: time_fit(pmc(seed)),
        "skcbp, mixture": lambda seed: time_fit(pmc(seed, proposal="mixture")),
    }
    table = take_turns(options, ours, theirs)
    print(f"{n_particles} particles, tolerances {tolerances}")
    show(table)
    for label in ours:
        compare(table, label, table.loc[list(theirs), "seconds"].idxmin(), target)
