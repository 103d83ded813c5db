"""Local-linear ABC on a table of a million rows and three summaries, beside abcpp.

python examples/benchmarks/peers/table_abcpp.py [--peer-python PYTHON] [--quick]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import make_parser, parse, run_peer, take_turns, warm_up

from skcbp import RegressionAdjustedABC, RejectionABC

QUANTILE = 0.001


def make_table(n, rng):
    y = rng.random((n, 2))
    a, b = y.T
    signal = np.column_stack([a + b, a * b, np.exp(a - b)])
    return (signal + rng.normal(0, 0.1, (n, 3))) * [1, 10, 100], y


def answer(X, y, observations):
    sampler = RejectionABC(quantile=QUANTILE, random_state=0)
    estimator = RegressionAdjustedABC(sampler, regressor="linear").fit(X, y)
    return [[*p.mean(), *p.std()] for p in estimator.predict_posterior(observations)]


def measure(options, X, y, path, observations, target):
    """Print the ratio of times, and return whether the answers agree."""
    job = {"table": str(path), "quantile": QUANTILE, "observations": observations.tolist()}
    moments = {}

    def ours(seed):
        start = time.perf_counter()
        moments["ours"] = np.array(answer(X, y, observations))
        return {"seconds": time.perf_counter() - start}

    def theirs(seed):
        figures = run_peer(options, "abcpp", job)[0]
        moments["theirs"] = np.array(figures.pop("moments"))
        return figures

    peer, own = take_turns(options, {"skcbp": ours}, {"abcpp": theirs})["seconds"]
    gap = np.max(np.abs(moments["ours"] - moments["theirs"]) / np.tile(moments["theirs"][:, 2:], 2))
    print(
        f"{len(observations)} observed, fit included: abcpp {peer:.3f} s, skcbp {own:.3f} s, "
        f"{peer / own:.1f} times as fast (target {target}). "
        f"Means and sds differ by at most {gap:.1e} sd."
    )
    return gap < 1e-6


def main():
    options = parse(parser := make_parser(__doc__), "abcpp")
    if options.cpu_time:
        parser.error("This comparison uses both cores, so it goes by the clock on the wall.")
    n_rows, n_observed = (100_000, 10) if options.quick else (1_000_000, 100)
    rng = np.random.default_rng(0)
    X, y = make_table(n_rows, rng)
    observations = make_table(n_observed, rng)[0]
    warm_up(lambda: [answer(X[:50_000], y[:50_000], observations[:n]) for n in (1, n_observed)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.npz")
        np.savez(path, X=X, y=y)
        cases = (observations[:1], 5), (observations, 100)
        agreed = [measure(options, X, y, path, *case) for case in cases]
    if not all(agreed):
        sys.exit("The answers differ.")


if __name__ == "__main__":
    main()
