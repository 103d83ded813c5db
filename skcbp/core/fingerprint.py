"""Describe a run as text, so that a checkpoint can tell whether it belongs to that run."""

import hashlib
import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.prior import Prior, describe_distribution
from skcbp.core.seeds import stream
from skcbp.core.simulator import FunctionSimulator, run_simulator
from skcbp.core.typing import Floats

_PLAIN = (str, int, float, bool, type(None), np.generic)
_MAX_DEPTH = 8


def describe(name: str, value: Any, depth: int = 0) -> dict[str, str]:
    """Flatten a setting into texts, named as ``get_params`` names nested parameters."""
    if isinstance(value, _PLAIN):
        return {name: repr(value.item() if isinstance(value, np.generic) else value)}
    if isinstance(value, Prior):
        return {name: repr(value)}
    if (spelled := describe_distribution(value)) is not None:
        return {name: spelled}
    if isinstance(value, np.ndarray | list | tuple) and (numbers := _numbers(value)) is not None:
        if numbers.size <= 8:
            return {name: str(numbers.tolist())}
        return {name: f"array of shape {numbers.shape}, digest {_digest(numbers.tobytes())}"}
    label, parts = _take_apart(value)
    described = {name: label}
    for key, part in parts.items() if depth < _MAX_DEPTH else ():
        described |= describe(f"{name}__{key}", part, depth + 1)
    return described


def describe_simulator(simulator: Any) -> dict[str, str]:
    """The simulator's declared settings. What its code does is left to `probe`."""
    if isinstance(simulator, FunctionSimulator):
        described = describe("simulator__vectorized", simulator.vectorized)
    else:
        described = describe("simulator", simulator) if hasattr(simulator, "get_params") else {}
    return described | describe("prior", simulator.prior)


def probe(simulator: Any) -> Floats:
    """A few simulations from a fixed seed, which change when the model's behaviour does."""
    rng = stream(0)
    params = simulator.prior.sample(16 if getattr(simulator, "vectorized", True) else 3, rng)
    return run_simulator(simulator, params, rng, on_error="reject")[0]


def _take_apart(value: Any) -> tuple[str, Mapping[Any, Any]]:
    if isinstance(value, Mapping):
        return f"dict with keys {sorted(map(str, value))}", value
    if isinstance(value, list | tuple):
        return f"list of {len(value)}", dict(enumerate(value))
    if isinstance(value, partial):
        return f"partial with {sorted(value.keywords)}", {
            "func": value.func,
            "args": value.args,
            **value.keywords,
        }
    if inspect.isfunction(value):
        # Names and constants, unlike bytecode and line numbers, survive a move or an upgrade.
        code = value.__code__
        constants = [c for c in code.co_consts if isinstance(c, int | float)]
        captured = inspect.getclosurevars(value).nonlocals
        numbers = {key: item for key, item in captured.items() if isinstance(item, float)}
        return f"{value.__name__} using {sorted(code.co_names)} and {constants}", numbers
    if hasattr(value, "get_params") and not isinstance(value, type):
        return type(value).__name__, value.get_params(deep=False)
    return getattr(value, "__name__", type(value).__name__), {}


def _numbers(value: Any) -> Floats | None:
    if isinstance(value, np.ndarray) or all(isinstance(v, int | float | np.number) for v in value):
        array = np.asarray(value)
        return array.astype(float) if array.dtype.kind in "biuf" else None
    return None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
