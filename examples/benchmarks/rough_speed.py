"""The CPU time of the default fit and forecast on rough and long series, beside a usual one.

python examples/benchmarks/rough_speed.py [--rough 20] [--longest 3000]
"""

import argparse
import time
import warnings

import numpy as np

from skcbp import AveragedCBP, forecast


def seconds(counts):
    start = time.process_time()
    fit = AveragedCBP(random_state=0).fit(np.array(counts, dtype=float))
    forecast(fit, 10, random_state=0)
    return time.process_time() - start


def usual(n, rng):
    """Counts of some hundreds that return to their level."""
    logs = np.zeros(n)
    for t in range(1, n):
        logs[t] = 0.8 * logs[t - 1] + rng.normal(0, 0.2)
    return rng.poisson(300 * np.exp(logs + rng.normal(0, 0.15, n)))


def rough(rng, n=30):
    """Counts from a few to millions, with jumps, zeros and gaps."""
    walk = np.cumsum(rng.standard_t(3, n)) * rng.choice([0.01, 0.1, 0.4])
    logs = rng.uniform(0, rng.choice([5, 16])) + walk + rng.normal(0, rng.choice([0, 0.3, 1.2]), n)
    counts = rng.poisson(np.exp(np.minimum(logs, 20))).astype(float)
    counts[rng.random(n) < rng.choice([0.1, 0.5, 0.8])] = 0
    counts[1:-1][rng.random(n - 2) < rng.choice([0, 0.2, 0.7])] = np.nan
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rough", type=int, default=20, help="so many rough series of 30 counts")
    parser.add_argument("--longest", type=int, default=3000)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", UserWarning)
    seconds(usual(10, rng))  # compiles
    unit = np.median([seconds(usual(30, rng)) for _ in range(5)])
    print(f"a usual series of 30 counts: {unit:.2f} s; the rest are in that unit")
    print(f"24 doublings: {seconds(2.0 ** np.arange(25)) / unit:.1f}")
    times = np.array([seconds(rough(rng)) for _ in range(options.rough)]) / unit
    print(f"{options.rough} rough series: median {np.median(times):.1f}, worst {times.max():.1f}")
    for n in (options.longest // 10, options.longest):
        print(f"{n:,} counts: {seconds(usual(n, rng)) / unit:.1f}")


if __name__ == "__main__":
    main()
