import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, zeta

from skcbp.branching import (
    BinomialOffspring,
    CategoricalOffspring,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonOffspring,
)
from skcbp.branching.likelihood.final_sizes import SizeLaw
from skcbp.branching.likelihood.summation import log_sums
from tests.branching.helpers import on_path
from tests.branching.outbreak_cases import Litters, log_seen, log_true_sizes


def size_law(R, k, index_cases=1, p=1.0, path="compiled"):
    law = on_path(NegativeBinomialOffspring(), path)
    return SizeLaw(law, np.array([[R, k]]), index_cases, np.array([p]))


def test_long_sums_match_closed_forms():
    one = np.ones(1)
    powers = log_sums(lambda _, j: -1.5 * np.log(j), one, 1e12 * one)
    assert np.exp(powers) == pytest.approx(zeta(1.5) - zeta(1.5, 1e12), rel=1e-11)
    # Peaks of any width, which start far beyond the stop, and which the first terms all miss.
    means = np.array([0.5, 40, 3e3, 1e6])
    peaks = log_sums(
        lambda k, j: stats.poisson.logpmf(j, means[k]), np.zeros(4), np.ones(4), endless=True
    )
    assert peaks == pytest.approx(0, abs=1e-8)


@given(
    R=st.floats(0.02, 0.7) | st.floats(1.5, 4),
    k=st.floats(0.2, 50),
    index_cases=st.sampled_from([0, 1, 3, 60]),
    p=st.sampled_from([1, 0.99, 0.5, 0.1]),
    size=st.sampled_from([1, 2, 7, 128, 129, 300]),
    path=st.sampled_from(["compiled", "general"]),
)
def test_missed_cases_and_censoring_match_every_term_added_up(R, k, index_cases, p, size, path):
    law, sizes = size_law(R, k, index_cases, p, path), np.array([size], dtype=float)
    exact, at_least = (log_seen(R, k, index_cases, p, size, 6_000, at_least=b) for b in (0, 1))
    assert law.log_pmf(sizes)[0, 0] == pytest.approx(exact, abs=1e-7)
    if at_least > -500:  # scipy's binomial tail underflows
        assert law.log_at_least(sizes)[0, 0] == pytest.approx(at_least, abs=1e-6)


@pytest.mark.parametrize(("R", "k"), [(0.5, 0.3), (0.999, 0.3), (1.0, 5.0), (1.001, 1.0)])
def test_censoring_at_a_million_keeps_its_digits(R, k):
    if R == 0.5:  # the chance is about exp(-47,000)
        exact = logsumexp(log_true_sizes(R, k, 1, np.arange(1e6, 1e6 + 2_000)))
    else:
        exact = np.log1p(-np.exp(log_true_sizes(R, k, 1, np.arange(1, 1e6))).sum())
    assert size_law(R, k).log_at_least(np.array([1e6]))[0, 0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("R", [0.3, 1.0])
def test_a_million_seen_cases_match_the_terms_around_their_peak(R):
    coarse = np.arange(1e6, 3e6, 1e3)
    peak = coarse[np.argmax(log_true_sizes(R, 2, 1, coarse) + stats.binom.logpmf(1e6, coarse, 0.5))]
    true = peak + np.arange(-15e3, 15e3)
    exact = logsumexp(log_true_sizes(R, 2, 1, true) + stats.binom.logpmf(1e6, true, 0.5))
    assert size_law(R, 2, p=0.5).log_pmf(np.array([1e6]))[0, 0] == pytest.approx(exact, abs=1e-6)


def test_a_tail_of_seen_cases_that_underflows_is_the_sum_of_its_sizes():
    law = size_law(0.1, 5, p=0.5)
    exact = logsumexp(law.log_pmf(np.arange(5_000.0, 5_030)))
    assert law.log_at_least(np.array([5_000.0]))[0, 0] == pytest.approx(exact, abs=1e-8)


def test_extreme_superspreading_keeps_the_digits_of_a_least_size():
    R, k = 0.7, 1e-12
    spread = k * np.log1p(R / k)
    logs = size_law(R, k).log_at_least(np.array([2.0, 3.0]))[0]
    assert logs == pytest.approx(np.log([spread, spread - k]), abs=1e-8)


@pytest.mark.parametrize(
    ("law", "params", "pmf"),
    [
        (PoissonOffspring(), [0.6], stats.poisson(0.6).pmf),
        (GeometricOffspring(), [0.55], stats.nbinom(1, 0.45).pmf),
        (BinomialOffspring(3), [0.3], stats.binom(3, 0.3).pmf),
        (CategoricalOffspring(2), [0.5, 0.2, 0.3], lambda j: np.pad([0.5, 0.2, 0.3], (0, 37))),
        (Litters(), [0.08], lambda j: 0.92 * (j == 0) + 0.08 * (j == 10)),
    ],
)
def test_every_law_solves_the_equation_of_total_progeny(law, params, pmf):
    """H(s) = s G(H(s)), by power series, which knows nothing of the hitting-time formula."""
    series = np.zeros(40)
    for _ in range(40):
        composed = np.zeros(40)
        for weight in pmf(np.arange(40))[::-1]:
            composed = np.convolve(composed, series)[:40] + weight * (np.arange(40) == 0)
        series = np.append(0, composed[:-1])
    sizes, two = np.arange(40.0), np.convolve(series, series)[:40]
    final = SizeLaw(law, np.array([params]), 2)
    assert np.exp(final.log_pmf(sizes)[0]) == pytest.approx(two, abs=1e-12)
    assert np.exp(final.log_at_least(sizes + 1)[0]) == pytest.approx(1 - two.cumsum(), abs=1e-12)


@pytest.mark.parametrize(
    ("law", "params"), [(Litters(), [0.099]), (CategoricalOffspring(2), [0.5, 0.002, 0.498])]
)
def test_laws_that_skip_sizes_are_not_smoothed_over(law, params):
    final = SizeLaw(law, np.array([params]), 1)
    exact = np.log1p(-np.exp(final.log_pmf(np.arange(1.0, 5_000))).sum())
    assert final.log_at_least(np.array([5_000.0]))[0, 0] == pytest.approx(exact, abs=1e-7)
