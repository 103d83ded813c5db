"""The parts of the model, each against a naive twin."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from skcbp.engines.latent import ZeroInflated, approximate
from skcbp.sites.future import continue_totals
from skcbp.sites.model import NODES, SiteModel
from skcbp.sites.occupancy import Occupancy
from skcbp.sites.table import as_table
from tests.sites.schemes import means, survey


def test_the_zero_inflated_law_is_the_mixture():
    counts, eta = np.array([0, 0, 7.0]), np.array([0.0, 5.0, 1.5])
    law = ZeroInflated(counts, np.full(3, 2.0), np.zeros(3), np.full(3, -1.0))
    present = stats.nbinom.pmf(counts, 2, 2 / (2 + np.exp(eta)))
    assert_allclose(np.exp(law.log_density(eta)), expit(1) * present + expit(-1) * (counts == 0))
    slope = (law.log_density(eta + 1e-5) - law.log_density(eta - 1e-5)) / 2e-5
    assert_allclose(law.derivatives(eta)[0], slope, rtol=1e-5)


def test_the_gradient_matches_differences_of_the_evidence():
    rng = np.random.default_rng(1)
    counts = survey(means(rng, 5, 6, level=1.0), rng)
    table = as_table(counts, effort=rng.uniform(1, 2, (5, 6)), se=0.3 * counts)
    model = SiteModel(table, np.array([0, 0, 1, 1, 1]))
    point = model.fit().point + rng.normal(0, 0.3, 30)

    def height(point):
        found = approximate(*model.build(point), nodes=NODES, tol=1e-9)
        return found.log_evidence + model._log_prior(point)[0], found

    assert np.any(counts == 0)
    here, found = height(point)
    slopes = [(height(point + move)[0] - here) / 1e-5 for move in 1e-5 * np.eye(len(point))]
    assert_allclose(model._gradient(point, found), slopes, atol=2e-3)


def test_occupancy_matches_a_sum_over_every_history():
    counts, unseen = np.array([[0, 9, np.nan, 0, 0, np.nan]]), np.full((1, 6), 0.1)
    point = np.array([-1.0, -2.0, -1.5, 0.0])
    chain = Occupancy(counts, unseen, np.array([-2.0]), point)
    first, desertion, settling = expit(point[:3])
    moves = np.array([[1 - settling, settling], [desertion, 1 - desertion]])
    zero = 1 - 0.9 * chain.presence[0]
    emitted = np.array([[1, 0, 1, 1, 1, 1], [zero, 1, 1, zero, zero, 1]])
    histories = np.array(list(product([0, 1], repeat=6)))
    weights = np.where(histories[:, 0], 1 - first, first) * emitted[histories, range(6)].prod(1)
    weights *= moves[histories[:, :-1], histories[:, 1:]].prod(axis=1)
    weights /= weights.sum()
    assert_allclose(chain.chances()[0], weights @ histories)
    draws = chain.draw(0, 40_000, np.random.default_rng(0))
    shares = np.bincount(draws @ 2 ** np.arange(6)[::-1], minlength=64) / 40_000
    assert np.all(np.abs(shares - weights) <= 4 * np.sqrt(weights / 40_000))


def test_forecasts_of_totals_are_calibrated():
    rng, n = np.random.default_rng(2), 2000
    walk, years = rng.exponential(0.1, (2, n, 1))
    logs = np.cumsum(rng.normal(0, 0.04, (n, 1)) + walk * rng.normal(size=(n, 25)), axis=1)
    logs += 8 + years * rng.normal(size=(n, 25))
    # Over series from the prior, a draw and the truth move away from the past by the same law.
    drawn = np.log(continue_totals(np.exp(logs[:, :15]), 10, rng))
    for ahead, past in product((0, 9), (logs[:, 14], logs[:, :15].mean(axis=1))):
        test = stats.ks_2samp(np.abs(drawn[:, ahead] - past), np.abs(logs[:, 15 + ahead] - past))
        assert test.pvalue > 0.001
    rise = logs[:, 14] - logs[:, 0]
    with_rise = [stats.spearmanr(rise, end - logs[:, 14])[0] for end in (drawn[:, 9], logs[:, 24])]
    assert with_rise[0] == pytest.approx(with_rise[1], abs=0.1)
