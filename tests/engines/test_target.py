import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import Prior
from skcbp.engines import Target

PRIOR = Prior(
    {"far": stats.norm(1e4, 300), "rate": stats.gamma(2), "p": stats.dirichlet([1, 2, 3])}
)
FLAT = Target(PRIOR, lambda params: np.zeros(len(params)))


@given(st.integers(0, 2**32))
def test_the_default_chart_has_an_inverse_and_the_right_jacobian(seed):
    chart, step = FLAT.chart, 1e-5
    point = np.random.default_rng(seed).uniform(-3, 3, (1, len(chart)))
    params, log_jacobian = chart.to_params(point)
    assert_allclose(chart.to_points(params), point, atol=1e-8)
    ahead, behind = (chart.to_params(point + s * np.eye(len(chart)))[0] for s in (step, -step))
    volume = np.linalg.slogdet((ahead - behind)[:, :-1] / (2 * step))[1]
    assert_allclose(log_jacobian, volume, atol=1e-5)


def test_the_likelihood_is_not_asked_outside_the_prior_and_nan_is_zero():
    def log_likelihood(params):
        assert np.isin(params, [0, 1, 2]).all()
        return np.where(params[:, 0] == 1, np.nan, 0.0)

    target = Target(Prior({"k": stats.randint(0, 3)}), log_likelihood)
    values = target(target.chart.to_points(np.array([[-4.0], [0], [1], [2], [7]])))
    assert np.isfinite(values).tolist() == [False, True, False, True, False]
