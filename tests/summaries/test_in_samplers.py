"""Learned summaries under the samplers, against a posterior known in closed form."""

import numpy as np
import pytest
from scipy import stats
from sklearn import pipeline as plain
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA

from skcbp import (
    SMCABC,
    FunctionSimulator,
    LGKDRSummary,
    Prior,
    RejectionABC,
    SemiAutomaticSummary,
    make_pipeline,
    predict_posterior,
    simulate,
)

MODEL = FunctionSimulator(
    lambda mu, rng: rng.normal(mu * (np.arange(12) < 4), 0.5), Prior({"mu": stats.norm()})
)
OBSERVED = np.array([1.2, 0.6, 1.0, 0.8, 0.5, -0.4, 0.3, 0.0, -0.7, 0.2, 0.4, -0.1])
MEAN, STD = 4 * OBSERVED[:4].sum() / 17, 17**-0.5
SUMMARIES = [LGKDRSummary(1, max_samples=800), SemiAutomaticSummary(), PLSRegression(1), PCA(1)]


@pytest.fixture(scope="module")
def table():
    return simulate(MODEL, 20_000, random_state=0)


def is_right(posterior):
    # Four standard errors, and a tenth of a deviation for the error of the learned direction.
    slack = STD * (4 / np.sqrt(min(posterior.ess, 400)) + 0.1)
    return abs(posterior.mean("mu") - MEAN) < slack and abs(posterior.std("mu") - STD) < slack * 0.7


def test_raw_data_fail_the_check(table):
    sampler = RejectionABC(MODEL, quantile=0.02, random_state=0).fit(*table)
    assert not is_right(sampler.predict_posterior(OBSERVED)[0])


@pytest.mark.parametrize("summary", SUMMARIES, ids=lambda summary: type(summary).__name__)
@pytest.mark.parametrize("way", ["summary", "ours", "plain", "pmc", "adaptive"])
def test_posterior_is_right(table, summary, way):
    options = {"quantile": 0.02, "random_state": 0}
    if way in ("pmc", "adaptive"):
        sampler = SMCABC(MODEL, method=way, n_particles=600, max_simulations=30_000, random_state=0)
        estimator = make_pipeline(summary, sampler)
    elif way == "summary":
        estimator = RejectionABC(MODEL, summary=summary, **options)
    else:
        join = make_pipeline if way == "ours" else plain.make_pipeline
        estimator = join(summary, RejectionABC(MODEL, **options))
    assert is_right(predict_posterior(estimator.fit(*table), OBSERVED)[0])


def test_a_local_summary_is_refitted_for_each_row():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, size=(3000, 3))
    y = np.where(X[:, 0] > 0, X[:, 1], X[:, 2])
    rows = np.array([[0.8, 0.3, -0.3], [-0.8, 0.3, -0.3]])
    posteriors = make_pipeline(LGKDRSummary(1), RejectionABC()).fit(X, y).predict_posterior(rows)
    for row, posterior in zip(rows, posteriors, strict=True):
        by_hand = plain.make_pipeline(LGKDRSummary(1), RejectionABC())
        by_hand.fit(X, y, lgkdrsummary__observed=row)
        expected = predict_posterior(by_hand, row)[0].samples
        np.testing.assert_array_equal(np.sort(posterior.samples, 0), np.sort(expected, 0))


def test_before_smc_on_its_own_pilot():
    sampler = SMCABC(MODEL, max_simulations=50_000, random_state=0)
    assert is_right(make_pipeline(LGKDRSummary(1), sampler).fit(OBSERVED).posterior_)
