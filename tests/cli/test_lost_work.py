"""No work is lost to a bad output, a full disk, an interruption or a kill."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

from skcbp.branching.inference import ExactCBP
from skcbp.cli.many.workers import as_finished

QUICK = ("--by", "--jobs", 1, "--offspring", "poisson", "--forecast", 2)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def table(tmp_path):
    rows = (f"{site},{2001 + k},{20 + k * ord(site) % 9}\n" for site in "ABC" for k in range(7))
    (path := tmp_path / "long.csv").write_text("site,year,count\n" + "".join(rows))
    return path


@pytest.fixture
def fits(monkeypatch):
    """The data of each fit so far. The fit after ``fits.most`` of them is interrupted."""

    class Fits(list):
        most = None

    def fit(self, data, real=ExactCBP.fit):
        if len(seen) == seen.most:
            seen.clear()
            seen.most = None
            raise KeyboardInterrupt
        seen.append(data)
        return real(self, data)

    seen = Fits()
    monkeypatch.setattr(ExactCBP, "fit", fit)
    return seen


@pytest.mark.parametrize("has_output", [True, False])
def test_an_interrupted_run_goes_on_to_the_same_results(run, table, fits, tmp_path, has_output):
    arguments = (table, *QUICK, "--json", *("--output", tmp_path / "out.csv") * has_output)
    whole = run(*arguments)[1]
    fits.clear()
    fits.most = 2
    status, _, err = run(*arguments)
    (journal,) = tmp_path.rglob("*.unfinished")
    assert (status, f"2 of 3 fits are kept in {journal}" in err) == (130, True)
    with journal.open("a") as file:
        file.write('\n{"label": ["C"], "key": "cut sho')
    status, out, err = run(*arguments)
    assert (status, out, len(fits), journal.exists()) == (0, whole, 1, False)
    assert "going on from 2 of 3" in err


@pytest.mark.parametrize(("change", "n_fits"), [("seed", 3), ("threshold", 3), ("data", 2)])
def test_no_result_of_other_data_or_settings_is_reused(run, table, fits, tmp_path, change, n_fits):
    arguments = (table, *QUICK, "--output", tmp_path / "out.csv")
    fits.most = 2
    assert run(*arguments)[0] == 130
    if change == "data":
        table.write_text(table.read_text().replace("A,2001,20", "A,2001,21"))
    assert run(*arguments, *(f"--{change}", 5) * (change != "data"))[0] == 0
    assert len(fits) == n_fits


@pytest.mark.parametrize("output", ["--output out.csv", "--plot out.png", "--report out.html"])
def test_a_folder_that_takes_no_file_is_refused_first(
    run, table, fits, tmp_path, monkeypatch, output
):
    def refuse(**_):  # No permission would stop the root user.
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    flag, name = output.split()
    status, _, err = run(table, *QUICK, flag, tmp_path / name)
    assert (status, fits) == (1, [])
    assert f"{flag} cannot write {tmp_path / name}: read-only file system." in err


@posix
@pytest.mark.parametrize("output", ["--output out.csv", "--plot out.png"])
def test_a_write_that_fails_halfway_leaves_the_old_file(run, table, tmp_path, monkeypatch, output):
    import resource

    import matplotlib.font_manager  # noqa: F401 (It writes its cache while it can.)

    from skcbp import cli

    def on_a_full_disk(*arguments, real=cli.write_output):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            real(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(cli, "write_output", on_a_full_disk)
    flag, name = output.split()
    (path := tmp_path / name).write_text("old")
    status, out, err = run(table, *QUICK, flag, path)
    assert (status, path.read_text(), "3 populations" in out) == (1, "old", True)
    assert f"{flag}: Could not write {path}: File too large." in err
    assert {file.name for file in tmp_path.iterdir()} == {"long.csv", name, f"{name}.unfinished"}


def start(names, folder):
    command = [sys.executable, "-m", "tests.cli.stalling", "fit", names]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    options = ["--jobs", "2", "--output", "out.csv"]
    return subprocess.Popen(
        [*command, *options], cwd=folder, env=environment, stderr=subprocess.PIPE, text=True
    )


def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_the_command_and_finished_fits_stay(tmp_path, name):
    journal, children = tmp_path / "out.csv.unfinished", []
    with start("first,quick,last", tmp_path) as command:
        try:
            wait_until(lambda: len([*tmp_path.glob("*.started")]) == 2 and journal.exists())
            wait_until(journal.read_text)
            children = psutil.Process(command.pid).children(recursive=True)
            command.send_signal(signal.Signals[name])
            wait_until(lambda: not any(map(is_alive, children)))
            err = command.communicate(timeout=100)[1]
        finally:
            for process in [command, *filter(is_alive, children)]:
                process.kill()
    assert len(children) >= 2
    assert json.loads(journal.read_text())["label"] == "quick"
    if name == "SIGTERM":
        assert (command.returncode, err.count("\n")) == (143, 1)
        assert "1 of 3 fits are kept" in err


def test_the_death_of_a_worker_is_an_error_with_a_remedy():
    with pytest.raises(ChildProcessError, match="Try fewer --jobs"):
        list(as_finished([partial(os._exit, 1)] * 2, 2, None))
