"""Run a simulator in a child process, which may hang or die without taking the run with it.

A thread cannot be stopped, and a signal does not reach compiled code. A pool of spawned workers
would import everything again after each loss, which takes seconds; a fork takes milliseconds.
"""

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from joblib import wrap_non_picklable_objects

from skcbp.core.typing import Floats

TIMEOUT, DEATH = "outlasted the timeout", "killed their process"

_FORKS = sys.platform == "linux"  # macOS's own libraries do not survive a fork.
_START_SECONDS = 300  # a spawned process imports everything again, perhaps from a slow disk
_GRACE_SECONDS = 5  # after which a stuck child ends itself, in case its parent has gone
_starting = threading.Lock()  # A sibling that inherited the child's pipe would hide its death.
_is_child = False

Simulate = Callable[[Floats, np.random.Generator], Any]


class LostDrawError(Exception):
    """A call ended without an answer. Its argument is `TIMEOUT` or `DEATH`."""


def is_child() -> bool:
    """Whether this process is already the isolated one."""
    return _is_child


class ChildProcess:
    """Calls ``function(params, rng)`` elsewhere, and leaves ``rng`` as the call left it."""

    def __init__(self, function: Simulate, timeout: float | None) -> None:
        self.function, self.timeout = function, timeout
        self._connection: Any = None
        self._process: Any = None

    def __call__(self, params: Floats, rng: np.random.Generator) -> Any:
        if self._connection is None:
            self._start()
        try:
            self._connection.send((params, rng))
            if not self._connection.poll(self.timeout):
                raise self._lose(TIMEOUT, rng)
            result, error, used = self._connection.recv()
        except (EOFError, OSError):
            raise self._lose(DEATH, rng) from None
        except KeyboardInterrupt:
            self.close()  # Its late answer would be taken for that of the next call.
            raise
        rng.bit_generator.state = used.bit_generator.state
        if n_spawned := spawn_count(used) - spawn_count(rng):
            rng.spawn(n_spawned)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        """End the child, and any program that it started."""
        if self._connection is None:
            return
        if _FORKS:
            for kill in (os.killpg, os.kill):
                with suppress(ProcessLookupError):
                    kill(self._process, signal.SIGKILL)
            with suppress(ChildProcessError):
                os.waitpid(self._process, 0)
        else:
            self._process.kill()
            self._process.join()
        self._connection.close()
        self._connection = None

    def _lose(self, cause: str, rng: np.random.Generator) -> LostDrawError:
        self.close()
        # The next draw must not get the random numbers that this one was lost to.
        bits: Any = rng.bit_generator
        bits.state = type(bits)(bits.random_raw(4)).state
        if spawn_count(rng) >= 0:
            rng.spawn(1)
        return LostDrawError(cause)

    def _start(self) -> None:
        with _starting:
            self._connection, theirs = multiprocessing.Pipe()
            if _FORKS:
                self._process = self._fork(theirs)
            else:
                arguments = theirs, wrap_non_picklable_objects(self.function), self.timeout
                spawn = multiprocessing.get_context("spawn")
                self._process = spawn.Process(target=_serve, args=arguments, daemon=True)
                self._process.start()
            theirs.close()
        with suppress(EOFError):
            if self._connection.poll(_START_SECONDS) and self._connection.recv():
                return
        self.close()
        raise ChildProcessError(
            "The process for the simulator did not start. On Windows and macOS, put the script's "
            "own work under `if __name__ == '__main__':`."
        )

    def _fork(self, connection: Any) -> int:
        """`multiprocessing` would refuse this in a daemon, such as a Dask worker."""
        _flush()
        with warnings.catch_warnings():
            # Python warns of forks beside threads. The child uses none of their locks.
            warnings.simplefilter("ignore", DeprecationWarning)
            if pid := os.fork():
                return pid
        try:
            self._connection.close()
            os.setpgid(0, 0)
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            np.random.seed()  # noqa: NPY002 (Each child would otherwise repeat the same numbers.)
            _serve(connection, self.function, self.timeout)
        finally:
            os._exit(0)


def spawn_count(rng: np.random.Generator) -> int:
    """How many generators ``rng`` has spawned, or -1 if it cannot."""
    return getattr(rng.bit_generator.seed_seq, "n_children_spawned", -1)


def _serve(connection: Any, function: Simulate, timeout: float | None) -> None:
    global _is_child
    _is_child = True
    alarm = getattr(signal, "alarm", lambda seconds: None)
    connection.send(True)
    with suppress(EOFError):  # The loop ends when the parent closes the pipe.
        for params, rng in iter(connection.recv, None):
            result = error = None
            alarm(0 if timeout is None else math.ceil(timeout) + _GRACE_SECONDS)
            try:
                result = function(params, rng)
            except (Exception, KeyboardInterrupt) as raised:
                error = _portable(raised)
            alarm(0)
            _flush()
            connection.send((result, error, rng))


def _portable(error: BaseException) -> BaseException:
    """A copy of the exception that can be pickled, with its traceback as a note."""
    where = "".join(traceback.format_tb(error.__traceback__))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In the simulator's process:\n{where}")
    return copy


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
