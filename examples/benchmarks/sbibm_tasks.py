"""C2ST of the default ABC recipe on four tasks of Lueckmann and others (2021); 0.5 is perfect.

The observations and reference posteriors are sbibm's, read from ../shared/data/sbibm. With
--fresh N, there are N new observations from the prior instead, with posteriors from the likelihood.
"""

import argparse
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sbibm_exact import EXACT
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC, simulate
from skcbp.metrics import c2st

DATA = Path(__file__).resolve().parents[3] / "shared/data/sbibm"


def two_moons(theta, rng):
    angle, radius = (
        rng.uniform(-np.pi / 2, np.pi / 2, len(theta)),
        rng.normal(0.1, 0.01, len(theta)),
    )
    along, across = np.abs(theta.sum(axis=1)), theta[:, 1] - theta[:, 0]
    return np.c_[
        radius * np.cos(angle) + 0.25 - along / np.sqrt(2),
        radius * np.sin(angle) + across / np.sqrt(2),
    ]


def gaussian_linear(theta, rng):
    return rng.normal(theta, np.sqrt(0.1))


def gaussian_mixture(theta, rng):
    return rng.normal(theta, rng.choice([1, 0.1], (len(theta), 1)))


def slcp(theta, rng):
    first, second = theta[:, 2] ** 2, theta[:, 3] ** 2
    spread = np.sqrt(first**2 + 1e-6)
    shared = np.tanh(theta[:, 4]) * first * second / spread
    own = np.sqrt(second**2 + 1e-6 - shared**2)
    u, v = rng.standard_normal((2, 4, len(theta)))
    draws = np.array([theta[:, 0] + spread * u, theta[:, 1] + shared * u + own * v])
    return draws.T.reshape(len(theta), 8)


def box(half_width, n_parameters):
    return stats.uniform([-half_width] * n_parameters, 2 * half_width)


# Each task's function, its prior, and the target at 100,000 simulations.
TASKS = {
    "two_moons": (two_moons, box(1, 2), 0.55),
    "gaussian_linear": (gaussian_linear, stats.multivariate_normal(np.zeros(10), 0.1), 0.53),
    "gaussian_mixture": (gaussian_mixture, box(10, 2), 0.57),
    "slcp": (slcp, box(3, 5), 0.90),
}


def simulator_of(task):
    function, prior, _ = TASKS[task]
    return FunctionSimulator(function, Prior({"theta": prior}))


def published_case(task, number):
    folder = DATA / task / str(number)
    reference = pd.read_csv(folder / "reference_posterior_samples.csv.bz2").to_numpy()
    return pd.read_csv(folder / "observation.csv").to_numpy()[0], reference


def fresh_case(task, number):
    observed = simulate(simulator_of(task), 1, random_state=number)[0][0]
    return observed, EXACT[task](observed, 10_000, np.random.default_rng([number, 1]))


def accuracy(case, task, number, budget, n_draws):
    observed, reference = case(task, number)
    sampler = SMCABC(simulator_of(task), max_simulations=budget, random_state=10_000 + number)
    posterior = RegressionAdjustedABC(sampler).fit(observed).posterior_
    draws = posterior.sample(n_draws, smooth=True, random_state=number)
    return c2st(draws, reference[:n_draws], random_state=number)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--budgets", type=int, nargs="+", default=[100_000, 10_000])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--fresh", type=int, metavar="N")
    options = parser.parse_args()
    if not options.fresh and not DATA.is_dir():
        print("Skipped, since ../shared/data/sbibm is absent.")
        return
    budgets, numbers, n_draws = options.budgets, (1, 2, 3), 10_000
    case = fresh_case if options.fresh else published_case
    if options.fresh:
        numbers = range(1000, 1000 + options.fresh)
    if options.quick:
        budgets, numbers, n_draws = [2_000], (1,), 50
    rows = list(product(budgets, options.tasks))
    jobs = (
        delayed(accuracy)(case, task, number, budget, n_draws)
        for budget, task in rows
        for number in numbers
    )
    results = Parallel(1 if options.quick else options.jobs, return_as="generator")(jobs)
    for budget, task in rows:
        scores = list(islice(results, len(numbers)))
        goal = f"target {TASKS[task][-1]}" if budget == 100_000 else ""
        each = " ".join(f"{score:.3f}" for score in scores)
        print(f"{budget:>7} {task:17} {np.mean(scores):.3f} ({each}) {goal}", flush=True)


if __name__ == "__main__":
    main()
