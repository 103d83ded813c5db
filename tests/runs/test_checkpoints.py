import errno
import os
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Posterior, Prior, RegressionAdjustedABC
from skcbp.core.checkpoints import checkpoint as checkpoint_module
from skcbp.exceptions import (
    CheckpointError,
    ConvergenceWarning,
    FileFormatError,
    SimulationWarning,
)
from tests.runs.jobs import CHAINS, JOBS, OBSERVED, arrays, model
from tests.samplers.problems import Counting

EVERY = JOBS | CHAINS
PROBE = 16  # simulations with which a checkpoint recognises its model


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.skcbp"


@pytest.mark.parametrize("name", JOBS)
def test_ctrl_c_loses_no_finished_batch(name, path):
    expected, cost = JOBS[name](Counting(model()), random_state=0)
    total = 0
    for allowance in (20, 300, 900, 1100):
        simulator = Counting(model(), interrupt_after=allowance)
        with pytest.raises(KeyboardInterrupt):
            JOBS[name](simulator, checkpoint=path, random_state=0)
        total += simulator.n_calls - PROBE
    simulator = Counting(model())
    assert_array_equal(JOBS[name](simulator, checkpoint=path, random_state=0)[0], expected)
    assert total + simulator.n_calls - PROBE == cost


def run_until_killed(name, path):
    checkpoint_module._MIN_INTERVAL = checkpoint_module._WORK_PER_WRITE = 0  # Die while writing.
    EVERY[name](model(pause=0.01), checkpoint=path, random_state=0)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EVERY)
def test_a_killed_run_resumes_bit_for_bit(name, path, fork_server):
    expected = EVERY[name](model(), random_state=0)[0]
    codes = []
    for delay in np.random.default_rng(0).uniform(0, 0.08, 4):
        stamp = path.exists() and path.stat().st_mtime_ns
        process = fork_server.Process(target=run_until_killed, args=(name, path))
        process.start()
        deadline = time.monotonic() + 60
        while process.is_alive() and time.monotonic() < deadline:
            if path.exists() and path.stat().st_mtime_ns != stamp:
                break
            time.sleep(0.002)
        time.sleep(delay)
        process.kill()
        process.join()
        codes.append(process.exitcode)
    assert codes[0] == -9 and set(codes) <= {-9, 0}
    assert_array_equal(EVERY[name](model(), checkpoint=path, random_state=0)[0], expected)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["simulate", "recycling", "moving"])
def test_raising_the_budget_continues_the_run(name, path):
    _, first_cost = JOBS[name](Counting(model()), checkpoint=path, random_state=0)
    simulator = Counting(model())
    _, cost = JOBS[name](simulator, budget=20_000, checkpoint=path)
    assert cost > 14_000 and simulator.n_calls - PROBE == cost - first_cost
    with pytest.raises(CheckpointError, match=r"more than n=|max_simulations of at least"):
        JOBS[name](simulator, checkpoint=path)


def test_raising_the_budget_finishes_a_generation_that_ran_out(path):
    sampler = SMCABC(model(), tolerances=[2, 0.6], n_particles=100, checkpoint=path, random_state=0)
    with pytest.warns(ConvergenceWarning):
        sampler.set_params(max_simulations=1500).fit(OBSERVED)
    adjusted = RegressionAdjustedABC(sampler.set_params(max_simulations=10**6)).fit(OBSERVED)
    assert adjusted.sampler_.tolerances_.tolist() == [2, 0.6]


@pytest.mark.parametrize(
    ("change", "observed", "named"),
    [
        ({}, OBSERVED + 1, "observed data is"),
        ({"n_particles": 60}, OBSERVED, "n_particles is 50 there and 60 here"),
        ({"random_state": 1}, OBSERVED, "random_state"),
        ({"summary": np.sort}, OBSERVED, "summary is 'auto' there"),
        ({"simulator": model(spread=1.1)}, OBSERVED, "simulator .* gives other output"),
        (
            {"simulator__prior": Prior({"mu": stats.norm(1), "sd": stats.expon()})},
            OBSERVED,
            "prior",
        ),
    ],
)
def test_another_run_is_refused_and_the_file_kept(path, change, observed, named):
    sampler = SMCABC(model(), n_particles=50, max_simulations=500, checkpoint=path, random_state=0)
    sampler.fit(OBSERVED)
    good = path.read_bytes()
    with pytest.raises(CheckpointError, match=named):
        sampler.set_params(**change).fit(observed)
    with pytest.raises(CheckpointError, match="estimator is SMCABC there and simulate here"):
        JOBS["simulate"](model(), checkpoint=path)
    assert path.read_bytes() == good


def test_a_simulator_with_its_own_randomness_resumes_with_a_warning(path):
    own = np.random.default_rng(0)
    simulator = FunctionSimulator(lambda t, rng: own.normal(t), model().prior)
    first = JOBS["simulate"](simulator, 100, checkpoint=path)[0]
    with pytest.warns(SimulationWarning, match="randomness"):
        assert_array_equal(JOBS["simulate"](simulator, 200, checkpoint=path)[0][:100], first)


def test_a_truncated_or_foreign_file_is_not_overwritten(path):
    JOBS["simulate"](model(), checkpoint=path)
    path.write_bytes(half := path.read_bytes()[:9000])
    with pytest.raises(FileFormatError, match="truncated"):
        JOBS["simulate"](model(), checkpoint=path)
    assert path.read_bytes() == half
    Posterior([1.0]).save(path)
    with pytest.raises(FileFormatError, match="holds a posterior"):
        JOBS["simulate"](model(), checkpoint=path)


def test_a_run_resumes_after_the_disk_was_full(path, monkeypatch):
    writes, fsync = iter(range(10**6)), os.fsync

    def fills_up(descriptor):
        if next(writes) > 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left"):
        patch.setattr(os, "fsync", fills_up)
        JOBS["recycling"](model(), checkpoint=path, random_state=0)
    resumed = JOBS["recycling"](model(), checkpoint=path, random_state=0)[0]
    assert_array_equal(resumed, JOBS["recycling"](model(), random_state=0)[0])


def test_an_unwritable_path_fails_before_any_work(tmp_path):
    simulator = Counting(model())
    with pytest.raises(OSError, match="Check that the folder exists"):
        arrays(SMCABC(simulator, checkpoint=tmp_path / "absent" / "run"))
    assert simulator.n_calls == PROBE
