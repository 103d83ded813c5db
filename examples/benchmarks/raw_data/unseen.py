"""Twenty problems that were written before the checks on raw data, and first run after them.

They are of the kinds that had been wrong in silence: changes at unknown times, cells near zero,
hidden states, hierarchies, and information in how values are paired or ordered.
"""

import numpy as np
from problem import (
    BERNOULLI,
    GAMMA,
    NEGATIVE_BINOMIAL,
    NORMAL,
    POISSON,
    Problem,
    independent,
    markov,
)
from scipy import stats
from scipy.special import expit, logsumexp, xlogy
from scipy.stats import beta, dirichlet, gamma, halfnorm, norm, uniform

T30, T36, T50, T60, T80 = (np.arange(float(n)) for n in (30, 36, 50, 60, 80))


def multinomial(total, shares, truth, **priors):
    """Counts in cells whose chances are ``shares(params)``."""
    return Problem(
        lambda params, rng: 1.0 * rng.multinomial(total, shares(params)),
        lambda params, row: xlogy(row, shares(params)).sum(axis=1),
        priors,
        truth,
    )


def blood_groups(params):
    a, b, o = params.T
    return np.column_stack([a * a + 2 * a * o, b * b + 2 * b * o, 2 * a * b, o * o])


def switching_counts(n):
    """Poisson counts whose rate follows a hidden chain of two states."""

    def simulate(params, rng):
        low, high, switch = params.T[:, :, None]
        flips = rng.random((len(params), n)) < np.where(np.arange(n), switch, 0.5)
        return 1.0 * rng.poisson(np.where(flips.cumsum(axis=1) % 2, high, low))

    def log_likelihood(params, row):
        rates, switch = params[:, :2], params[:, 2:]
        chances, total = np.full((len(params), 2), 0.5), 0.0
        for count in row:
            chances = chances * np.exp(count * np.log(rates) - rates)
            total = total + np.log(chances.sum(axis=1))
            chances /= chances.sum(axis=1, keepdims=True)
            chances = (1 - switch) * chances + switch * chances[:, ::-1]
        return total

    priors = {"low": uniform(0.2, 4), "high": uniform(5, 10), "switch": uniform(0.01, 0.49)}
    return Problem(simulate, log_likelihood, priors, (2, 8, 0.12))


def noisy_autoregression(n):
    """An autoregression from zero that is seen with error; its likelihood is a Kalman filter's."""

    def simulate(params, rng):
        slope, step, error = params.T
        state, rows = 0.0, []
        for _ in range(n):
            state = rng.normal(slope * state, step)
            rows.append(rng.normal(state, error))
        return np.column_stack(rows)

    def log_likelihood(params, row):
        slope, step, error = params.T
        mean = variance = total = 0.0
        for value in row:
            mean, variance = slope * mean, slope**2 * variance + step**2
            total = total + NORMAL.log_density(value, mean, np.sqrt(variance + error**2))
            gain = variance / (variance + error**2)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        return total

    priors = {"slope": uniform(0, 1), "step": uniform(0.1, 2), "error": uniform(0.1, 2)}
    return Problem(simulate, log_likelihood, priors, (0.85, 0.6, 0.8))


def repeated_visits(n_sites, n_visits):
    """Royle's N-mixture: binomial counts of a Poisson number at each site."""

    def simulate(params, rng):
        density, detection = params.T[:, :, None, None]
        present = rng.poisson(density, (len(params), n_sites, 1))
        seen = rng.binomial(present, detection, (len(params), n_sites, n_visits))
        return 1.0 * seen.reshape(len(params), -1)

    def log_likelihood(params, row):
        (density, detection), sizes = params.T[:, :, None, None], np.arange(45)
        counts = row.reshape(n_sites, n_visits, 1)
        ways = (stats.binom.logpmf(counts, sizes, 0.5) + sizes * np.log(2)).sum(axis=1)
        seen = counts.sum(axis=1)
        terms = seen * np.log(detection) + (n_visits * sizes - seen) * np.log1p(-detection)
        return logsumexp(ways + terms + stats.poisson.logpmf(sizes, density), axis=2).sum(axis=1)

    priors = {"density": uniform(1, 14), "detection": uniform(0.1, 0.8)}
    return Problem(simulate, log_likelihood, priors, (6, 0.55))


def occupancy(n_sites, n_visits):
    """Detections at sites of which only some are occupied."""

    def simulate(params, rng):
        occupied, detection = params.T[:, :, None, None]
        present = rng.random((len(params), n_sites, 1)) < occupied
        seen = rng.random((len(params), n_sites, n_visits)) < detection
        return 1.0 * (present & seen).reshape(len(params), -1)

    def log_likelihood(params, row):
        (occupied, detection), seen = params.T[:, :, None], row.reshape(n_sites, -1).sum(axis=1)
        if_present = detection**seen * (1 - detection) ** (n_visits - seen)
        return np.log(occupied * if_present + (1 - occupied) * (seen == 0)).sum(axis=1)

    priors = {"occupied": uniform(), "detection": uniform()}
    return Problem(simulate, log_likelihood, priors, (0.6, 0.35))


def chain_binomial(n, population):
    """The new cases of a Reed-Frost epidemic that begins with five."""

    def simulate(params, rng):
        left, cases, rows = np.full(len(params), population), 5, []
        for _ in range(n):
            cases = rng.binomial(left, -np.expm1(-params[:, 0] * cases / population))
            left = left - cases
            rows.append(cases)
        return 1.0 * np.column_stack(rows)

    def log_likelihood(params, row):
        left, earlier = population - np.r_[0, row.cumsum()[:-1]], np.r_[5, row[:-1]]
        return stats.binom.logpmf(row, left, -np.expm1(-params * earlier / population)).sum(axis=1)

    return Problem(simulate, log_likelihood, {"R": uniform(0.3, 4)}, (1.7,))


def _of_groups(name, n, law):
    return {f"{name}{k}": law for k in range(n)}


KINDS = {
    "changes": {
        "a rise in overdispersed counts, 50": independent(
            NEGATIVE_BINOMIAL,
            50,
            lambda a, b, at: (np.where(at > T50, a, b), 8),
            (3, 10, 31.5),
            a=gamma(2, scale=3),
            b=gamma(2, scale=3),
            at=uniform(2, 45),
        ),
        "a change of variance, 80": independent(
            NORMAL,
            80,
            lambda a, b, at: (0, np.where(at > T80, a, b)),
            (0.7, 2.5, 25.5),
            a=uniform(0.2, 4),
            b=uniform(0.2, 4),
            at=uniform(5, 70),
        ),
        "a change in a coin, 60": independent(
            BERNOULLI,
            60,
            lambda a, b, at: (np.where(at > T60, a, b),),
            (0.15, 0.8, 36.5),
            a=uniform(),
            b=uniform(),
            at=uniform(5, 50),
        ),
        "a pulse of unknown start and length, 50": independent(
            NORMAL,
            50,
            lambda at, length, height: (height * ((at < T50) & (at + length > T50)), 1),
            (14.5, 12, 2.5),
            at=uniform(0, 30),
            length=uniform(3, 17),
            height=uniform(1, 4),
        ),
        "growth, then a lockdown, 36": independent(
            POISSON,
            36,
            lambda up, down, at: (5 * np.exp(up * T36 - (up + down) * np.maximum(T36 - at, 0)),),
            (0.15, 0.1, 17),
            up=uniform(0.02, 0.25),
            down=uniform(0, 0.3),
            at=uniform(5, 22),
        ),
    },
    "cells": {
        "five cells, two of them rare": multinomial(
            150, lambda p: p, (0.55, 0.3, 0.14, 0.008, 0.002), p=dirichlet([1.0] * 5)
        ),
        "blood groups, 300": multinomial(
            300, blood_groups, (0.28, 0.02, 0.7), allele=dirichlet([1.0] * 3)
        ),
        "four rates, one near zero": independent(
            POISSON,
            4,
            lambda *rates: (20 * np.hstack(rates),),
            (3, 0.8, 0.2, 0.002),
            **_of_groups("rate", 4, gamma(1, scale=2)),
        ),
    },
    "hidden states": {
        "switching counts, 80": switching_counts(80),
        "autoregression with error, 80": noisy_autoregression(80),
        "N-mixture, 15 by 4": repeated_visits(15, 4),
        "occupancy, 40 by 4": occupancy(40, 4),
    },
    "hierarchies": {
        "six Poisson rates": independent(
            POISSON,
            6,
            lambda mean, *rates: (5 * np.hstack(rates),),
            (3, 1, 2, 2.5, 3, 4, 6),
            mean=gamma(3),
            **_of_groups("rate", 6, lambda p: gamma(4, scale=p["mean"] / 4)),
        ),
        "five groups of four": independent(
            NORMAL,
            20,
            lambda mu, tau, *means: (np.repeat(np.hstack(means), 4, axis=1), 1),
            (1, 2, -1.5, 0, 1, 2.5, 4),
            mu=norm(0, 4),
            tau=gamma(3, scale=0.7),
            **_of_groups("mean", 5, lambda p: norm(p["mu"], p["tau"])),
        ),
    },
    "dynamics": {
        "Reed-Frost, 14": chain_binomial(14, 500),
        "chaotic counts, 40": markov(
            POISSON,
            40,
            [30],
            lambda x, r, size: (x * np.exp(r * (1 - x / size)) + 2,),
            (2.9, 120),
            r=uniform(1.5, 2),
            size=uniform(40, 200),
        ),
        "logistic map with noise, 50": markov(
            NORMAL,
            50,
            [0.3],
            lambda x, r, sd: (r * np.clip(x, 0.02, 0.98) * (1 - np.clip(x, 0.02, 0.98)), sd),
            (3.7, 0.02),
            r=uniform(2.5, 1.5),
            sd=uniform(0.005, 0.1),
        ),
        "self-exciting counts, 100": markov(
            POISSON,
            100,
            [2, 2],
            lambda older, last, base, a, b: (base + a * last + b * older,),
            (1, 0.45, 0.25),
            base=uniform(0.2, 4),
            a=uniform(0, 0.6),
            b=uniform(0, 0.4),
        ),
    },
    "curves": {
        "a flowering season, 30": independent(
            BERNOULLI,
            30,
            lambda peak, width: (0.02 + 0.93 * np.exp(-(((T30 - peak) / width) ** 2) / 2),),
            (12, 4),
            peak=uniform(3, 24),
            width=uniform(1, 7),
        ),
        "waiting times that level off, 60": independent(
            GAMMA,
            60,
            lambda top, middle, floor: (3, top * (floor + expit((T60 - middle) / 4)) / 3),
            (2, 35, 0.3),
            top=halfnorm(0, 4),
            middle=uniform(5, 50),
            floor=beta(2, 3),
        ),
    },
}
