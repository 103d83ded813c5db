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
    messages += dict.fromkeys(map(_in_terms_of_options, doubts))


def error_message(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        is_worded = error.filename is None
        return error.strerror if is_worded else f"Cannot open {error.filename}: {error.strerror}."
    if isinstance(error, ValueError | ChildProcessError | ImportError | MemoryError):
        return _in_terms_of_options(str(error))
    return f"Unexpected {type(error).__name__}: {' '.join(str(error).split())}"


def tell(message: str) -> None:
    write_line(sys.stderr, message)


def write_line(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def _in_terms_of_options(message: str) -> str:
    """Reword the library's remedies, which name Python arguments."""
    for python, option in {
        "Raise max_offspring or n_trials": "Raise the number in --offspring LAW:N",
        "Raise n_draws or thin.": "Compare with another --method.",
        "Raise max_iter.": "Compare with another --method.",
        "against GibbsCBP": "against --method gibbs",
        "Use an ABC sampler, such as SMCABC(model.like(data)).": "Use --method abc.",
        "fix a parameter with prior=<number>": "choose laws with fewer parameters",
    }.items():
        message = message.replace(python, option)
    return " ".join(message.split())
