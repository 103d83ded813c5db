"""What the comparisons share: options, the published example, a peer's process, and tables."""

import argparse
import atexit
import json
import os
import subprocess
import sys
import threading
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
    add("--cpu-time", action="store_true", help="one core a side, by CPU time: for a busy machine")
    return parser


def parse(parser, *peers):
    options = parser.parse_args()
    options.peer_repeats = options.peer_repeats or options.repeats
    options.n_jobs = 1 if options.cpu_time else 2
    if options.cpu_time:
        os.environ[plain.CPU_TIME] = "1"
        options.peer_jobs = [1]
    if options.quick:
        options.repeats = options.peer_repeats = 1
    for peer in peers:
        probe = f"from importlib.metadata import version; print(version({peer!r}))"
        found = subprocess.run([options.peer_python, "-c", probe], capture_output=True, text=True)
        if found.returncode:
            parser.error(f"{options.peer_python} has no {peer}. Install it, or set --peer-python.")
        print(peer, found.stdout.strip())
    return options


@cache
def peer_process(python, peer, n_jobs):
    """A process that serves jobs; there is one for each number of cores."""
    command = [python, Path(__file__).with_name(f"with_{peer}.py")]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(stop, process)
    return process


def stop(process):
    if process.poll() is None:
        for worker in [*psutil.Process(process.pid).children(recursive=True), process]:
            worker.kill()


def run_peer(options, peer, job, timeout=None):
    """The results that ``with_<peer>.py`` has sent when it is done, or when time runs out."""
    process, results = peer_process(options.peer_python, peer, job.get("n_jobs")), []
    alarm = threading.Timer(timeout or threading.TIMEOUT_MAX, stop, [process])
    alarm.daemon, start = True, time.perf_counter()
    alarm.start()
    print(json.dumps(job), file=process.stdin, flush=True)
    for line in process.stdout:
        if line == "DONE\n":
            break
        if line.startswith("RESULT "):
            results.append(json.loads(line[7:]))
    else:
        if timeout is None or time.perf_counter() - start < timeout:
            sys.exit(f"{peer} failed with the error above.")
        peer_process.cache_clear()
    alarm.cancel()
    return results


@cache
def exact_quantiles():
    posterior, levels = ExactCBP(MODEL).fit(DATA).posterior_, (np.arange(2000) + 0.5) / 2000
    return [posterior.quantile(name, levels).tolist() for name in posterior.names]


def cbp_job(**settings):
    return {"observed": np.asarray(DATA).tolist(), "exact": exact_quantiles(), **settings}


def time_fit(estimator):
    start = plain.now()
    fitted = estimator.fit(np.asarray(DATA)).posterior_
    seconds = plain.now() - start
    draws = fitted.samples, fitted.weights
    return plain.report(seconds, *draws, fitted.n_simulations, exact_quantiles())


def warm_up(job):
    start = time.perf_counter()
    job()
    seconds = time.perf_counter() - start
    print(f"A small first call (compiling, or loading the cache), not counted: {seconds:.1f} s")


def take_turns(options, ours, theirs):
    """Medians by label, with every run in ``attrs["runs"]``. A job takes a seed.

    Turns let a change of load reach all sides alike.
    """
    runs = {label: [] for label in theirs | ours}
    for seed in range(max(options.repeats, options.peer_repeats)):
        for jobs, repeats in ((theirs, options.peer_repeats), (ours, options.repeats)):
            for label, job in jobs.items() if seed < repeats else ():
                runs[label].append(job(seed))
    medians = [pd.DataFrame(rows).median().to_dict() for rows in runs.values()]
    table = pd.DataFrame(medians, index=list(runs))
    table.attrs["runs"] = runs
    return table


def ratios_by_turn(table, above, below, figure="seconds"):
    pairs = zip(table.attrs["runs"][above], table.attrs["runs"][below], strict=False)
    return np.array([a[figure] / b[figure] for a, b in pairs])


def with_range(ratios):
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f} in {len(ratios)} runs)"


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
    speed, ess = ratios_by_turn(table, peer, ours), ratios_by_turn(table, ours, peer, "ess")
    print(
        f"{ours} against {peer} (target {target}):\n"
        f"  times as fast     {with_range(speed)}\n"
        f"  times its ESS     {with_range(ess)}\n"
        f"  at equal ESS      {with_range(speed * ess)}\n"
        f"  The means {'agree' if gap < 4 else 'DISAGREE'}: {gap:.1f} standard errors apart."
    )


def add_pmc_options(parser, n_particles, tolerance):
    parser.add_argument("--particles", type=int, default=n_particles)
    parser.add_argument("--tolerance", type=float, default=tolerance, choices=TOLERANCES[1:])


def pmc_size(options):
    """The tolerances down to the last one asked for, and the number of particles."""
    last, n_particles = (1.5, 100) if options.quick else (options.tolerance, options.particles)
    return TOLERANCES[: TOLERANCES.index(last) + 1], n_particles


def compare_pmc(options, theirs, set_ups, target):
    """Time our set-ups (changes to the sampler, by label) beside the peer's quickest."""
    tolerances, n_particles = pmc_size(options)

    def pmc(seed, changes):
        sampler = SMCABC(MODEL, tolerances=tolerances, n_particles=n_particles, random_state=seed)
        sampler.set_params(summary=CBPSummary(MODEL), distance="relative_l1", n_jobs=options.n_jobs)
        return sampler.set_params(**changes)

    small = {"tolerances": [30, 8], "n_particles": 50}
    warm_up(lambda: [pmc(0, changes | small).fit(np.asarray(DATA)) for changes in set_ups.values()])
    ours = {
        label: lambda seed, changes=changes: time_fit(pmc(seed, changes))
        for label, changes in set_ups.items()
    }
    table = take_turns(options, ours, theirs)
    print(f"{n_particles} particles, tolerances {tolerances}")
    show(table)
    for label in ours:
        compare(table, label, table.loc[list(theirs), "seconds"].idxmin(), target)
