import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcbp import FunctionSimulator, Prior, RegressionAdjustedABC, RejectionABC, simulate
from skcbp.exceptions import ModelFitWarning, PosteriorWarning
from skcbp.samplers.matching.regions import Regions

PRIOR = Prior({"precision": stats.gamma(3)})
MODEL = FunctionSimulator(lambda p, rng: rng.normal(0, p**-0.5, (len(p), 40)), PRIOR)
X, Y = simulate(MODEL, 4_020, random_state=0)


def adjusted(**options):
    return RegressionAdjustedABC(RejectionABC(MODEL, quantile=0.05, random_state=0, **options))


def share_right(estimator, samples):
    """Against the conjugate posterior."""
    sizes = np.array([np.isfinite(sample).sum() for sample in samples])
    rates = 1 + np.array([np.nansum(sample**2) for sample in samples]) / 2
    exact, (mean, sd) = stats.gamma(3 + sizes / 2, scale=1 / rates), estimator.transform(samples).T
    is_near = np.abs(mean - exact.mean()) < 0.5 * exact.std()
    return np.mean(is_near & (np.abs(np.log(sd / exact.std())) < np.log(1.5)))


def test_a_summary_is_learned_once_and_rows_do_not_affect_each_other(monkeypatch):
    fitted = adjusted().fit(X[20:], Y[20:])
    alone = fitted.predict(X[7:8])
    assert share_right(fitted, X[:20]) >= 0.95
    assert "order statistics" in fitted.summary_
    monkeypatch.setattr(Regions, "_learn", None)
    assert_array_equal(fitted.predict(X[:20])[7:8], alone)


@pytest.mark.filterwarnings("ignore::skcbp.exceptions.PosteriorWarning")
def test_the_raw_rows_are_wrong_and_a_table_alone_is_taken_as_given():
    assert share_right(adjusted(summary="passthrough").fit(X[20:], Y[20:]), X[:20]) < 0.5
    nearest = RejectionABC(quantile=1e-9, scale=None).fit(X[1:], Y[1:]).predict(X[:1])
    assert_array_equal(nearest[0], Y[1:][np.linalg.norm(X[1:] - X[0], axis=1).argmin()])
    assert not RejectionABC().fit(X, Y).summary_steps_


@pytest.mark.parametrize("is_padded", [False, True])
def test_samples_of_differing_size(is_padded):
    is_drawn = np.arange(40) < np.random.default_rng(0).integers(5, 41, (len(X), 1))
    samples = [row[own] for row, own in zip(X, is_drawn, strict=True)]
    samples = np.where(is_drawn, X, np.nan) if is_padded else samples
    assert share_right(adjusted().fit(samples[20:], Y[20:]), samples[:20]) >= 0.9


def test_rows_with_the_same_gaps_are_answered_together_and_in_order():
    rows, fitted = X[:6].copy(), adjusted().fit(X[20:], Y[20:])
    rows[::2, 15:] = np.nan
    assert share_right(fitted, rows) > 0.8
    assert_allclose(fitted.predict(rows)[3:5], [fitted.predict(rows[[k]])[0] for k in (3, 4)])


def test_it_warns_of_a_misfit_and_of_a_missing_adjustment():
    with pytest.warns(ModelFitWarning):
        adjusted().fit(X, Y).predict(X[:1] + 5)
    with pytest.warns(PosteriorWarning, match="RegressionAdjustedABC"):
        RejectionABC(MODEL, quantile=0.7).fit(X, Y).predict(X[:1])
