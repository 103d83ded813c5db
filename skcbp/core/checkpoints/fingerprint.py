"""Describe a run as text, so that a checkpoint can tell whether it belongs to that run."""

import inspect
import platform
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from skcbp.core.checkpoints import bytecode
from skcbp.core.checkpoints.contents import Contents, changed_params, digest, is_library_code
from skcbp.core.priors.prior import Prior, describe_distribution
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import FunctionSimulator, run_simulator
from skcbp.core.typing import Floats

_PLAIN = (str, int, float, bool, type(None), np.generic)
_MAX_DEPTH = 8
_MAX_TEXT = 200  # characters; a longer description ends in a digest


class Fingerprint:
    """The data and settings of a run, named as ``get_params`` names nested parameters.

    A constructor may gain an argument in a later version. At its default, the argument agrees
    with a file that does not know it.

    Parameters
    ----------
    method : str
        The name of what runs.
    settings : mapping
    changed : collection of str
        The settings that are known not to be at their default.
    simulator : Simulator, optional
        Only its declared settings count. What its code does is left to `probe`.
    """

    def __init__(
        self,
        method: str,
        settings: Mapping[str, Any],
        changed: Collection[str] = (),
        simulator: Any = None,
    ) -> None:
        self._texts = {"estimator": method}
        self._contents: dict[str, str] = {}
        self._code: dict[str, str] = {}
        self._functions: dict[str, FunctionType] = {}
        self._changed = set(changed)
        self._skipped: set[str] = set()
        for name, value in settings.items():
            self._add(name, value)
        if isinstance(simulator, FunctionSimulator):
            self._add("simulator__vectorized", simulator.vectorized)
        elif hasattr(simulator, "get_params"):
            self._add("simulator", simulator)
        if simulator is not None:
            self._add("prior", simulator.prior)

    def record(self) -> dict[str, Any]:
        """The fields of a checkpoint that `differences` and `unverified` read."""
        return {
            "identity": self._texts,
            "contents": self._contents,
            "code": self._code,
            "python": platform.python_version(),
        }

    def differences(self, saved: Mapping[str, Any]) -> Iterator[str]:
        """Say how this run differs from a saved one."""
        for name, here in self._texts.items():
            there = saved["identity"].get(name)
            if there is None:
                if name in self._changed:
                    yield f"{name} is not set there and {here} here"
            elif not self._agrees(name, there):
                yield f"{name} is {there} there and {here} here"
            elif not _is_unchanged(name, saved.get("contents", {}), self._contents):
                there, here = saved["contents"][name], self._contents[name]
                yield f"{name} has changed: it holds ({there}) there and ({here}) here"
            elif _is_same_python(saved) and not _is_unchanged(name, saved["code"], self._code):
                yield f"the code of {name} has changed"

    def unverified(self, saved: Mapping[str, Any]) -> str | None:
        """Say why the user's functions may have changed unseen since ``saved``, if they may."""
        if self._code and not _is_same_python(saved):
            writer = f"under Python {saved['python']}" if "python" in saved else "by skcbp 0.1"
            doubt = f"was written {writer}, so {', '.join(self._code)} can be compared only in part"
        elif self._skipped:
            doubt = f"cannot compare {', '.join(sorted(self._skipped))}, which your code alters"
        else:
            return None
        return f"The checkpoint {doubt}. If results depend on a change there, use another path."

    def _add(self, name: str, value: Any, depth: int = 0) -> None:
        self._texts[name], parts = _take_apart(value)
        if isinstance(value, FunctionType):
            self._functions[name] = value
        if _has_params(value):
            self._changed |= {f"{name}__{key}" for key in changed_params(value)}
        if depth == _MAX_DEPTH or parts is None:
            self._add_contents(name, value)
            return
        if _has_params(value) and name != "simulator":
            if isinstance(value, FrozenEstimator):
                self._add_contents(name, value)  # It is not fitted again, so its fit counts.
            elif not is_library_code(value):
                self._add_contents(name, type(value))  # Its methods; a fit will set the rest.
        for key, part in parts.items():
            self._add(f"{name}__{key}", part, depth + 1)

    def _add_contents(self, name: str, value: Any) -> None:
        contents = Contents(value)
        text = " ".join(contents.facts)
        if len(text) > _MAX_TEXT:
            text = f"{text[:_MAX_TEXT]}... digest {digest(ascii(text).encode())}"
        self._contents[name] = text
        self._skipped |= contents.skipped
        if contents.listings:
            self._code[name] = digest(ascii(contents.listings).encode())
        if isinstance(value, FunctionType):
            # All that version 0.1 recorded of a function's variables.
            captured = inspect.getclosurevars(value).nonlocals
            for key in captured.keys() - bytecode.variables_altered(value.__code__):
                if isinstance(captured[key], float):
                    self._add(f"{name}__{key}", captured[key])

    def _agrees(self, name: str, there: str) -> bool:
        label, _, summary = there.partition(" using ")
        if name not in self._functions or not summary:
            return there == self._texts[name]
        function = self._functions[name]  # as version 0.1 described it
        return label == function.__name__ and (
            is_library_code(function) or summary in bytecode.released_summaries(function.__code__)
        )


def probe(simulator: Any) -> Floats:
    """A few simulations from a fixed seed, which change when the model's behaviour does."""
    rng = stream(0)
    params = simulator.prior.sample(16 if getattr(simulator, "vectorized", True) else 3, rng)
    return run_simulator(simulator, params, rng, on_error="reject")[0]


def _take_apart(value: Any) -> tuple[str, Mapping[Any, Any] | None]:
    """A text for ``value``, and its named parts; None if it is left to `Contents`.

    Saved files hold these texts, so they must never change.
    """
    if isinstance(value, _PLAIN):
        return repr(value.item() if isinstance(value, np.generic) else value), {}
    if isinstance(value, Prior):
        constraint = getattr(value, "constraint", None)
        return repr(value), {} if constraint is None else {"constraint": constraint}
    if (spelled := describe_distribution(value)) is not None:
        return spelled, {}
    if isinstance(value, np.ndarray | list | tuple) and (numbers := _numbers(value)) is not None:
        if numbers.size <= 8:
            return str(numbers.tolist()), {}
        return f"array of shape {numbers.shape}, digest {digest(numbers.tobytes())}", {}
    if isinstance(value, Mapping):
        return f"dict with keys {sorted(map(str, value))}", value
    if isinstance(value, list | tuple):
        return f"list of {len(value)}", dict(enumerate(value))
    if isinstance(value, partial):
        parts = {"func": value.func, "args": value.args, **value.keywords}
        return f"partial with {sorted(value.keywords)}", parts
    if _has_params(value):
        return type(value).__name__, value.get_params(deep=False)
    return getattr(value, "__name__", type(value).__name__), None


def _numbers(value: Any) -> Floats | None:
    if isinstance(value, np.ndarray) or all(isinstance(v, int | float | np.number) for v in value):
        array = np.asarray(value)
        return array.astype(float) if array.dtype.kind in "biuf" else None
    return None


def _has_params(value: Any) -> bool:
    return hasattr(value, "get_params") and not isinstance(value, type)


def _is_unchanged(name: str, there: Mapping[str, str], here: Mapping[str, str]) -> bool:
    return name not in there or name not in here or there[name] == here[name]


def _is_same_python(saved: Mapping[str, Any]) -> bool:
    return saved.get("python") == platform.python_version()
