"""Files written in format version 1 must open in every later release. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skcbp import FunctionSimulator, Posterior, simulate
from skcbp.branching import CBP, PoissonOffspring
from skcbp.branching.simulation import compiled
from skcbp.core.storage import read_file
from skcbp.exceptions import CheckpointError, CheckpointWarning
from tests.runs.jobs import JOBS, gibbs, metropolis, model
from tests.samplers.problems import Counting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAVED = Path(__file__).parents[1] / "data" / "format_1"


def copy_of(name, folder):
    return shutil.copy(SAVED / f"{name}.skcbp", folder)


def test_a_saved_posterior_opens_whole():
    posterior = Posterior.load(SAVED / "posterior.skcbp")
    assert posterior.names == ("p0", "p1", "k")
    assert_array_equal(posterior.samples, [[0.25, 0.75, 0.5], [0.5, 0.5, 3]])
    assert_array_equal(posterior.weights, [0.75, 0.25])
    assert_array_equal(posterior["odds"], [3, np.inf])
    assert (posterior.n_simulations, posterior.n_chains) == (7, 2)
    inside = posterior.support.contains(np.array([[0.1, 0.9, 3], [0.1, 0.8, 3], [0.1, 0.9, 2]]))
    assert inside.tolist() == [True, False, False]


@pytest.mark.parametrize("name", [*JOBS, "metropolis"])
def test_an_interrupted_run_resumes_without_repeating_its_work(name, tmp_path):
    simulator = Counting(model())
    run = metropolis if name == "metropolis" else JOBS[name]
    result, cost = run(simulator, checkpoint=copy_of(name, tmp_path), random_state=0)
    assert np.isfinite(result).all()
    assert 0 < simulator.n_calls < cost - (100 if name == "simulate" else 1000)


def test_a_saved_table_keeps_its_rows(tmp_path):
    path = copy_of("simulate", tmp_path)
    saved = read_file(path, "checkpoint")["state"]["X"]
    table, _ = JOBS["simulate"](Counting(model()), checkpoint=path)
    assert_array_equal(table[: len(saved), :6], saved)


def test_saved_gibbs_chains_grow_longer(tmp_path):
    path = copy_of("gibbs", tmp_path)
    short, long = (gibbs(None, n, checkpoint=path)[0][:, :2] for n in (30, 300))
    assert_array_equal(long[:30], short[:30])
    assert_array_equal(short, Posterior.load(SAVED / "gibbs_result.skcbp").samples)


def test_a_checkpoint_survives_new_seeded_draws_of_a_built_in_model(tmp_path, monkeypatch):
    model, path = CBP(PoissonOffspring(), n_generations=3, z0=20), tmp_path / "table.skcbp"
    wrapped = FunctionSimulator(lambda params, rng: model.simulate(params, rng), model.prior)
    first = simulate(wrapped, 50, checkpoint=path, random_state=0)[0]
    draw = compiled.simulate_rows
    monkeypatch.setattr(compiled, "simulate_rows", lambda *given: [draw(*given), draw(*given)][1])
    with pytest.raises(CheckpointError, match="other output"):
        simulate(wrapped, 50, checkpoint=path, random_state=0)
    monkeypatch.setattr(compiled, "_REVISION", "the next")
    with pytest.warns(CheckpointWarning, match="seeded draws have changed"):
        assert_array_equal(simulate(wrapped, 50, checkpoint=path, random_state=0)[0], first)
