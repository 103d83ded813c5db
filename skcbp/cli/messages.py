"""The library's errors and warnings, in the terms of the command line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """A list that holds each warning of the block once, when the block has ended."""
    from skcbp.core.remedies import as_flags

    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught, as_flags():
        warnings.simplefilter("always", UserWarning)
        yield messages
    # Some libraries make their deprecations UserWarnings too. Those say nothing of the data.
    about_data = (
        w for w in caught if not issubclass(w.category, DeprecationWarning | FutureWarning)
    )
    doubts = (str(w.message) for w in about_data if issubclass(w.category, UserWarning))
    messages += dict.fromkeys(map(_on_one_line, doubts))


def error_message(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        is_worded = error.filename is None
        return error.strerror if is_worded else f"Cannot open {error.filename}: {error.strerror}."
    if isinstance(error, ValueError | ChildProcessError | ImportError | MemoryError):
        return _on_one_line(str(error))
    return f"Unexpected {type(error).__name__}: {_on_one_line(str(error))}"


def tell(message: str) -> None:
    write_line(sys.stderr, message)


def write_line(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def _on_one_line(message: str) -> str:
    return " ".join(message.split())
