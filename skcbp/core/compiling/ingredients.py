"""Digest all that goes into a kernel's machine code: its own code, callees and constants."""

import contextlib
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

# Libraries whose contents are told by their version, or by Python's.
_VERSIONED = {"numba", "numpy", *sys.stdlib_module_names}


def digest(*values: Any) -> str:
    """A name that changes whenever machine code made from these values would."""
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
