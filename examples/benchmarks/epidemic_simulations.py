"""Simulated epidemics with a known R, for epidemics.py. They share no code with the model."""

import numpy as np
from scipy import stats

N_DAYS = 120
WEEKDAYS = np.array([0.8, 1.3, 1.25, 1.15, 1.1, 0.85, 0.55])


def steps(rng):
    edges = np.sort(rng.choice(np.arange(30, N_DAYS + 15, 15), 3, replace=False)) + rng.integers(15)
    levels = rng.uniform([1.15, 0.65, 1.1, 0.7], [1.5, 0.9, 1.4, 0.95])
    return levels[np.searchsorted(edges, np.arange(N_DAYS))]


def waves(rng):
    phases = 2 * np.pi * (np.arange(N_DAYS) / rng.uniform(45, 100) + rng.random())
    return np.exp(rng.uniform(0.2, 0.4) * np.sin(phases))


# R, the median daily cases, and how the infections are scattered and reported.
KINDS = {
    "steps": (steps, 300, {}),
    "waves": (waves, 300, {}),
    "weekdays": (waves, 300, {"weekdays": True, "report_size": 50}),
    "steps, weekdays": (steps, 300, {"weekdays": True, "report_size": 50}),
    "superspreading": (waves, 100, {"size": 20}),
    "small counts": (waves, 6, {}),
    "steps, small counts": (steps, 6, {}),
}


def simulate(kind, rng):
    """The reported cases, the true R and the interval's pmf."""
    make_R, level, options = KINDS[kind]
    mean = rng.uniform(3.5, 8)
    pmf = np.diff(stats.gamma(3, scale=(mean - 0.5) / 3).cdf(np.arange(41)), prepend=0)
    pmf /= pmf.sum()
    for _ in range(1000):  # until one does not die out
        R = make_R(rng)
        start = level / np.median(renew(R, pmf, 1.0, lambda mean: mean))

        def draw(mean):
            size = options.get("size", 1e9)
            return rng.poisson(mean * rng.gamma(size, 1 / size))

        cases = renew(R, pmf, start, draw)
        if cases[-21:].sum() >= 21 and cases[:30].sum() >= 15:
            break
    if options.get("weekdays"):
        size, factors = (
            options["report_size"],
            np.resize(np.roll(WEEKDAYS, rng.integers(7)), N_DAYS),
        )
        cases = rng.poisson(cases * factors * rng.gamma(size, 1 / size, N_DAYS)).astype(float)
    return cases, R, pmf


def renew(R, pmf, start, draw):
    cases = np.full(len(pmf) + len(R), float(start))
    for day, value in enumerate(R):
        cases[len(pmf) + day] = draw(value * cases[day + 1 : day + 1 + len(pmf)] @ pmf[::-1])
    return cases[len(pmf) :]
