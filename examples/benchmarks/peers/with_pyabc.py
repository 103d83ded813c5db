"""pyABC's side of the comparisons. It reads jobs as JSON from standard input.

pyABC calls a simulator once per parameter vector, so a scalar loop is its quickest form. Its
workers seed themselves, so its runs do not repeat exactly.
"""

import contextlib
import logging
import math
import os
import sys
from functools import cache

import numpy as np
import plain
import pyabc


@cache
def generator(process_id):
    return np.random.default_rng()


class UnitSquare(pyabc.DistributionBase):
    """The prior, without the argument checks that make scipy's slow."""

    def rvs(self, *args, **kwargs):
        theta, gamma = generator(os.getpid()).random(2).tolist()
        return pyabc.Parameter(theta=theta, gamma=gamma)

    def pdf(self, x):
        return float(0 < x["theta"] < 1 and 0 < x["gamma"] < 1)


def build(job, summary, distance, epsilon):
    observed = summary(np.array([job["observed"]]))[0]
    extinct = np.full_like(observed, np.inf)

    def model(params):
        row = plain.simulate_one(params["theta"], params["gamma"], generator(os.getpid()))
        return {"s": extinct if row is None else summary(row[None])[0]}

    def measure(x, x0):
        return math.inf if x["s"][0] == math.inf else float(distance(x["s"], observed))

    sampler = pyabc.sampler.MulticoreEvalParallelSampler(n_procs=job["n_jobs"])
    if job["n_jobs"] == 1:
        sampler = pyabc.sampler.SingleCoreSampler()
    abc = pyabc.ABCSMC(
        model, UnitSquare(), measure, job["n_particles"], eps=epsilon, sampler=sampler
    )
    abc.new("sqlite://", {"s": observed})  # in memory
    return abc, observed


def fixed_run(job):
    start, epsilon = plain.now(), pyabc.ListEpsilon(job["tolerances"])
    abc, _ = build(job, plain.published_summary, plain.relative_l1, epsilon)
    abc.history.stores_sum_stats = False
    history = abc.run(max_nr_populations=len(job["tolerances"]))
    frame, weights = history.get_distribution()
    seconds, params = plain.now() - start, frame[["theta", "gamma"]].to_numpy()
    plain.send(plain.report(seconds, params, weights, history.total_nr_simulations, job["exact"]))


def adjusted(population, observed):
    """pyABC has no regression adjustment, so it is lent a weighted linear one."""
    particles = population.particles
    params = np.array([[p.parameter["theta"], p.parameter["gamma"]] for p in particles])
    weights = np.array([p.weight for p in particles])
    offsets = np.array([p.sum_stat["s"] for p in particles]) - observed
    roots, design = np.sqrt(weights)[:, None], np.column_stack([np.ones(len(params)), offsets])
    slopes = np.linalg.lstsq(roots * design, roots * params, rcond=None)[0][1:]
    return params - offsets @ slopes, weights


def run_to_error(job):
    # The first tolerance only bars extinct paths.
    epsilon = pyabc.QuantileEpsilon(initial_epsilon=1e6, alpha=job["quantile"])
    abc, observed = build(job, *plain.SUMMARIES[job["summary"]], epsilon)
    abc.history.stores_sum_stats = False
    start, untimed = plain.now(), 0.0
    prepare = abc._prepare_next_iteration

    def score_and_prepare(*, population, **options):
        nonlocal untimed
        params, weights = adjusted(population, observed)
        now, n_simulations = plain.now(), abc.history.total_nr_simulations
        figures = plain.report(now - start - untimed, params, weights, n_simulations, job["exact"])
        plain.send(figures)
        untimed += plain.now() - now
        if figures["error"] <= job["error"] or figures["seconds"] > job["limit"]:
            sys.exit()
        return prepare(population=population, **options)

    # Resuming after each generation would cost pyABC a reload, and it has no public callback.
    abc._prepare_next_iteration = score_and_prepare
    with contextlib.suppress(SystemExit):
        abc.run()


def run(job):
    (run_to_error if "error" in job else fixed_run)(job)


if __name__ == "__main__":
    logging.getLogger("ABC").setLevel(logging.ERROR)
    plain.serve(run)
