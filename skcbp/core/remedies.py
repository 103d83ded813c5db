"""Name an option as its user would type it: an argument in Python, and a flag in the command.

A message calls `option` or `either` as it is worded, and the command runs inside `as_flags`.
"""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_IN_COMMAND = ContextVar("in_command", default=False)
# The flags that are not named as their arguments are.
_FLAGS = {"covariates": "covariate", "is_index": "index", "horizon": "forecast"}


@contextmanager
def as_flags() -> Iterator[None]:
    """Word the messages of this block for the command. A worker has to enter it for itself."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


def either(python: str, command: str) -> str:
    """The words for a user of Python, or those for a user of the command."""
    return command if _IN_COMMAND.get() else python


def option(name: str, value: object = None) -> str:
    """An option, with its value if one is given.

    Examples
    --------
    >>> option("count"), option("missing", 999), option("where", {"year>=": 1988})
    ('count=', 'missing=999', 'where={"year>=": 1988}')
    >>> with as_flags():
    ...     option("count"), option("cumulative", False), option("by", ["site", "species"])
    ('--count', '--no-cumulative', '--by site,species')
    """
    if not _IN_COMMAND.get():
        is_plain = value is None or isinstance(value, bool)
        text = "" if value is None else str(value)
        return f"{name}={text if is_plain else json.dumps(value, ensure_ascii=False)}"
    flag = _FLAGS.get(name, name).replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    if isinstance(value, Mapping):
        return " ".join(f"--{flag} {_condition(*pair)}" for pair in value.items())
    text = _joined(value)
    looks_like_a_flag = text.startswith("-") and not text[1:].isdecimal()
    return f"--{flag}{'=' if looks_like_a_flag else ' '}{_quoted(text)}"


def _condition(name: str, value: object) -> str:
    if name.endswith(("=", "<", ">")):
        return _quoted(name + _joined(value))
    return f"{_quoted(name)}={_quoted(_joined(value))}"


def _joined(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _quoted(text: str) -> str:
    """One word for a shell: in double quotes where those are safe, since Windows has no others."""
    if re.fullmatch(r"[\w.,:/+-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\%]|!(?!=)', text) else f'"{text}"'
