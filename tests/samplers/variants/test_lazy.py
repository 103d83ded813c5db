import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skcbp import FunctionSimulator, LazyABC, Posterior, RegressionAdjustedABC, StagedSimulator
from skcbp.exceptions import PosteriorWarning, SimulationWarning
from skcbp.samplers.variants import lazy
from tests.samplers.variants.problems import FLAT, PRIOR, WAITS, gap, log_total, waits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def first(rate, rng):
    return waits(rate, rng, 4)


def second(rate, seen, rng):
    return np.hstack([seen, waits(rate, rng, 8)])


def sampler(second=second, first=first, **options):
    options = {"summary": log_total, "max_simulations": 20_000, "random_state": 0} | options
    return LazyABC(StagedSimulator(first, second, PRIOR), **options)


def test_it_saves_second_stages_and_keeps_to_the_budget():
    finished = []

    def counted(rate, seen, rng):
        finished.append(len(rate))
        return second(rate, seen, rng)

    abc = sampler(counted, n_accepted=1000).fit(WAITS)
    assert gap(abc.posterior_) < 3 * 2.5 / np.sqrt(abc.posterior_.ess) < gap(abc.posterior_, FLAT)
    assert abc.n_finished_ == sum(finished) < 0.6 * abc.n_started_
    assert 19_000 < 0.1 * abc.n_started_ + 0.9 * abc.n_finished_ <= abc.n_simulations_ <= 20_000


def test_weights_undo_a_rule_that_is_wrong(monkeypatch):
    monkeypatch.setattr(lazy._Rule, "__call__", lambda _, s: np.where(s[:, 0] > 1.2, 0.2, 1.0))
    posterior = RegressionAdjustedABC(sampler(n_accepted=1500)).fit(WAITS).posterior_
    assert gap(posterior) < 3 * 2.5 / np.sqrt(posterior.ess) < 0.4
    assert gap(Posterior(posterior.samples, names=["rate"])) > 0.4


def test_labelled_data_with_gaps():
    def labelled(rate, seen, rng):
        data = second(rate, seen, rng)
        return {"late": data[:, 4:], "early": data[:, :4]}

    options = {"max_simulations": 2000, "summary": "auto"}
    data = np.append(WAITS[:-1], np.nan)
    abc = RegressionAdjustedABC(sampler(labelled, **options), regressor="linear")
    given = abc.fit({"early": data[8:], "late": data[:8]}).unadjusted_posterior_
    flat = sampler(lambda *args: np.roll(second(*args), -4, axis=1), **options)
    expected = abc.set_params(sampler=flat).fit(data).unadjusted_posterior_
    assert_array_equal(given.samples, expected.samples)


def test_failures_in_either_stage_are_dropped():
    def fragile(rate, seen, rng):
        if np.any(rate > 4.5):
            raise OverflowError
        return second(rate, seen, rng)

    def holed(rate, rng):
        return np.where(rate < 1, np.nan, first(rate, rng))

    abc = sampler(fragile, holed, on_error="reject", max_simulations=2000)
    with pytest.warns(SimulationWarning, match="dropped"):
        assert RegressionAdjustedABC(abc).fit(WAITS).sampler_.posterior_.samples.min() >= 1


def test_doubts_bring_warnings():
    with pytest.warns(PosteriorWarning, match="tolerance widens"):
        sampler(max_simulations=2000, n_accepted=1200).fit(WAITS)
    with pytest.warns(PosteriorWarning, match="effective sample size"):
        sampler(max_simulations=2000, n_accepted=30).fit(WAITS)
    with pytest.raises(TypeError, match="StagedSimulator"):
        LazyABC(FunctionSimulator(waits, PRIOR)).fit(WAITS)
