import errno
import json
import os
import time
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skcbp import Posterior, Prior
from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.exceptions import CheckpointWarning, FileFormatError

PRIOR = Prior({"p": stats.dirichlet([1, 2]), "k": stats.rv_discrete(values=([0.5, 3], [0.5, 0.5]))})
DRAWS = PRIOR.sample(40, 0)
POSTERIOR = Posterior(DRAWS, DRAWS[:, 0], derived={"$array": DRAWS[:, 1]}, prior=PRIOR, n_chains=2)


@pytest.fixture
def path(tmp_path):
    POSTERIOR.save(tmp_path / "posterior")
    return tmp_path / "posterior"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data)


def test_a_posterior_comes_back_whole(path):
    loaded = Posterior.load(path)
    assert repr(loaded) == repr(POSTERIOR)
    assert_array_equal(loaded.weights, POSTERIOR.weights)
    assert_array_equal(*(p.sample(50, smooth=True, random_state=0) for p in (loaded, POSTERIOR)))


def test_damage_anywhere_is_reported_or_harmless(path):
    good, reported = path.read_bytes(), 0
    for position in range(0, len(good), 19):
        flipped = good[:position] + bytes([good[position] ^ 0x55]) + good[position + 1 :]
        for data in (good[:position], flipped):
            path.write_bytes(data)
            try:
                assert_array_equal(Posterior.load(path).samples, DRAWS)
            except FileFormatError:
                reported += 1
    assert reported > 1.5 * len(good) / 19


def test_a_pickled_array_is_refused(path, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    rewrite(path, "0.npy", lambda _: (tmp_path / "objects.npy").read_bytes())
    with pytest.raises(FileFormatError, match="pickle"):
        Posterior.load(path)


def test_a_later_format_asks_for_an_upgrade(path):
    rewrite(path, "header.json", lambda text: json.dumps(json.loads(text) | {"version": 99}))
    with pytest.raises(FileFormatError, match="Upgrade skcbp"):
        Posterior.load(path)


def test_a_full_disk_leaves_the_last_good_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    good = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*intact"):
        Posterior([1.0]).save(path)
    assert path.read_bytes() == good and list(path.parent.iterdir()) == [path]


def hold(monkeypatch, n_tries):
    """Refuse to replace a file for a while, as Windows does if another program has it open."""
    tries, replace = iter(range(10**6)), os.replace

    def refuses(source, target):
        if next(tries) < n_tries:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuses)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)


def test_a_file_held_for_a_moment_is_replaced(path, monkeypatch):
    hold(monkeypatch, 3)
    Posterior([1.0]).save(path)
    assert len(Posterior.load(path).samples) == 1


def test_a_file_held_for_long_is_kept_and_the_cause_named(path, monkeypatch):
    hold(monkeypatch, 100)
    with pytest.raises(PermissionError, match="no other program has the file open"):
        Posterior([1.0]).save(path)
    assert_array_equal(Posterior.load(path).samples, DRAWS)
    assert list(path.parent.iterdir()) == [path]


def test_a_held_checkpoint_does_not_end_the_run(tmp_path, monkeypatch):
    path = tmp_path / "run"
    with Checkpoint(path, "run", {}, seed=0, seed_is_given=True) as checkpoint:
        hold(monkeypatch, 8)
        with pytest.warns(CheckpointWarning, match="goes on"):
            checkpoint.update({"done": 1})
    assert Checkpoint(path, "run", {}, seed=0, seed_is_given=True).state == {"done": 1}
