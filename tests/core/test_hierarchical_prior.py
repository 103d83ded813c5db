import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC
from skcbp.exceptions import CheckpointError


def normal_hierarchy(size, sd=2.0, law=stats.norm):
    blocks = {"mu": stats.norm(1, 3), "sd": sd, "theta": lambda p: law(p["mu"], p["sd"])}
    return Prior(blocks, sizes={"theta": size})


@pytest.mark.parametrize("law", [stats.norm, lambda mu, sd: stats.Normal(mu=mu, sigma=sd)])
def test_a_normal_hierarchy_is_a_multivariate_normal(law):
    prior = normal_hierarchy(3, law=law)
    exact = stats.multivariate_normal(np.ones(4), 9 + np.diag([0, 4, 4, 4]))
    draws = prior.sample(20_000, 0)
    assert prior.names == ("mu", "theta0", "theta1", "theta2")
    assert_allclose(np.cov(draws.T), exact.cov, atol=4 * 13 * np.sqrt(2 / 20_000))
    for n in (1, 3, 50):  # Three rows could be mistaken for the three columns.
        assert_allclose(prior.logpdf(draws[:n]), exact.logpdf(draws[:n]))


def test_bounds_that_move_and_whole_numbers():
    prior = Prior(
        {
            "top": stats.randint(1, 6),
            "share": stats.beta(2, 3),
            "k": lambda p: stats.binom(p["top"], p["share"]),
            "x": lambda p: stats.uniform(0, p["share"]),
        },
        sizes={"share": 2},
    )
    assert prior.names == ("top", "share0", "share1", "k0", "k1", "x0", "x1")
    assert prior.contains(prior.sample(500, 0)).all()
    rows = np.array([[2, 0.5, 0.5, k, 0, x, 0.1] for k, x in [(1, 0.1), (3, 0.1), (1, 0.6)]])
    assert prior.contains(rows).tolist() == [True, False, False]
    assert_allclose(prior.logpdf(rows[0]), np.log(0.2 * 1.5**2 * 0.5 * 0.25 * 4))


def test_a_fit_agrees_with_the_conjugate_posterior():
    model = FunctionSimulator(lambda p, rng: rng.normal(p[:, 1:]), normal_hierarchy(3))
    observed, covariance = np.array([4.0, 1.0, 6.0]), 9 + np.diag([0, 4, 4, 4])
    gain = covariance[:, 1:] @ np.linalg.inv(covariance[1:, 1:] + np.eye(3))
    mean, sd = 1 + gain @ (observed - 1), np.sqrt(np.diag(covariance - gain @ covariance[1:]))
    sampler = SMCABC(model, max_simulations=5_000, random_state=0)
    posterior = RegressionAdjustedABC(sampler).fit(observed).posterior_
    assert np.all(np.abs(posterior.mean() - mean) < 0.25 * sd)
    assert_allclose(posterior.std(), sd, rtol=0.2)


def test_a_checkpoint_notices_another_function(tmp_path):
    def fit(law):
        model = FunctionSimulator(lambda p, rng: rng.normal(p[:, 1:]), normal_hierarchy(1, law=law))
        SMCABC(model, max_simulations=300, checkpoint=tmp_path / "run", random_state=0).fit([1.0])

    fit(stats.norm)
    fit(stats.norm)
    with pytest.raises(CheckpointError):
        fit(stats.laplace)


@pytest.mark.parametrize(
    ("block", "sizes", "message"),
    [
        (lambda p: stats.norm(p["later"]), None, "after those that it depends on"),
        (lambda p: stats.norm(0, p["mu"]), None, "negative scale"),
        (lambda p: stats.norm(p["mu"][:, 0]), None, "column of shape"),
        (lambda p: stats.norm(p["mu"] + np.zeros(2)), {"x": 3}, "sizes="),
        (lambda p: 2 * p["mu"], None, "belongs in the simulator"),
        (stats.norm(), {"y": 3}, "keys among"),
        (stats.norm(), {"x": 0}, "sizes"),
    ],
)
def test_bad_blocks(block, sizes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Prior({"mu": stats.norm(), "x": block, "later": stats.norm()}, sizes=sizes)
