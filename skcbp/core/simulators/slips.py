"""Notice the usual mistakes in a simulator's use of randomness.

An ordinary batch shows whether it took suspiciously few numbers from ``rng``, or touched a global
generator. Only then are a few more simulations made, to confirm the slip and to name it.
"""

import copy
import pickle
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.core.workers.isolation import spawn_count

_N_VECTORS = 3
_N_REPEATS = 8  # Even binary noise is the same in so many rows only once in 128 times.

IGNORES_RNG = (
    "The simulator does not take all its randomness from `rng`: the same seed gave other data. "
    "The run cannot be reproduced, and workers may repeat each other's noise. Draw from `rng`, "
    "not from np.random or a generator of its own, or seed that one with rng.integers(2**31)."
)
CONSTANT_SEED = (
    "The simulator seeds its own generator with a constant and ignores `rng`, so every batch has "
    "the same noise. The posterior is not to be trusted. Take the noise from `rng`."
)
NO_NOISE = (
    "The simulator is deterministic: the same parameters always give the same data. Either it has "
    "no noise, or it seeds its own generator with a constant. The posterior will then be far too "
    "narrow. Add the noise of the measurements to the simulator, and draw it from `rng`."
)
SHARED_NOISE = (
    "The simulator's noise is not fresh for each row: all rows of a batch share the same random "
    "numbers. The posterior is not to be trusted. Draw with size=(len(params), ...), or pass "
    "vectorized=False."
)


class RandomnessMeter:
    """Made before a batch, it tells afterwards whether the batch's randomness looks wrong."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._before = rng, copy.deepcopy(rng)
        self._globals = _global_states()

    @property
    def is_untouched(self) -> bool:
        """Whether nothing has been drawn or spawned from ``rng``."""
        now, before = self._rng, self._before
        same_state = str(now.bit_generator.state) == str(before.bit_generator.state)
        return same_state and spawn_count(now) == spawn_count(before)

    def is_suspicious(self, n_rows: int, width: int, *, vectorized: bool) -> bool:
        """Whether the batch is worth a `diagnose`."""
        if self.is_untouched or _global_states() != self._globals:
            return True
        if not vectorized or n_rows < 2 * _N_REPEATS:
            return False
        # Too few words to give each row one (two 32-bit draws share a word), or about as many
        # as a single row needs.
        limit = int(max(0.4 * n_rows, min(4 * width, n_rows * width / 8)))
        following = copy.deepcopy(self._rng).bit_generator.random_raw()
        return bool(following in copy.deepcopy(self._before).bit_generator.random_raw(limit))


def diagnose(
    simulate: Callable[[Floats, np.random.Generator], Floats], params: Floats, *, vectorized: bool
) -> list[str]:
    """Simulate again at a few of ``params``, and describe each slip that this shows."""
    vectors, n_repeats = params[:_N_VECTORS], _N_REPEATS if vectorized else 1

    def run(rng: np.random.Generator) -> Floats:
        data = simulate(np.repeat(vectors, n_repeats, axis=0), rng)
        return data.reshape(len(vectors), n_repeats, -1)

    meter = RandomnessMeter(rng := stream(0, 4))
    first, again = run(rng), run(stream(0, 4))
    if not np.isfinite(first).all() or not np.isfinite(again).all():
        return []  # Failures may come from timing, and have a warning of their own.
    is_repeatable = bool(_same(first, again).all())
    rows_agree = _same(first, first[:, :1]).all()
    if is_repeatable and meter.is_untouched:
        if not rows_agree:
            return [CONSTANT_SEED]
        is_constant = len(vectors) > 1 and _same(first, first[:1]).all()
        return [] if is_constant else [NO_NOISE]
    slips = [] if is_repeatable else [IGNORES_RNG]
    if vectorized and _shares_noise(first, run(stream(0, 5)) if is_repeatable else again):
        slips.append(SHARED_NOISE)
    return slips


def _shares_noise(first: Floats, second: Floats) -> bool:
    """Whether batches differ from each other, though the repeats within each agree."""
    agree = (_same(first, first[:, :1]) & _same(second, second[:, :1])).all(axis=(0, 1))
    differ = ~_same(first[:, 0], second[:, 0]) & np.isfinite(second[:, 0])
    return bool((agree.all() and differ.any()) or (agree & differ.all(axis=0)).any())


def _same(first: Floats, second: Floats) -> Any:
    # Threads and vector instructions may round differently from call to call, or row to row.
    return np.isclose(first, second, rtol=1e-12, atol=0)


def _global_states() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))  # noqa: NPY002
