"""Exact CBP posteriors on a grid, from scipy's pmfs alone: no skcbp code is involved."""

import numpy as np
from scipy import stats

OFFSPRING = {
    "geometric": (lambda z, j, t: stats.nbinom.pmf(z, j, 1 - t), stats.uniform()),
    "poisson": (lambda z, j, t: stats.poisson.pmf(z, j * t), stats.gamma(1)),
}
CONTROL = {
    "binomial": (lambda j, size, g: stats.binom.pmf(j, size, g), stats.uniform()),
    "poisson": (lambda j, size, g: stats.poisson.pmf(j, size * g), stats.gamma(1)),
}


def log_posterior(offspring, control, sizes, progenitors, exposures, thetas, gammas):
    (children_pmf, theta_prior), (parents_pmf, gamma_prior) = OFFSPRING[offspring], CONTROL[control]
    total = theta_prior.logpdf(thetas)[:, None] + gamma_prior.logpdf(gammas)
    for size, known, z in zip(exposures, progenitors, sizes[1:], strict=True):
        most = size if control == "binomial" else size * gammas[-1] * 1.3 + 40
        parents = np.arange(most + 1) if np.isnan(known) else np.array([known])
        children = children_pmf(z, np.maximum(parents, 1), thetas[:, None])
        children[:, parents == 0] = z == 0
        total += np.log(children @ parents_pmf(parents[:, None], size, gammas) + 1e-300)
    return total


def exact_marginals(offspring, control, trajectory, size=None, n=240):
    """Grid points and their masses for theta and gamma, zooming in on the posterior."""
    sizes = trajectory.sizes
    progenitors = trajectory.progenitors
    progenitors = np.full(len(sizes) - 1, np.nan) if progenitors is None else progenitors
    exposures = sizes[:-1] if size is None else size(sizes[:-1])
    ranges = [(0, prior.ppf(1 - 1e-5)) for prior in (OFFSPRING[offspring][1], CONTROL[control][1])]
    for _ in range(3):
        grids = [low + (high - low) * (np.arange(n) + 0.5) / n for low, high in ranges]
        logs = log_posterior(offspring, control, sizes, progenitors, exposures, *grids)
        for axis, grid in enumerate(grids):
            held, step = grid[logs.max(axis=1 - axis) > logs.max() - 16], grid[1] - grid[0]
            ranges[axis] = (
                max(held[0] - 2 * step, ranges[axis][0]),
                min(held[-1] + 2 * step, ranges[axis][1]),
            )
    mass = np.exp(logs - logs.max())
    mass /= mass.sum()
    return {"theta": (grids[0], mass.sum(axis=1)), "gamma": (grids[1], mass.sum(axis=0))}


def error(posterior, marginals):
    """The worst 1-Wasserstein distance of a marginal from the exact one, in exact sds."""
    return max(
        stats.wasserstein_distance(posterior[name], grid, posterior.weights, mass)
        / np.sqrt(mass @ (grid - mass @ grid) ** 2)
        for name, (grid, mass) in marginals.items()
    )
