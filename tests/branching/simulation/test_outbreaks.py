import numpy as np
import pytest
from scipy import stats

from skcbp import ExactCBP, RegressionAdjustedABC, RejectionABC
from skcbp.branching import (
    CBP,
    BinomialCounting,
    FamilySizes,
    NegativeBinomialOffspring,
    Outbreaks,
    PoissonOffspring,
    Trajectory,
)
from skcbp.diagnostics import simulation_based_calibration
from tests.branching.helpers import ALPHA, fit_p_value, from_pmf
from tests.branching.outbreak_cases import log_seen


@pytest.mark.parametrize(
    ("R", "k", "index_cases", "p", "floor"),
    [
        (0.7, 0.4, 1, 1, 1),
        (1.6, 0.7, 2, 0.4, 1),
        (0.8, 1.0, 1, 1, 12),  # about half of these come by inversion
        (0.01, 1e-4, 1, 0.5, 2),  # and all of these
        (2.0, 0.5, 0, 0.5, 1),
    ],
)
def test_simulated_sizes_follow_the_exact_law(R, k, index_cases, p, floor):
    options = {"censored": True, "min_size": floor}
    sizes = np.full(2_000, 30)
    if index_cases:
        template = Outbreaks(sizes, index_cases=index_cases, **options)
    else:
        template = FamilySizes(sizes, **options)
    model = CBP(NegativeBinomialOffspring(), counting=BinomialCounting(prior=p)).like(template)
    # Two parameter vectors, so that a mix-up of rows would show.
    draws = model.simulate([[3 * R, k], [R, k]], np.random.default_rng(0))[1]
    logs = [log_seen(R, k, index_cases, p, m, 3_000, at_least=m == 30) for m in range(floor, 31)]
    assert fit_p_value(draws, from_pmf(np.append(np.zeros(floor), np.exp(logs)))) > ALPHA


def test_rows_and_data_turn_into_each_other():
    data = Outbreaks([1, 50, 4, 9], censored=[False, False, False, True])
    model = CBP(PoissonOffspring()).like(data)
    assert repr(model.trajectory(model.as_row(data))) == repr(data)
    assert model.log_likelihood([0.7], [1, 50, 4, 9]) == model.log_likelihood([0.7], data)
    assert model.simulate([[50.0]], np.random.default_rng(0)).tolist() == [[1e3, 1e3, 1e3, 9]]
    assert model.like(Trajectory([3, 4])).layout.width == 2
    for other in (Outbreaks([1, 2]), FamilySizes([1, 2, 3, 4]), Trajectory([1, 2, 3, 4]), [1, 2]):
        with pytest.raises(ValueError, match=r"model\.like"):
            model.as_row(other)
    with pytest.raises(ValueError, match=r"model\.like"):
        RejectionABC(CBP(PoissonOffspring())).fit(data)


def test_abc_agrees_with_the_exact_posterior():
    data = Outbreaks(np.repeat([1, 2, 3, 6, 20], [12, 3, 2, 1, 2]), censored=np.arange(20) > 17)
    prior = {"theta": stats.uniform(0, 2), "dispersion": stats.loguniform(0.05, 5)}
    model = CBP(NegativeBinomialOffspring(prior)).like(data)
    exact = ExactCBP(model, n_nodes=4_096).fit(data).posterior_
    sampler = RejectionABC(model, n_simulations=20_000, quantile=0.02, random_state=0)
    abc = RegressionAdjustedABC(sampler, regressor="linear").fit(data).posterior_
    # 400 draws place a mean to 0.05 sd.
    assert np.abs((abc.mean() - exact.mean()) / exact.std()).max() < 0.25
    assert abc.std() == pytest.approx(exact.std(), rel=0.2)


def test_calibration_passes_and_catches_a_forgotten_least_size():
    law, sizes = PoissonOffspring(stats.uniform(0.1, 1.2)), np.full(15, 20)
    recorded = CBP(law).like(Outbreaks(sizes, censored=True, min_size=2))
    forgetful = CBP(law).like(Outbreaks(sizes, censored=True))
    right, wrong = (
        simulation_based_calibration(
            ExactCBP(model, n_nodes=256), recorded, n_datasets=25, random_state=0
        )
        for model in (recorded, forgetful)
    )
    assert right.passed
    assert not wrong.passed
