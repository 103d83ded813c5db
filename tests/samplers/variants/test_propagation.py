import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcbp import ExactCBP, ExpectationPropagationABC, FunctionSimulator, Prior, StepSimulator
from skcbp.branching import (
    CBP,
    BinomialControl,
    LogNormalEnvironment,
    PoissonCounting,
    PoissonOffspring,
    Trajectory,
)
from skcbp.exceptions import ModelFitWarning, PosteriorWarning
from tests.samplers.variants.problems import FLAT, PRIOR, WAITS, gap

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = StepSimulator(lambda rate, past, rng: rng.exponential(1 / rate), PRIOR, 12)


def fit(model, data, budget=20_000):
    return ExpectationPropagationABC(model, max_simulations=budget, random_state=0).fit(data)


def normals(mean, prior, n=6, sd=1):
    return StepSimulator(lambda mu, past, rng: rng.normal(mean(mu), sd), prior, n)


def test_a_skewed_posterior_under_an_informative_prior():
    abc = fit(MODEL, WAITS, 60_000)
    assert gap(abc.posterior_) < 5 * abc.monte_carlo_error_ < gap(abc.posterior_, FLAT)
    assert 0.99 * 60_000 < abc.posterior_.n_simulations <= 60_000


def test_the_steps_of_a_branching_process_with_gaps_and_progenitors():
    data = Trajectory([9, 11, np.nan, 14, 12, 17], progenitors=[6, np.nan, np.nan, 8, np.nan])
    laws = PoissonOffspring(prior=stats.gamma(30, scale=0.04)), BinomialControl()
    model = CBP(*laws).like(data)
    rows = [row.tolist() for _, row in model.factors(np.asarray(data))]
    assert rows == [[9, 11, 6], [11, 14], [14, 12, 8], [12, 17]]
    abc, exact = fit(model, data, 80_000), ExactCBP(model).fit(data).posterior_
    assert np.abs((abc.posterior_.mean() - exact.mean()) / exact.std()).max() < 0.2
    assert_allclose(abc.posterior_.std(), exact.std(), rtol=0.12)


def test_steps_see_their_past_and_may_have_columns():
    def step(mu, past, rng):
        return rng.normal(mu * [1, -2] + past[:, -1:].sum(axis=1), [1, 2])

    model = StepSimulator(step, Prior({"mu": stats.norm(1, 0.5)}), 3, n_columns=2)
    data = np.cumsum([[0.3, 1.0], [-0.5, -1.0], [0.2, 0.6]], axis=0)
    exact = stats.norm((4 + data[-1] @ [1, -0.5]) / 10, 10**-0.5)
    assert gap(fit(model, data, 40_000).posterior_, exact, "mu") < 0.25


def test_doubts_bring_warnings():
    wide, data = Prior({"mu": stats.norm(0.1, 1.5)}), np.linspace(1.5, 2.5, 6)
    with pytest.warns(PosteriorWarning, match="several modes"):
        fit(normals(np.square, wide, sd=0.5), data)
    with pytest.warns(ModelFitWarning, match=r"factors \[5\]"):
        fit(normals(np.positive, wide), [*data[:5], 8])
    funnel = Prior({"mu": stats.norm(0, 3), "sd": stats.gamma(3, scale=0.5)})
    spread = StepSimulator(lambda p, past, rng: rng.normal(*p.T), funnel, 6)
    with pytest.warns(PosteriorWarning, match="too narrow"):
        fit(spread, [-2, -0.5, 0.5, 1.5, 2.5, 4], 80_000)
    cut = Prior({"mu": stats.norm(2)}, constraint=lambda p: p["mu"] > 2)
    with pytest.warns(PosteriorWarning, match="constraint"):
        fit(normals(np.positive, cut), data)
    with pytest.warns(UserWarning) as caught:
        fit(MODEL, WAITS, 2_000)
    assert any("not settled" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (FunctionSimulator(lambda p, rng: rng.normal(p), PRIOR), "StepSimulator"),
        (MODEL, "3 values"),
        (normals(np.positive, Prior({"k": stats.poisson(3)}), 3), "discrete"),
        (StepSimulator(lambda p, past, rng: rng.random(), PRIOR, 3), "step must return"),
        (CBP(PoissonOffspring(), counting=PoissonCounting(), n_generations=2), "hidden"),
        (
            CBP(
                PoissonOffspring(),
                environment=LogNormalEnvironment(wandering=True),
                n_generations=2,
            ),
            "hidden",
        ),
    ],
)
def test_models_without_usable_factors_are_refused(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(model, [1, 2, 3])
