"""Fit a simulator that runs on a cluster's queue, through a folder of parameter files.

    python cluster_queue.py step FOLDER     # collect results, and write the next parameter files
    python cluster_queue.py job FOLDER/17.params.json     # what the queue runs for each of them
    python cluster_queue.py demo FOLDER     # both in turn, on this machine

Run `step` whenever you like, by hand or from cron, until it prints the posterior. All that it
knows is in FOLDER/run.skcbp. To give up on a job, write `null` into its result file.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import stats

from skcbp import SMCABC, Prior, RegressionAdjustedABC

PRIOR = Prior({"start": stats.uniform(1, 19), "growth": stats.uniform(0, 0.6)})
WEEKLY_CASES = [6, 9, 8, 15, 17, 29, 33, 51]  # made up


def job(path):
    """Stands for the expensive program: it reads one parameter file, and writes one result."""
    params = json.loads(path.read_text())
    rng = np.random.default_rng(params["id"])
    cases = rng.poisson(params["start"] * np.exp(params["growth"] * np.arange(8)))
    unfinished = path.with_name(f"{params['id']}.partial")
    unfinished.write_text(json.dumps(cases.tolist()))
    unfinished.rename(path.with_name(f"{params['id']}.result.json"))  # so none is read half-written


def step(folder, n_simulations):
    """Tell the run what has finished, and return the parameter files that are new."""
    sampler = SMCABC(PRIOR, max_simulations=n_simulations, checkpoint=folder / "run.skcbp")
    run = RegressionAdjustedABC(sampler).start(WEEKLY_CASES)
    results = {
        int(path.name.partition(".")[0]): json.loads(path.read_text())
        for path in folder.glob("*.result.json")
    }
    run.tell(list(results), list(results.values()))  # Telling a result again does no harm.
    new = []
    for row in run.ask().reset_index().to_dict("records"):
        if not (path := folder / f"{row['id']}.params.json").exists():
            path.write_text(json.dumps(row))
            new.append(path)  # Submit it here, as by `sbatch simulate.sh PATH`.
    print(run.posterior if run.done else run)
    return new


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("command", choices=["step", "job", "demo"], nargs="?", default="demo")
    parser.add_argument("path", type=Path, nargs="?", default=Path("queue"))
    parser.add_argument("--quick", action="store_true", help="400 simulations, not 2,000")
    options = parser.parse_args()
    if options.command == "job":
        return job(options.path)
    options.path.mkdir(exist_ok=True)
    n_simulations = 400 if options.quick else 2_000
    while (new := step(options.path, n_simulations)) and options.command == "demo":
        for path in new:
            job(path)


if __name__ == "__main__":
    main()
