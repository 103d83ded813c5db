"""What one call learns about its simulator: lost draws, slips, and the need for isolation.

Each fit has a `Supervisor`, which the code around a simulation finds by `current_supervisor`. A
worker has its own, whose findings travel back with its result. So no sampler has to pass them on.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from skcbp.core.data.containers import ShapeError, UnevenDataError
from skcbp.core.typing import FilePath
from skcbp.core.workers.isolation import ChildProcess, Simulate
from skcbp.exceptions import SimulationWarning

Fit = TypeVar("Fit", bound=Callable[..., Any])

_current: ContextVar["Supervisor | None"] = ContextVar("supervisor", default=None)


class LabelOrderError(ShapeError):
    """The simulator's labels change from call to call, and nothing says which order is meant."""


@dataclass
class Findings:
    """What a worker reports."""

    lost: Counter[str] = field(default_factory=Counter)  # draws, by cause
    slips: list[str] = field(default_factory=list)
    examined: dict[Hashable, float] = field(default_factory=dict)  # largest batch, by simulator
    labels: tuple[str, ...] | None = None  # of output that was flattened in its own order


@dataclass
class Supervisor:
    """A context manager around everything that one call simulates."""

    isolates: bool = False  # whether the simulator has killed a process
    examines: bool = True  # whether to look for slips
    warns: bool = True  # False in a worker, whose warnings would be lost
    findings: Findings = field(default_factory=Findings)
    may_reduce: bool = False  # whether a summary function could take data that vary in form
    uneven: UnevenDataError | None = None  # what showed that they do
    opened: set[Path | None] = field(default_factory=set)  # checkpoints, before that showed
    interrupted: bool = False  # whether to raise KeyboardInterrupt once the result is stored
    _child: tuple[Hashable, ChildProcess] | None = None
    _marker: Path | None = None

    def for_worker(self) -> "Supervisor":
        """A supervisor for one task, which knows what has been examined so far."""
        known = Findings(examined=self.findings.examined.copy())
        return Supervisor(self.isolates, self.examines, warns=False, findings=known)

    def absorb(self, findings: Findings) -> None:
        """Take over what a worker found."""
        self.findings.lost += findings.lost
        for key, size in findings.examined.items():
            self.findings.examined[key] = max(size, self.findings.examined.get(key, 0))
        for slip in findings.slips:
            self.report(slip)
        self.compare_labels(findings.labels)

    def report(self, slip: str) -> None:
        """Warn of a slip, once and at once, since the run may be long."""
        if slip not in self.findings.slips:
            self.findings.slips.append(slip)
            if self.warns:
                warnings.warn(slip, SimulationWarning, stacklevel=2)

    def compare_labels(self, labels: tuple[str, ...] | None) -> None:
        """Refuse output whose order changes, where there are no observed labels to match it to."""
        if not self.examines:
            return
        earlier = self.findings.labels = self.findings.labels or labels
        if labels and earlier and labels != earlier and len(labels) == len(earlier):
            raise LabelOrderError(
                f"One simulation has the labels {list(earlier[:8])} and another "
                f"{list(labels[:8])}. Return them in one order, or fit observed data that have "
                "labels to match them to."
            )

    def child(self, key: Hashable, function: Simulate, timeout: float | None) -> ChildProcess:
        """The process that runs ``function``. It is kept, with what it has compiled or loaded."""
        if self._child is None or self._child[0] != key:
            self._close_child()
            self._child = key, ChildProcess(function, timeout)
        return self._child[1]

    def guard(self, checkpoint: FilePath | None) -> None:
        """Leave a marker beside a checkpoint. One that is still there shows that a run died."""
        if checkpoint is None or self._marker is not None:
            return
        path = Path(checkpoint)
        self._marker = path.with_name(f".{path.name}.running")
        with suppress(OSError):  # The checkpoint itself says what is wrong with the path.
            self.isolates |= self._marker.exists()
            self._marker.touch()

    def __enter__(self) -> Self:
        self.is_nested = _current.get() is not None
        self._token = _current.set(self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        _current.reset(self._token)
        self._close_child()
        # A run that needed isolation and has not finished will need it again.
        unfinished = kind is SystemExit or (kind is not None and self.isolates)
        if self._marker is not None and not unfinished:
            with suppress(OSError):
                self._marker.unlink()
        if self.interrupted and kind is None:
            raise KeyboardInterrupt

    def _close_child(self) -> None:
        if self._child is not None:
            self._child[1].close()
            self._child = None


def current_supervisor() -> Supervisor | None:
    """The supervisor of the call under way, if there is one."""
    return _current.get()


def aside() -> Supervisor:
    """A supervisor for trial simulations, whose findings do not count."""
    outer = current_supervisor()
    return Supervisor(isolates=outer is not None and outer.isolates, examines=False, warns=False)


def supervised(fit: Fit) -> Fit:
    """Run a fit under a supervisor, and once more should its data sets prove to vary in form."""

    @wraps(fit)
    def wrapper(*args: Any, **options: Any) -> Any:
        with Supervisor() as supervisor:
            try:
                return fit(*args, **options)
            except UnevenDataError as error:
                if not supervisor.may_reduce:
                    raise
                supervisor.uneven = error
            supervisor.findings.labels = None
            return fit(*args, **options)

    return cast(Fit, wrapper)
