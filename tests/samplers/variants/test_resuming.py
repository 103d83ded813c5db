"""A run that is interrupted resumes from its checkpoint, bit for bit."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import skcbp
from tests.samplers.variants.problems import PRIOR, WAITS, log_total, waits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Model:
    prior = PRIOR

    def simulate(self, rate, rng):
        return self.finish(rate, self.begin(rate, rng), rng)

    def begin(self, rate, rng):
        return waits(rate, rng, 2)

    def finish(self, rate, seen, rng):
        return np.hstack([seen, waits(rate, rng, 2)])

    def factors(self, observed):
        return [(skcbp.FunctionSimulator(self.begin, PRIOR), x) for x in observed.reshape(2, 2)]


@pytest.mark.parametrize(
    "estimator",
    [
        skcbp.ExpectationPropagationABC(Model(), max_simulations=2000),
        skcbp.PaSSABC(Model(), summary=log_total, max_simulations=5000),
        skcbp.LazyABC(Model(), summary=log_total, max_simulations=2000),
        skcbp.AABC(Model(), n_simulations=300, n_resamples=2000, quantile=0.1),
        skcbp.SyntheticLikelihoodABC(
            Model(), sampler="variational", summary=log_total, max_simulations=5000
        ),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_an_interrupted_run_resumes(estimator, tmp_path, monkeypatch):
    draws, limit, real = [], [np.inf], skcbp.core.simulators.simulator._simulate_rows

    def counted(simulator, params, rng):
        if type(simulator).__name__ != "_Resampler":
            draws.append(len(params))
        if sum(draws) > limit[0]:
            raise KeyboardInterrupt
        return real(simulator, params, rng)

    monkeypatch.setattr(skcbp.core.simulators.simulator, "_simulate_rows", counted)
    estimator = clone(estimator).set_params(random_state=0)
    expected, total = estimator.fit(WAITS[::3]).posterior_, sum(draws)
    estimator.set_params(checkpoint=tmp_path / "run.skcbp")
    draws.clear()
    limit[0] = 0.8 * total
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(WAITS[::3])
    draws.clear()
    limit[0] = np.inf
    resumed = estimator.fit(WAITS[::3]).posterior_
    assert sum(draws) < 0.9 * total
    assert_array_equal(resumed.samples, expected.samples)
    assert_array_equal(resumed.weights, expected.weights)
