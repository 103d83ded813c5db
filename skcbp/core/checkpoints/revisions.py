"""Tell which revisions of the built-in random draws a simulation used.

A release may draw the same laws from other random numbers. A checkpoint then cannot recognise its
simulator by seeded output, also where a user's function only calls a built-in model.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_used: ContextVar[set[str] | None] = ContextVar("revisions", default=None)


def declare_revision(name: str) -> None:
    """Say that draws of this revision are being made."""
    if (used := _used.get()) is not None:
        used.add(name)


@contextmanager
def used_revisions() -> Iterator[set[str]]:
    """Collect what is declared inside the block."""
    used: set[str] = set()
    token = _used.set(used)
    try:
        yield used
    finally:
        _used.reset(token)
