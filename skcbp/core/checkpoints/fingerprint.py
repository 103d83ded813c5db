"""Describe a run's settings as text, so that a checkpoint can tell whether it belongs to it."""

import hashlib
import inspect
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from skcbp.core.priors.prior import Prior, describe_distribution
from skcbp.core.simulators.simulator import FunctionSimulator
from skcbp.core.typing import Floats

_PLAIN = (str, int, float, bool, type(None), np.generic)
_MAX_DEPTH = 8
# An upgrade of these changes their code but not its meaning, so they are known by name.
_LIBRARIES = {"builtins", "numpy", "pandas", "scipy", "skcbp", "sklearn"}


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
        Only its declared settings count.

    Attributes
    ----------
    texts : dict of str to str
    opaque : set of str
        The names of the functions and objects whose text does not say what they do.
    """

    def __init__(
        self,
        method: str,
        settings: Mapping[str, Any],
        changed: Collection[str] = (),
        simulator: Any = None,
    ) -> None:
        self.texts = {"estimator": method}
        self.opaque: set[str] = set()
        self._changed = set(changed)
        for name, value in settings.items():
            self._add(name, value)
        if isinstance(simulator, FunctionSimulator):
            self._add("simulator__vectorized", simulator.vectorized)
        elif hasattr(simulator, "get_params"):
            self._add("simulator", simulator)
        if simulator is not None:
            self._add("prior", simulator.prior)

    def differences(
        self, saved: Mapping[str, str], unchanged: Collection[str] = ()
    ) -> Iterator[str]:
        """Say how the texts differ from saved ones. An ``unchanged`` setting may be renamed."""
        for name, here in self.texts.items():
            if (there := saved.get(name)) is None:
                if name in self._changed:
                    yield f"{name} is not set there and {here} here"
            elif name in self.opaque and setting_of(name) in unchanged:
                continue
            elif here not in (there, there.partition(" using ")[0]):  # how 0.1 spelled a function
                yield f"{name} is {there} there and {here} here"

    def _add(self, name: str, value: Any, depth: int = 0) -> None:
        self.texts[name], parts = _take_apart(value)
        if _has_params(value):
            self._changed |= {f"{name}__{key}" for key in changed_params(value)}
        if depth == _MAX_DEPTH or ((parts is None or _has_params(value)) and not _is_known(value)):
            self.opaque.add(name)
        for key, part in parts.items() if parts and depth < _MAX_DEPTH else ():
            self._add(f"{name}__{key}", part, depth + 1)


def setting_of(name: str) -> str:
    """The argument of the estimator in which a nested name lies."""
    setting = name.partition("__")[0]
    return "summary" if setting == "pipeline steps" else setting


def holds_users_code(value: Any) -> bool:
    """Whether only a trial can tell what this value does."""
    return bool(Fingerprint("", {"value": value}).opaque)


def changed_params(estimator: Any) -> dict[str, Any]:
    """The parameters of ``estimator`` that do not have their constructor's default."""
    arguments = inspect.signature(type(estimator).__init__).parameters
    return {
        name: value
        for name, value in estimator.get_params(deep=False).items()
        if name not in arguments or not _is_same(value, arguments[name].default)
    }


def _is_same(value: Any, default: Any) -> bool:
    if value is default:
        return True
    if isinstance(value, tuple | list) and isinstance(default, tuple | list):
        return len(value) == len(default) and all(map(_is_same, value, default))
    return isinstance(value, str | int | float | np.generic) and bool(np.all(value == default))


def _is_known(value: Any) -> bool:
    """Whether it is a library's plain function or class, or an estimator that is fitted anew."""
    if _has_params(value):
        return not isinstance(value, FrozenEstimator) and _is_known(type(value))
    if isinstance(value, np.ufunc):
        return getattr(np, value.__name__, None) is value
    is_bound = inspect.ismethod(value) or "<locals>" in getattr(value, "__qualname__", "<locals>")
    return not is_bound and str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES


def _take_apart(value: Any) -> tuple[str, Mapping[Any, Any] | None]:
    """A text for ``value``, and its named parts; None for a function or an unknown object.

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
        digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
        return f"array of shape {numbers.shape}, digest {digest}", {}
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
