"""Compile kernels with numba at their first call. Uses no other folder of `core`."""

import contextlib
import multiprocessing
import sys
from functools import cache, partial
from typing import Any

import numba
from numba.core import event

from skcbp.core.compiling.ingredients import digest
from skcbp.core.compiling.kernel_cache import compile_cached

# An option left unset would be inherited from whichever caller is compiled first.
_DEFAULTS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "boundscheck": True}


def kernel(function: Any = None, /, *, cache: bool = True, **options: Any) -> Any:
    """Compile a function at its first call. Use as ``@kernel`` or ``@kernel(fastmath=...)``.

    A kernel checks its indices, releases the GIL, and divides by zero as NumPy does.

    Parameters
    ----------
    function : callable
    cache : bool, default=True
        Whether to keep the machine code. A helper that only kernels call needs none.
    **options
        Passed to `numba.njit`.
    """
    if function is None:
        return partial(kernel, cache=cache, **options)
    options = _DEFAULTS | options
    if function.__closure__:
        # Machine code is linked by name, so the products of one factory need different names.
        function.__qualname__ += f"_{digest(function, options)[:8]}"
    return compile_cached(function, options) if cache else numba.njit(**options)(function)


class _Announcer(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].targetoptions.keys() >= _DEFAULTS.keys():  # one of ours
            _announce_compilation()

    def on_end(self, ended: event.Event) -> None:
        pass


@cache
def _announce_compilation() -> None:
    """Explain the wait to someone at a terminal: once, and not again from each worker."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # no stderr, or a closed one
        if sys.stderr.isatty() and multiprocessing.parent_process() is None:
            message = "skcbp: compiling for this machine. Later runs reuse the result."
            print(message, file=sys.stderr, flush=True)


event.register("numba:compile", _Announcer())
