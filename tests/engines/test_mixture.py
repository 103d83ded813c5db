import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcbp.engines.mixture import StudentMixture


@pytest.mark.parametrize("n_points", [1, 500], ids=["small batch", "large batch"])
def test_the_student_density_is_scipys(n_points):
    rng = np.random.default_rng(0)
    means, factors = rng.normal(size=(2, 3)), np.tril(rng.random((2, 3, 3))) + np.eye(3)
    first, second = (StudentMixture(np.ones(1), means[[k]], factors[[k]]) for k in range(2))
    points = rng.standard_cauchy((n_points, 3))
    parts = [stats.multivariate_t(m, f @ f.T, df=6) for m, f in zip(means, factors, strict=True)]
    expected = np.log(0.3 * parts[0].pdf(points) + 0.7 * parts[1].pdf(points))
    assert_allclose(first.blend(second, 0.7).logpdf(points), expected)
