"""Checks of settings and of memory, with errors that name the remedy."""

from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from skcbp.core.memory import available_memory


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return ``value`` as an int. Whole floats such as ``1e6`` are accepted."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(value)


def check_number(
    value: Any, name: str, low: float = 0.0, high: float = np.inf, *, allow_low: bool = False
) -> float:
    """Return ``value`` as a float in (low, high], or in [low, high] with ``allow_low``."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (low < number <= high or (allow_low and number == low)):
        interval = f"{'[' if allow_low else '('}{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a number in {interval}, got {value!r}.")
    return number


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not isinstance(value, str | bool | None) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, got {value!r}.")


def require_memory(n_floats: float, request: str, remedy: str) -> None:
    """Refuse a request for more float64 values than this process can still hold."""
    needed = 8.0 * n_floats
    if needed < 2**26:
        return
    available = available_memory()
    if needed > available:
        raise MemoryError(
            f"{request} would need {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, from skcbp's {extra!r} extra. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a checkout of skcbp.'
        ) from error
