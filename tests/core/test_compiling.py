"""The cache of compiled kernels is never stale, and never in the way."""

import errno
import importlib
import io
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from skcbp.core import compiling
from skcbp.core.compiling import kernel_cache

HEADER = "import numpy as np\nfrom skcbp.core.compiling import kernel\n"
CALLEE = """
TABLE = np.array([1.0, 2.0])
SHIFT = 10

@kernel(cache=False)
def inner(x):
    return 3 * x + TABLE[1]
"""
CALLER = """
import callee
from callee import inner

@kernel
def outer(x):
    return inner(x) + callee.SHIFT
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Write two modules and import them anew, as a later process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "environment"))

    def forget():
        for name in ("callee", "caller"):
            sys.modules.pop(name, None)

    def install(callee=CALLEE, caller=CALLER):
        forget()
        (tmp_path / "callee.py").write_text(HEADER + callee)
        (tmp_path / "caller.py").write_text(HEADER + caller)
        os.utime(tmp_path / "caller.py", (1e9, 1e9))  # as if only the callee had been touched
        importlib.invalidate_caches()
        return importlib.import_module("caller").outer

    yield install
    forget()


def was_cached(function):
    return bool(function.stats.cache_hits)


def test_a_change_in_another_file_is_compiled(install):
    assert install()(1.0) == 15
    for old, new, expected in [("3 * x", "4 * x", 16), ("2.0]", "5.0]", 18), ("= 10", "= 20", 25)]:
        assert install(CALLEE.replace(old, new))(1.0) == expected


def test_an_unrelated_edit_is_not_compiled(install):
    install()(1.0)
    outer = install("# A comment moves every line.\nOTHER = 1\n" + CALLEE, "\n\n" + CALLER)
    assert outer(1.0) == 15 and was_cached(outer)


def test_another_process_finds_the_same_files(install, tmp_path):
    install()(1.0)
    code = "from caller import outer; outer(1.0); assert outer.stats.cache_hits"
    paths = os.pathsep.join([str(tmp_path), str(Path(compiling.__file__).parents[3])])
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": ""}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_a_numba_with_other_insides_has_a_cache_that_is_not_stale(install, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_HOOKS", set())
    for factor, cached in [(3, False), (3, True), (4, False)]:
        kernel_cache._package_stamp.cache_clear()
        outer = install(CALLEE.replace("3 * x", f"{factor} * x"))
        assert outer(1.0) == 12 + factor and was_cached(outer) == cached
    assert not list(tmp_path.rglob("*.nbk"))


def test_a_kernel_checks_its_indices(install, monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", None)
    with pytest.raises(IndexError):
        install(CALLEE.replace("TABLE[1]", "TABLE[int(x)]"))(2.0)


def test_products_of_a_factory_and_named_fields_are_told_apart(install):
    factory = """
from collections import namedtuple

def outer(scale):
    @kernel
    def scaled(pair):
        return scale * pair.a
    return scaled(Pair(1.0, 2.0))

Pair = namedtuple("Pair", "a b")
"""
    assert [install(caller=factory)(scale) for scale in (2, 3, 2)] == [2, 3, 2]
    assert install(caller=factory.replace('"a b"', '"b a"'))(2) == 4


def test_a_callee_may_recurse_raise_print_and_be_called_from_python(install, capsys):
    callee = """
@kernel
def inner(x):
    if x < 0:
        print(np.empty(0))
        raise ValueError("negative", x)
    return 1.0 if x < 1 else x * inner(x - 1)

SHIFT = 10
"""
    for _ in ("compiled", "cached"):
        outer = install(callee)
        assert outer(3.0) == 16
        with pytest.raises(ValueError, match=r"negative.*-2"):
            outer(-2.0)
        assert capsys.readouterr().out == "[]\n"
    assert sys.modules["callee"].inner(4.0) == 24


def test_a_damaged_file_is_replaced(install, tmp_path):
    install()(1.0)
    (file,) = tmp_path.rglob("*.nbk")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    for cached in (False, True):
        outer = install()
        assert outer(1.0) == 15 and was_cached(outer) == cached


@pytest.mark.skipif(sys.platform == "win32", reason="the user's folder does not follow HOME")
@pytest.mark.parametrize(
    ("is_checkout", "chosen", "read_only", "expected"),
    [
        (False, "", [], "home"),
        (False, "", ["home"], "environment"),
        (False, "", ["home", "environment"], None),
        (False, "chosen", [], "chosen"),
        (True, "chosen", [], "chosen"),
        (True, "chosen", ["chosen"], "home"),
        (True, "", [], "__pycache__"),
        (True, "", ["__pycache__"], "home"),
        (True, "", ["__pycache__", "home"], None),
    ],
)
def test_where_the_files_go(
    install, tmp_path, monkeypatch, is_checkout, chosen, read_only, expected
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", chosen and str(tmp_path / chosen))
    # A file in a folder's place stops even the superuser.
    for name in read_only + ["pyproject.toml"] * is_checkout:
        (tmp_path / name).touch()
    install()(1.0)
    outer = install()
    assert outer(1.0) == 15 and was_cached(outer) == bool(expected)
    folders = [file.relative_to(tmp_path).parts[0] for file in tmp_path.rglob("*.nbk")]
    assert folders == [expected] * bool(expected)


def test_a_full_disk_costs_only_time(install, tmp_path, monkeypatch):
    def fills_up(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fills_up)
    assert install()(1.0) == 15
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".py"}


def test_the_files_least_used_make_room(install, tmp_path, monkeypatch):
    install()(1.0)
    (used,) = tmp_path.rglob("*.nbk")
    former, unfinished, foreign = map(used.with_name, ("gone-0.nbk", "0.nbk-partial", "notes.txt"))
    for age, file in enumerate([former, unfinished, foreign, used]):
        file.write_bytes(used.read_bytes())
        os.utime(file, (1e9 - age, 1e9 - age))
    monkeypatch.setattr(kernel_cache, "_MOST_BYTES", 2.5 * used.stat().st_size)
    install()(1.0)
    install(CALLEE.replace("= 10", "= 20"))(1.0)
    assert [file.exists() for file in (former, unfinished, foreign, used)] == [0, 0, 1, 1]
    assert len(list(tmp_path.rglob("*.nbk"))) == 2


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_hears_of_compilation(install, monkeypatch, is_terminal):
    monkeypatch.setattr(sys, "stderr", stderr := io.StringIO())
    monkeypatch.setattr(stderr, "isatty", lambda: is_terminal)
    for _ in ("compiled", "cached"):
        compiling._announce_compilation.cache_clear()
        install()(1.0)
        assert stderr.getvalue().count("compiling") == is_terminal


def test_no_kernel_uses_the_cache_of_numba():
    sources = Path(compiling.__file__).parents[2].rglob("*.py")
    users = [path.name for path in sources if "njit" in path.read_text("utf-8")]
    assert sorted(users) == ["__init__.py", "kernel_cache.py"]
