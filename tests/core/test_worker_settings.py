"""The settings of joblib and scikit-learn reach the batches."""

import os

import joblib
import numpy as np
import pytest
import sklearn
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcbp import RejectionABC
from skcbp.core.workers.batches import _backend, run_in_order


def test_workers_get_scikit_learns_configuration():
    def setting():
        return sklearn.get_config()["transform_output"]

    with sklearn.config_context(transform_output="pandas"):
        assert list(run_in_order(setting, [()] * 2, n_jobs=2, threads=True)) == ["pandas"] * 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_back_end_runs_lambdas_in_order():
    with joblib.parallel_config(backend="multiprocessing"):
        results = list(run_in_order(lambda k: (k, os.getpid()), zip(range(20)), n_jobs=2))
    assert [k for k, _ in results] == list(range(20))
    assert os.getpid() not in {pid for _, pid in results}


@pytest.mark.parametrize("releases_gil", [True, False])
@pytest.mark.parametrize("prefer", ["threads", "processes", None])
def test_a_preference_of_the_users_beats_the_simulators(prefer, releases_gil):
    with joblib.parallel_config(prefer=prefer):
        uses_threads = isinstance(_backend(releases_gil), ThreadingBackend)
    assert uses_threads == (releases_gil if prefer is None else prefer == "threads")


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_failed_rows_pass_around_steps_that_give_frames(output):
    pytest.importorskip(output)
    X = np.random.default_rng(0).normal(1.5, 1, (300, 2))
    logs = FunctionTransformer(lambda X: np.log(np.asarray(X)), feature_names_out="one-to-one")

    def means():
        sampler = RejectionABC(summary=make_pipeline(logs, StandardScaler(), PCA(1)), quantile=0.1)
        return sampler.fit(X, X[:, 0]).predict([[1.0, 2.0]])

    expected = means()
    with sklearn.config_context(transform_output=output):
        assert_allclose(means(), expected)
