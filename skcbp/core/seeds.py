"""Random streams that depend on a seed and an index, never on who runs them or when."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from skcbp.core.typing import RandomState


def resolve_seed(random_state: RandomState) -> int:
    """Turn any ``random_state`` into one int. A generator is advanced; None is fresh entropy."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little") >> 1
    if isinstance(random_state, Integral) and random_state >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be a non-negative int, a numpy Generator or RandomState, or None; "
        f"got {random_state!r}."
    )


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator that belongs to ``key`` under ``seed``. Different keys are independent."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def as_generator(random_state: RandomState) -> np.random.Generator:
    """A generator for any ``random_state``; a generator is returned as it is."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return stream(resolve_seed(random_state))


def seeded_clone(estimator: Any, seed: int) -> Any:
    """Clone an estimator, and seed each part that would otherwise use global random state."""
    copy = clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return with_params(copy, dict.fromkeys(unseeded, seed % 2**32))


def with_params(estimator: Any, params: dict[str, Any]) -> Any:
    """Set parameters and return the estimator, which `FrozenEstimator.set_params` does not."""
    if params:
        estimator.set_params(**params)
    return estimator
