"""Follow a function or an object to all the code and data on which its results depend."""

import contextlib
import hashlib
import inspect
import sysconfig
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.checkpoints import bytecode
from skcbp.core.priors.prior import Prior, describe_distribution

# An upgrade of these changes their code but not its meaning, so they are known by name.
_LIBRARIES = {"builtins", "numba", "numpy", "pandas", "scipy", "skcbp", "sklearn"}
_INSTALLED = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
_LITERAL = (str, bytes, int, complex, type(None), range, slice, Enum, PurePath, np.dtype)
_TIMINGS = {"cv_results_", "refit_time_"}  # differ between two fits of one search
_MAX_DEPTH = 16  # well inside Python's limit on recursion


class Contents:
    """What can be reached from a value.

    Attributes
    ----------
    facts : list of str
        The same on every version of Python.
    listings : list of str
        The steps of each function reached, as this version of Python compiles it.
    skipped : set of str
        The variables left out because the code itself alters them, such as counters and caches.
    """

    def __init__(self, value: Any) -> None:
        self.facts: list[str] = []
        self.listings: list[str] = []
        self.skipped: set[str] = set()
        self._package = _package(value)
        self._seen: dict[int, Any] = {}  # holds the objects, so that no id is used again
        self._altered_attributes: set[str] = set()
        self._visit(value, set(), 0)

    def _visit(self, value: Any, names: set[str], depth: int) -> None:
        """Record ``value``. ``names`` are the attributes that the code nearest to it mentions."""
        if (text := _as_text(value)) is not None:
            self.facts.append(text)
            return
        self.facts.append(str(getattr(value, "__name__", type(value).__name__)))
        # Equal tuples may or may not be one object, and a module is read anew by each function.
        is_repeated = id(value) in self._seen and not isinstance(value, tuple | ModuleType)
        if is_repeated or depth > _MAX_DEPTH:
            return
        self._seen[id(value)] = value
        if isinstance(value, FunctionType) and self._is_own(value):
            names = bytecode.names_used(value.__code__)
        for key, part in self._parts(value, names):
            self.facts.append(f"{key}:")
            self._visit(part, names, depth + 1)

    def _parts(self, value: Any, names: set[str]) -> Iterator[tuple[Any, Any]]:
        if isinstance(value, Mapping):
            yield from enumerate(value.items())
        elif isinstance(value, list | tuple):
            yield from enumerate(value)
        elif isinstance(value, set | frozenset):
            yield from enumerate(sorted(value, key=repr))
        elif isinstance(value, np.ndarray):
            yield "items", value.tolist()
        elif isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            yield from enumerate(map(np.asarray, [value, *getattr(value, "axes", ())]))
        elif isinstance(value, partial):
            yield from enumerate([value.func, value.args, value.keywords])
        elif inspect.ismethod(value):
            yield from enumerate([value.__func__, value.__self__])
        elif isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, ModuleType):
            if self._is_own(value):
                used = {name: vars(value)[name] for name in names & vars(value).keys()}
                yield from self._steady(used, self._altered_attributes)
        elif isinstance(value, type):
            yield from self._class_parts(value)
        else:
            yield from self._object_parts(value)

    def _function_parts(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        code, variables = function.__code__, {}
        if self._is_own(function):
            self.facts.append(bytecode.outline(code))
            self.listings.append(bytecode.listing(code))
            found = bytecode.globals_read(code) & function.__globals__.keys()
            variables = {name: function.__globals__[name] for name in found}
            variables |= {"defaults": (function.__defaults__, function.__kwdefaults__)}
        elif "<locals>" not in function.__qualname__:
            if hasattr(function, "__wrapped__") and self._is_own(function.__wrapped__):
                yield "wrapped", function.__wrapped__
            return
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                variables[name] = cell.cell_contents
        self._altered_attributes |= bytecode.attributes_altered(code)
        yield from self._steady(variables, bytecode.variables_altered(code))

    def _class_parts(self, cls: type) -> Iterator[tuple[str, Any]]:
        members: dict[str, Any] = {}
        for base in filter(self._is_own, reversed(cls.__mro__)):
            members |= vars(base)
        constants = {}
        for name, member in sorted(members.items()):
            # What a constructor does shows in the attributes; the other such names are Python's.
            if (name.startswith("__") and name != "__call__") or name == "_abc_impl":
                continue
            if isinstance(member, FunctionType | classmethod | staticmethod):
                yield name, getattr(member, "__func__", member)
            elif isinstance(member, property | cached_property):
                yield name, member.fget if isinstance(member, property) else member.func
            elif not name.startswith("_sklearn") and not hasattr(member, "__get__"):
                constants[name] = member
        yield from self._steady(constants, self._altered_attributes)

    def _object_parts(self, value: Any) -> Iterator[tuple[str, Any]]:
        cls = type(value)
        if (inner := _wrapped(value)) is not None:
            yield "wrapped", inner
            return
        attributes = dict(getattr(value, "__dict__", {}))
        if self._is_own(cls):
            yield "class", cls
            attributes |= {key: getattr(value, key, None) for key in getattr(cls, "__slots__", ())}
        elif hasattr(cls, "get_params"):
            learned = {k: v for k, v in attributes.items() if _is_learned(k) and k not in _TIMINGS}
            attributes = changed_params(value) | learned
        elif cls.__module__ in ("argparse", "types") or is_library_code(value):
            attributes = {k: v for k, v in attributes.items() if not k.startswith("_")}
        else:  # a logger, a lock, a progress bar
            return
        for name in [k for k in attributes if isinstance(getattr(cls, k, None), cached_property)]:
            del attributes[name]
        yield from self._steady(attributes, self._altered_attributes)

    def _steady(self, variables: Mapping[str, Any], altered: set[str]) -> Iterator[tuple[str, Any]]:
        """The variables, but for the ``altered``. ``np.append`` and ``series.add`` alter none."""
        for name, value in sorted(variables.items()):
            is_fixed = isinstance(value, ModuleType | pd.DataFrame | pd.Series) or _is_learned(name)
            if name in altered and not is_fixed:
                self.skipped.add(name)
            else:
                yield name, value

    def _is_own(self, value: Any) -> bool:
        """Whether code is the user's: not installed, or in the package where the search began."""
        package = _package(value)
        if package in _LIBRARIES:
            return False
        if package == self._package:
            return True
        try:
            return not inspect.getfile(value).startswith((*_INSTALLED, "<frozen"))
        except (OSError, TypeError):
            return package == "__main__"


def changed_params(estimator: Any) -> dict[str, Any]:
    """The parameters of ``estimator`` that do not have their constructor's default."""
    arguments = inspect.signature(type(estimator).__init__).parameters
    return {
        name: value
        for name, value in estimator.get_params(deep=False).items()
        if name not in arguments or not _is_same(value, arguments[name].default)
    }


def is_library_code(value: Any) -> bool:
    """Whether a function, or an object's class, comes from skcbp or a library beneath it."""
    return _package(value) in _LIBRARIES


def digest(data: bytes) -> str:
    """A short text that changes with ``data``."""
    return hashlib.sha256(data).hexdigest()[:16]


def _is_same(value: Any, default: Any) -> bool:
    if value is default:
        return True
    if isinstance(value, tuple | list) and isinstance(default, tuple | list):
        return len(value) == len(default) and all(map(_is_same, value, default))
    return isinstance(value, str | int | float | np.generic) and bool(np.all(value == default))


def _is_learned(name: str) -> bool:
    """Whether scikit-learn would take ``name`` for a fitted attribute."""
    return name.endswith("_") and not name.startswith("_")


def _as_text(value: Any) -> str | None:
    """Spell a value that has no parts to visit."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, (*_LITERAL, Prior)):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind != "O" and not np.ma.is_masked(value):
        array = _rounded(value) if value.dtype.kind == "f" else value
        return f"array of shape {value.shape}, digest {digest(array.tobytes())}"
    return describe_distribution(value)


def _rounded(numbers: Any) -> Any:
    """Keep about nine digits, since another processor may compute the last ones differently."""
    fractions, exponents = np.frexp(np.asarray(numbers, dtype=float))
    with np.errstate(over="ignore"):
        return np.ldexp(np.round(fractions * 2**32), exponents - 32) + 0.0


def _wrapped(value: Any) -> FunctionType | None:
    """The function inside an object made by numba, `numpy.vectorize` or `functools.cache`."""
    attributes = getattr(value, "__dict__", {})
    inner = (attributes.get(name) for name in ("py_func", "pyfunc", "__wrapped__"))
    return next((function for function in inner if isinstance(function, FunctionType)), None)


def _package(value: Any) -> str:
    if isinstance(value, FunctionType):  # not __module__, which a decorator copies
        module = value.__globals__.get("__name__")
    elif isinstance(value, ModuleType):
        module = value.__name__
    elif isinstance(value, partial):
        return _package(value.func)
    elif inspect.ismethod(value):
        return _package(value.__func__)
    elif (inner := _wrapped(value)) is not None:
        return _package(inner)
    else:
        module = (value if isinstance(value, type) else type(value)).__module__
    return str(module).partition(".")[0]
