"""Time CBP.simulate against a vectorised NumPy simulator, on one thread and on two.

python examples/benchmarks/cbp_simulator.py [--quick]
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from peers.plain import simulate as numpy_simulate

from skcbp.branching import CBP, BinomialControl, CBPSummary, GeometricOffspring, log_immigration
from skcbp.datasets import load_geometric_binomial

BATCH = 10_000
MODEL = CBP(GeometricOffspring(), BinomialControl(log_immigration)).like(load_geometric_binomial())


def near_posterior(rng):
    covariance = -0.572 * 0.01405 * 0.0308
    spread = [[0.01405**2, covariance], [covariance, 0.0308**2]]
    return rng.multivariate_normal([0.601, 0.7534], spread, BATCH)


def median_times(jobs, repeats, clock):
    """Take turns, so that a change in the machine's load reaches every job alike."""
    times = np.empty((repeats, len(jobs)))
    for repeat in range(repeats):
        for index, job in enumerate(jobs):
            start = clock()
            job()
            times[repeat, index] = clock() - start
    return np.median(times, axis=0)


def with_range(ratios):
    return f"{np.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})"


def one_thread(label, params, repeats, n_runs=7):
    rng = np.random.default_rng(1)
    custom = CBP(GeometricOffspring(), BinomialControl(lambda k: log_immigration(k)))
    custom.set_params(observe="last_progenitors")
    jobs = [lambda f=f: f(params, rng) for f in (numpy_simulate, MODEL.simulate, custom.simulate)]
    survival = [np.mean(job()[:, 30] > 0) for job in jobs]
    runs = [median_times(jobs, repeats, time.process_time) for _ in range(n_runs)]
    plain, ours, with_lambda = np.transpose(runs) / BATCH * 1e9
    print(f"{label}, {n_runs} runs (surviving: NumPy {survival[0]:.3f}, CBP {survival[1]:.3f})")
    print(f"  NumPy                 {np.median(plain):5.0f} ns a path")
    for name, own in (("CBP.simulate", ours), ("with a lambda as size", with_lambda)):
        print(f"  {name:21} {np.median(own):5.0f} ns, {with_range(plain / own)}")


def two_threads(params, n_batches, repeats):
    summary = CBPSummary(MODEL)

    def batch(seed):
        summary.transform(MODEL.simulate(params, np.random.default_rng(seed)))

    batch(0)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        jobs = [lambda pool=pool: list(pool.map(batch, range(n_batches))) for pool in (one, two)]
        single, double = median_times(jobs, repeats, time.perf_counter)
    print("Near the posterior, with CBPSummary")
    print(f"  two threads give {single / double:.2f} times one (target 1.7)")
    print(f"  at that rate 30 million simulations take {double * 3e7 / n_batches / BATCH:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="time a few batches only")
    quick = parser.parse_args().quick
    rng = np.random.default_rng(0)
    start = time.perf_counter()
    MODEL.simulate([[0.6, 0.75]], rng)
    print(f"First call (compiling, or loading the cache): {time.perf_counter() - start:.1f} s")
    one_thread("Under the prior", MODEL.prior.sample(BATCH, rng), 1 if quick else 20)
    one_thread("Near the posterior", near_posterior(rng), 1 if quick else 20)
    two_threads(near_posterior(rng), *((4, 1) if quick else (100, 7)))


if __name__ == "__main__":
    main()
