"""A checkpoint refuses a changed function, and accepts an unchanged one."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import skcbp
from skcbp import SMCABC, FunctionSimulator, Prior
from skcbp.branching import log_immigration
from skcbp.core.checkpoints.fingerprint import Fingerprint
from skcbp.core.storage import read_file, write_file
from skcbp.exceptions import CheckpointError, CheckpointWarning
from tests.release import saved
from tests.runs.jobs import JOBS, OBSERVED, model
from tests.samplers.problems import Counting

HEADER = """
import functools, types
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.preprocessing import FunctionTransformer
"""
TRANSFORMER = "class T(BaseEstimator):\n def fit(s, X, y): return s\n def transform(s, X): return "
# Each defines the summary `f`, with {} standing for either of two texts.
CHANGES = {
    "levels": ("f = lambda X: np.quantile(X, {}, axis=1).T", "[.05, .2]", "[.8, .95]"),
    "order": ("f = lambda X: X[:, {}]", "[0, 1, 2]", "[2, 1, 0]"),
    "string": ("f = lambda X: np.quantile(X, .5, axis=-1, method={})", "'lower'", "'higher'"),
    "slightly": ("def f(X, k={}): return X * k", "1", "1.0001"),
    "global": ("Q = [{}]\nf = lambda X: np.quantile(X, Q, axis=1).T", "0.5", "1"),
    "helper": ("def g(X): return X {} 2\nf = lambda X: g(X)", "*", "/"),
    "partial": ("f = functools.partial(lambda X, k: X {} k, k=2)", "*", "/"),
    "vectorize": ("f = np.vectorize(lambda x: x * {})", "2", "3"),
    "object": ("class F:\n def __call__(s, X): return X * s.k\nf = F(); f.k = {}", "2", "3"),
    "method": ("class F:\n k = {}\n def m(s, X): return X * s.k\nf = F().m", "2", "3"),
    "wrapped": ("f = FunctionTransformer(lambda X: X * {})", "2", "3"),
    "transformer": (TRANSFORMER + "{}\nf = T()", "X", "-X"),
    "counter": ("calls = []\ndef f(X):\n calls.append(X)\n return X * {}", "2", "3"),
    "raises": ("f = lambda X: X[:, {}]", "[5]", "[6]"),
}


def define(source):
    namespace = {"__name__": "__main__"}
    exec(HEADER + source, namespace)
    return namespace["f"]


@pytest.fixture
def run(tmp_path):
    """Start or resume a short run. A doubt about the checkpoint is an error."""

    def run(estimator=None, **settings):
        estimator = estimator or SMCABC(model(), n_particles=20, max_simulations=100)
        estimator.set_params(checkpoint=tmp_path / "run", random_state=0, **settings)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", CheckpointWarning)
            estimator.fit(OBSERVED)

    return run


@pytest.mark.parametrize(("source", "first", "second"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_seen_and_a_move_is_not(run, source, first, second):
    run(summary=define(source.format(first)))
    run(summary=define("\n# Moved.\n" + source.format(first)))
    with pytest.raises(CheckpointError, match="summary has changed"):
        run(summary=define(source.format(second)))


def test_a_function_may_be_rewritten_and_renamed(run):
    run(summary=lambda X: X.mean(axis=-1), distance=lambda S, s: abs(S - s).max(axis=1))
    run(summary=define("def f(X): return X.sum(1) / 6"), distance=saved.largest_gap)
    with pytest.raises(CheckpointError, match="distance has changed"):
        run(summary=saved.mean, distance=lambda S, s: 2 * abs(S - s).max(axis=1))


def test_a_function_behind_a_learned_step_is_tried_on_its_output(run):
    run(summary=make_pipeline(PCA(2), define(TRANSFORMER + "X @ [[1], [2]]\nf = T()")))
    with pytest.raises(CheckpointError, match="summary has changed"):
        run(summary=make_pipeline(PCA(2), define(TRANSFORMER + "X @ [[1], [3]]\nf = T()")))


@pytest.mark.parametrize("use", [FrozenEstimator, lambda fitted: fitted.transform])
def test_what_a_step_has_learned_counts_if_it_is_not_fitted_again(run, use):
    first, same, other = (PCA(1).fit(np.random.default_rng(k).random((9, 6))) for k in (0, 0, 1))
    same.mean_ = np.nextafter(same.mean_, 1)  # as on another processor
    run(summary=use(first))
    run(summary=use(same))
    with pytest.raises(CheckpointError, match="summary has changed"):
        run(summary=use(other))


def test_a_constraint_may_not_be_loosened(run):
    def sampler(limit):
        prior = Prior(model().prior.distributions, constraint=lambda p: p["mu"] < limit)
        return SMCABC(FunctionSimulator(model().func, prior), n_particles=20, max_simulations=100)

    run(sampler(2))
    run(sampler(2))
    with pytest.raises(CheckpointError, match="prior has changed"):
        run(sampler(3))


def test_equations_and_estimators_are_tried_on_the_data(run):
    prior, few = Prior({"mu": stats.norm()}), {"n_draws": 100}
    for _ in range(2):
        run(skcbp.EmpiricalLikelihoodABC(prior, lambda x, mu: x - mu, **few))
    with pytest.raises(CheckpointError, match="equations has changed"):
        run(skcbp.EmpiricalLikelihoodABC(prior, lambda x, mu: x**2 - mu, **few))


def test_a_random_function_cannot_be_compared(run):
    noise = np.random.default_rng(0)
    run(distance=lambda S, s: abs(S - s).max(axis=1) + 1e-3 * noise.random(len(S)))
    with pytest.raises(CheckpointWarning, match="changed distance: a function is random"):
        run(distance=lambda S, s: abs(S - s).max(axis=1) + 1e-3 * noise.random(len(S)))


def test_a_function_of_ours_is_known_by_its_name():
    fingerprint = Fingerprint("run", {"summary": log_immigration, "other": np.log})
    assert not list(fingerprint.differences({"summary": "log_immigration using ['old'] and [1]"}))
    assert not fingerprint.opaque


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_new_argument_agrees_only_at_its_default(tmp_path):
    class Step(BaseEstimator):
        def __init__(self, new=None):
            self.new = new

    there = {"summary": "Step"}
    assert not list(Fingerprint("run", {"summary": Step()}).differences(there))
    assert list(Fingerprint("run", {"summary": Step(2)}).differences(there))

    def later_version(self, simulator, *, n_particles, checkpoint, max_simulations, new=1):
        SMCABC.__init__(self, simulator, n_particles=n_particles, max_simulations=max_simulations)
        self.checkpoint, self.new = checkpoint, new

    settings = {"n_particles": 50, "max_simulations": 500, "checkpoint": tmp_path / "run"}
    expected = SMCABC(model(), **settings).fit(OBSERVED).posterior_.samples
    later = type("SMCABC", (SMCABC,), {"__init__": later_version})
    assert np.array_equal(later(model(), **settings).fit(OBSERVED).posterior_.samples, expected)
    with pytest.raises(CheckpointError, match="new is not set there and 2 here"):
        later(model(), new=2, **settings).fit(OBSERVED)


@pytest.mark.filterwarnings("ignore::skcbp.exceptions.PosteriorWarning")
def test_functions_in_released_files_are_compared_by_name_and_with_a_warning(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "format_1" / "moving.skcbp", tmp_path)
    run = {"simulator": Counting(model()), "checkpoint": path}
    with pytest.raises(CheckpointError, match="distance"):
        JOBS["moving"](distance=saved.largest_gap, **run)
    with pytest.warns(CheckpointWarning, match="changed distance"):
        JOBS["moving"](**run)
    path = shutil.copy(Path(saved.__file__).parent / "cdde1b5" / "moving.skcbp", tmp_path)
    with pytest.warns(CheckpointWarning, match="distance and summary"):
        saved.sample("moving", saved.Normal(), path)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_other_quantiles_are_refused_by_their_values_under_a_file_of_version_0_1(tmp_path):
    def run(levels):
        summary = define(f"f = lambda X: np.quantile(X, {levels}, axis=1).T")
        JOBS["recycling"](model(), 1500, summary=summary, checkpoint=path, random_state=0)

    path = tmp_path / "run"
    run([0.05, 0.1, 0.2])
    content = read_file(path, "checkpoint")
    content = {key: content[key] for key in ("identity", "probe", "seed", "state")}
    content["identity"]["summary"] = "<lambda> using ['T', 'np', 'quantile'] and [1]"
    write_file(path, "checkpoint", content)
    before = path.read_bytes()
    with pytest.raises(CheckpointError, match="other values"):
        run([0.8, 0.9, 0.95])
    assert path.read_bytes() == before
    run([0.05, 0.1, 0.2])
