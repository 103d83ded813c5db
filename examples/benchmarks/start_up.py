"""Time the command and the quickstart from a new process, with and without compiled kernels.

python examples/benchmarks/start_up.py [--repeats N] [--census FILE --count COLUMN] [--tree DIR]

The unit is the time to import numba, pandas, scipy.stats and sklearn.base, taken in each round.
A first run compiles on two cores where it can, and its CPU time counts both.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
SEALS = ROOT.parent / "shared" / "data" / "field" / "harbour_seal_washington.csv"
UNIT = ["-c", "import numba, pandas, scipy.stats, sklearn.base"]


def seconds(arguments, tree, cache):
    """Wall-clock and CPU time of one Python process that keeps its kernels in ``cache``."""
    # The home folder is replaced too, since kernels are also looked for there.
    folders = {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache, "HOME": cache}
    environment = os.environ | folders | {"PYTHONPATH": str(tree)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    before, start = os.times(), time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=cache, env=environment, check=True, capture_output=True)
    wall, after = time.perf_counter() - start, os.times()
    user = after.children_user - before.children_user
    return wall, user + after.children_system - before.children_system


def one_round(tree, census, count):
    fit = ["-m", "skcbp", "fit", census, "--count", count]
    quickstart = [tree / "examples" / "quickstart.py"]
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        return {
            "unit": seconds(UNIT, tree, first),
            "skcbp --help": seconds(["-m", "skcbp", "--help"], tree, first),
            "skcbp fit, first run": seconds(fit, tree, first),
            "skcbp fit, later runs": seconds(fit, tree, first),
            "quickstart, first run": seconds(quickstart, tree, second),
            "quickstart, later runs": seconds(quickstart, tree, second),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--census", type=Path, default=SEALS)
    parser.add_argument("--count", default="SJF")
    parser.add_argument("--tree", type=Path, default=ROOT, help="another checkout to time")
    options = parser.parse_args()
    if not options.census.is_file():
        parser.error(f"{options.census} is missing; give a file of counts with --census.")
    tree, census = options.tree.resolve(), options.census.resolve()
    with tempfile.TemporaryDirectory() as folder:  # so that Python's own caches are filled
        seconds(["-c", "from skcbp import *; import skcbp.cli"], tree, folder)
    rounds = [one_round(tree, census, options.count) for _ in range(options.repeats)]
    print(f"{'':24}{'seconds':>8}{'units':>8}{'range':>16}{'CPU units':>11}")
    for job in rounds[0]:
        wall = np.median([times[job][0] for times in rounds])
        units, cpu = np.array([np.divide(times[job], times["unit"]) for times in rounds]).T
        spread = f"{units.min():.2f} to {units.max():.2f}"
        print(f"{job:24}{wall:8.2f}{np.median(units):8.2f}{spread:>16}{np.median(cpu):11.2f}")


if __name__ == "__main__":
    main()
