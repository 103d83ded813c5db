"""Naive twins of the laws of outbreak sizes, and a law written as a user would."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from skcbp.branching import FamilySizes, OffspringLaw, Outbreaks


class Litters(OffspringLaw):
    """No children or ten, so that most sizes are impossible."""

    domains: ClassVar = {"theta": (0, 1)}
    default_priors: ClassVar = {"theta": stats.uniform()}

    def sample_total(self, parents, params, rng):
        return 10.0 * rng.binomial(parents.astype(int), params[:, 0])

    def log_pmf_total(self, total, parents, params):
        return stats.binom.logpmf(np.divide(total, 10), parents, params[..., 0])

    def mean(self, params):
        return 10 * params[..., 0]

    def variance(self, params):
        return 100 * params[..., 0] * (1 - params[..., 0])


def log_true_sizes(R, k, index_cases, sizes):
    """Negative-binomial offspring, by scipy. With no index cases it is the law of a family."""
    if not index_cases:
        return stats.nbinom.logpmf(sizes, k, k / (k + R))
    return np.log(index_cases / sizes) + stats.nbinom.logpmf(
        sizes - index_cases, sizes * k, k / (k + R)
    )


def log_seen(R, k, index_cases, p, size, n_terms, *, at_least=False):
    """Every term of the sum over true sizes, and for a lower bound the outbreaks with no end."""
    true = np.arange(index_cases, n_terms, dtype=float)
    logs = log_true_sizes(R, k, index_cases, true)
    if not at_least:
        return logsumexp(logs + stats.binom.logpmf(size, true, p))
    ended = logsumexp(logs + stats.binom.logsf(size - 1, true, p))
    return np.logaddexp(ended, np.log(1 - np.exp(logs).sum())) if index_cases and R > 1 else ended


def shared_outbreaks(folder, name):
    folder = folder / "outbreaks"
    if name == "ebola":
        table = pd.read_csv(folder / "ebola_secondary_cases.csv")
        return FamilySizes(table.query("group == 'non_index'")["offspring"])
    if name == "mpox":
        table = pd.read_csv(folder / "mpox_clusters.csv")
        table = table.loc[table.index.repeat(table["n_clusters"])]
        return Outbreaks(table["size"], index_cases=table["index_cases"])
    table = pd.read_csv(folder / "chain_sizes.csv").query("dataset == @name")
    return Outbreaks(table["size"].repeat(table["n_chains"]))
