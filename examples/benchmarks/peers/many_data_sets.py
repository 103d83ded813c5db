"""Learn once, answer many: 500 samples of 50 normal draws, from one table of 20,000 simulations.

A posterior is right if every mean is within half an exact sd, and every sd within a factor of 1.5.
Times are CPU seconds on one thread, for learning and all the answers. `--peer-python` names an
interpreter with the sbi package, whose NPE then gets the same table.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

from skcbp import FunctionSimulator, Prior, RegressionAdjustedABC, RejectionABC

PRIOR = Prior({"mu": stats.norm(0, 2), "sigma": stats.halfnorm(0, 2)})


def exact_moments(sample):
    """Means and sds, on a grid."""
    n, mean, sd = len(sample), sample.mean(), sample.std()
    mu = mean + sd / np.sqrt(n) * np.linspace(-8, 8, 80)
    sigma = sd * np.exp(np.linspace(-5, 7, 80) / np.sqrt(2 * n))
    grid = np.reshape(np.meshgrid(mu, sigma), (2, -1)).T
    mu, sigma = grid.T
    logs = -(n - 1) * np.log(sigma) - n * (sd**2 + (mean - mu) ** 2) / (2 * sigma**2)
    weights = special.softmax(PRIOR.logpdf(grid) + logs)
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)


def report(label, moments, samples, seconds):
    exact = np.array([exact_moments(sample) for sample in samples])
    shifts = np.abs(moments[:, 0] - exact[:, 0]) / exact[:, 1]
    factors = np.exp(np.abs(np.log(moments[:, 1] / exact[:, 1])))
    right = np.all((shifts <= 0.5) & (factors <= 1.5), axis=1)
    print(f"{label}: {right.mean():.1%} of {len(right)} right, in {seconds:.1f} s", flush=True)


def ours(model, X, y, samples):
    started = time.process_time()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = RegressionAdjustedABC(RejectionABC(model, random_state=0)).fit(X, y)
        moments = fitted.transform(samples).reshape(len(samples), 2, -1)
    return moments, samples, time.process_time() - started


def peer(python, X, y, samples):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "job.npz"), X=X, y=y, samples=samples)
        script = Path(__file__).resolve().with_name("with_sbi_embedding.py")
        subprocess.run([python, script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with np.load(Path(folder, "answer.npz")) as answer:
            return answer["moments"], samples, float(answer["seconds"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--peer-python")
    options, rng = parser.parse_args(), np.random.default_rng(10)
    n, n_rows = (10, 2_000) if options.quick else (500, 20_000)
    y = PRIOR.sample(n + n_rows, rng)

    fixed = FunctionSimulator(lambda p, rng: rng.normal(p[:, :1], p[:, 1:], (len(p), 50)), PRIOR)
    X = fixed.simulate(y, rng)
    report("skcbp", *ours(fixed, X[n:], y[n:], X[:n]))
    if options.peer_python:
        report("sbi", *peer(options.peer_python, X[n:], y[n:], X[:n]))

    def of_any_size(params, rng):
        return rng.normal(*params, rng.integers(10, 201))

    X, model = (
        [of_any_size(params, rng) for params in y],
        FunctionSimulator(of_any_size, PRIOR, vectorized=False),
    )
    report("skcbp, 10 to 200 draws", *ours(model, X[n:], y[n:], X[:n]))


if __name__ == "__main__":
    main()
