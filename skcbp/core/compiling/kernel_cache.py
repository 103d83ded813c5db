"""Keep the machine code of kernels on disk.

numba's own cache checks only a kernel's own file, so it runs old code after a change to a kernel
or constant in another. It also raises where it cannot write. Here a cached file is named by a
digest of all that went into it, and a folder that cannot be used only costs time.

numba has no public way to replace its cache, so this file, and no other, uses private names. If
they change, numba's own cache serves, under names that change with any file of the package.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

from skcbp.core.compiling.ingredients import digest

try:
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.serialize import dumps
    from numba.misc.appdirs import AppDirs

    _rebuild, _reduce = CompileResult._rebuild, CompileResult._reduce
    # What a dispatcher may ask of its cache.
    _HOOKS = {name for name in vars(NullCache) if not name.startswith("_")}
except (ImportError, AttributeError):
    _HOOKS = set()

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_MOST_BYTES = 64 * 2**20  # in a folder: all the kernels of about ten releases or processors
_OUR_HOOKS = {"cache_path", "flush", "load_overload", "save_overload"}
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def compile_cached(function: Any, options: dict[str, Any]) -> Any:
    """`numba.njit` with a cache that is never stale."""
    compiled = numba.njit(**options)(function)
    if not is_jitted(compiled):  # under NUMBA_DISABLE_JIT
        return compiled
    if "_cache" in vars(compiled) and _HOOKS - {"enable", "disable"} == _OUR_HOOKS:
        vars(compiled)["_cache"] = KernelCache(function, options)
        return compiled
    function.__qualname__ += f"_{_package_stamp(_top_folder(function))}"
    with contextlib.suppress(RuntimeError):  # no folder can be written
        return numba.njit(cache=True, **options)(function)
    return compiled


def _top_folder(function: Callable[..., Any]) -> Path:
    """The folder of the function's package, or of its module if it has none."""
    source = Path(inspect.getfile(function))
    depth = function.__module__.count(".") + (source.stem == "__init__")
    return source.parents[min(max(depth, 1), len(source.parents)) - 1]


@cache
def _package_stamp(folder: Path) -> str:
    return digest([file.read_bytes() for file in sorted(folder.rglob("*.py"))])[:12]


class KernelCache:
    """The cache that numba's dispatcher consults: one file per kernel and signature.

    ``recipe`` is all that tells numba how to compile.
    """

    cache_path = None

    def __init__(self, function: Callable[..., Any], recipe: Any) -> None:
        self._function = function
        self._recipe = recipe
        self._name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if it must be compiled."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            # Whatever is wrong with a file, compiling again mends it.
            with contextlib.suppress(Exception):
                payload = pickle.loads(_read_checked(folder / name))
                with contextlib.suppress(OSError):
                    os.utime(folder / name)  # so that files in use are the last to be removed
                return _rebuild(context, *payload)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write to the first folder that takes the file, if any does."""
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        name = self._file_name(signature, result.codegen)
        data = dumps(_reduce(result))
        for folder in self._folders():
            with contextlib.suppress(OSError):
                _write_checked(folder / name, data)
                _remove_least_used(folder)
                break

    def flush(self) -> None:
        """Forget the kernel, as the dispatcher's ``recompile`` asks."""
        for folder in self._folders():
            with contextlib.suppress(OSError):
                for file in folder.glob(f"{self._name}-*.nbk"):
                    file.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        platform = repr((versions, sys.implementation.cache_tag, settings, codegen.magic_tuple()))
        own = digest(self._function, self._recipe, signature, platform)
        return f"{self._name}-{own}.nbk"

    def _folders(self) -> Iterator[Path]:
        """The folders to try. None is inside an installed package, which pip could not remove."""
        source = Path(inspect.getfile(self._function))
        root = source.parents[self._function.__module__.count(".") :][:1]
        is_checkout = any(os.path.isfile(folder / "pyproject.toml") for folder in root)
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            yield Path(chosen, "skcbp")
        elif is_checkout:
            yield source.parent / "__pycache__"
        personal = Path(AppDirs("numba", appauthor=False).user_cache_dir, "skcbp")
        if personal.is_absolute():  # without a home, it begins with a literal "~"
            yield personal
        if not (chosen or is_checkout):  # for containers, whose user often has no home
            yield Path(sys.prefix, "var", "cache", "skcbp")


def _remove_least_used(folder: Path) -> None:
    """Keep the folder within its limit, also of kernels that later releases no longer have."""
    files = []
    for file in (*folder.glob("*.nbk"), *folder.glob("*.nbk-partial")):
        with contextlib.suppress(OSError):  # another process may be removing it
            files.append((file.stat(), file))
    total = 0
    for status, file in sorted(files, key=lambda pair: -pair[0].st_mtime_ns):
        total += status.st_size
        if total > _MOST_BYTES:
            with contextlib.suppress(OSError):
                file.unlink()


def _read_checked(path: Path) -> bytes:
    content = path.read_bytes()
    checksum, data = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
    if hashlib.sha256(data).digest() != checksum:
        raise OSError(f"{path} is damaged.")
    return data


def _write_checked(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{uuid.uuid4().hex}.nbk-partial")
    try:
        unfinished.write_bytes(hashlib.sha256(data).digest() + data)
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
