"""CPU time of the main jobs in this checkout, over that in another, such as the last release.

python examples/benchmarks/two_checkouts.py OTHER [--repeats N] [--only WORD ...]

Each checkout has a process of its own. They take turns, after one turn that compiles.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


def jobs(seed):
    from sbibm_simulators import simulator_of
    from scipy import stats

    import skcbp
    from skcbp import branching, datasets

    def table(model, n):
        return skcbp.simulate(model, n, random_state=seed)

    def recipe(model, data, **options):
        return skcbp.RegressionAdjustedABC(skcbp.SMCABC(model, **options, **seeded)).fit(data)

    def surrogate(task, n):
        observed = table(simulator_of(task), 1)[0][0]
        return skcbp.SurrogateABC(simulator_of(task), max_simulations=n, **seeded).fit(observed)

    seeded = {"random_state": seed}
    path, tree, bears = (
        datasets.load_geometric_binomial(),
        datasets.load_family_tree("sizes"),
        datasets.load_grizzly(),
    )
    control = branching.BinomialControl(size=branching.log_immigration)
    model = branching.CBP(branching.GeometricOffspring(), control).like(path)
    families = branching.CBP(branching.CategoricalOffspring(3), branching.BinomialControl())
    noisy = branching.CBP(
        branching.PoissonOffspring(stats.gamma(400, scale=1 / 400)),
        environment=branching.LogNormalEnvironment(),
        counting=branching.LogNormalCounting(),
    ).like(bears)
    sample = skcbp.FunctionSimulator(
        lambda p, rng: rng.normal(p[:, :1], p[:, 1:], (len(p), 50)),
        skcbp.Prior({"mu": stats.norm(), "sd": stats.gamma(2)}),
    )
    schedule = {"tolerances": [30, 5, 1, 0.5], "distance": "relative_l1", "scale": None}
    schedule |= {"summary": branching.CBPSummary(model), "n_particles": 500}
    return {
        "simulate the published process": lambda: table(model, 500_000),
        "simulate a noisy census": lambda: table(noisy, 100_000),
        "default ABC, published path": lambda: recipe(model, path),
        "PMC, published path": lambda: skcbp.SMCABC(model, **schedule, **seeded).fit(path),
        "default ABC, raw sample": lambda: recipe(
            sample, table(sample, 1)[0][0], max_simulations=20_000
        ),
        "SurrogateABC, two_moons": lambda: surrogate("two_moons", 2000),
        "SurrogateABC, slcp": lambda: surrogate("slcp", 5000),
        "ExactCBP": lambda: skcbp.ExactCBP(model).fit(path),
        "GibbsCBP": lambda: skcbp.GibbsCBP(families, n_draws=300, **seeded).fit(tree),
        "EMCBP": lambda: skcbp.EMCBP(families, **seeded).fit(tree),
        "AveragedCBP and forecast": lambda: skcbp.forecast(
            skcbp.AveragedCBP(**seeded).fit(bears), 10, **seeded
        ),
    }


def serve():
    """Answer each line, a seed and a job's name, with its CPU seconds."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        seed, name = line.strip().split(" ", 1)
        job = jobs(int(seed))[name]
        started = time.process_time()
        job()
        print(time.process_time() - started, flush=True)


def start(tree):
    settings = {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__], env=os.environ | settings, **pipes)


def ask(process, seed, name):
    print(seed, name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[""])
    options = parser.parse_args()
    if options.other is None:
        return serve()
    with start(ROOT) as here, start(options.other.resolve()) as there:
        print(f"{'':34}{'here':>7}{'there':>7}{'ratio':>7}")
        for name in (name for name in jobs(0) if any(word in name for word in options.only)):
            turns = range(options.repeats + 1)
            seconds = np.array([[ask(own, k, name) for own in (here, there)] for k in turns])[1:]
            (ours, theirs), ratios = np.median(seconds, axis=0), np.divide(*seconds.T)
            spread = f"({ratios.min():.2f} to {ratios.max():.2f})"
            print(f"{name:34}{ours:7.2f}{theirs:7.2f}{np.median(ratios):7.2f} {spread}", flush=True)


if __name__ == "__main__":
    main()
