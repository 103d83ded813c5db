"""A program written against a release keeps working."""

import json
from importlib import import_module
from pathlib import Path

import pytest

from skcbp.moved import MOVED
from tests.release import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text("utf-8"))


def breaks(released, current):
    """Say why a call that suited the released arguments might fail with the current ones."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][1] != kind:
            yield f"{name} is no longer {kind}"
        elif kind.startswith("POSITIONAL") and now[name][0] != place:
            yield f"{name} has moved"
        elif default is not None and now[name][2] is None:
            yield f"{name} has lost its default"
    known = [name for name, _, _ in released]
    for name, (_, kind, default) in now.items():
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_names_and_arguments_remain(release):
    faults = []
    for path, released in release["names"].items():
        value = surface.resolve(path)
        if released is not None:
            faults += [f"{path}: {fault}" for fault in breaks(released, surface.arguments(value))]
    assert faults == []


def test_moved_modules_are_found_at_their_released_paths():
    assert all(import_module(old) is import_module(new) for old, new in MOVED.items())


def test_flags_remain(release):
    assert set(release["flags"]) - set(surface.flags()) == set()


def test_json_keys_remain(release):
    for command, keys in release["json_keys"].items():
        assert set(keys) - set(surface.json_keys(command)) == set()


def test_csv_columns_remain(release):
    for command, columns in release.get("csv_columns", {}).items():
        assert set(columns) - set(surface.csv_columns(command)) == set()


@pytest.mark.parametrize(
    "changed",
    [lambda a, *, c=1: 0, lambda b, a, c=1: 0, lambda a, b, *, c: 0, lambda a, b, *, c=1, d: 0],
)
def test_the_guard_sees_a_break(changed):
    released = surface.arguments(lambda a, b, *, c=1: 0)
    assert list(breaks(released, surface.arguments(changed)))
    assert not list(breaks(released, surface.arguments(lambda a, b, c=2, *, d=0: 0)))
