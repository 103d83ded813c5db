"""A draw that hangs or kills its process is counted and skipped."""

import os
import signal
import sys
import time

import numpy as np
import psutil
import pytest
from joblib.externals.loky import reusable_executor
from joblib.externals.loky.backend import context
from numpy.testing import assert_array_equal
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, simulate
from skcbp.core.workers import isolation
from skcbp.exceptions import SimulationError, SimulationWarning

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks")

PRIOR = Prior({"x": stats.uniform()})


def fails_above(limit, fail):
    def func(x, rng):
        if np.any(x > limit):
            fail()
        return rng.normal(x, 0.1)

    return func


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def children():
    return {child.pid for child in psutil.Process().children()}


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("fail", "timeout", "cause"),
    [(lambda: time.sleep(60), 0.5, "outlasted the timeout"), (die, 60, "killed their process")],
)
def test_lost_draws_are_counted_and_the_rest_are_kept(fail, timeout, cause, vectorized):
    whole = FunctionSimulator(fails_above(1, die), PRIOR, vectorized=vectorized)
    y = simulate(whole, 16, random_state=0)[1]
    before = children()
    limit = np.sort(y[:, 0])[-2]
    model = FunctionSimulator(
        fails_above(limit, fail), PRIOR, vectorized=vectorized, timeout=timeout
    )
    with pytest.warns(SimulationWarning, match=f"1 of 16 .* 1 {cause}"):
        assert_array_equal(simulate(model, 16, random_state=0)[1], y[y[:, 0] <= limit])
    assert children() <= before


def test_a_loss_at_random_does_not_take_the_next_draws_with_it():
    def func(x, rng):
        return die() if rng.random() < 0.1 else rng.normal(x)

    model = FunctionSimulator(func, PRIOR, vectorized=False, timeout=60)
    rows = model.simulate(np.zeros((100, 1)), np.random.default_rng(0))
    assert 2 <= np.isnan(rows).sum() <= 22 and len(np.unique(rows)) > 78


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_timeout_changes_no_result_and_hides_no_error(vectorized):
    def table(limit, **options):
        func = fails_above(limit, lambda: 1 / 0)
        model = FunctionSimulator(func, PRIOR, vectorized=vectorized, **options)
        return simulate(model, 100, random_state=0)[0]

    assert_array_equal(table(1, timeout=60), table(1))
    with pytest.raises(SimulationError, match=r"ZeroDivisionError.* at x=0\.9"):
        table(0.9, timeout=60)


def test_a_spawned_process_serves_where_there_is_no_fork(monkeypatch):
    monkeypatch.setattr(isolation, "_FORKS", False)
    func = fails_above(0.5, lambda: os._exit(1))
    model = FunctionSimulator(func, PRIOR, vectorized=False, timeout=60)
    rows = model.simulate([[0.2], [0.9]], np.random.default_rng(0))
    assert_array_equal(rows[:, 0], [np.random.default_rng(0).normal(0.2, 0.1), np.nan])


def smc(func, timeout=None, **options):
    model = FunctionSimulator(func, PRIOR, vectorized=False, timeout=timeout)
    return SMCABC(model, max_simulations=400, random_state=0, **options).fit([0.3]).posterior_


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_that_was_killed_by_a_draw_gets_past_it_when_resumed(tmp_path):
    func, path = fails_above(0.95, die), tmp_path / "run"

    def first_attempt(*_):
        isolation._is_child = False
        smc(func, checkpoint=path)

    with pytest.raises(isolation.LostDrawError):
        isolation.ChildProcess(first_attempt, None)(np.zeros(1), np.random.default_rng(0))
    with pytest.warns(SimulationWarning, match="killed their process"):
        resumed = smc(func, checkpoint=path)
    assert_array_equal(resumed.samples, smc(func, timeout=60).samples)
    assert list(tmp_path.iterdir()) == [path]


@pytest.fixture
def forked_workers(monkeypatch):
    """A pool of loky's whose workers start by forking, which spares their imports."""
    monkeypatch.setattr(reusable_executor, "_executor", None)
    monkeypatch.setattr(context, "_DEFAULT_START_METHOD", "fork")
    yield
    reusable_executor._executor.shutdown(kill_workers=True)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:.*fork:DeprecationWarning")
def test_a_draw_that_kills_a_worker_costs_only_itself(forked_workers):
    func = fails_above(0.95, lambda: os._exit(1))
    with pytest.warns(SimulationWarning, match="killed their process"):
        found = smc(func, n_jobs=2)
    assert_array_equal(found.samples, smc(func, timeout=60).samples)
