"""Keep the state of a long run on disk, and hand it back only to the same run.

A simulator is recognised by its parameters and by a few simulations from a fixed seed, made outside
the budget. Functions among the settings are recognised by what they return for those data sets.
Where that cannot be done, as with a file of 0.2 or earlier, the run resumes with a
`CheckpointWarning`, and `SMCABC` also tries its summary function on saved data sets.

A hidden file ``.NAME.running`` lies beside the checkpoint during a run. If it is found on resuming,
the last run died, so the simulator now runs in a child process, where a fatal draw is skipped.
"""

import time
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from skcbp.core.checkpoints.fingerprint import Fingerprint, setting_of
from skcbp.core.checkpoints.revisions import used_revisions
from skcbp.core.checkpoints.trials import Trial, Trials, agree, prior_trial
from skcbp.core.data.containers import UnevenDataError
from skcbp.core.files import remove_partial_files
from skcbp.core.seeds import stream
from skcbp.core.simulators.simulator import FunctionSimulator, run_simulator, unwrapped
from skcbp.core.storage import read_file, write_file
from skcbp.core.typing import FilePath, Floats
from skcbp.core.workers.supervision import aside, current_supervisor
from skcbp.exceptions import CheckpointError, CheckpointWarning, SimulationWarning

State = dict[str, Any]

_REDUCED = "data sets are reduced beside the simulator"
_TOO_OLD = "it was saved by skcbp 0.2 or earlier, which kept none of their values"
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
    trials : callable, optional
        Gives the trials of the functions among the settings, from a few data sets and their
        parameters.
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
        trials: Callable[[Floats, Floats], Iterable[Trial]] = lambda X, y: (),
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
        prior = settings.get("prior") if simulator is None else simulator.prior
        with used_revisions() as used:
            self._probe, params = _probe(simulator, prior)
        self._revisions = sorted(used)
        # A function that reduces data sets beside the simulator is part of the probe.
        opaque = self._fingerprint.opaque - ({"summary"} if is_reduced else set())
        self._opaque = set(map(setting_of, opaque))
        own = trials(self._probe, params) if self._opaque - {"prior", "simulator"} else ()
        own = [trial for trial in own if trial.setting in self._opaque]
        self._trials = Trials(own if prior is None else [prior_trial(prior), *own])
        saved = read_file(self.path, "checkpoint") if self.path.exists() else None
        if saved is not None and self._continues(saved, is_reduced):
            earlier = _as_first_run(method, settings, schedule, saved)
            expected = self._fingerprint if earlier is settings else identify(earlier)
            self._resume(saved, expected, seed_is_given, simulator)
        else:
            self.write(None)  # An unwritable path fails now, not hours later.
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
            self.write(self._pending() if callable(self._pending) else self._pending)
            self._pending = None
        except PermissionError as error:  # Another program holds the file, and may let go.
            warnings.warn(f"{error.strerror} The run goes on.", CheckpointWarning, stacklevel=2)
        now = time.monotonic()
        self._due = now + max(_MIN_INTERVAL, _WORK_PER_WRITE * (now - started))

    def write(self, state: State | None) -> None:
        """Write ``state`` now, or raise."""
        assert self.path is not None
        content = {"identity": self._fingerprint.texts, "trials": self._trials.record}
        content |= {"probe": self._probe, "revisions": self._revisions, "seed": self.seed}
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
        self, saved: State, expected: Fingerprint, seed_is_given: bool, simulator: Any
    ) -> None:
        unchanged, changed = self._trials.compare(saved.get("trials", {}))
        differences = list(expected.differences(saved["identity"], unchanged))
        differences += [f"{name} has changed: it gives other values" for name in sorted(changed)]
        if seed_is_given and saved["seed"] != self.seed:
            differences.append(f"random_state (seed) is {saved['seed']} there and {self.seed} here")
        if differences:
            raise self.refuse("; ".join(differences[:5]))
        if simulator is not None:
            self._confirm_simulator(saved, simulator)
        if doubted := sorted(self._opaque - unchanged - {"simulator"}):
            self.is_in_doubt = True
            cause = "a function is random, or fails its trial" if "trials" in saved else _TOO_OLD
            warnings.warn(
                f"The checkpoint cannot tell whether you have changed {' and '.join(doubted)}: "
                f"{cause}. If you have, use another path.",
                CheckpointWarning,
                stacklevel=4,
            )
        self.seed, self.state = saved["seed"], saved["state"]

    def _confirm_simulator(self, saved: State, simulator: Any) -> None:
        if list(saved.get("revisions", ())) != self._revisions and self._revisions:
            # A built-in model is told by its settings, which the fingerprint has compared.
            model = unwrapped(simulator)
            is_built_in = model.__module__.startswith("skcbp.") and "simulator" not in self._opaque
            if isinstance(model, FunctionSimulator) or model is not simulator or not is_built_in:
                warnings.warn(
                    "The simulator calls a built-in model whose seeded draws have changed since "
                    "the checkpoint was made, so it cannot confirm that the simulator is the same.",
                    CheckpointWarning,
                    stacklevel=5,
                )
        elif not agree(saved["probe"], self._probe):
            if agree(self._probe, _probe(simulator, simulator.prior)[0]):
                culprit = "(model) or the summary" if _REDUCED in saved["identity"] else "(model)"
                raise self.refuse(f"the simulator {culprit} gives other output for the same input")
            warnings.warn(
                "The simulator does not take all its randomness from `rng`, so the checkpoint "
                "cannot confirm that it is unchanged, and the run is not reproducible.",
                SimulationWarning,
                stacklevel=5,
            )


def _as_first_run(
    method: str, settings: Mapping[str, Any], schedule: str | None, saved: State
) -> Mapping[str, Any]:
    """The settings with the schedule cut to the file's, if it begins with that."""
    if schedule is not None and (values := settings.get(schedule)) is not None:
        for length in range(1, len(values)):
            shorter = {schedule: values[:length]}
            if not list(Fingerprint(method, shorter).differences(saved["identity"])):
                return {**settings, **shorter}
    return settings


def _probe(simulator: Any, prior: Any) -> tuple[Floats, Floats]:
    """A few simulations from a fixed seed, which change with the model; and their parameters."""
    rng, n = stream(0), 16 if getattr(simulator, "vectorized", True) else 3
    params = np.empty((n, 0)) if prior is None else prior.sample(n, rng)
    if simulator is None:
        return params[:, :0], params
    with aside():
        return run_simulator(simulator, params, rng, on_error="reject")[0], params
