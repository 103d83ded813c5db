import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import SMCABC, ExactCBP, FunctionSimulator, Prior, RegressionAdjustedABC, simulate
from skcbp.branching import CBP, PoissonOffspring, Trajectory
from tests.samplers.problems import Problem, assert_matches

BLOCKS = {
    "rate": stats.gamma(2, loc=1),
    "p": stats.dirichlet([0.5, 2, 3]),
    "n": stats.poisson(4),
    "x": stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]]),
    "share": stats.beta(2, 5, loc=-1, scale=3),
    "loss": stats.weibull_max(2),
}
PRIOR = Prior(BLOCKS)


def test_names_and_moments():
    assert PRIOR.names == ("rate", "p0", "p1", "p2", "n", "x0", "x1", "share", "loss")
    draws = PRIOR.sample(20_000, np.random.default_rng(0))
    means = np.hstack([d.mean if name == "x" else d.mean() for name, d in BLOCKS.items()])
    assert np.all(abs(draws.mean(axis=0) - means) < 4 * stats.sem(draws))


@given(st.integers(0, 10**6))
def test_the_density_is_the_product_of_scipys(seed):
    row = PRIOR.sample(1, seed)[0]
    parts = [row[0], row[1:4], row[4], row[5:7], row[7], row[8]]
    expected = sum(
        (d.logpmf if name == "n" else d.logpdf)(part)
        for (name, d), part in zip(BLOCKS.items(), parts, strict=True)
    )
    assert PRIOR.logpdf(row) == pytest.approx(expected)


@pytest.mark.parametrize(("column", "value"), [(0, 0.5), (1, 2), (2, 0), (4, 1.5), (5, np.nan)])
def test_rows_outside_have_no_density(column, value):
    rows = PRIOR.sample(2, 0)
    rows[0, column] = value
    assert (
        PRIOR.contains(rows).tolist() == np.isfinite(PRIOR.logpdf(rows)).tolist() == [False, True]
    )


def test_a_hole_inside_the_bounds_is_outside_the_prior():
    prior = Prior({"x": stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]))})
    assert prior.contains(np.array([[0.5], [1.5]])).tolist() == [True, False]


@given(st.integers(0, 10**6))
def test_free_coordinates_invert_and_have_the_right_jacobian(seed):
    support, rng = PRIOR.support, np.random.default_rng(seed)
    params = PRIOR.sample(1, rng)
    free = support.to_free(params, rng)
    assert_allclose(support.from_free(free), params, atol=1e-12)
    steps = 1e-5 * np.eye(8)
    slopes = (support.from_free(free + steps) - support.from_free(free - steps)) / 2e-5
    jacobian = np.delete(np.delete(slopes, [3, 4], axis=1), 3, axis=0)  # no p2, and no n
    assert support.log_jacobian(free)[0] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-3)


def test_extreme_free_coordinates_stay_inside():
    free = np.outer([-1e4, 1e4], [1, 1, -1, 0, 1, 1, 1, 1])
    assert PRIOR.contains(PRIOR.support.from_free(free)).all()


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([stats.norm()], "takes a dict"),
        ({"a": stats.norm}, "frozen"),
        ({"a": (0, 3)}, r"uniform\(low, high - low\)"),
        ({"a": stats.Normal}, "Call it with its arguments"),
        ({"a": stats.Normal(sigma=-1)}, "invalid arguments"),
        ({"a": np.nan}, "is NaN"),
        ({"a": stats.norm(0, -1)}, "invalid arguments"),
        ({"a": stats.poisson(2, loc=0.5)}, "off the integers"),
        ({"p": stats.dirichlet([1, 1]), "p0": stats.norm()}, "more than once"),
    ],
)
def test_bad_priors(blocks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Prior(blocks)


UNITS = {"a": stats.uniform(), "b": stats.uniform()}


def only_b(params, rng):
    return rng.normal(params[:, 1], 0.3)


def ordered_problem(prior):
    """Under a > b, b is Beta(1, 2), and a is uniform above it."""
    b = np.linspace(0, 1, 2001)
    weights = (1 - b) * stats.norm.pdf(0.6, b, 0.3)
    first = np.average([(1 + b) / 2, b], axis=1, weights=weights)
    second = np.average([(1 + b + b * b) / 3, b * b], axis=1, weights=weights)
    return Problem(FunctionSimulator(only_b, prior), [0.6], first, np.sqrt(second - first**2))


@pytest.mark.parametrize(
    "constraint", [lambda p: p["a"] > p["b"], lambda p: p["low"] <= p["b"] < p["a"]]
)
def test_a_constraint_cuts_the_prior_and_keeps_it_normalised(constraint):
    prior = Prior(UNITS | {"low": 0}, constraint=constraint)
    draws = prior.sample(3000, 0)
    assert prior.names == ("a", "b") and draws.shape == (3000, 2)
    assert stats.kstest(draws[:, 1], stats.beta(1, 2).cdf).pvalue > 1e-3
    assert_allclose(prior.logpdf([[0.6, 0.2], [0.2, 0.6]]), [np.log(2), -np.inf], atol=0.02)


def test_inference_keeps_to_a_constraint():
    problem = ordered_problem(Prior(UNITS, constraint=lambda p: p["a"] > p["b"]))
    sampler = SMCABC(problem.simulator, max_simulations=20_000, random_state=0)
    posterior = RegressionAdjustedABC(sampler).fit(problem.observed).posterior_
    assert np.all(posterior["a"] > posterior["b"])
    assert_matches(posterior, problem)


def test_a_constraint_on_a_block_is_not_confused_by_a_square_batch():
    prior = Prior({"w": stats.norm([0, 0])}, constraint=lambda p: p["w"][0] > p["w1"])
    assert prior.contains(np.array([[1.0, 0], [2, 3]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [(lambda p: p["a"] == p["b"], "allows 0 of"), (lambda p: p["a"] - p["b"], "True or False")],
)
def test_bad_constraints(constraint, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Prior(UNITS, constraint=constraint).sample(5, 0)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_named_simulator_gets_constants_blocks_and_integers(vectorized):
    def func(p, rng):
        assert list(p) == ["k", "w", "n"] and p["n"] == 5 and isinstance(p["n"], int)
        assert_allclose(p["w1"], p["w"][..., 1])
        return {"k": rng.binomial(p["k"], 1.0), "w": p["w"]}

    prior = Prior({"k": stats.poisson(3), "n": 5, "w": stats.dirichlet([1, 2])})
    model = FunctionSimulator(func, prior, named=True, vectorized=vectorized)
    params = prior.sample(20, 0)
    assert_allclose(model.simulate(params, np.random.default_rng(0)), params)
    row = model.simulate({"k": 2, "w": [0.25, 0.75]}, np.random.default_rng(0))
    assert row.tolist() == [[2, 0.25, 0.75]]


def test_scipys_new_classes_agree_with_the_frozen_ones():
    new = {"x": stats.Normal(mu=[0, 1], sigma=2), "u": stats.Uniform(a=1, b=3)}
    new["h"] = stats.truncate(stats.Normal(), lb=0)
    old = {"x": stats.norm([0, 1], 2), "u": stats.uniform(1, 2), "h": stats.halfnorm()}
    if hasattr(stats, "Binomial"):
        new["k"], old["k"] = stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3)
    new, old = Prior(new), Prior(old)
    draws = new.sample(3000, 0)
    assert new.names == old.names and new.support.discrete.tolist() == old.support.discrete.tolist()
    assert_allclose(new.bounds, old.bounds)
    assert_allclose(new.logpdf(draws), old.logpdf(draws))
    assert stats.ks_2samp(draws, old.sample(3000, 1)).pvalue.min() > 1e-3


def test_a_branching_law_takes_one_of_the_new_classes():
    def mean(prior):
        model = CBP(PoissonOffspring(prior=prior))
        return ExactCBP(model).fit(Trajectory([5, 7, 6, 11])).posterior_.mean("theta")

    assert mean(stats.Uniform(a=0.5, b=2)) == pytest.approx(mean(stats.uniform(0.5, 1.5)), 1e-3)


@pytest.mark.parametrize(
    "circular",
    [
        stats.vonmises(2, 3),
        stats.vonmises(2, 9, 4),
        stats.vonmises_line(2, 3),
        stats.wrapcauchy(0.5, 1),
    ],
)
def test_a_circular_prior_draws_from_its_density_on_one_turn(circular):
    prior = Prior({"angle": circular})
    grid = np.linspace(*prior.bounds[0], 4001)
    cdf = np.cumsum(np.exp(prior.logpdf(grid[:, None]))) * (grid[1] - grid[0])
    assert cdf[-1] == pytest.approx(1, abs=2e-3)
    assert (
        stats.kstest(prior.sample(2000, 0)[:, 0], lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3
    )


def test_a_von_mises_posterior_stays_on_the_circle():
    def direction(angle, rng):
        return rng.normal(np.c_[np.cos(angle), np.sin(angle)], 0.7)

    model = FunctionSimulator(direction, Prior({"angle": stats.vonmises(0.5)}))
    posterior = SMCABC(model, max_simulations=40_000, random_state=0).fit([-1, 0.2]).posterior_
    assert np.abs(posterior["angle"]).max() <= np.pi
    natural = 0.5 + (-1 + 0.2j) / 0.49  # The posterior is von Mises too.
    exact = stats.vonmises(abs(natural)).expect(np.cos) * natural / abs(natural)
    found = posterior.weights @ np.exp(1j * posterior["angle"])
    assert abs(found - exact) < 4 / np.sqrt(posterior.ess) + 0.02


class SortsItsDraws(Prior):
    def sample(self, n, rng=None):
        return np.sort(super().sample(n, rng))[:, ::-1]


class RulesOutDisorder(Prior):
    def logpdf(self, params):
        a, b = np.asarray(params).T
        return np.where(a > b, super().logpdf(params) + 9, -np.inf)


class Tilted(Prior):
    def logpdf(self, params):
        return super().logpdf(params) + 2 * np.prod(np.asarray(params) - 0.5, axis=-1) * 3


@pytest.mark.parametrize("kind", [SortsItsDraws, RulesOutDisorder, Tilted])
def test_a_subclass_whose_sample_and_logpdf_disagree_is_refused(kind):
    model = FunctionSimulator(only_b, kind(UNITS))
    for call in (lambda: SMCABC(model).fit([0.6]), lambda: simulate(model, 10)):
        with pytest.raises(ValueError, match=f"sample and logpdf of {kind.__name__} disagree"):
            call()


def test_a_subclass_may_leave_out_the_normalising_constant():
    class Ordered(SortsItsDraws, RulesOutDisorder):
        pass

    problem = ordered_problem(Ordered(UNITS))
    sampler = SMCABC(problem.simulator, max_simulations=20_000, random_state=0)
    assert_matches(sampler.fit(problem.observed).posterior_, problem)
