"""Speed, accuracy and memory of LGKDRSummary's default solver against the dense one.

Run: python examples/benchmarks/lgkdr_solver.py [--quick]
"""

import argparse
import time
import tracemalloc

import numpy as np
import psutil
from scipy.linalg import subspace_angles
from scipy.stats import median_abs_deviation

from skcbp import LGKDRSummary, simulate
from skcbp.models import MG1Queue, Ricker


def normal_table(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 20))
    return X, np.sin(X[:, 0] + X[:, 1]) + X[:, 2] ** 2 + 0.1 * rng.normal(size=n)


def problems(n):
    """Name, number of components, table and observation; each trains on n rows."""
    yield "normal features, global", 2, *normal_table(n), None
    for name, model in [("queue", MG1Queue()), ("Ricker E1", Ricker("E1"))]:
        X, y = simulate(model, 10 * n + 1, random_state=0)
        X = model.default_summary()(X)[:, :20]
        yield f"{name}, global", 4, X[:n], y[:n], None
        yield f"{name}, local", 4, X[1:], y[1:], X[0]
        yield f"{name}, local, one parameter", 2, X[1:], y[1:, 0], X[0]


def timed_fit(summary, *table, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        summary.fit(*table)
        times.append(time.perf_counter() - start)
    return summary.components_, min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small tables; ratios mean little")
    n, n_large, repeats = (300, 1_000, 1) if parser.parse_args().quick else (2_000, 20_000, 3)

    print(f"{n:,} training rows, 20 features. Targets: at least 5 times, under 5 degrees.")
    for name, n_components, X, y, observed in problems(n):
        (fast, fast_time), (dense, dense_time) = (
            timed_fit(LGKDRSummary(n_components, solver=solver), X, y, observed, repeats=repeats)
            for solver in ("low_rank", "exact")
        )
        # In the input's units, the columns of least spread would decide the angle.
        spread = median_abs_deviation(X) + X.std(axis=0) * (median_abs_deviation(X) == 0)
        angle = np.degrees(subspace_angles((fast * spread).T, (dense * spread).T)[0])
        print(
            f"{name:34}{fast_time:6.2f} s against {dense_time:5.2f} s"
            f"{dense_time / fast_time:6.1f} times{angle:7.2f} degrees"
        )

    table = normal_table(n_large)
    resident = psutil.Process().memory_info().rss
    tracemalloc.start()
    _, seconds = timed_fit(LGKDRSummary(2, max_samples=n_large), *table, repeats=1)
    peak = tracemalloc.get_traced_memory()[1]
    print(
        f"{n_large:,} training rows: {seconds:.1f} s, a peak of {peak / 1e6:.0f} MB beside the "
        f"process's {resident / 1e6:.0f} MB. Target: 1,000 MB."
    )


if __name__ == "__main__":
    main()
