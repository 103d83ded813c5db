import numpy as np
import pytest

from skcbp.engines.latent.dense import DenseField


def test_conditioning_equals_the_textbook_formulas():
    rng = np.random.default_rng(0)
    mean, loadings = rng.normal(size=4), rng.normal(size=(4, 6))
    weight, information = np.array([2.0, 0.0, 0.3, 50.0]), np.array([1.0, 0.0, -2.0, 20.0])
    gaussian = DenseField(mean, loadings).condition(weight, information)

    precision = np.eye(6) + loadings.T * weight @ loadings
    covariance = np.linalg.inv(precision)
    normals = covariance @ loadings.T @ (information - weight * mean)
    np.testing.assert_allclose(gaussian.mean, mean + loadings @ normals)
    np.testing.assert_allclose(gaussian.variance, np.diag(loadings @ covariance @ loadings.T))
    assert gaussian.log_det == pytest.approx(np.linalg.slogdet(precision)[1])
    draws = gaussian.draw(40_000, rng)  # no entry has a standard error above 0.007
    np.testing.assert_allclose(draws.mean(axis=0), normals, atol=0.025)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.025)
