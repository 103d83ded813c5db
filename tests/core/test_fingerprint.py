"""A checkpoint refuses a changed function, and accepts an unchanged one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator

from skcbp import SMCABC
from skcbp.branching import log_immigration
from skcbp.core.checkpoints.fingerprint import Fingerprint
from skcbp.core.storage import read_file, write_file
from skcbp.exceptions import CheckpointError, CheckpointWarning
from tests.runs.jobs import JOBS, OBSERVED, model
from tests.samplers.problems import Counting

HEADER = """
import functools, types
import numba, numpy as np, pandas as pd
from sklearn.base import BaseEstimator
"""
# Each defines `f`, with {} standing for either of two texts.
CHANGES = {
    "tuple": ("f = lambda X: np.quantile(X, {})", "[.05, .1, .2]", "[.8, .9, .95]"),
    "order": ("f = lambda X: X[:, {}]", "[0, 1, 2]", "[2, 1, 0]"),
    "string": ("f = lambda X: np.quantile(X, .5, method={})", "'lower'", "'higher'"),
    "operator": ("f = lambda X: X {} X.T", "+", "-"),
    "operands": ("f = lambda X, Y: {}", "X - Y", "Y - X"),
    "comprehension": ("f = lambda X: [x ** {} for x in X]", "2", "3"),
    "default": ("def f(X, k={}): return X * k", "2", "3"),
    "keyword default": ("def f(X, *, k={}): return X * k", "2", "3"),
    "global": ("Q = np.linspace(0, {}, 20)\nf = lambda X: np.quantile(X, Q)", "0.5", "1"),
    "closure": ("f = (lambda q: lambda X: np.quantile(X, q))({})", "[.1, .2]", "[.1, .3]"),
    "alias": ("g = np.{}\nf = lambda X: g(X)", "mean", "median"),
    "helper": ("def g(X): return X {} 2\nf = lambda X: g(X)", "*", "/"),
    "recursion": ("def f(X): return f(X[1:]) if X else {}", "0", "1"),
    "module": ("m = types.ModuleType('__main__'); m.k = {}\nf = lambda X: X * m.k", "2", "3"),
    "namespace": ("c = types.SimpleNamespace(k={})\nf = lambda X: X * c.k", "2", "3"),
    "series": ("w = pd.Series([1., 2], list({}))\nf = lambda X: w.add(X)", "'ab'", "'ba'"),
    "partial": ("f = functools.partial(lambda X, k: X {} k, k=2)", "*", "/"),
    "numba": ("f = numba.njit(lambda X: X * {})", "2", "3"),
    "vectorize": ("f = np.vectorize(lambda x: x * {})", "2", "3"),
    "cache": ("f = functools.cache(lambda x: x * {})", "2", "3"),
    "object": ("class F:\n def __call__(s, X): return X * s.k\nf = F(); f.k = {}", "2", "3"),
    "method": ("class F:\n k = {}\n def m(s, X): return X * s.k\nf = F().m", "2", "3"),
    "transformer": ("class T(BaseEstimator):\n def transform(s, X): return {}\nf = T()", "X", "-X"),
}


def define(source):
    namespace = {"__name__": "__main__"}
    exec(HEADER + source, namespace)
    return namespace["f"]


def fingerprint(summary):
    return Fingerprint("run", {"summary": summary})


def saved(summary):
    return json.loads(json.dumps(fingerprint(summary).record()))


def differences(there, here):
    return list(fingerprint(here).differences(saved(there)))


@pytest.mark.parametrize(("source", "first", "second"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_seen_and_a_move_is_not(source, first, second):
    original, moved = define(source.format(first)), define("\n# Moved.\n" + source.format(first))
    assert differences(original, moved) == []
    assert fingerprint(moved).unverified(saved(original)) is None
    assert "summary" in differences(original, define(source.format(second)))[0]


@pytest.mark.parametrize("use", [FrozenEstimator, lambda fitted: fitted.transform])
def test_what_a_step_has_learned_counts_if_it_is_not_fitted_again(use):
    first, same, other = (PCA(1).fit(np.random.default_rng(k).random((9, 3))) for k in (0, 0, 1))
    same.mean_ = np.nextafter(same.mean_, 1)  # as on another processor
    assert not differences(use(first), use(same))
    assert differences(use(first), use(other))
    assert not differences(first, other)


@pytest.mark.parametrize(
    "source",
    [
        "calls = []\ndef f(X): calls.append(X)",
        "calls = 0\ndef f(X):\n global calls\n calls += 1",
        "class F:\n calls = 0\n def __call__(self, X): self.calls += 1\nf = F()",
    ],
)
def test_a_counter_is_no_change_but_is_named(source):
    function = define(source)
    before = saved(function)
    function(1)
    assert not list(fingerprint(function).differences(before))
    assert "calls" in fingerprint(function).unverified(before)


def test_under_another_python_constants_are_compared_and_the_rest_is_owned_up_to():
    source, first, second = CHANGES["tuple"]
    there = saved(define(source.format(first))) | {"python": "3.99.0", "code": {"summary": "other"}}
    here = fingerprint(define(source.format(first)))
    assert not list(here.differences(there))
    assert "Python 3.99.0" in here.unverified(there)
    assert list(fingerprint(define(source.format(second))).differences(there))


def test_a_function_of_ours_may_be_rewritten():
    there = {"identity": {"summary": "log_immigration using ['old'] and [1]"}}
    assert not list(fingerprint(log_immigration).differences(there))
    assert fingerprint(log_immigration).unverified(there) is None


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_new_argument_agrees_only_at_its_default(tmp_path):
    class Step(BaseEstimator):
        def __init__(self, new=None):
            self.new = new

    there = {"identity": {"summary": "Step"}}
    assert not list(fingerprint(Step()).differences(there))
    assert list(fingerprint(Step(2)).differences(there))

    def later_version(self, simulator, *, n_particles, checkpoint, max_simulations, new=1):
        SMCABC.__init__(self, simulator, n_particles=n_particles, max_simulations=max_simulations)
        self.checkpoint, self.new = checkpoint, new

    settings = {"n_particles": 50, "max_simulations": 500, "checkpoint": tmp_path / "run"}
    expected = SMCABC(model(), **settings).fit(OBSERVED).posterior_.samples
    later = type("SMCABC", (SMCABC,), {"__init__": later_version})
    assert np.array_equal(later(model(), **settings).fit(OBSERVED).posterior_.samples, expected)
    with pytest.raises(CheckpointError, match="new is not set there and 2 here"):
        later(model(), new=2, **settings).fit(OBSERVED)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_sampler_refuses_other_quantiles(tmp_path):
    sampler = SMCABC(model(), n_particles=50, max_simulations=500, checkpoint=tmp_path / "run")
    sampler.set_params(summary=lambda X: np.quantile(X, [0.05, 0.1, 0.2], axis=1).T).fit(OBSERVED)
    sampler.set_params(summary=lambda X: np.quantile(X, [0.8, 0.9, 0.95], axis=1).T)
    with pytest.raises(CheckpointError, match=r"summary has changed.*0\.05.*0\.95"):
        sampler.fit(OBSERVED)


def test_a_function_in_a_file_of_version_0_1_is_compared_as_far_as_it_can_be(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "format_1" / "moving.skcbp", tmp_path)
    run = {"simulator": Counting(model()), "checkpoint": path}
    with pytest.raises(CheckpointError, match="distance"):
        JOBS["moving"](distance=lambda S, s: abs(S - s).sum(axis=1), **run)
    with pytest.warns(CheckpointWarning, match=r"skcbp 0\.1"):
        JOBS["moving"](**run)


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
