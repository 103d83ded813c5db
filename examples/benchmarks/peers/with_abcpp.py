"""abcpp's side of the comparison. It reads jobs as JSON from standard input."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import abcpp
import numpy as np
import plain


@cache
def load(path):
    with np.load(path) as table:
        return table["X"], table["y"]


def answer(job, observed):
    X, y = load(job["table"])
    control = {"method": "loclinear", "tol": job["quantile"], "hcorr": False}
    fit = abcpp.abc(observed, y, X, control)
    weights, draws = fit["weights"].ravel(), fit["adj_values"]
    means = np.average(draws, axis=0, weights=weights)
    return [*means, *np.sqrt(np.average((draws - means) ** 2, axis=0, weights=weights))]


def run(job):
    observations = job["observations"]
    load(job["table"])
    if len(observations) == 1:
        start = time.perf_counter()
        moments = [answer(job, observations[0])]
    else:  # A call takes one observation and one core, so two processes share them.
        with ProcessPoolExecutor(2, initializer=load, initargs=(job["table"],)) as pool:
            list(pool.map(time.sleep, [0.5, 0.5]))  # Starting them is not timed.
            start = time.perf_counter()
            moments = list(pool.map(partial(answer, job), observations))
    plain.send({"seconds": time.perf_counter() - start, "moments": moments})


if __name__ == "__main__":
    plain.serve(run)
