"""Keep the state of a long run on disk, and hand it back only to the same run.

A simulator is recognised by its parameters and by a few simulations from a fixed seed, made outside
the budget. Functions among the settings are compared by what they do and read. Only part can be
compared under another version of Python, from a file of 0.1, or for a function that alters a
variable outside itself. The run then resumes with a `CheckpointWarning`, and `SMCABC` also tries
its summary function on saved data sets.

A hidden file ``.NAME.running`` lies beside the checkpoint during a run. If it is found on resuming,
the last run died, so the simulator now runs in a child process, where a fatal draw is skipped.
"""

import time
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from skcbp.core.checkpoints.fingerprint import Fingerprint, probe
from skcbp.core.checkpoints.revisions import used_revisions
from skcbp.core.data.containers import UnevenDataError
from skcbp.core.files import remove_partial_files
from skcbp.core.simulators.simulator import FunctionSimulator, unwrapped
from skcbp.core.storage import read_file, write_file
from skcbp.core.typing import FilePath, Floats
from skcbp.core.workers.supervision import aside, current_supervisor
from skcbp.exceptions import CheckpointError, CheckpointWarning, SimulationWarning

State = dict[str, Any]

_REDUCED = "data sets are reduced beside the simulator"
_MIN_INTERVAL = 0.25  # seconds between writes
_WORK_PER_WRITE = 20  # so that writing takes at most about a twentieth of the run


class Checkpoint:
    """A context manager around a resumable run. With ``path=None`` it does nothing.

    Inside it, start from `state` if that is not None, take random streams from `seed`, and call
    `update` after each unit of work. The latest state is written now and then, and on leaving
    the block for any reason, Ctrl-C included.

    Parameters
    ----------
    path : path or None
    method : str
        The name of what runs, such as ``"SMCABC"``.
    settings : mapping
        The data and every setting that changes the result, except a budget that may be raised.
    seed : int
    seed_is_given : bool
        False where the user passed ``random_state=None``: the file's seed is then adopted.
    simulator : Simulator, optional
    changed : collection of str, optional
        The settings that are not at their default. A file that lacks one of them is refused.
    schedule : str, optional
        The setting whose list may have grown at its end since the file was written.
    """

    def __init__(
        self,
        path: FilePath | None,
        method: str,
        settings: Mapping[str, Any],
        *,
        seed: int,
        seed_is_given: bool,
        simulator: Any = None,
        changed: Collection[str] = (),
        schedule: str | None = None,
    ) -> None:
        self.path = None if path is None else Path(path)
        self.seed = seed
        self.state: State | None = None
        self._pending: State | Callable[[], State] | None = None
        self._due = 0.0
        self.is_in_doubt = False  # whether a function may have changed unseen
        if self.path is None:
            return
        is_reduced = getattr(simulator, "reduction", None) is not None
        settings = {**settings, _REDUCED: True} if is_reduced else settings
        identify = partial(Fingerprint, method, changed=changed, simulator=unwrapped(simulator))
        self._fingerprint = identify(settings)
        with used_revisions() as used:
            self._probe = None if simulator is None else _probe(simulator)
        self._revisions = sorted(used)
        saved = read_file(self.path, "checkpoint") if self.path.exists() else None
        if saved is not None and self._continues(saved, is_reduced):
            earlier = _as_first_run(method, settings, schedule, saved)
            expected = self._fingerprint if earlier is settings else identify(earlier)
            self._resume(saved, list(expected.differences(saved)), seed_is_given, simulator)
        else:
            self._write(None)  # An unwritable path fails now, not hours later.
        remove_partial_files(self.path)
        if supervisor := current_supervisor():
            supervisor.opened.add(self.path)

    def update(self, state: State | Callable[[], State]) -> None:
        """Record progress. Later work must not alter ``state``, or what the function returns."""
        if self.path is not None:
            self._pending = state
            if time.monotonic() >= self._due:
                self._flush()

    def refuse(self, reason: str) -> CheckpointError:
        """The error for a checkpoint that this run cannot continue."""
        self._pending = None
        return CheckpointError(
            f"The checkpoint {self.path} belongs to another run: {reason}. It was left as it is. "
            "Repeat the original call to resume it, or choose another path."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._flush()

    def _flush(self) -> None:
        if self._pending is None:
            return
        started = time.monotonic()
        try:
            self._write(self._pending() if callable(self._pending) else self._pending)
            self._pending = None
        except PermissionError as error:  # Another program holds the file, and may let go.
            warnings.warn(f"{error.strerror} The run goes on.", CheckpointWarning, stacklevel=2)
        now = time.monotonic()
        self._due = now + max(_MIN_INTERVAL, _WORK_PER_WRITE * (now - started))

    def _write(self, state: State | None) -> None:
        assert self.path is not None
        content = self._fingerprint.record() | {"probe": self._probe, "seed": self.seed}
        content["revisions"] = self._revisions
        write_file(self.path, "checkpoint", content | {"state": state})

    def _continues(self, saved: State, is_reduced: bool) -> bool:
        """False if this call used the file before its data sets proved to vary in form."""
        supervisor = current_supervisor()
        if _REDUCED in saved["identity"] and not is_reduced:
            if supervisor is not None and supervisor.may_reduce and supervisor.uneven is None:
                raise UnevenDataError("The checkpoint was made with data sets that vary in form.")
            raise self.refuse("its data sets vary in form")
        return supervisor is None or self.path not in supervisor.opened or not supervisor.uneven

    def _resume(
        self, saved: State, differences: list[str], seed_is_given: bool, simulator: Any
    ) -> None:
        if seed_is_given and saved["seed"] != self.seed:
            differences.append(f"random_state (seed) is {saved['seed']} there and {self.seed} here")
        if differences:
            raise self.refuse("; ".join(differences[:5]))
        if list(saved.get("revisions", ())) != self._revisions and self._revisions:
            # A built-in model is told by its settings, which the fingerprint has compared.
            model = unwrapped(simulator)
            if isinstance(model, FunctionSimulator) or not model.__module__.startswith("skcbp."):
                warnings.warn(
                    "The simulator calls a built-in model whose seeded draws have changed since "
                    "the checkpoint was made, so it cannot confirm that the simulator is the same.",
                    CheckpointWarning,
                    stacklevel=4,
                )
        elif self._probe is not None and not _agree(saved["probe"], self._probe):
            if _agree(self._probe, _probe(simulator)):
                raise self.refuse("the simulator (model) gives other output for the same input")
            warnings.warn(
                "The simulator does not take all its randomness from `rng`, so the checkpoint "
                "cannot confirm that it is unchanged, and the run is not reproducible.",
                SimulationWarning,
                stacklevel=4,
            )
        if (doubt := self._fingerprint.unverified(saved)) is not None:
            self.is_in_doubt = True
            warnings.warn(doubt, CheckpointWarning, stacklevel=4)
        self.seed, self.state = saved["seed"], saved["state"]


def _as_first_run(
    method: str, settings: Mapping[str, Any], schedule: str | None, saved: State
) -> Mapping[str, Any]:
    """The settings with the schedule cut to the file's, if it begins with that."""
    if schedule is not None and (values := settings.get(schedule)) is not None:
        for length in range(1, len(values)):
            shorter = {schedule: values[:length]}
            if not list(Fingerprint(method, shorter).differences(saved)):
                return {**settings, **shorter}
    return settings


def _probe(simulator: Any) -> Floats:
    with aside():
        return probe(simulator)


def _agree(first: Floats, second: Floats) -> bool:
    # Another processor may round differently.
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)
