import numpy as np
import pytest
from scipy import stats
from scipy.special import lambertw

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialCounting,
    CategoricalOffspring,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonOffspring,
    extinction_probability,
    probability_of_reaching,
    share_of_cases,
)

MODEL = CBP(NegativeBinomialOffspring())


def test_the_figures_of_the_r_package_superspreading():
    assert extinction_probability(MODEL, [1.5, 0.5]) == pytest.approx(0.7675919, abs=5e-8)
    assert share_of_cases(MODEL, [2, 0.5]) == pytest.approx(0.264, abs=5e-4)


def test_extinction_matches_closed_forms():
    R = np.array([0, 0.5, 1.0001, 2, 30, 800])
    exact = np.where(R > 1, -lambertw(-R * np.exp(-R)).real / np.maximum(R, 1), 1)
    found = extinction_probability(CBP(PoissonOffspring()), R[:, None])
    assert found == pytest.approx(exact, abs=1e-9)
    geometric = extinction_probability(CBP(GeometricOffspring()), [0.8], index_cases=3)
    assert geometric == pytest.approx(0.25**3)
    laws = [[0.2, 0.3, 0.5], [0, 1, 0], [0, 0.5, 0.5]]
    assert extinction_probability(CBP(CategoricalOffspring(2)), laws) == pytest.approx([0.4, 0, 0])


def test_reaching_a_huge_size_is_not_dying_out_whether_or_not_cases_are_seen():
    model = CBP(NegativeBinomialOffspring(), counting=BinomialCounting(prior=0.1))
    assert probability_of_reaching(model, [1.5, 0.5], 10**6) == pytest.approx(1 - 0.7675919)
    assert probability_of_reaching(model, [1.5, 0.5], 2) == pytest.approx(0.5)
    assert probability_of_reaching(model, [1.5, 0.5], 2, index_cases=2) == 1


@pytest.mark.parametrize(("R", "k"), [(0.05, 3), (0.6, 0.02), (300, 0.4)])
def test_the_share_of_cases_is_read_off_the_lorenz_curve(R, k):
    children = np.arange(40_000)[::-1]
    cases = stats.nbinom.pmf(children, k, k / (k + R))
    exact = np.interp(0.7, np.cumsum(children * cases) / R, np.cumsum(cases))
    assert share_of_cases(MODEL, [R, k], 0.7) == pytest.approx(exact, rel=1e-7)


def test_bad_input():
    assert np.isnan(share_of_cases(MODEL, [0, 1]))
    with pytest.raises(ValueError, match="control=None"):
        extinction_probability(CBP(PoissonOffspring(), BinomialControl()), [2, 0.5])
    with pytest.raises(ValueError, match="theta of NegativeBinomialOffspring"):
        probability_of_reaching(MODEL, [-1, 1], 10)
