"""Slow, plain twins of the likelihood, of EM and of the Gibbs sampler."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from skcbp.branching import CategoricalOffspring


def convolution_table(p, most_parents, most_children):
    """Row j holds the law of the children of j parents."""
    table = np.zeros((most_parents + 1, most_children + 1))
    table[0, 0] = 1
    for j in range(1, most_parents + 1):
        table[j] = np.convolve(table[j - 1], p)[: most_children + 1]
    return table


def progenitors_of(data):
    return np.full(data.n_generations, np.nan) if data.progenitors is None else data.progenitors


def summed_log_likelihood(model, params, data, most_parents=1500):
    """Add up every term, from the laws' own log-pmfs or from a table of convolutions."""
    offspring, control = model.laws
    first, second = model.split_params(params)
    counts, total = np.arange(most_parents + 1.0), 0.0
    if categorical := isinstance(offspring, CategoricalOffspring):
        table = convolution_table(first, most_parents, int(data.sizes.max()))
    for size, parents, children in zip(
        data.sizes, progenitors_of(data), data.sizes[1:], strict=False
    ):
        with np.errstate(divide="ignore"):
            terms = control.log_pmf(counts, size, second, offspring.mean(first))
            if categorical:
                terms = terms + np.log(table[:, int(children)])
            else:
                terms = terms + offspring.log_pmf_total(children, counts, first)
            total += logsumexp(terms) if np.isnan(parents) else terms[int(parents)]
    return total


def enumerate_step(p, progenitor_pmf, children):
    """List every family: the probability of ``children``, and the expected family counts."""
    probability, families = 0.0, np.zeros(len(p))
    for parents, chance in enumerate(progenitor_pmf):
        for sizes in product(range(len(p)), repeat=parents):
            if sum(sizes) == children:
                weight = chance * np.prod([p[k] for k in sizes])
                probability += weight
                families += weight * np.bincount(np.array(sizes, int), minlength=len(p))
    return probability, families / probability


def _progenitor_weights(data, gamma, table):
    """P(φ = j) P(children | j) for each step, under binomial control."""
    j, seen = np.arange(len(table)), progenitors_of(data)[:, None]
    weights = np.where(np.isnan(seen), 1.0, j == seen) * table[:, data.sizes[1:].astype(int)].T
    return (
        weights * stats.binom.pmf(j, data.sizes[:-1, None], gamma)
        if np.isnan(seen).any()
        else weights
    )


def _table_for(data, p):
    most = np.where(np.isnan(progenitors_of(data)), data.sizes[:-1], progenitors_of(data)).max()
    return convolution_table(p, int(most), int(data.sizes.max()))


def plain_em(data, p, gamma, tol=1e-6, max_iter=100_000):
    """EM for categorical offspring under binomial control, until no parameter moves by ``tol``."""
    children = data.sizes[1:].astype(int)
    for iteration in range(1, max_iter + 1):  # noqa: B007
        table = _table_for(data, p)
        weights = _progenitor_weights(data, gamma, table)
        weights /= weights.sum(axis=1, keepdims=True)
        given = table[:, children].T
        scaled = (np.arange(len(table)) * weights / np.where(given > 0, given, 1))[:, 1:]
        families = np.array(
            [
                p[k] * np.sum((scaled * table[:-1, children - k].T)[children >= k])
                for k in range(len(p))
            ]
        )
        old = np.append(p, gamma)
        p, gamma = families / families.sum(), families.sum() / data.sizes[:-1].sum()
        if np.abs(np.append(p, gamma) - old).max() < tol:
            break
    return np.append(p, gamma), iteration


def plain_gibbs(data, width, n_sweeps, rng):
    """The two-block sampler under Dirichlet(½) and a uniform γ, from tables of convolutions."""

    def pick(weights):
        cumulative = np.cumsum(weights, axis=1)
        return (cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)

    p, gamma, sizes = np.full(width, 1 / width), 0.7, np.arange(width)
    draws = np.empty((n_sweeps, width + 1))
    for sweep in range(n_sweeps):
        table = _table_for(data, p)
        parents = pick(_progenitor_weights(data, gamma, table))
        children, families = data.sizes[1:].astype(int), np.zeros(width)
        while (parents > 0).any():  # peel one parent off every generation at a time
            children, parents = children[parents > 0], parents[parents > 0] - 1
            left = children[:, None] - sizes
            chosen = pick(np.where(left >= 0, p * table[parents[:, None], left], 0))
            families += np.bincount(chosen, minlength=width)
            children = children - chosen
        p = rng.dirichlet(0.5 + families)
        gamma = rng.beta(1 + families.sum(), 1 + data.sizes[:-1].sum() - families.sum())
        draws[sweep] = *p, gamma
    return draws
