"""The ten tasks of Lueckmann and others (2021), and their observations and reference posteriors.

The files are sbibm's, read from ../shared/data/sbibm.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from skcbp import FunctionSimulator, Prior
from skcbp.core.compiling import kernel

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


@cache
def distractor_law():
    """The locations and factors of 20 Student-t components, and the order of the columns."""
    state = np.random.RandomState(42)
    locations = 15 * state.normal(size=(20, 92))
    factors = [
        3 * (np.tril(state.normal(size=(92, 92))) + np.diag(np.exp(state.normal(size=92))))
        for _ in range(20)
    ]
    return locations, factors, state.permutation(100)


def slcp_distractors(theta, rng):
    locations, factors, order = distractor_law()
    components = rng.integers(20, size=len(theta))
    noise = rng.standard_normal((len(theta), 92)) / np.sqrt(rng.chisquare(2, (len(theta), 1)) / 2)
    for k in np.unique(components):
        noise[components == k] = locations[k] + noise[components == k] @ factors[k].T
    return np.hstack([slcp(theta, rng), noise])[:, order]


@cache
def stimulus():
    return pd.read_csv(DATA / "bernoulli_glm/design_matrix.csv").to_numpy()


def bernoulli_glm_raw(theta, rng):
    return 1.0 * (rng.random((len(theta), 100)) < expit(theta @ stimulus().T))


def bernoulli_glm(theta, rng):
    return bernoulli_glm_raw(theta, rng) @ stimulus()


def smoothness_prior():
    difference = np.eye(9) - np.eye(9, k=-1)
    factor = difference @ difference + np.diag(np.sqrt(np.arange(9) / 9))
    precision = np.diag(np.full(10, 0.5))
    precision[1:, 1:] = factor.T @ factor
    return stats.multivariate_normal(np.zeros(10), np.linalg.inv(precision))


@kernel
def predator_and_prey(rates, x, y, interval, n_steps):
    """Solve x' = ax - bxy, y' = dxy - cy by Runge-Kutta; return both at ten times."""
    paths, h = np.empty((len(rates), 2, 10)), interval / n_steps
    for i in range(len(rates)):
        a, b, c, d = rates[i, 0], rates[i, 1], rates[i, 2], rates[i, 3]
        u, v = x, y
        for time in range(10):
            paths[i, 0, time], paths[i, 1, time] = u, v
            for _ in range(n_steps):
                du = dv = total_u = total_v = 0.0
                for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                    at_u, at_v = u + reach * h * du, v + reach * h * dv
                    du, dv = at_u * (a - b * at_v), at_v * (d * at_u - c)
                    total_u, total_v = total_u + weight * du, total_v + weight * dv
                u, v = u + h * total_u / 6, v + h * total_v / 6
    return paths


def sir(theta, rng):
    # The susceptible share is a prey that does not breed.
    rates = np.c_[np.zeros(len(theta)), theta[:, 0], theta[:, 1], theta[:, 0]]
    infected = predator_and_prey(rates, 1 - 1e-6, 1e-6, 17.0, 100)[:, 1]
    return rng.binomial(1000, infected.clip(0, 1)).astype(float)


def lotka_volterra(theta, rng):
    sizes = predator_and_prey(np.ascontiguousarray(theta), 30.0, 1.0, 2.1, 150).reshape(-1, 20)
    return sizes.clip(1e-10, 1e4) * np.exp(rng.normal(0, 0.1, sizes.shape))


def box(half_width, n_parameters):
    return stats.uniform([-half_width] * n_parameters, 2 * half_width)


TASKS = {
    "two_moons": (two_moons, box(1, 2)),
    "gaussian_linear": (gaussian_linear, stats.multivariate_normal(np.zeros(10), 0.1)),
    "gaussian_linear_uniform": (gaussian_linear, box(1, 10)),
    "gaussian_mixture": (gaussian_mixture, box(10, 2)),
    "slcp": (slcp, box(3, 5)),
    "slcp_distractors": (slcp_distractors, box(3, 5)),
    "bernoulli_glm": (bernoulli_glm, smoothness_prior()),
    "bernoulli_glm_raw": (bernoulli_glm_raw, smoothness_prior()),
    "sir": (sir, stats.lognorm([0.5, 0.2], scale=[0.4, 0.125])),
    "lotka_volterra": (lotka_volterra, stats.lognorm(0.5, scale=np.exp([-0.125, -3] * 2))),
}


def simulator_of(task):
    function, prior = TASKS[task]
    return FunctionSimulator(function, Prior({"theta": prior}))


def published_case(task, number):
    """An observation of sbibm's, and its 10,000 reference draws."""
    base = task.removesuffix("_raw").removesuffix("_distractors")
    folder = DATA / base / str(number)
    observed = pd.read_csv(folder / f"observation{task.removeprefix(base)}.csv")
    reference = pd.read_csv(folder / "reference_posterior_samples.csv.bz2")
    return observed.to_numpy(float)[0], reference.to_numpy()
