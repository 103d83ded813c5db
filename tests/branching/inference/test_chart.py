import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skcbp.branching import CBP, BinomialControl, PoissonControl, Trajectory
from skcbp.branching.inference.target import BranchingTarget
from skcbp.branching.likelihood import Likelihood
from tests.branching.inference import cases

CONTROLS = [
    BinomialControl(prior=stats.beta(2, 3, loc=0.3, scale=0.6)),
    PoissonControl(prior=stats.gamma(2, loc=0.5, scale=3)),
    *(law for law, _ in cases.CONTROL.values()),
]


@pytest.mark.parametrize("offspring", list(cases.OFFSPRING))
@given(st.sampled_from(CONTROLS), st.sampled_from([np.nan, 7]), st.integers(0, 2**32))
def test_inverse_jacobian_and_prior(offspring, control, parents, seed):
    model = CBP(cases.OFFSPRING[offspring][0], control)
    target = BranchingTarget(Likelihood(model, [Trajectory([10, 10, 9], [np.nan, parents])]))
    chart, step = target.chart, 1e-6
    point = np.random.default_rng(seed).uniform(-3, 3, (1, len(chart)))
    params, log_jacobian = chart.to_params(point)
    np.testing.assert_allclose(chart.to_points(params), point, atol=1e-8)
    ahead, behind = (chart.to_params(point + s * np.eye(len(chart)))[0] for s in (step, -step))
    volume = np.linalg.slogdet((ahead - behind)[:, chart.columns] / (2 * step))[1]
    assert log_jacobian[0] == pytest.approx(volume, abs=1e-5)
    assert target.log_prior(params)[0] == pytest.approx(model.prior.logpdf(params)[0])
