"""Compile kernels with numba, and keep their machine code on disk.

``njit(cache=True)`` checks only a kernel's own file, so it runs old code after a change to a
kernel or constant in another. It also raises where it cannot write. Here a cached file is named by
a digest of all that went into it, and a folder that cannot be used only costs time.
"""

import contextlib
import gc
import hashlib
import inspect
import multiprocessing
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.extending import is_jitted
from numba.misc.appdirs import AppDirs

from skcbp.core.linking import link_callers_to_a_copy

_DEFAULTS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
# Libraries whose contents are told by their version, or by Python's.
_VERSIONED = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_FILES_PER_KERNEL = 24  # room for a few signatures on a few processors and releases
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def kernel(function: Any = None, /, *, cache: bool = True, **options: Any) -> Any:
    """Compile a function at its first call. Use as ``@kernel`` or ``@kernel(fastmath=...)``.

    A kernel releases the GIL, and divides by zero as NumPy does.

    Parameters
    ----------
    function : callable
    cache : bool, default=True
        Whether to keep the machine code. A helper that only kernels call never has any.
    **options
        Passed to `numba.njit`.
    """
    if function is None:
        return partial(kernel, cache=cache, **options)
    options = _DEFAULTS | options
    if function.__closure__:
        # Machine code is linked by name, so the products of one factory need different names.
        function.__qualname__ += f"_{_digest(function, options)[:8]}"
    compiled = numba.njit(**options)(function)
    if is_jitted(compiled):  # not so under NUMBA_DISABLE_JIT
        vars(compiled)["compile"] = _without_collection()(compiled.compile)
        link_callers_to_a_copy(compiled, options)
        if cache:
            vars(compiled)["_cache"] = KernelCache(function, options)
    return compiled


class KernelCache:
    """The cache that numba's dispatcher consults: one file per kernel and signature."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = options
        self._name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if it must be compiled."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            # Whatever is wrong with a file, compiling again mends it.
            with contextlib.suppress(Exception):
                payload = pickle.loads(_read_checked(folder / name))
                return compiler.CompileResult._rebuild(context, *payload)
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write to the first folder that takes the file, if any does."""
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        name = self._file_name(signature, result.codegen)
        data = serialize.dumps(result._reduce())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                _write_checked(folder / name, data)
                break
        for folder in self._folders():
            self._remove_oldest(folder, keep=_FILES_PER_KERNEL)

    def flush(self) -> None:
        """Forget the kernel, as the dispatcher's ``recompile`` asks."""
        for folder in self._folders():
            self._remove_oldest(folder, keep=0)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        platform = repr((versions, sys.implementation.cache_tag, settings, codegen.magic_tuple()))
        return f"{self._name}-{_digest(self._function, self._options, signature, platform)}.nbk"

    def _folders(self) -> Iterator[Path]:
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            yield Path(chosen, "skcbp")
        else:
            yield Path(inspect.getfile(self._function)).parent / "__pycache__"
        personal = Path(AppDirs("numba", appauthor=False).user_cache_dir, "skcbp")
        if personal.is_absolute():  # without a home, it begins with a literal "~"
            yield personal

    def _remove_oldest(self, folder: Path, keep: int) -> None:
        with contextlib.suppress(OSError):
            files = sorted(folder.glob(f"{self._name}-*.nbk"), key=os.path.getmtime, reverse=True)
            for file in files[keep:]:
                file.unlink()


def _read_checked(path: Path) -> bytes:
    content = path.read_bytes()
    checksum, data = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
    if hashlib.sha256(data).digest() != checksum:
        raise OSError(f"{path} is damaged.")
    return data


def _write_checked(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        unfinished.write_bytes(hashlib.sha256(data).digest() + data)
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would take a tenth of the time of compilation."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _announce_compilation() -> None:
    """Explain the wait to someone at a terminal: once, and not again from each worker."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # no stderr, or a closed one
        if sys.stderr.isatty() and multiprocessing.parent_process() is None:
            message = "skcbp: compiling for this machine. Later runs reuse the result."
            print(message, file=sys.stderr, flush=True)


def _digest(*values: Any) -> str:
    text = "\n".join(_ingredients(values, set()))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _ingredients(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[str]:
    """Spell out all that numba builds into machine code from ``value``, but no line or path.

    ``names`` are the attributes that may be read, where ``value`` is a module.
    """
    yield type(value).__name__
    parts: Any = ()
    if is_jitted(value):
        parts = value.py_func, value.targetoptions, value.locals
    elif isinstance(value, numba.types.Dispatcher):
        parts = (value.dispatcher,)
    elif isinstance(value, numba.types.BaseTuple):
        parts = getattr(value, "fields", ()), *getattr(value, "types", ())
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        parts = len(value), *getattr(value, "_fields", ()), *value
    elif isinstance(value, dict):
        parts = sorted(value.items())
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_exceptiontable, value.co_consts, value.co_names
        parts += (value.co_varnames[: value.co_argcount + value.co_kwonlyargcount],)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _VERSIONED and (value, names) not in seen:
            seen.add((value, names))
            parts = [(name, vars(value)[name]) for name in names if name in vars(value)]
    elif callable(value) and hasattr(value, "__name__"):
        yield from _callable_ingredients(value, seen)
    else:
        yield repr(value)
    for part in parts:
        yield from _ingredients(part, seen, names)


def _callable_ingredients(value: Any, seen: set[Any]) -> Iterator[str]:
    value = getattr(value, "_defn", value)  # the function behind an intrinsic
    module = getattr(value, "__module__", None) or "builtins"
    yield f"{module}.{value.__name__}"
    if module.partition(".")[0] in _VERSIONED or value in seen:
        return
    seen.add(value)
    if not isinstance(value, FunctionType):  # a named tuple or an enumeration
        members = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        yield repr((members, getattr(value, "__members__", None)))
        return
    names = tuple(_names(value.__code__))
    used = [(name, value.__globals__[name]) for name in names if name in value.__globals__]
    captured = []
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # empty until a recursive function is defined
            captured.append(cell.cell_contents)
    yield from _ingredients((value.__code__, value.__defaults__, used, captured), seen, names)


def _names(code: CodeType) -> Iterator[str]:
    """The global names and attributes that code reads, inner functions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
