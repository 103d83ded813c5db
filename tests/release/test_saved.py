"""What was saved with cdde1b5 opens, and its runs resume. Never regenerate the files."""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from skcbp import Posterior
from skcbp.core.storage import read_file
from tests.release import saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FOLDER = Path(__file__).parent / "cdde1b5"


def copy_of(name, folder):
    return shutil.copy(FOLDER / f"{name}.skcbp", folder)


@pytest.mark.parametrize("name", saved.SAMPLERS)
def test_an_interrupted_run_resumes_without_repeating_its_work(name, tmp_path):
    saved.sample(name, whole := saved.Normal())
    posterior = saved.sample(name, rest := saved.Normal(), copy_of(name, tmp_path))
    assert rest.n_draws < 0.9 * whole.n_draws
    # The exact posterior has mean 0.72 and sd 0.45, the prior 0 and 1. These runs are small.
    assert abs(posterior.weights @ posterior["mu"] - 0.72) < 0.3


def test_a_table_keeps_its_rows(tmp_path):
    rows = read_file(FOLDER / "table.skcbp", "checkpoint")["state"]["X"]
    assert_array_equal(saved.table(50, copy_of("table", tmp_path)), rows)


def test_gibbs_chains_grow_longer(tmp_path):
    first = Posterior.load(FOLDER / "gibbs_posterior.skcbp").samples
    assert_array_equal(saved.gibbs(60, copy_of("gibbs", tmp_path)).samples[:30], first[:30])


@pytest.mark.parametrize("name", ["gibbs_posterior", "averaged_posterior"])
def test_a_posterior_opens_whole(name):
    posterior = Posterior.load(FOLDER / f"{name}.skcbp")
    content = read_file(FOLDER / f"{name}.skcbp", "posterior")
    assert list(posterior.names) == content["names"]
    assert_array_equal(posterior.samples, content["samples"])
    for quantity, values in content["derived"].items():
        assert_array_equal(posterior[quantity], values)
