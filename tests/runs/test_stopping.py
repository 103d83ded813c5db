"""Time limits, Ctrl-C, and tolerances that are added later. The clock counts simulations."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from skcbp import SMCABC, RegressionAdjustedABC
from skcbp.engines import pace, run
from skcbp.exceptions import CheckpointError, ConvergenceWarning
from skcbp.samplers.smc import estimator
from tests.samplers.problems import Counting, assert_matches, assert_same, normal

PROBLEM = normal()
PROBE = 16


@pytest.fixture
def slow(monkeypatch):
    """A simulator that takes a millisecond for each draw."""
    simulator = Counting(PROBLEM.simulator)
    clock = SimpleNamespace(monotonic=lambda: simulator.n_calls / 1000)
    for module in (pace, run, estimator):
        assert module.time is time
        monkeypatch.setattr(module, "time", clock)
    return simulator


def fit(simulator, **options):
    return SMCABC(simulator, random_state=0, **options).fit(PROBLEM.observed)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["pmc", "adaptive"])
def test_a_run_is_planned_to_fit_its_time(slow, method):
    sampler = fit(slow, max_time=60, method=method)
    assert sampler.stop_reason_ == "max_time" and 35_000 < slow.n_calls <= 63_000  # a batch over
    if method == "pmc":
        assert_matches(sampler.posterior_, PROBLEM)


def test_time_to_spare_changes_nothing(slow):
    expected = fit(PROBLEM.simulator, max_simulations=3000)
    sampler = fit(slow, max_simulations=3000, max_time=60)
    assert sampler.stop_reason_ == expected.stop_reason_
    assert_same(sampler.posterior_, expected.posterior_)


def test_a_tolerance_out_of_reach_in_time_is_named(slow):
    with pytest.warns(ConvergenceWarning, match="max_time=5 seconds"):
        sampler = fit(slow, tolerances=[1, 0.3, 1e-6], max_time=5)
    assert sampler.tolerances_.tolist() == [1, 0.3] and not sampler.converged_
    assert slow.n_calls < 5500


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"tolerances": [1, 0.3, 0.1], "n_particles": 300}])
def test_with_a_checkpoint_and_a_budget_the_time_only_pauses(slow, options, tmp_path):
    options = options | {"max_simulations": 10_000}
    expected = fit(Counting(PROBLEM.simulator), **options).posterior_
    for seconds in (0.3, 2):  # The first ends within the pilot.
        with pytest.warns(ConvergenceWarning, match="max_time"):
            paused = fit(slow, max_time=seconds, checkpoint=tmp_path / "run", **options)
        assert abs(paused.posterior_.mean("mu") - PROBLEM.mean) < 2 * PROBLEM.std
    assert_same(fit(slow, checkpoint=tmp_path / "run", **options).posterior_, expected)


def test_ctrl_c_keeps_the_last_full_population():
    options = {"n_particles": 300, "max_simulations": 10**5}
    expected = fit(PROBLEM.simulator, tolerances=[1, 0.3], **options)
    simulator = Counting(PROBLEM.simulator, interrupt_after=expected.n_simulations_ + 200)
    sampler = SMCABC(simulator, tolerances=[1, 0.3, 0.01], random_state=0, **options)
    with pytest.warns(ConvergenceWarning, match="tolerance 0.3: it was interrupted"):
        adjusted = RegressionAdjustedABC(sampler).fit(PROBLEM.observed)
    assert adjusted.sampler_.stop_reason_ == "interrupted" and not adjusted.sampler_.converged_
    assert np.array_equal(adjusted.unadjusted_posterior_.samples, expected.posterior_.samples)


def test_ctrl_c_is_raised_with_a_checkpoint_and_before_any_population(tmp_path):
    sampler = SMCABC(Counting(PROBLEM.simulator, 5000), max_simulations=10_000, random_state=0)
    with pytest.warns(ConvergenceWarning), pytest.raises(KeyboardInterrupt):
        sampler.set_params(checkpoint=tmp_path / "run").fit(PROBLEM.observed)
    assert sampler.stop_reason_ == "interrupted" and sampler.posterior_.ess > 100
    with pytest.raises(KeyboardInterrupt):
        fit(Counting(PROBLEM.simulator, 10))


@pytest.mark.parametrize("method", ["pmc", "adaptive"])
def test_tolerances_can_be_added_to_a_finished_run(method, tmp_path):
    options = {"n_particles": 200, "method": method, "checkpoint": tmp_path / "run"}
    first = fit(Counting(PROBLEM.simulator), tolerances=[1, 0.4], **options)
    longer = fit(simulator := Counting(PROBLEM.simulator), tolerances=[1, 0.4, 0.2, 0.1], **options)
    assert simulator.n_calls - PROBE == longer.n_simulations_ - first.n_simulations_ > 0
    at_once = fit(
        PROBLEM.simulator, tolerances=[1, 0.4, 0.2, 0.1], **options | {"checkpoint": None}
    )
    assert_same(longer.posterior_, at_once.posterior_)
    for other in ([1, 0.4], [1, 0.5, 0.2, 0.1, 0.05], None):
        with pytest.raises(CheckpointError, match="tolerances"):
            fit(Counting(PROBLEM.simulator), tolerances=other, **options)
