import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

from skcbp import (
    SMCABC,
    FunctionSimulator,
    LGKDRSummary,
    Prior,
    RegressionAdjustedABC,
    RejectionABC,
    SemiAutomaticSummary,
    make_pipeline,
    simulate,
)
from skcbp.metrics import amse, wasserstein
from skcbp.models import MG1Queue
from skcbp.samplers.marginal import MarginalABC

DESIGN = np.array([[1.0, 0.0, 1.0], [1.0, 0.5, 0.0]]) * [3, 1, 0.5]
MODEL = FunctionSimulator(
    lambda params, rng: rng.normal(params @ DESIGN), Prior({"a": stats.norm(), "b": stats.norm()})
)
OBSERVED = np.array([2.0, -0.8, 1.0])
COVARIANCE = np.linalg.inv(np.eye(2) + DESIGN @ DESIGN.T)
MEAN, STD = COVARIANCE @ DESIGN @ OBSERVED, np.sqrt(np.diag(COVARIANCE))
REJECTION = RejectionABC(MODEL, quantile=0.04, n_simulations=20_000, random_state=0)


@pytest.fixture(scope="module")
def table():
    return simulate(MODEL, 20_000, random_state=0)


@pytest.mark.parametrize(
    "sampler",
    [
        REJECTION,
        RegressionAdjustedABC(REJECTION, regressor="linear"),
        SMCABC(MODEL, n_particles=1000, max_simulations=30_000, random_state=0),
    ],
    ids=lambda sampler: type(sampler).__name__,
)
def test_marginals_are_right_and_dependence_is_lost(sampler):
    pipe = make_pipeline(SemiAutomaticSummary(neighborhood=1), MarginalABC(sampler))
    posterior = pipe.fit(OBSERVED).posterior_
    error = 4 / np.sqrt(posterior.ess)
    assert np.all(np.abs(posterior.mean() - MEAN) < error * STD)
    assert np.all(np.abs(posterior.std() - STD) < error * STD / np.sqrt(2))
    assert COVARIANCE[0, 1] / STD.prod() < -0.8
    assert abs(np.corrcoef(posterior.samples.T)[0, 1]) < error
    runs = [run.posterior_ for run in pipe[-1].samplers_.values()]
    assert posterior.ess == min(run.ess for run in runs)
    assert posterior.n_simulations == sum(run.n_simulations for run in runs)


@pytest.mark.parametrize(("kernel", "tolerance"), [("uniform", 1e-12), ("triweight", 0.002)])
def test_each_marginal_is_that_of_a_focused_sampler(table, kernel, tolerance):
    sampler = clone(REJECTION).set_params(summary=SemiAutomaticSummary(), kernel=kernel)
    marginal = MarginalABC(sampler).fit(*table)
    posterior = marginal.predict_posterior([-OBSERVED, OBSERVED])[1]
    for column, name in enumerate(posterior.names):
        focused = clone(sampler).set_params(summary__target=column).fit(*table)
        assert wasserstein(posterior, focused.predict_posterior(OBSERVED)[0], name) < tolerance
    np.testing.assert_array_equal(marginal.predict([OBSERVED])[0], posterior.mean())
    assert posterior.n_simulations == 20_000
    assert sampler.summary.target is None


def test_data_frames_and_flat_targets(table):
    X, y = pd.DataFrame(table[0], columns=list("uvw")), pd.DataFrame(table[1], columns=list("pq"))
    marginal = MarginalABC(RejectionABC(summary=SemiAutomaticSummary()))
    out = marginal.set_output(transform="pandas").fit(X, y).transform(X[:2])
    assert list(out.columns) == ["p_mean", "q_mean", "p_std", "q_std"]
    assert marginal.fit(X, y.q).predict(X[:2]).shape == (2,)


def test_each_run_has_its_own_checkpoint(tmp_path):
    options = {"max_simulations": 5000, "checkpoint": tmp_path / "run", "random_state": 0}
    marginal = MarginalABC(SMCABC(MODEL, summary=SemiAutomaticSummary(), **options))
    first = marginal.fit(OBSERVED).posterior_
    assert {"run.0", "run.1"} <= {path.name for path in tmp_path.iterdir()}
    np.testing.assert_array_equal(marginal.fit(OBSERVED).posterior_.samples, first.samples)


def test_per_parameter_lgkdr_beats_the_queues_raw_quantiles():
    model = MG1Queue()
    X, y = simulate(model, 30_000, random_state=0)
    quantiles = model.default_summary()(X)
    rows, truths, table = quantiles[:20], y[:20, 0], (quantiles[20:], y[20:, 0])
    raw = RejectionABC(quantile=0.002, random_state=0)
    learned = MarginalABC(clone(raw).set_params(summary=LGKDRSummary(2, max_samples=700)))
    raw_error, error = (amse(truths, e.fit(*table).predict_posterior(rows)) for e in (raw, learned))
    assert error < 0.5 * raw_error


def test_bad_input(table):
    with pytest.raises(ValueError, match="No summary has a target"):
        MarginalABC(REJECTION).fit(*table)
    with pytest.raises(TypeError, match="must be an ABC sampler"):
        MarginalABC(MODEL).fit(*table)
