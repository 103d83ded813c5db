"""Peak memory and scaling of long runs. Each measurement has a process of its own."""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from joblib.externals.loky import get_reusable_executor
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, RejectionABC
from skcbp.branching import CBP, BinomialControl, GeometricOffspring, log_immigration
from skcbp.datasets import load_geometric_binomial


def published(kind, **options):
    data = load_geometric_binomial()
    model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration)).like(data)
    RejectionABC(model, n_simulations=30_000).fit(data)  # compiles
    return timed(kind(model, random_state=0, n_jobs=2, **options), data)


def slow(kind, n_jobs, **options):
    def ten_milliseconds(mu, rng):
        stop = time.thread_time() + 0.01
        while time.thread_time() < stop:
            pass
        return rng.normal(mu)

    model = FunctionSimulator(ten_milliseconds, Prior({"mu": stats.norm()}), vectorized=False)
    RejectionABC(model, n_simulations=100, n_jobs=n_jobs).fit([1.0])  # starts the workers
    measured = timed(kind(model, random_state=0, n_jobs=n_jobs, **options), [1.0])
    if n_jobs > 1:
        get_reusable_executor(reuse=True).shutdown()
    return measured


def timed(estimator, data):
    """Seconds for the fit, and the peak megabytes of the process."""
    start = time.perf_counter()
    estimator.fit(data)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def alone(function, *arguments, **options):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    shrink = 100 if parser.parse_args().quick else 1

    n = 100_000_000 // shrink
    (short, _), (long, peak) = (
        alone(published, RejectionABC, n_simulations=size, quantile=2250 / size)
        for size in (n // 10, n)
    )
    print(f"RejectionABC, {n:,} simulations: {long:.1f} s, {peak:.0f} MB (target under 500)")
    print(f"  ten times the simulations take {long / short:.1f} times as long (target at most 11)")

    for options in ({}, {"tolerances": [3, 2, 1.5]}, {"method": "adaptive"}):
        size = 50_000 // shrink
        seconds, peak = alone(
            published, SMCABC, n_particles=size, max_simulations=400 * size, **options
        )
        print(f"SMCABC, {size:,} particles {options}: {seconds:.1f} s, {peak:.0f} MB (under 1,000)")

    n = max(2000 // shrink, 100)
    for kind, options in ((RejectionABC, {"n_simulations": n}), (SMCABC, {"max_simulations": n})):
        one, two = (alone(slow, kind, n_jobs, **options)[0] for n_jobs in (1, 2))
        print(
            f"{kind.__name__}, 10 ms simulator: two workers {one / two:.2f} times one (target 1.8)"
        )


if __name__ == "__main__":
    main()
