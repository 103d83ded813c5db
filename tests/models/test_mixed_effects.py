import numpy as np
import pytest
from scipy import stats

from skcbp.models import MixedEffects

GROUPS = np.array(["b", "a", "b", "c", "a", "b"])
SAME_GROUP = np.equal.outer(GROUPS, GROUPS)


def test_moments_of_unbalanced_groups():
    params = np.tile([1.0, 2.0, 1.5, 0.5], (100_000, 1))
    X = MixedEffects(groups=GROUPS).simulate(params, np.random.default_rng(0))
    np.testing.assert_allclose(X.mean(axis=0), 1 + 2 * np.array([-1, -1, 0, -1, 1, 1]), atol=0.02)
    np.testing.assert_allclose(np.cov(X.T), 2.25 * SAME_GROUP + 0.25 * np.eye(6), atol=0.06)
    # Gamma(4) has skewness 1, and the errors dilute it.
    np.testing.assert_allclose(stats.skew(X), (2.25 / 2.5) ** 1.5, atol=0.05)


def test_summary_starts_with_generalised_least_squares():
    rng = np.random.default_rng(0)
    design, X = rng.normal(size=(6, 2)), rng.normal(size=(4, 6))
    precision = np.linalg.inv(SAME_GROUP + np.eye(6))
    expected = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ X.T).T
    np.testing.assert_allclose(MixedEffects(design, GROUPS).default_summary()(X)[:, :2], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": stats.cauchy()}, "finite, positive variance"),
        ({"design": np.ones((7, 2))}, "one row for each"),
        ({"design": np.ones((150, 3))}, "3 coefficients"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        MixedEffects(**options).simulate([[0, 0, 1, 1]], np.random.default_rng(0))
