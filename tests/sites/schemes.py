"""Small simulated monitoring schemes, whose true totals are known."""

import numpy as np

from skcbp import PopulationIndex, past_trend


def means(rng, n_sites=12, n_times=16, rate=0.0, level=5.0):
    noise = rng.normal(0, 0.06, (n_sites, n_times))
    return np.exp(rng.normal(level, 0.8, (n_sites, 1)) + rate * np.arange(n_times) + noise)


def survey(sizes, rng, missed=0.25):
    return np.where(rng.random(sizes.shape) < missed, np.nan, rng.poisson(sizes))


def fitted(counts, **options):
    return PopulationIndex(n_draws=400, random_state=0).fit(counts, **options)


def slopes(index):
    return np.log(past_trend(index, since=index.times_[0]).rates)


def slope_of(totals):
    return np.polyfit(np.arange(len(totals)), np.log(totals), 1)[0]
