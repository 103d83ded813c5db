"""Exact posterior draws for the tasks of sbibm_tasks.py, for observations that sbibm lacks."""

import numpy as np
from scipy.special import softmax


def first_inside(draws, half_width, n):
    inside = draws[(np.abs(draws) < half_width).all(axis=1)]
    if len(inside) < n:
        raise RuntimeError("The observation is too far outside the prior for rejection sampling.")
    return inside[:n]


def two_moons(observed, n, rng):
    """Draw the noise, and solve for the parameters on either branch."""
    size = 200 * n
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, size), rng.normal(0.1, 0.01, size)
    along = radius * np.cos(angle) + 0.25 - observed[0]
    across = observed[1] - radius * np.sin(angle)
    along = np.where(along >= 0, along * rng.choice([-1, 1], size), np.inf)
    return first_inside(np.c_[along - across, along + across] / np.sqrt(2), 1, n)


def gaussian_linear(observed, n, rng):
    return rng.normal(observed / 2, np.sqrt(0.05), (n, 10))


def gaussian_mixture(observed, n, rng):
    return first_inside(rng.normal(observed, rng.choice([1, 0.1], (200 * n, 1))), 10, n)


def slcp_log_posterior(theta, observed):
    first, second = theta[:, 2] ** 4 + 1e-6, theta[:, 3] ** 4 + 1e-6
    shared = np.tanh(theta[:, 4]) * (theta[:, 2] * theta[:, 3]) ** 2
    u, v = observed[::2, None] - theta[:, 0], observed[1::2, None] - theta[:, 1]
    determinant = first * second - shared**2
    squares = (second * u**2 - 2 * shared * u * v + first * v**2).sum(axis=0) / determinant
    logs = -squares / 2 - 2 * np.log(determinant)
    return np.where((np.abs(theta) < 3).all(axis=1), logs, -np.inf)


def slcp(observed, n, rng):
    """One Metropolis chain per draw, in one of the four mirror-image modes."""
    theta = rng.uniform(-3, 3, (100 * n, 5))
    theta = theta[rng.choice(len(theta), n, p=softmax(slcp_log_posterior(theta, observed)))]
    logs = slcp_log_posterior(theta, observed)
    for _ in range(2000):
        theta[:, 2:4] = np.abs(theta[:, 2:4])
        step = (theta[rng.permutation(n)] - theta[rng.permutation(n)]) * rng.random((n, 1))
        moved = theta + step + 1e-3 * rng.standard_normal((n, 5))
        moved_logs = slcp_log_posterior(moved, observed)
        accepted = (-rng.exponential(size=n) < moved_logs - logs) & (moved[:, 2:4] > 0).all(axis=1)
        theta[accepted], logs[accepted] = moved[accepted], moved_logs[accepted]
    theta[:, 2:4] *= rng.choice([-1, 1], (n, 2))
    return theta


EXACT = {task.__name__: task for task in (two_moons, gaussian_linear, gaussian_mixture, slcp)}
