import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import Prior
from skcbp.engines import Target, climb, find_modes
from tests.engines.targets import skewed


def test_newton_climbs_a_curved_valley_without_a_step_down():
    def valley(points):
        x, y = points.T
        return -((1 - x) ** 2) - 100 * (y - x**2) ** 2

    peak = climb(valley, np.array([-1.2, 1.0]), 1e-12)
    assert peak.converged and np.all(np.diff(peak.path) > 0)
    assert_allclose(peak.point, 1, atol=1e-2)
    assert_allclose(peak.curvature, [[802, -400], [-400, 200]], rtol=0.02)


def test_the_mode_is_that_of_the_density_in_the_chart():
    target = skewed()
    # With the Jacobians of a log and a logit, the mode of a gamma or a beta law is its mean.
    mode = target.locate(find_modes(target)[0].point[None])[0][0]
    assert_allclose(mode, [3 / 3.5, 3 / 14], rtol=0.01)


def test_the_units_of_a_parameter_do_not_matter():
    prior = Prior({"mu": stats.norm(5e6, 1e5)})
    target = Target(prior, lambda mu: stats.norm.logpdf(5.8e6, mu[:, 0], 1e5))
    assert_allclose(target.locate(find_modes(target)[0].point[None])[0], 5.4e6, atol=1e3)
