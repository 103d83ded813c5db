"""The same seed gives the same bits, whoever runs the batches."""

import os
import signal
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skcbp import SMCABC, FunctionSimulator, simulate
from skcbp.core.workers.batches import run_in_order
from skcbp.exceptions import SimulationError
from tests.estimators import draws, model_choice, posterior_estimators, with_setting
from tests.runs.jobs import JOBS, model

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("cluster")]

ESTIMATORS = posterior_estimators() | {"ABCModelChoice": model_choice()}


@pytest.fixture(scope="module")
def cluster(fork_server):
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set(
            {"distributed.worker.multiprocessing-method": fork_server.get_start_method()}
        ),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as workers,
        Client(workers) as client,
    ):
        yield client


@pytest.fixture(params=["threading", "loky", "dask"])
def back_end(request):
    if request.param == "dask":
        request.getfixturevalue("cluster")
    return lambda: joblib.parallel_config(backend=request.param, n_jobs=2)


@pytest.mark.parametrize("name", JOBS)
def test_closures_and_lambdas(name, back_end):
    expected = JOBS[name](model(), budget=4000, random_state=0)[0]
    with back_end():
        assert_array_equal(JOBS[name](model(), budget=4000, random_state=0)[0], expected)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_on_dask(name, cluster):
    expected = draws(clone(ESTIMATORS[name]))
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(draws(with_setting(clone(ESTIMATORS[name]), "n_jobs", None)), expected)


def test_the_work_really_runs_on_the_cluster(cluster):
    simulator = FunctionSimulator(lambda t, rng: np.full(len(t), os.getpid()), model().prior)
    with joblib.parallel_config(backend="dask"):
        processes = set(simulate(simulator, 3000)[0][:, 0])
    assert processes & set(cluster.run(os.getpid).values())


def test_an_exception_in_a_worker_keeps_its_message(back_end):
    def fails_rarely(params, rng):
        if np.any(params[:, 0] > 3):
            raise OverflowError("too large")
        return params

    with back_end(), pytest.raises(SimulationError, match=r"too large.* at mu=3"):
        simulate(FunctionSimulator(fails_rarely, model().prior), 20_000, random_state=0)


def test_a_simulator_that_cannot_travel_raises_instead_of_hanging(cluster):
    lock = threading.Lock()
    simulator = FunctionSimulator(lambda t, rng: t + lock.locked(), model().prior)
    with joblib.parallel_config(backend="dask"), pytest.raises(TypeError, match="serialize"):
        simulate(simulator, 3000)


def test_a_search_on_the_cluster_keeps_each_sampler_on_its_worker(cluster):
    sampler = SMCABC(model(), max_simulations=1000, random_state=0, n_jobs=2)
    split = ShuffleSplit(2, test_size=2, random_state=0)
    search = GridSearchCV(sampler, {"n_particles": [50, 99]}, cv=split, refit=False)
    table = simulate(model(), 50, random_state=0)
    with joblib.parallel_config(backend="dask"):
        scores = clone(search).fit(*table).cv_results_["mean_test_score"]
    search.set_params(estimator__n_jobs=1).fit(*table)
    assert_array_equal(scores, search.cv_results_["mean_test_score"])


def test_results_come_in_submission_order():
    second_is_done = threading.Event()

    def task(k):
        return (k, second_is_done.wait(30) if k == 0 else second_is_done.set())

    assert list(run_in_order(task, [(0,), (1,)], n_jobs=2, threads=True)) == [(0, True), (1, None)]


def test_a_sampler_inside_a_parallel_search_starts_no_workers():
    places, inner = set(), model()

    def records(params, rng):
        places.add(threading.get_ident())
        return inner.simulate(params, rng)

    sampler = SMCABC(FunctionSimulator(records, inner.prior), max_simulations=2000, n_jobs=2)
    search = GridSearchCV(
        sampler, {"n_particles": [50, 99]}, cv=ShuffleSplit(1, test_size=2), n_jobs=2, refit=False
    )
    table = simulate(inner, 50, random_state=0)
    with joblib.parallel_config(backend="threading"):
        search.fit(*table)
    assert 1 <= len(places) <= 2


def test_a_dask_worker_killed_mid_run(cluster, tmp_path):
    workers, inner, mark = set(cluster.run(os.getpid).values()), model(), tmp_path / "killed"

    def dies_once(params, rng):
        if os.getpid() in workers and params[:, 1].std() < 0.4 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return inner.simulate(params, rng)

    with joblib.parallel_config(backend="dask"):
        result = JOBS["recycling"](FunctionSimulator(dies_once, inner.prior), random_state=0)[0]
    assert mark.exists()
    assert_array_equal(result, JOBS["recycling"](inner, random_state=0)[0])
